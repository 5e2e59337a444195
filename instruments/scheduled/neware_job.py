"""One job on a Neware channel, from its claim to its conclusion. The test outlives the station's process."""

import hashlib
import re
import shutil
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path, PurePosixPath, PureWindowsPath

from django.db import Error
from django.utils import timezone

from estimation.errors import InputError
from instruments.models import Channel, Instrument, Job
from instruments.neware.bts import Bts
from instruments.neware.follower import Assignment, ChannelInUse, Follower, NeedsInspection, StartUnseen
from instruments.neware.programme import programme_of
from instruments.neware.step_file import encode_step_file
from instruments.neware.ticket import Ticket, confirm_stop
from instruments.neware.wording import BtsNote, BtsProblem
from instruments.runner.checkpoint import Checkpoint
from instruments.runner.journal import Journal, read_notes
from instruments.runner.stops import BenchFault, Interrupted
from instruments.runner.wording import BenchProblem
from instruments.services import execution
from instruments.services.attempts import HELD, Outcome, is_journal_of, journal_folder
from instruments.services.channels import lock_channel
from instruments.services.claims import Claim, claim, finish, note_outcome, outcome_of_fault, reason_of
from instruments.services.conclusion import database_turn, release_connection
from instruments.services.heartbeat import pass_on_stops
from instruments.services.interlocks import why_unsafe_to_start
from instruments.services.jobs import require_fit
from instruments.services.known_voltage import expectation_of
from instruments.services.loggers import LoggerAddress
from instruments.services.polling import queue_write
from instruments.services.procedures import plan_of, steps_of
from instruments.services.stop_signal import obey_last_stop
from instruments.services.wording import JobEnd

_LONGEST_BARCODE = 40


def ticket_path(channel: Channel) -> Path:
    return journal_folder() / f"neware-channel-{channel.pk}.json"


def _token(job: Job) -> str:
    """A database restored from a backup, or another site, gives out the same job number."""
    return f"CG{job.pk}-{job.attempt}-{hashlib.sha256(job.created_at.isoformat().encode()).hexdigest()[:6]}_"


def _hand_over(step_file: str, name: str, cycler: Instrument) -> tuple[str, str]:
    """Returns the file's path and its folder, as the BTS PC sees them."""
    try:
        (Path(cycler.step_folder) / name).write_bytes(encode_step_file(step_file))
    except OSError as error:
        raise BenchFault(BtsProblem.FOLDER(folder=cycler.step_folder, error=error.strerror)) from error
    there = cycler.step_folder_on_cycler or cycler.step_folder
    folder = PureWindowsPath(there) if PureWindowsPath(there).drive else PurePosixPath(there)
    return str(folder / name), str(folder)


def _thermometer(channel: Channel, held: ExitStack) -> Callable[[], float] | None:
    if not (channel.logger and (sensor := channel.temperature_input)):
        return None
    shared = held.enter_context(LoggerAddress.of(channel.logger).open())
    return lambda: shared.scan(sensor, ())[0]


class _Attempt:
    def __init__(self, claimed: Claim, bts: Bts) -> None:
        self._claim, self._bts, self._watch = claimed, bts, claimed.watch
        self._job, self._channel = claimed.watch.job, claimed.watch.channel
        kept, token = Ticket.load(ticket_path(self._channel)), _token(self._job)
        self._ticket = kept if kept and kept.token == token else Ticket(token)
        if not (claimed.fresh or self._ticket.sent):
            # Unless its journal shows that it never came to the start, the test is looked for by its barcode.
            notes = read_notes(claimed.journal.path) if isinstance(claimed.journal, Journal) else {}
            self._ticket.sent = "origin" in notes or not notes
            with suppress(OSError):
                self._ticket.save(ticket_path(self._channel))
        self._start_unseen = False

    def prepare(self, held: ExitStack) -> Outcome | None:
        """All that needs the database. Returns an outcome if there is nothing to follow."""
        job, channel, journal = self._job, self._channel, self._claim.journal
        try:
            if isinstance(journal, OSError):
                raise journal
            self._journal = journal
            if self._claim.fresh or not is_journal_of(job, journal.path) or not journal.size:
                journal.set_aside()
                journal.note("queued_at", job.created_at.timestamp())
            elif noted := read_notes(journal.path).get("outcome"):
                return Outcome(**noted[-1])
            # The cycler runs the file from its first step. This note also ends a line that a crash cut short.
            journal.note("start", Checkpoint().dump())
            plan = plan_of(job) if self._claim.fresh else steps_of(job)
            if self._claim.fresh:
                require_fit(channel, plan, job.battery)
            self._programme = programme_of(plan, f"Job {job.pk}: {job.procedure}")
        except (InputError, OSError) as error:
            return Outcome.of(Job.State.FAILED, reason_of(error))
        pass_on_stops([self._watch])
        obey_last_stop(self._watch)
        self._expectation = expectation_of(job, plan.limits.spec)
        self._interlocks = list(channel.station.interlocks.filter(enabled=True).select_related("logger"))
        place = (channel.cycler_channel, self._ticket, ticket_path(channel))
        assignment = Assignment(self._bts, *place, _thermometer(channel, held))
        self._watch.run = self._follower = Follower(plan, self._programme, assignment, self._watch.stop)
        return None

    def _note_origin(self) -> None:
        channel, bts = self._channel, self._bts
        if channel.station.simulated and not bts.client.virtual:
            raise BenchFault(BenchProblem.NOT_A_TWIN(address=channel.cycler.resource))
        used = [channel.cycler.record() | {"identity": bts.identity}]
        used += [channel.logger.record()] if channel.logger and channel.temperature_input else []
        self._journal.note("origin", {"instruments": used, "simulated": bts.client.virtual})
        if channel.cycler.answered_at is None:
            record = Instrument.objects.filter(pk=channel.cycler_id)
            queue_write(partial(record.update, identity=bts.identity, answered_at=timezone.now()))

    def _start(self) -> Outcome | None:
        if reason := why_unsafe_to_start(self._interlocks):
            return Outcome(HELD, reason)
        if shutil.disk_usage(journal_folder()).free < execution.LEAST_FREE_BYTES:
            raise BenchFault(JobEnd.DISK_FULL())
        barcode = self._ticket.token + re.sub(r"[^A-Za-z0-9-]", "_", self._job.battery.serial)
        barcode = barcode[:_LONGEST_BARCODE]
        paths = _hand_over(self._programme.step_file, f"{barcode}.xml", self._channel.cycler)
        sample = self._follower.inspect()
        self._note_origin()
        if objection := self._expectation.objection(sample):
            return Outcome(HELD, objection, unexpected_voltage_v=sample.voltage_v)
        self._follower.start(barcode, *paths)
        return None

    def _carry_out(self) -> Outcome:
        if self._claim.fresh:
            if held := self._start():
                return held
        elif self._ticket.sent:
            self._follower.find()
            self._note_origin()
        else:
            return Outcome(HELD, BtsProblem.NEVER_STARTED())
        self._follower.follow(self._journal)
        by_hand = any(action.uses_meter for action in self._follower.plan.actions)
        remarks = [BtsNote.FOUND_AGAIN()] * (not self._claim.fresh) + [BtsNote.ACIR_BY_HAND()] * by_hand
        return Outcome.of(Job.State.DONE, JobEnd.FINISHED(), *remarks)

    def perform(self) -> Outcome | None:
        """None if the station is shutting down, and leaves the test running."""
        stop = self._watch.stop
        try:
            return self._carry_out()
        except ChannelInUse as busy:
            return Outcome(HELD, str(busy))
        except Interrupted:
            if stop.asked:
                return Outcome.of(
                    stop.state, JobEnd.STOP_REQUESTED(reason=stop.reason, position=self._follower.position)
                )
            return None if self._ticket.sent else Outcome(HELD, BtsProblem.NEVER_STARTED())
        except Exception as fault:
            if isinstance(fault, NeedsInspection):
                queue_write(partial(lock_channel, self._channel, fault.reason), f"{self._channel}: {fault}")
            self._start_unseen = isinstance(fault, StartUnseen)
            where = "" if self._ticket.test_id is None else f"Stopped at {self._follower.position}."
            return outcome_of_fault(self._job, fault, where)

    def switch_off(self, outcome: Outcome) -> bool:
        """A test that was seen to finish, or never started, needs no stop."""
        if outcome.state == Job.State.DONE or not self._ticket.sent:
            return True
        return confirm_stop(self._bts, self._channel.cycler_channel, self._ticket) and not self._start_unseen


def run_on_neware(job_id: int, bts: Bts) -> None:
    with ExitStack() as held:
        with database_turn():
            if (claimed := claim(job_id, held, execution.HEARTBEAT_S)) is None:
                return
            attempt = _Attempt(claimed, bts)
            outcome = attempt.prepare(held)
        watch = claimed.watch
        watch.note_life()
        if (outcome := outcome or attempt.perform()) is None:
            watch.message = BtsNote.LEFT_RUNNING()
            with suppress(Error):
                Job.objects.filter(pk=job_id, state=Job.State.RUNNING).update(message=watch.message)
            release_connection()
            return
        note_outcome(claimed.journal, outcome)
        watch.note_life()
        finish(watch, outcome, off=attempt.switch_off(outcome))
