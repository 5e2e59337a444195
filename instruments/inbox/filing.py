"""Storing a received file for its battery, or holding it. Each step may be done again after a crash."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

from django.core.exceptions import PermissionDenied
from django.db import Error, transaction

from estimation.errors import InputError
from estimation.messages import Message
from grading import storage
from grading.errors import Conflict
from grading.models import Battery, Measurement
from grading.readers import Log, read_log
from grading.readers.heading import heading_of
from grading.roles import Actor
from grading.services import audit
from grading.services.maps import resolve_map
from grading.services.measurements import upload_measurements
from grading.transactions import write_transaction
from instruments.inbox import repeats
from instruments.inbox.endings import require_finished
from instruments.inbox.identifiers import Identifiers
from instruments.inbox.matching import Held, battery_of, named_in, predates
from instruments.inbox.wording import InboxHold, InboxNote
from instruments.models import InboxFile, Job
from instruments.services.cyclers import cyclers_named
from instruments.services.dispatch import TESTABLE
from instruments.services.jobs import close_job, run_by_hand

logger = logging.getLogger(__name__)

State = InboxFile.State
OPEN_STATES = (State.NEW, State.WAITING)
_CAPACITY = Measurement.Purpose.CAPACITY


@dataclass(frozen=True)
class _Target:
    battery: Battery
    # What it has of this test already, the longest first.
    known: list[Measurement]
    # The job that the file ends.
    job: Job | None

    def has_all_of(self, entry: InboxFile, log: Log) -> bool:
        return any(known.original_sha256 == entry.sha256 or repeats.covers(known, log.series) for known in self.known)


def settle(entry: InboxFile, state: str, reason: Message, candidates: Sequence[Battery] = ()) -> bool:
    """False if another process has settled it meanwhile."""
    fields = {name: getattr(entry, name) for name in ("samples_sha256", "opening_sha256", "column_map", "measurement")}
    with transaction.atomic():
        still_open = InboxFile.objects.filter(pk=entry.pk, state__in=OPEN_STATES)
        if settled := still_open.update(state=state, reason=reason, reason_code=reason.code, **fields):
            entry.candidates.set(candidates)
    entry.refresh_from_db()
    return bool(settled)


def _replace(outdated: Sequence[InboxFile], entry: InboxFile) -> None:
    for other in outdated:
        settle(other, State.REPLACED, InboxNote.REPLACED(name=entry.path))


def _read(entry: InboxFile, content: bytes, battery: Battery | None) -> Log:
    spec = battery.type.spec() if battery else None
    log = read_log(content, entry.name, column_map=resolve_map(entry.column_map) or None, spec=spec)
    entry.samples_sha256, entry.opening_sha256 = storage.store_series(log.series), repeats.opening_of(log.series)
    return log


def _job_of(battery: Battery) -> Job | None:
    return run_by_hand().filter(battery=battery).select_related("channel__cycler", "channel__station").first()


def _end_job(job: Job, entry: InboxFile, actor: Actor) -> bool:
    running = Job.objects.filter(pk=job.pk, state=Job.State.RUNNING, attempt=job.attempt)
    if locked := running.select_for_update(no_key=True).first():
        locked.progress_percent = 100
        close_job(locked, Job.State.DONE, InboxNote.JOB_DONE(name=entry.name), actor)
    return locked is not None


def _cycler_name(entry: InboxFile, job: Job | None) -> str:
    """An upload takes the accuracy of the cycler that it names."""
    cycler = job.channel.cycler if job and job.channel else entry.cycler
    return cycler.name if cycler and len(cyclers_named(cycler.name)) == 1 else ""


def _is_repeat(entry: InboxFile, known: Measurement) -> bool:
    """Otherwise this very file was stored just before a crash."""
    claimed = InboxFile.objects.filter(measurement=known).exclude(pk=entry.pk).exists()
    return claimed or known.original_sha256 != entry.sha256 or known.recorded_at < entry.received_at


def _record(entry: InboxFile, stored: Measurement, job: Job | None, actor: Actor, *, repeat: bool) -> None:
    battery, entry.measurement = stored.battery, stored
    names = {"battery": battery.serial, "name": stored.name}
    note = (InboxNote.REPEAT if repeat else InboxNote.STORED)(**names)
    if job and _end_job(job, entry, actor):
        note = InboxNote.ENDED_JOB(channel=str(job.channel), **names)
    elif not repeat and stored.purpose == _CAPACITY and (left := _job_of(battery)):
        note = InboxNote.OLDER_THAN_JOB(channel=str(left.channel), **names)
    if settle(entry, State.REPEAT if repeat else State.STORED, note):
        audit.record("inbox.filed", f"{entry}: {note}", actor=actor, battery=battery, file=entry.pk)


def _store(entry: InboxFile, log: Log, target: _Target, purpose: str, actor: Actor) -> None:
    battery, known, job = target.battery, target.known, target.job
    outdated = repeats.outdated_by(entry, log.series, [battery])
    if target.has_all_of(entry, log):
        stored, repeat = known[0], _is_repeat(entry, known[0])
    else:
        repeat = False
        [stored] = upload_measurements(
            battery=battery,
            files=[(entry.name, storage.load(entry.sha256))],
            purpose=purpose,
            column_map=entry.column_map,
            cycler=_cycler_name(entry, job),
            replaces=known,
            actor=actor,
        )

    @write_transaction
    def record(entry: InboxFile, stored: Measurement, outdated: Sequence[InboxFile]) -> None:
        _record(entry, stored, job, actor, repeat=repeat)
        shorter = InboxFile.objects.filter(state=State.STORED, measurement__in=known).exclude(measurement=stored)
        note = InboxNote.REPLACED(name=entry.path)
        shorter.update(state=State.REPLACED, reason=note, reason_code=note.code)
        _replace(outdated, entry)

    record(entry, stored, outdated)


def _target(battery: Battery, same: list[Measurement]) -> _Target:
    """One test cannot be that of two batteries, and one that was stored before a scan is not that job's."""
    standing = [known for known in same if known.voided_at is None]
    own = [known for known in standing if known.battery == battery]
    if standing and not own:
        names = {"owner": standing[0].battery.serial, "name": standing[0].name, "battery": battery.serial}
        raise Held(InboxHold.OF_ANOTHER(**names), battery)
    job = _job_of(battery)
    earlier = job and job.confirmed_at and any(known.recorded_at < job.confirmed_at for known in own)
    return _Target(battery, own, None if earlier else job)


def _require_wanted(target: _Target, same: list[Measurement]) -> None:
    battery = target.battery
    if not target.known and (void := next((old for old in same if old.battery == battery), None)):
        raise Held(InboxHold.VOIDED(battery=battery.serial, why=void.void_reason), battery)
    if battery.status not in (*TESTABLE, Battery.Status.QUARANTINED):
        raise Held(InboxHold.NOT_IN_STOCK(battery=battery.serial, status=battery.status), battery)


def _file(entry: InboxFile) -> None:
    content = storage.load(entry.sha256)
    named = named_in(Identifiers.of(entry.path, heading_of(content, entry.name)), entry)
    battery = named.likeliest
    try:
        log = _read(entry, content, battery)
        same = repeats.measurements_of_test(entry, log.series, [*filter(None, [battery]), *named.on_channel_before])
        owner = next((known.battery for known in same if known.voided_at is None), None)
        if owner and len(named.by_serial) < 2:  # By now another battery may be on the channel that it names.
            battery = named.by_serial[0] if named.by_serial else owner
        else:
            battery = battery_of(named, entry, log)
        target = _target(battery, same)
        if target.job and predates(target.job, entry, log):
            target = replace(target, job=None)
        if not target.has_all_of(entry, log):
            _require_wanted(target, same)
            require_finished(content, log, battery, target.job, same)
        _store(entry, log, target, target.known[0].purpose if target.known else _CAPACITY, entry.sent_by)
    except (InputError, PermissionDenied) as error:
        raise Held(InboxHold.REFUSED(problem=str(error)), *filter(None, [battery])) from error


def _hold(entry: InboxFile, held: Held) -> None:
    series = storage.load_series(entry.samples_sha256) if entry.samples_sha256 else None
    outdated = repeats.outdated_by(entry, series, held.candidates)
    with transaction.atomic():
        settle(entry, State.WAITING, held.reason, held.candidates)
        _replace(outdated, entry)


def file_or_hold(entry: InboxFile) -> None:
    """A failure of the database or the disk leaves it as it is, for another attempt."""
    try:
        _file(entry)
    except Held as held:
        _hold(entry, held)
    except InputError as error:
        _hold(entry, Held(InboxHold.REFUSED(problem=str(error))))
    except (Error, OSError):
        raise
    except Exception:
        logger.exception("%s could not be filed", entry)
        _hold(entry, Held(InboxHold.FAULT()))


def file_for(entry: InboxFile, battery: Battery, purpose: str, actor: Actor) -> None:
    """Stores the file for this battery, on a person's word that it is the right one and is complete."""
    log = _read(entry, storage.load(entry.sha256), battery)
    try:
        target = _target(battery, repeats.measurements_of_test(entry, log.series, [battery]))
    except Held as held:
        raise Conflict(held.reason) from None
    _store(entry, log, target if purpose == _CAPACITY else replace(target, job=None), purpose, actor)
