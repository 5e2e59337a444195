"""Running a job on the station that is wired to its channel. The output goes off before anything is recorded."""

import shutil
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from typing import Any

from django.db import IntegrityError, transaction

from estimation.errors import InputError
from estimation.messages import Message
from instruments.models import Channel, Interlock, Job
from instruments.models.jobs import CHANNEL_EQUIPMENT
from instruments.runner import guards
from instruments.runner.bench import VisaBench, Wiring
from instruments.runner.journal import Journal, read_notes
from instruments.runner.post_fault_check import exceeded_limit
from instruments.runner.progress import position_in
from instruments.runner.steps import Run
from instruments.runner.stops import BenchFault, Interrupted
from instruments.runner.wiring import confirm_off
from instruments.scheduled.kinds import KINDS
from instruments.services.attempts import HELD, SHELVED, Outcome, journal_path, starting_point
from instruments.services.claims import Claim, claim, finish, note_outcome, outcome_of_fault, reason_of
from instruments.services.conclusion import database_turn
from instruments.services.heartbeat import Watch, pass_on_stops
from instruments.services.identities import ForeignCycler, hold_instruments
from instruments.services.interlocks import why_unsafe_to_start
from instruments.services.jobs import require_fit
from instruments.services.known_voltage import Expectation, expectation_of
from instruments.services.ladder import early_stopping_of
from instruments.services.live_outputs import forget_output, note_output
from instruments.services.procedures import plan_of, steps_of
from instruments.services.stagger import Stagger
from instruments.services.stop_signal import obey_last_stop
from instruments.services.wording import JobEnd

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


def _note_origin(journal: Journal, channel: Channel, bench: VisaBench) -> None:
    instruments = [used.record() | {"identity": bench.identities.get(used.role)} for used in channel.instruments()]
    journal.note("origin", {"instruments": instruments, "simulated": channel.station.simulated or bench.simulated})


def _hold_for_unexpected_voltage(start: _Start, bench: VisaBench) -> Outcome | None:
    if start.expectation.known:
        sample = bench.sample()
        with suppress(BenchFault):  # A voltage that no battery of the type can have is for the run to refuse.
            guards.check_before_start(sample, start.run.plan.limits)
            if objection := start.expectation.objection(sample):
                return Outcome(HELD, objection, unexpected_voltage_v=sample.voltage_v)
    return None


def _drive(start: _Start, watch: Watch, wiring: Wiring) -> Outcome:
    run, journal, channel = start.run, start.journal, watch.channel
    if reason := why_unsafe_to_start(start.interlocks):
        return Outcome(HELD, reason)
    if shutil.disk_usage(journal.path.parent).free < LEAST_FREE_BYTES:
        raise BenchFault(JobEnd.DISK_FULL())
    note_output(channel, wiring, journal.path)
    bench = VisaBench(wiring, run.plan, watch.note_life)
    try:
        _note_origin(journal, channel, bench)
        if held := _hold_for_unexpected_voltage(start, bench):
            return held
        if bench.has_meter and run.plan.uses_meter_from(run.step):
            bench.check_meter()
        run.execute(bench, journal)
    finally:
        bench.close()
        watch.stuck_a, watch.said_off = bench.stuck_a, bench.said_off
    _note_origin(journal, channel, bench)  # By now the meter and the logger have named themselves too.
    if run.shelf_s is not None:
        return Outcome.of(SHELVED, JobEnd.STOP_REQUESTED(reason="Aborted", position=run.position), shelf_s=run.shelf_s)
    repeated = f"Replies that were late, missing or garbled, and asked for again: {bench.retries}."
    return Outcome.of(Job.State.DONE, JobEnd.FINISHED(), repeated if bench.retries else "", *run.remarks)


def _perform(watch: Watch, start: _Start) -> Outcome:
    run = start.run
    try:
        wiring = wiring_of(watch.channel)
        with watch.waiting():  # When hundreds of tests start together, their turns take a while.
            hold_instruments(watch.channel, wiring.patience_s)
            if watch.on_the_clock:
                _starts.wait()
        return _drive(start, watch, wiring)
    except ForeignCycler as fault:
        watch.foreign_cycler = True
        return Outcome.of(Job.State.FAILED, reason_of(fault))
    except Interrupted:
        if watch.stop.asked:
            return Outcome.of(watch.stop.state, JobEnd.STOP_REQUESTED(reason=watch.stop.reason, position=run.position))
        return Outcome.of(Job.State.FAILED, JobEnd.SHUT_DOWN(position=run.position), interrupted=True)
    except Exception as fault:
        return outcome_of_fault(watch.job, fault, f"Stopped at {run.position}.")


def _hold_meter(job: Job, channel: Channel) -> None:
    """A job that is sent back to an earlier step was offered its channel without the meter."""
    try:
        with transaction.atomic():
            Job.objects.filter(pk=job.pk, meter=None).update(meter=channel.meter)
    except IntegrityError:
        raise InputError("It must repeat an earlier step, but another job holds the meter. Resume it.") from None


def _prepare(claimed: Claim) -> _Start | Outcome:
    """All that needs the database. Returns an outcome if there is nothing to run."""
    watch, journal, job = claimed.watch, claimed.journal, claimed.watch.job
    if not claimed.fresh:
        return _outcome_of_dead_run(job)
    if isinstance(journal, OSError):
        return Outcome.of(Job.State.FAILED, reason_of(journal))
    try:
        journal.set_aside()  # A database restored from a backup gives out job numbers again.
        journal.note("queued_at", job.created_at.timestamp())
        plan = plan_of(job)
        require_fit(watch.channel, plan, job.battery)
        start = starting_point(job, plan)
        journal.note("start", start.dump())
        if plan.uses_meter_from(start.step):
            _hold_meter(job, watch.channel)
    except (InputError, OSError) as error:
        return Outcome.of(Job.State.FAILED, reason_of(error))
    pass_on_stops([watch])
    obey_last_stop(watch)
    watch.run = Run(plan, watch.stop, start, early_stopping_of(job, journal.path))
    interlocks = watch.channel.station.interlocks.filter(enabled=True).select_related("logger")
    return _Start(watch.run, journal, expectation_of(job, plan.limits.spec), list(interlocks))


def _outcome_of_dead_run(job: Job) -> Outcome:
    notes = read_notes(journal_path(job))
    if "outcome" in notes:
        return Outcome(**notes["outcome"][-1])
    where = f"Stopped at {position_in(steps_of(job), notes['step'][-1]['step'])}." if "step" in notes else ""
    return Outcome.of(Job.State.FAILED, JobEnd.WORKER_DIED(), where, interrupted=True)


def _limit_exceeded_after_fault(job: Job, channel: Channel, outcome: Outcome) -> Message | None:
    """Only once a step has begun is it known that the right battery is on the channel."""
    with suppress(OSError, InputError):
        if outcome.state in (Job.State.FAILED, Job.State.ABORTED) and "step" in read_notes(journal_path(job)):
            return exceeded_limit(wiring_of(channel), steps_of(job))
    return None


def _run_to_the_end(claimed: Claim, work: _Start | Outcome) -> None:
    watch = claimed.watch
    watch.note_life()
    try:
        outcome = work if isinstance(work, Outcome) else replace(_perform(watch, work), stuck_a=watch.stuck_a)
        if isinstance(work, _Start):
            note_outcome(claimed.journal, outcome)
    finally:
        with watch.waiting():
            if watch.said_off and watch.on_the_clock:  # Outputs that are still on come first.
                _second_looks.wait()
        off = watch.foreign_cycler or switch_off(watch.channel)
        watch.note_life()
    if exceeded := _limit_exceeded_after_fault(watch.job, watch.channel, outcome):
        earlier = f"That was found after this: {outcome.message}"
        outcome = Outcome.of(Job.State.SAFETY_STOP, exceeded, earlier, stuck_a=outcome.stuck_a)
        note_outcome(claimed.journal, outcome)
    finish(watch, outcome, off=off)


def run_job(job_id: int) -> None:
    """Claim the job, so that a second message for it does nothing. One whose worker died is only made safe."""
    on_scheduled_cycler = Job.objects.filter(pk=job_id, state=Job.State.RUNNING, channel__cycler__driver__in=KINDS)
    with ExitStack() as held:
        with database_turn():
            job = on_scheduled_cycler.select_related("battery__type", *CHANNEL_EQUIPMENT).first()
            claimed = None if job else claim(job_id, held, HEARTBEAT_S)
            work = _prepare(claimed) if claimed else None
        if job and job.channel and (scheduled := job.channel.cycler.scheduled):
            scheduled.run(job)
        elif claimed and work:
            _run_to_the_end(claimed, work)
