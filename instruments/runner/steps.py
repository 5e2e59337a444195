"""Carrying out a plan, sample by sample."""

import math
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Protocol

from estimation.coulomb_counting import trapezoid_ah
from estimation.messages import Message
from estimation.rest_currents import REST_C_RATE
from instruments.procedures.plan import Action, Plan
from instruments.runner import guards, readings
from instruments.runner.checkpoint import Checkpoint, Finding
from instruments.runner.circuit import FLOOR_MARGIN_V
from instruments.runner.diagnosis import Unexplained
from instruments.runner.endings import Ending
from instruments.runner.journal import Journal, Sample
from instruments.runner.pacing import FOLLOW_UP_S, Bench, Pacer
from instruments.runner.precision import Precision
from instruments.runner.progress import Progress
from instruments.runner.settling import Settling
from instruments.runner.stops import BenchFault, Interrupted, SafetyStop
from instruments.runner.wording import BenchProblem, RunRemark

_AT_REST = Action("Rest", math.inf)
_READS_TIMED = 4


class EarlyEnd(Protocol):
    """Asked before the first current, before a full charge, and when a charge or discharge has run for `sweep_s`."""

    @property
    def sweep_s(self) -> float: ...
    def why_end(self, findings: Sequence[Finding]) -> RunRemark | None: ...


class _EndedEarly(Exception):
    """The rest of the plan is not needed."""

    def __init__(self, why: RunRemark) -> None:
        self.why = why


class Run(Progress):
    """One pass through a plan, up to its end or a shelf.

    Other threads may read its progress and set `stop`; the caller switches off.
    """

    def __init__(
        self, plan: Plan, stop: threading.Event, start: Checkpoint | None = None, early_end: EarlyEnd | None = None
    ) -> None:
        self._start, self._early_end = start or Checkpoint(), early_end
        super().__init__(plan, self._start.step)
        self.stop = stop
        self.findings: list[Finding] = []
        # Readings that were left out, and why.
        self.remarks: list[Message] = []
        # Set if the run ended at a shelf: how long the battery must stay there.
        self.shelf_s: float | None = None
        self._precision, self._guard = Precision(), guards.Guard(plan.limits)
        self._count = self._start.count
        self._floor_margin_v, self._taps, self._voltage_from_taps = FLOOR_MARGIN_V, 0, False

    def _prepare(self, bench: Bench) -> Sample:
        self._raise_if_stopped()
        self._floor_margin_v = getattr(bench, "floor_margin_v", FLOOR_MARGIN_V)
        self._precision = getattr(bench, "precision", self._precision)
        self._guard, sample = guards.Guard(self.plan.limits, self._precision), bench.sample()
        self._taps = len(sample.cells_v)
        if not self.plan.peak_a:
            guards.check_connected(sample.voltage_v, self.plan.limits)
            return sample
        guards.check_before_start(sample, self.plan.limits)
        self._guard.check_temperature(sample)
        self._voltage_from_taps = readings.needs_taps_for_voltage(self.plan, self._precision, has_taps=bool(self._taps))
        self._require_speed(bench)
        bench.arm()
        # Arming takes a while, and the first edge is measured from here.
        sample = bench.sample()
        guards.check_before_start(sample, self.plan.limits)
        self._guard.check(sample, _AT_REST, 0.0, 0.0)
        return sample

    def _require_speed(self, bench: Bench) -> None:
        if needed_s := self.plan.read_within_s:
            for _ in range(_READS_TIMED):
                bench.sample()
            read_s = getattr(bench, "read_s", 0) + self._voltage_from_taps * getattr(bench, "scan_s", 0)
            if read_s > needed_s:
                raise BenchFault(BenchProblem.TOO_SLOW(needed_s=needed_s, read_s=read_s))

    def execute(self, bench: Bench, journal: Journal) -> None:
        self.latest = self._prepare(bench)
        for step in range(self.step, len(self.plan.actions)):
            self.step, self._elapsed_s = step, 0.0
            action, before = self.plan.actions[step], self.latest
            journal.note("step", {"step": step, "count": asdict(self._count)})
            if action.shelves:
                bench.rest()
                self.shelf_s = bench.shelve(action.expected_s)
                return
            try:
                self.latest, moved_ah = self._perform(self._skip_if_beyond_limit(action, before), bench, journal)
            except Unexplained as fault:
                raise self._diagnose(fault, bench, journal) from None
            except _EndedEarly as ended:
                bench.rest()
                self.remarks.append(ended.why(position=self.position))
                return
            self._count = self._count.after(action, moved_ah)
            if action.read and (value := self._read(action, bench, before, self.latest)) is not None:
                self._record_finding(action.read, value, self.latest, bench, journal)

    def _raise_if_stopped(self) -> None:
        if self.stop.is_set():
            raise Interrupted

    def _skip_if_beyond_limit(self, action: Action, before: Sample) -> Action:
        """The action, or an empty rest if the battery is already beyond its limit: the cycler might then reverse."""
        limits = self.plan.limits
        # A reading of just the limit may be a lower voltage rounded up, with charge still to take.
        full_v = limits.high_v + self._precision.voltage_step_v / 2
        beyond = before.voltage_v >= full_v if action.current_a > 0 else before.voltage_v <= limits.low_v
        idle_a = REST_C_RATE * limits.spec.rated_ah + self._precision.current_step_a
        if action.current_a and beyond and abs(before.current_a - self._guard.circuit.zero_a) <= idle_a:
            return replace(action, current_a=0.0, duration_s=0.0)
        return action

    def _apply(self, action: Action, bench: Bench) -> None:
        limits = self.plan.limits
        if action.current_a > 0:
            bench.drive(action.current_a, limits.high_v)
        elif action.current_a < 0:
            bench.drive(action.current_a, max(limits.low_v - self._floor_margin_v * limits.spec.series, 0))
        elif self.plan.peak_a:
            bench.rest()

    def _ending(self, action: Action) -> Ending:
        capacity_ah = self._count.capacity_ah or self.plan.limits.spec.rated_ah
        return Ending(action, self.plan.limits, self._guard.circuit, capacity_ah, self._floor_margin_v)

    def _perform(self, action: Action, bench: Bench, journal: Journal) -> tuple[Sample, float]:
        """The last sample, and the charge moved."""
        self._raise_if_stopped()
        first_current = action.current_a and not any(one.current_a for one in self.plan.actions[: self.step])
        if action.fills or first_current:
            self._end_early_if_decided()
        # Once the battery has been emptied, its capacity is all but measured.
        may_end = (action.fills or action.empties) and self._count.above_empty_ah is None
        ask_at_s = self._early_end.sweep_s if self._early_end and may_end else math.inf
        self._apply(action, bench)
        pacer, ending = Pacer(bench, action, needs_taps=self._voltage_from_taps), self._ending(action)
        previous = sample = pacer.first
        settling = Settling(self.plan.limits.spec.series)
        moved_ah = self._start.moved_ah if self.step == self._start.step else 0.0
        while True:
            self.latest, self._elapsed_s = sample, sample.time_s - pacer.start_s
            moved_ah += trapezoid_ah(previous.current_a, sample.current_a, sample.time_s - previous.time_s)
            self._log_and_check(sample, action, moved_ah, journal)
            if self._guard.circuit.undecided:
                previous, sample = sample, pacer.follow_up(sample)
                self._raise_if_stopped()
                continue
            left_s = ending.time_left_s(previous, sample, self._elapsed_s, moved_ah)
            if left_s <= 0 or pacer.is_over(sample) or self._reports_cv(action, sample, bench):
                return sample, moved_ah
            if action.until_settled and settling.has_settled(sample, self._elapsed_s):
                return sample, moved_ah
            if self._elapsed_s >= ask_at_s:
                ask_at_s = math.inf
                self._end_early_if_decided()
            pacer.wait(sample, 0 if self._guard.wants_samples else left_s)
            self._raise_if_stopped()
            previous, sample = sample, pacer.take()

    def _end_early_if_decided(self) -> None:
        if self._early_end and (why := self._early_end.why_end(self.findings)):
            raise _EndedEarly(why)

    def _reports_cv(self, action: Action, sample: Sample, bench: Bench) -> bool:
        """Whether the cycler reports constant voltage. Asked only if the current is read too coarsely to show it."""
        coarse = 0 < action.current_a < 30 * self._precision.current_step_a and not action.taper_a
        asked = getattr(bench, "regulates_voltage", bool)
        return coarse and self._guard.circuit.near_limit(sample) and asked()

    def _log(self, sample: Sample, journal: Journal) -> None:
        if self._voltage_from_taps:
            sample = replace(sample, voltage_v=sum(sample.cells_v))
        elif self._taps and not sample.cells_v:
            sample = replace(sample, cells_v=(math.nan,) * self._taps)
        journal.write(self.step, sample)

    def _log_and_check(self, sample: Sample, action: Action, moved_ah: float, journal: Journal) -> None:
        try:
            self._log(sample, journal)
        finally:  # A breach outranks a full disk.
            if self.plan.peak_a:
                self._guard.check(sample, action, self._elapsed_s, moved_ah)
            elif sample.temperature_c is not None:
                self._guard.check_heat(sample)

    def _diagnose(self, fault: Unexplained, bench: Bench, journal: Journal) -> SafetyStop | BenchFault:
        """Take the current off, and watch the battery until it shows whose fault this is."""
        bench.rest()
        resting: list[Sample] = []
        while True:
            sample = self.latest = bench.sample()
            resting.append(sample)
            with suppress(OSError):
                self._log(sample, journal)
            self._guard.check_heat(sample)
            if stop := fault.verdict(resting):
                return stop
            bench.wait_until(sample.time_s + FOLLOW_UP_S)

    def _read(self, action: Action, bench: Bench, before: Sample, after: Sample) -> float | None:
        """None where the reading cannot be taken, through no fault of the bench."""
        value: float | Message
        if action.read == "charge_drawn":
            return self._count.below_full_ah
        if action.read == "two_tier":
            if self._ending(action).headroom_v(after) <= 0 or self._guard.circuit.holds_voltage(after):
                return None
            value = readings.two_tier_ohm(before, after, action.current_a, self._precision)
        elif action.uses_meter:
            if action.optional and not bench.has_meter:
                return None
            shunted = getattr(bench, "meter_sees_cycler", False)
            value = readings.meter_value(action.read, bench.read_meter(), after, shunted=shunted)
        else:
            value = after.voltage_v
        if isinstance(value, Message):
            if all(value.code != remark.code for remark in self.remarks):
                self.remarks.append(value)
            return None
        if value <= 0:
            raise BenchFault(BenchProblem.IMPOSSIBLE_READING(value=value))
        return value

    def _record_finding(self, kind: str, value: float, sample: Sample, bench: Bench, journal: Journal) -> None:
        conditions = (self._count.soc_percent, sample.temperature_c, getattr(bench, "epoch_s", 0) + sample.time_s)
        finding = Finding(self.step, kind, value, *conditions, self._count.below_full_ah, sample.cells_v)
        journal.note("finding", asdict(finding))
        self.findings.append(finding)
