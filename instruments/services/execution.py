"""Running a job on the station that is wired to its channel. The output goes off before anything is recorded."""

import logging
import shutil
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any

from django.db import IntegrityError, transaction

from estimation.errors import InputError
from estimation.messages import Message
from instruments.models import Channel, Interlock, Job
from instruments.runner import guards
from instruments.runner.bench import VisaBench, Wiring
from instruments.runner.journal import Journal, read_notes
from instruments.runner.post_fault_check import exceeded_limit
from instruments.runner.progress import position_in
from instruments.runner.steps import Run
from instruments.runner.stops import BenchFault, Interrupted, SafetyStop
from instruments.runner.wiring import confirm_off
from instruments.scheduled.kinds import KINDS
from instruments.services.attempts import HELD, SHELVED, Outcome, journal_path, starting_point
from instruments.services.claims import RELATED, claim, note_outcome, reason_of
from instruments.services.conclusion import NOT_OFF, conclude, database_turn, release_connection
from instruments.services.heartbeat import Watch, pass_on_stops
from instruments.services.identities import ForeignCycler, hold_instruments
from instruments.services.interlocks import why_unsafe_to_start
from instruments.services.jobs import require_fit
from instruments.services.known_voltage import Expectation, expectation_of
from instruments.services.ladder import climb_of
from instruments.services.live_outputs import forget_output, note_output
from instruments.services.procedures import plan_of, steps_of
from instruments.services.stagger import Stagger
from instruments.services.stop_signal import obey_last_stop
from instruments.services.wording import JobEnd

logger = logging.getLogger(__name__)

HEARTBEAT_S = 1.0
LEAST_FREE_BYTES = 50_000_000
# Setting a cycler up takes as many exchanges as 25 samples, and seeing it off and watching its battery as many as 10.
_starts, _second_looks = Stagger(apart_s=0.2), Stagger(apart_s=0.05, burst_waits_s=4.0)


@dataclass(frozen=True)
class _Start:
    """A run, and what must hold before it begins."""

    run: Run
    journal: Journal
    expectation: Expectation
    interlocks: list[Interlock]


class _Held(Exception):
    """Nothing was started, and a person must look."""

    def __init__(self, reason: str, voltage_v: float | None = None) -> None:
        self.outcome = Outcome(HELD, reason, unexpected_voltage_v=voltage_v)


def wiring_of(channel: Channel) -> Wiring:
    optional: dict[str, Any] = {"meter": "", "logger": ""}
    for used in channel.instruments():
        optional |= {used.role: used.address, f"{used.role}_driver": used.driver, f"{used.role}_serial": used.serial}
    return Wiring(
        temperature_input=channel.temperature_input,
        tap_inputs=tuple(channel.tap_inputs),
        virtual=channel.station.simulated,
        real_time=channel.station.real_time,
        allow_without_watchdog=channel.cycler.allow_without_watchdog,
        highest_a=channel.max_current_a,
        cycler_isolated=channel.cycler.isolated,
        **optional,
    )


def switch_off(channel: Channel) -> bool:
    """Whether the channel's cycler confirmed it."""
    if scheduled := channel.cycler.scheduled:
        return scheduled.switch_off(channel)
    if off := confirm_off(wiring_of(channel)):
        forget_output(channel)
    return off


def _note_origin(journal: Journal, channel: Channel, bench: VisaBench | None) -> None:
    identities = bench.identities if bench else {}
    instruments = [used.record() | {"identity": identities.get(used.role)} for used in channel.instruments()]
    simulated = channel.station.simulated or bool(bench and bench.simulated)
    journal.note("origin", {"instruments": instruments, "simulated": simulated})


def _require_expected_voltage(start: _Start, bench: VisaBench) -> None:
    if not start.expectation.known:
        return
    sample = bench.sample()
    with suppress(BenchFault):  # A voltage that no battery of the type can have is for the run to refuse.
        guards.check_before_start(sample, start.run.plan.limits)
        if objection := start.expectation.objection(sample):
            raise _Held(objection, sample.voltage_v)


def _drive(start: _Start, watch: Watch) -> int:
    """Returns how many exchanges had to be repeated."""
    run, journal, channel = start.run, start.journal, watch.channel
    if reason := why_unsafe_to_start(start.interlocks):
        raise _Held(reason)
    if shutil.disk_usage(journal.path.parent).free < LEAST_FREE_BYTES:
        raise BenchFault(JobEnd.DISK_FULL())
    note_output(channel, wiring_of(channel), journal.path)
    bench = VisaBench(wiring_of(channel), run.plan, watch.note_life)
    try:
        _note_origin(journal, channel, bench)
        _require_expected_voltage(start, bench)
        if bench.has_meter and run.plan.uses_meter_from(run.step):
            bench.check_meter()
        run.execute(bench, journal)
    finally:
        bench.close()
        watch.stuck_a, watch.said_off = bench.stuck_a, bench.said_off
    _note_origin(journal, channel, bench)  # By now the meter and the logger have named themselves too.
    return bench.retries


def _perform(watch: Watch, start: _Start) -> Outcome:
    run = start.run
    try:
        with watch.waiting():  # When hundreds of tests start together, their turns take a while.
            hold_instruments(watch.channel, wiring_of(watch.channel).patience_s)
            if watch.on_the_clock:
                _starts.wait()
        retries = _drive(start, watch)
    except _Held as held:
        return held.outcome
    except ForeignCycler as fault:
        watch.foreign_cycler = True
        return Outcome.of(Job.State.FAILED, reason_of(fault))
    except Interrupted:
        if watch.stop.asked:
            return Outcome.of(watch.stop.state, JobEnd.STOP_REQUESTED(reason=watch.stop.reason, position=run.position))
        return Outcome.of(Job.State.FAILED, JobEnd.SHUT_DOWN(position=run.position), interrupted=True)
    except Exception as fault:
        if not isinstance(fault, BenchFault | SafetyStop | OSError):
            logger.exception("%s failed", watch.job)
        state = Job.State.SAFETY_STOP if isinstance(fault, SafetyStop) else Job.State.FAILED
        return Outcome.of(state, reason_of(fault), f"Stopped at {run.position}.")
    if run.shelf_s is not None:
        return Outcome.of(SHELVED, JobEnd.STOP_REQUESTED(reason="Aborted", position=run.position), shelf_s=run.shelf_s)
    repeated = f"Replies that were late, missing or garbled, and asked for again: {retries}." if retries else ""
    return Outcome.of(Job.State.DONE, JobEnd.FINISHED(), repeated, *run.remarks)


def _hold_meter(job: Job, channel: Channel) -> None:
    """A job that is sent back to an earlier step was offered its channel without the meter."""
    try:
        with transaction.atomic():
            Job.objects.filter(pk=job.pk, meter=None).update(meter=channel.meter)
    except IntegrityError:
        raise InputError("It must repeat an earlier step, but another job holds the meter. Resume it.") from None


def _prepare(watch: Watch, journal: Journal) -> _Start | Outcome:
    job = watch.job
    assert job.channel is not None
    try:
        journal.set_aside()  # A database restored from a backup gives out job numbers again.
        journal.note("queued_at", job.created_at.timestamp())
        plan = plan_of(job)
        require_fit(job.channel, plan, job.battery)
        start = starting_point(job, plan)
        journal.note("start", start.dump())
        if plan.uses_meter_from(start.step):
            _hold_meter(job, job.channel)
    except (InputError, OSError) as error:
        return Outcome.of(Job.State.FAILED, reason_of(error))
    pass_on_stops([watch])
    obey_last_stop(watch)
    watch.run = Run(plan, watch.stop, start, climb_of(job, journal.path))
    interlocks = watch.channel.station.interlocks.filter(enabled=True).select_related("logger")
    return _Start(watch.run, journal, expectation_of(job, plan.limits.spec), list(interlocks))


def _outcome_of_dead_run(job: Job) -> Outcome:
    notes = read_notes(journal_path(job))
    if "outcome" in notes:
        return Outcome(**notes["outcome"][-1])
    where = f"Stopped at {position_in(steps_of(job), notes['step'][-1]['step'])}." if "step" in notes else ""
    return Outcome.of(Job.State.FAILED, JobEnd.WORKER_DIED(), where, interrupted=True)


def _claim(job_id: int, held: ExitStack) -> tuple[Watch, Journal | OSError, _Start | Outcome] | None:
    if (claimed := claim(job_id, held, HEARTBEAT_S)) is None:
        return None
    watch, journal = claimed.watch, claimed.journal
    if not claimed.fresh:
        return watch, journal, _outcome_of_dead_run(watch.job)
    if isinstance(journal, OSError):
        return watch, journal, Outcome.of(Job.State.FAILED, reason_of(journal))
    return watch, journal, _prepare(watch, journal)


def _hidden_harm(job: Job, channel: Channel, outcome: Outcome) -> Message | None:
    """Only once a step has begun is it known that the right battery is on the channel."""
    with suppress(OSError, InputError):
        if outcome.state in (Job.State.FAILED, Job.State.ABORTED) and "step" in read_notes(journal_path(job)):
            return exceeded_limit(wiring_of(channel), steps_of(job))
    return None


def _on_scheduled_cycler(job_id: int) -> Job | None:
    running = Job.objects.filter(pk=job_id, state=Job.State.RUNNING, channel__cycler__driver__in=KINDS)
    return running.select_related(*RELATED).first()


def run_job(job_id: int) -> None:
    """Claim the job, so that a second message for it does nothing. One whose worker died is only made safe."""
    with ExitStack() as held:
        with database_turn:
            try:
                elsewhere = _on_scheduled_cycler(job_id)
                claimed = None if elsewhere else _claim(job_id, held)
            finally:
                release_connection()
        if elsewhere and elsewhere.channel and (scheduled := elsewhere.channel.cycler.scheduled):
            scheduled.run(elsewhere)
        if claimed is None:
            return
        watch, journal, work = claimed
        job = watch.job
        assert job.channel is not None
        watch.note_life()
        try:
            outcome = work if isinstance(work, Outcome) else replace(_perform(watch, work), stuck_a=watch.stuck_a)
            if isinstance(work, _Start):
                note_outcome(journal, outcome)
        finally:
            with watch.waiting():
                if watch.said_off and watch.on_the_clock:  # Outputs that are still on come first.
                    _second_looks.wait()
            off = watch.foreign_cycler or switch_off(job.channel)
            watch.note_life()
        if harm := _hidden_harm(job, job.channel, outcome):
            outcome = Outcome.of(
                Job.State.SAFETY_STOP, harm, f"That was found after this: {outcome.message}", stuck_a=outcome.stuck_a
            )
            note_outcome(journal, outcome)
        if outcome.state == Job.State.SAFETY_STOP or not off:
            watch.alarm = f"{job.channel}: {outcome.message} {'' if off else NOT_OFF}".strip()
        watch.message, watch.driving, watch.output_unconfirmed = "Storing the results.", False, not off
        conclude(job, outcome, journal_path(job), off=off)
