"""Carrying out a plan, sample by sample."""

import math
import threading
from dataclasses import asdict, replace
from typing import Any, Protocol

from instruments.procedures.plan import Action, Plan
from instruments.runner import guards
from instruments.runner.checkpoint import Checkpoint, Finding
from instruments.runner.journal import Journal, Sample
from instruments.runner.stops import BenchFault, Interrupted

SHORTEST_PERIOD_S = 1.0
# Per cell. The cycler's own floor lies below the cut-off, so that the current has not tapered when it is reached.
FLOOR_MARGIN_V = 0.1
AT_LIMIT_V = 0.005
# The highest cell of a string ends a charge here, before the guard would trip.
HIGHEST_CELL_MARGIN_V = 0.025
RESTING_C_RATE = 0.005


class Bench(Protocol):
    """It may also have a `floor_margin_v` of its own, and an `epoch_s`: when the samples' clock read zero."""

    period_s: float
    has_meter: bool

    def wait_until(self, time_s: float) -> None: ...
    def shelve(self, seconds: float) -> float: ...
    def sample(self) -> Sample: ...
    def arm(self) -> None: ...
    def drive(self, current_a: float, limit_v: float) -> None: ...
    def rest(self) -> None: ...
    def read_meter(self) -> tuple[float, float]: ...


class Run:
    """One pass through a plan, up to its end or a shelf.

    Other threads may read its progress and set `stop`; the caller switches off.
    """

    def __init__(self, plan: Plan, stop: threading.Event, start: Checkpoint | None = None) -> None:
        self._start = start or Checkpoint()
        self.plan, self.step, self.stop = plan, self._start.step, stop
        self.findings: list[Finding] = []
        self.latest: Sample | None = None
        # Set if the run ended at a shelf: how long the battery must stay there.
        self.shelf_s: float | None = None
        self._guard = guards.Guard(plan.limits)
        self._elapsed_s, self._count = 0.0, self._start.count
        self._floor_margin_v = FLOOR_MARGIN_V

    @property
    def progress_percent(self) -> float:
        step = self.step
        done_s = self.plan.starts_s[step] + min(self._elapsed_s, self.plan.actions[step].expected_s)
        return 100 * done_s / self.plan.expected_s

    @property
    def position(self) -> str:
        return position_in(self.plan, self.step)

    def latest_values(self) -> dict[str, Any]:
        values = asdict(self.latest) | {"step": self.plan.actions[self.step].label} if self.latest else {}
        return {name: value for name, value in values.items() if name != "cells_v" or value}

    def _prepare(self, bench: Bench) -> Sample:
        self._require_go()
        self._floor_margin_v = getattr(bench, "floor_margin_v", FLOOR_MARGIN_V)
        sample = bench.sample()
        if self.plan.peak_a:
            guards.check_before_start(sample, self.plan.limits)
            self._guard.check_temperature(sample)
            bench.arm()
        else:
            guards.check_connected(sample.voltage_v, self.plan.limits)
        return sample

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
            self.latest, moved_ah = self._perform(self._unless_spent(action, before), bench, journal)
            self._count = self._count.after(action, moved_ah)
            if action.read and (value := self._read(action, bench, before, self.latest)) is not None:
                self._keep(action.read, value, self.latest, bench, journal)

    def _require_go(self) -> None:
        if self.stop.is_set():
            raise Interrupted

    def _unless_spent(self, action: Action, before: Sample) -> Action:
        """A cycler that is switched on with the battery already beyond its limit may drive the other way."""
        limits = self.plan.limits
        beyond = before.voltage_v >= limits.high_v if action.current_a > 0 else before.voltage_v <= limits.low_v
        if action.current_a and beyond and abs(before.current_a) <= RESTING_C_RATE * limits.spec.rated_ah:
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

    def _perform(self, action: Action, bench: Bench, journal: Journal) -> tuple[Sample, float]:
        """The last sample, and the charge moved."""
        self._require_go()
        self._apply(action, bench)
        first = previous = sample = bench.sample()
        moved_ah, due_s = self._start.moved_ah if self.step == self._start.step else 0.0, first.time_s
        end_s = first.time_s + (math.inf if action.duration_s is None else action.duration_s)
        while True:
            self.latest, self._elapsed_s = sample, sample.time_s - first.time_s
            moved_ah += (sample.current_a + previous.current_a) * (sample.time_s - previous.time_s) / 7200
            try:
                journal.write(self.step, sample)
            finally:  # A breach outranks a full disk.
                if self.plan.peak_a:
                    self._guard.check(sample, action, self._elapsed_s, moved_ah)
                elif sample.temperature_c is not None:
                    self._guard.check_heat(sample)
            left_s = self._time_left_s(action, previous, sample, moved_ah)
            if left_s <= 0:
                return sample, moved_ah
            # Closer together after an edge, where the voltage relaxes, and before the end, so as not to overshoot it.
            period_s = min(max(min(self._elapsed_s / 2, left_s / 2), SHORTEST_PERIOD_S), bench.period_s)
            # Samples keep to their grid: one that came late does not move the others.
            due_s += period_s * max(math.ceil((sample.time_s - due_s) / period_s), 1)
            bench.wait_until(min(due_s, end_s))
            self._require_go()
            previous, sample = sample, bench.sample()

    def _headroom_v(self, action: Action, sample: Sample) -> float:
        """Per cell, to the voltage that ends this action."""
        spec = self.plan.limits.spec
        mean_v = sample.voltage_v / spec.series
        if action.current_a < 0:
            # A floor at the cut-off itself is approached but never passed.
            return min([mean_v - (0 if self._floor_margin_v else AT_LIMIT_V), *sample.cells_v]) - spec.v_min
        cells_v = spec.v_max + HIGHEST_CELL_MARGIN_V - max([mean_v, *sample.cells_v])
        return cells_v if action.taper_a else min(cells_v, spec.v_max - AT_LIMIT_V - mean_v)

    def _time_left_s(self, action: Action, previous: Sample, sample: Sample, moved_ah: float) -> float:
        """An estimate, which is zero or less once the action is over."""
        spec = self.plan.limits.spec
        left_s = math.inf if action.duration_s is None else action.duration_s - self._elapsed_s - 0.1
        if not action.current_a:
            return left_s
        headroom_v = self._headroom_v(action, sample)
        in_cv = sample.voltage_v >= (spec.v_max - guards.OVERVOLTAGE_V) * spec.series
        if headroom_v <= 0 or (action.taper_a and in_cv and self._elapsed_s and sample.current_a <= action.taper_a):
            return 0
        if (closed_v := self._headroom_v(action, previous) - headroom_v) > 0:
            left_s = min(left_s, headroom_v / closed_v * (sample.time_s - previous.time_s))
        if action.percent:
            wanted_ah = action.percent / 100 * (self._count.capacity_ah or spec.rated_ah)
            left_s = min(left_s, 3600 * (wanted_ah - abs(moved_ah)) / abs(action.current_a))
        return left_s

    def _read(self, action: Action, bench: Bench, before: Sample, after: Sample) -> float | None:
        """None where the reading cannot be taken, through no fault of the bench."""
        if action.read == "charge_drawn":
            return self._count.below_full_ah
        if action.read == "two_tier":
            if self._headroom_v(action, after) <= 0:
                return None
            if after.current_a > action.current_a * 0.9 or after.current_a >= before.current_a:
                raise BenchFault("The high current of the two-tier resistance test was not reached.")
            value = (before.voltage_v - after.voltage_v) / (before.current_a - after.current_a)
        elif action.uses_meter:
            if action.optional and not bench.has_meter:
                return None
            ohm, voltage_v = bench.read_meter()
            if abs(voltage_v - after.voltage_v) > 0.1 + 0.02 * after.voltage_v:
                raise BenchFault(
                    f"The meter reads {voltage_v:.3f} V and the cycler {after.voltage_v:.3f} V: "
                    "they are not on the same battery."
                )
            value = ohm if action.read == "acir" else voltage_v
        else:
            value = after.voltage_v
        if value <= 0:
            raise BenchFault(f"{value:.4g} is not a possible reading. Check the sense leads and the zero-adjust.")
        return value

    def _keep(self, kind: str, value: float, sample: Sample, bench: Bench, journal: Journal) -> None:
        conditions = (self._count.soc_percent, sample.temperature_c, getattr(bench, "epoch_s", 0) + sample.time_s)
        finding = Finding(self.step, kind, value, *conditions, self._count.below_full_ah, sample.cells_v)
        journal.note("finding", asdict(finding))
        self.findings.append(finding)


def position_in(plan: Plan, step: int) -> str:
    return f"step {step + 1} of {len(plan.actions)} ({plan.actions[step].label})"
