"""Carrying out a plan, sample by sample."""

import math
import threading
from dataclasses import asdict, dataclass
from typing import Any, Protocol

from instruments.procedures.plan import Action, Plan
from instruments.runner import guards
from instruments.runner.journal import Journal, Sample
from instruments.runner.stops import BenchFault, Interrupted

SHORTEST_PERIOD_S = 1.0
# Per cell. The cycler's own floor lies below the cut-off, so that the current has not tapered when it is reached.
FLOOR_MARGIN_V = 0.1
AT_LIMIT_V = 0.005
# The highest cell of a string ends a charge here, before the guard would trip.
HIGHEST_CELL_MARGIN_V = 0.025


class Bench(Protocol):
    period_s: float
    has_meter: bool

    def wait_until(self, time_s: float) -> None: ...
    def sample(self) -> Sample: ...
    def arm(self) -> None: ...
    def drive(self, current_a: float, limit_v: float) -> None: ...
    def rest(self) -> None: ...
    def read_meter(self) -> tuple[float, float]: ...


@dataclass(frozen=True)
class Finding:
    """One number that a step yields."""

    step: int
    kind: str
    value: float
    soc_percent: float | None
    temperature_c: float | None


class Run:
    """One pass through a plan. Other threads may read its progress and set `stop`; the caller switches off."""

    def __init__(self, plan: Plan, stop: threading.Event) -> None:
        self.plan, self.step, self.stop = plan, 0, stop
        self.findings: list[Finding] = []
        self.latest: Sample | None = None
        self._guard = guards.Guard(plan.limits)
        self._elapsed_s = 0.0
        self._capacity_ah: float | None = None
        self._below_full_ah: float | None = None
        self._above_empty_ah: float | None = None

    @property
    def progress_percent(self) -> float:
        *done, present = self.plan.actions[: self.step + 1]
        done_s = sum(action.expected_s for action in done) + min(self._elapsed_s, present.expected_s)
        return 100 * done_s / self.plan.expected_s

    @property
    def position(self) -> str:
        return f"step {self.step + 1} of {len(self.plan.actions)} ({self.plan.actions[self.step].label})"

    def latest_values(self) -> dict[str, Any]:
        values = asdict(self.latest) if self.latest else {}
        return {name: value for name, value in values.items() if name != "cells_v" or value}

    def execute(self, bench: Bench, journal: Journal) -> None:
        self.latest = bench.sample()
        if self.plan.peak_a:
            guards.check_before_start(self.latest, self.plan.limits)
            self._guard.check_temperature(self.latest)
            bench.arm()
        else:
            guards.check_connected(self.latest.voltage_v, self.plan.limits)
        for step in range(self.step, len(self.plan.actions)):
            self.step, self._elapsed_s = step, 0.0
            action, before = self.plan.actions[step], self.latest
            self.latest = after = self._perform(action, bench, journal)
            if action.read and (bench.has_meter or not action.optional):
                value = self._read(action, bench, before, after)
                self.findings.append(Finding(step, action.read, value, self._soc_percent(), after.temperature_c))

    def _require_go(self) -> None:
        if self.stop.is_set():
            raise Interrupted

    def _apply(self, action: Action, bench: Bench) -> None:
        limits = self.plan.limits
        if action.current_a > 0:
            bench.drive(action.current_a, limits.high_v)
        elif action.current_a < 0:
            bench.drive(action.current_a, limits.low_v - FLOOR_MARGIN_V * limits.spec.series)
        elif self.plan.peak_a:
            bench.rest()

    def _perform(self, action: Action, bench: Bench, journal: Journal) -> Sample:
        self._require_go()
        self._apply(action, bench)
        first = previous = sample = bench.sample()
        moved_ah, due_s = 0.0, first.time_s
        while True:
            self.latest, self._elapsed_s = sample, sample.time_s - first.time_s
            moved_ah += (sample.current_a + previous.current_a) * (sample.time_s - previous.time_s) / 7200
            journal.write(self.step, sample)
            if self.plan.peak_a:
                self._guard.check(sample, action, self._elapsed_s, moved_ah)
            left_s = self._time_left_s(action, previous, sample, moved_ah)
            if left_s <= 0:
                self._count_charge(action, moved_ah)
                return sample
            # Closer together after an edge, where the voltage relaxes, and before the end, so as not to overshoot it.
            period_s = min(max(min(self._elapsed_s / 2, left_s / 2), SHORTEST_PERIOD_S), bench.period_s)
            due_s = max(due_s + period_s, sample.time_s)
            bench.wait_until(due_s)
            self._require_go()
            previous, sample = sample, bench.sample()

    def _headroom_v(self, action: Action, sample: Sample) -> float:
        """Per cell, to the voltage that ends this action."""
        spec = self.plan.limits.spec
        mean_v = sample.voltage_v / spec.series
        if action.current_a < 0:
            return min([mean_v, *sample.cells_v]) - spec.v_min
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
            wanted_ah = action.percent / 100 * (self._capacity_ah or spec.rated_ah)
            left_s = min(left_s, 3600 * (wanted_ah - abs(moved_ah)) / abs(action.current_a))
        return left_s

    def _count_charge(self, action: Action, moved_ah: float) -> None:
        if self._below_full_ah is not None:
            self._below_full_ah -= moved_ah
        if self._above_empty_ah is not None:
            self._above_empty_ah += moved_ah
        if action.fills:
            self._below_full_ah, self._above_empty_ah = 0.0, self._capacity_ah
        elif action.empties:
            if self._below_full_ah:
                self._capacity_ah = max(self._capacity_ah or 0, self._below_full_ah)
            self._above_empty_ah = 0.0

    def _soc_percent(self) -> float | None:
        if self._above_empty_ah is None or not self._capacity_ah:
            return None
        return 100 * self._above_empty_ah / self._capacity_ah

    def _read(self, action: Action, bench: Bench, before: Sample, after: Sample) -> float:
        if action.read == "two_tier":
            if after.current_a > action.current_a * 0.9:
                raise BenchFault("The high current of the two-tier resistance test was not reached.")
            value = (before.voltage_v - after.voltage_v) / (before.current_a - after.current_a)
        elif action.read == "acir":
            ohm, voltage_v = bench.read_meter()
            if abs(voltage_v - after.voltage_v) > 0.1 + 0.02 * after.voltage_v:
                raise BenchFault(
                    f"The meter reads {voltage_v:.3f} V and the cycler {after.voltage_v:.3f} V: "
                    "they are not on the same battery."
                )
            value = ohm
        else:
            value = after.voltage_v
        if value <= 0:
            raise BenchFault(f"{value:.4g} is not a possible reading. Check the sense leads and the zero-adjust.")
        return value
