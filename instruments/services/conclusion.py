"""Recording how an attempt ended: alarms and locks first, then as much of the results as can be stored."""

import logging
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

from django.db import DataError, Error, IntegrityError, connection, transaction

from estimation.messages import Message
from grading.errors import is_deadlock
from grading.services.assessments import assess
from grading.transactions import restarting, write_transaction
from instruments.models import Job
from instruments.models.jobs import OPEN
from instruments.runner.journal import Journal, read_notes
from instruments.services.attempts import (
    HELD,
    SHELVED,
    Outcome,
    is_journal_of,
    journal_folder,
    next_checkpoint,
    samples_in,
)
from instruments.services.channels import lock_channel
from instruments.services.jobs import close_job, hold_job, lock_job, shelve_job
from instruments.services.polling import shutting_down
from instruments.services.procedures import steps_of
from instruments.services.relaxation import KnownVoltage
from instruments.services.results import record_safety_stop, store_attempt
from instruments.services.wording import BenchAlarm, JobEnd

logger = logging.getLogger(__name__)

RETRY_EVERY_S = 1.0
NOT_OFF = BenchAlarm.NOT_OFF()
_NOT_STORED = "Its samples could not be stored yet, and wait in the station's journal"
_ASSESSED = (Job.State.DONE, Job.State.SAFETY_STOP)
Result = TypeVar("Result")
# However many jobs start or end together, one at a time uses the database and one is analysed. Each further busy
# thread would add 5 ms to every wait of every channel for the interpreter, and a sample has a dozen of those.
_database_lock = threading.BoundedSemaphore(1)
_recording = threading.Lock()


def release_connection() -> None:
    if not connection.in_atomic_block:
        connection.close()


@contextmanager
def database_turn() -> Iterator[None]:
    """Closes the connection afterwards, so that hundreds of job threads do not each hold one."""
    with _database_lock:
        try:
            yield
        finally:
            release_connection()


def _until_written(job: Job, write: Callable[[], Result]) -> Result:
    """At shutdown it gives up: the journal holds the outcome, and the next start writes it."""

    def attempt() -> Result:
        with database_turn(), transaction.atomic():
            return write()

    while True:
        try:
            return restarting(attempt, job)
        except Error as error:
            if isinstance(error, IntegrityError | DataError) or shutting_down.wait(RETRY_EVERY_S):
                raise
            logger.warning("The database is away, so a job's end is not written yet: %s", error)


def _best_effort(work: Callable[[], object], failure: str) -> str:
    """Returns what `work` remarks, or why it failed. If the database is away, the next write fails too."""
    try:
        with transaction.atomic():
            remark = work()
    except Exception as error:
        if is_deadlock(error):  # The whole write begins again.
            raise
        logger.exception(failure)
        return f"{failure}: {error}"
    return remark if isinstance(remark, str) else ""


def _still_open(job: Job, attempt: int) -> bool:
    lock_job(job)
    return job.state == Job.State.RUNNING and job.attempt == attempt


def _raise_alarms(job: Job, outcome: Outcome, output_alarm: str) -> None:
    assert job.channel is not None
    if output_alarm:
        lock_channel(job.channel, output_alarm)
    if outcome.state == Job.State.SAFETY_STOP:
        record_safety_stop(job, outcome.message)


def _note_last_voltage(job: Job, outcome: Outcome, path: Path) -> None:
    """A job that has no voltage to recognise its battery by does not go on unattended."""
    if log := samples_in(path):
        last = KnownVoltage.at_end_of(log, path.stat().st_mtime, f"the end of job {job.pk}", job.battery.type.spec())
        job.last_voltage = last.dump()
    if outcome.interrupted and job.last_voltage and not job.abort_requested:
        job.interrupted_at = datetime.fromtimestamp(KnownVoltage.load(job.last_voltage).at_s, UTC)
    job.save(update_fields=["last_voltage", "interrupted_at"])


def _store(job: Job, outcome: Outcome, path: Path) -> list[str]:
    def note_checkpoint() -> None:
        job.checkpoint = next_checkpoint(job, steps_of(job), path, outcome.state).dump()
        job.save(update_fields=["checkpoint"])

    def store() -> str:
        return store_attempt(job, steps_of(job), path, attempt=job.attempt, done=outcome.state == Job.State.DONE)

    remarks = [
        _best_effort(note_checkpoint, "It cannot go on from here"),
        _best_effort(lambda: _note_last_voltage(job, outcome, path), "Its last voltage is not known"),
        _best_effort(store, _NOT_STORED),
    ]
    job.storage_remark = "" if job.attempt in job.stored_attempts else remarks[-1]
    job.save(update_fields=["storage_remark"])
    return remarks


def _close(job: Job, outcome: Outcome, remarks: list[str]) -> None:
    if outcome.state in _ASSESSED:
        failure = _best_effort(lambda: assess(battery=job.battery, actor=None), "It could not be assessed")
        remarks = [*remarks, failure]
    if outcome.state == Job.State.DONE:
        job.progress_percent = 100
    if outcome.state == SHELVED and not job.abort_requested:
        shelve_job(job, outcome.shelf_s)
    elif outcome.state == HELD and not job.abort_requested:
        hold_job(job, outcome.message, outcome.unexpected_voltage_v)
    else:
        state = Job.State.ABORTED if outcome.state in (SHELVED, HELD) else outcome.state
        code = JobEnd.NOT_STARTED.code if outcome.state == HELD else outcome.code
        close_job(job, state, Message(" ".join(filter(None, [outcome.message, *remarks])), code))


def conclude(job: Job, outcome: Outcome, path: Path, *, off: bool) -> None:
    """Call with the journal held. It is deleted once its samples are stored."""
    attempt = job.attempt
    stuck = BenchAlarm.STUCK(current_a=outcome.stuck_a) if outcome.stuck_a else ""
    output_alarm = stuck if off else NOT_OFF
    _until_written(job, lambda: _raise_alarms(job, outcome, output_alarm))
    if output_alarm:
        outcome = replace(outcome, message=f"{outcome.message} {output_alarm}")
    with _recording:
        remarks = _until_written(job, lambda: _store(job, outcome, path) if _still_open(job, attempt) else [])
        _until_written(job, lambda: _close(job, outcome, remarks) if _still_open(job, attempt) else None)
    if attempt in job.stored_attempts:
        path.unlink(missing_ok=True)


def _store_left_journal(job: Job, attempt: int, path: Path) -> None:
    # The job may have been ended by hand while its station could not report a safety stop.
    for noted in read_notes(path).get("outcome", ()):
        if noted["state"] == Job.State.SAFETY_STOP:
            record_safety_stop(job, noted["message"])
    with _recording:
        _store_and_assess(job, attempt, path)


@write_transaction
def _store_and_assess(job: Job, attempt: int, path: Path) -> None:
    lock_job(job)
    done = job.state == Job.State.DONE and job.attempt == attempt
    remark = store_attempt(job, steps_of(job), path, attempt=attempt, done=done)
    if done:
        assess(battery=job.battery, actor=None)
    if job.storage_remark and job.attempt == attempt:
        job.message, job.storage_remark = job.message.replace(job.storage_remark, remark).strip(), ""
        job.save(update_fields=["message", "storage_remark"])


def store_left_journals() -> None:
    """Journals of attempts that have ended, which a full disk or a crash kept from being stored."""
    for path in sorted(journal_folder().glob("job-*.csv")):
        name = re.fullmatch(r"job-(\d+)-(\d+)\.csv", path.name)
        if name and (job := Job.objects.filter(pk=name[1]).exclude(state__in=OPEN, attempt=name[2]).first()):
            with suppress(BlockingIOError), closing(Journal(path)) as journal:
                try:
                    if journal.size and is_journal_of(job, path):
                        _store_left_journal(job, int(name[2]), path)
                    else:
                        journal.set_aside()
                    path.unlink()
                except Exception as error:
                    logger.warning("%s cannot be stored yet: %s", path, error)
