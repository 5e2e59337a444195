"""The interface that the runner needs of a bench, and the timing of its samples."""

import math
from typing import Any, Protocol

from instruments.procedures.plan import Action
from instruments.runner.journal import Sample

SHORTEST_PERIOD_S = 1.0
# A suspect sample is followed by another this soon.
FOLLOW_UP_S = 0.5
# A logger that takes longer than this would lengthen a pulse.
_SLOW_SCAN_S = 0.2
_LONGEST_RAMP_WAIT_S = 0.5


class Bench(Protocol):
    """It may also have a `floor_margin_v`, a `precision`, `regulates_voltage()` and `meter_sees_cycler` of its own,
    and an `epoch_s`: when the samples' clock read zero. One whose samples take time has `now_s()`, `read_s` and
    `scan_s`, and leaves the logger out of `sample(scan=False)`.
    """

    period_s: float
    has_meter: bool

    def wait_until(self, time_s: float) -> None: ...
    def shelve(self, seconds: float) -> float: ...
    def sample(self) -> Sample: ...
    def arm(self) -> None: ...
    def drive(self, current_a: float, limit_v: float) -> None: ...
    def rest(self) -> None: ...
    def read_meter(self) -> tuple[float, float]: ...


class Pacer:
    """One action's samples. Its time runs from the moment that the cycler was set, and its last sample ends with it."""

    def __init__(self, bench: Bench, action: Action, *, needs_taps: bool) -> None:
        # Its optional members are looked up as they are needed.
        self._bench: Any = bench
        self._action, self._needs_taps = action, needs_taps
        self._pulse = bool(action.current_a and action.duration_s)
        self._timed = hasattr(bench, "now_s")
        switched_s = self._now_s(0.0)
        self.first = self._take(at_edge=(action.duration_s or math.inf) < 2 * self._cost_s(at_edge=False))
        self.start_s = self._due_s = switched_s if self._timed else self.first.time_s
        self._end_s = self.start_s + (math.inf if action.duration_s is None else action.duration_s)
        self._closed = False
        # A pulse's resistance and a discharge's capacity count from the first sample at the full current.
        while self._timed and (self._pulse or action.current_a < 0) and self._on_ramp(self.first):
            bench.wait_until(self.first.time_s + _LONGEST_RAMP_WAIT_S / 10)
            self.first = self._take(at_edge=True)

    def _now_s(self, without_clock_s: float) -> float:
        return self._bench.now_s() if self._timed else without_clock_s

    def _on_ramp(self, sample: Sample) -> bool:
        short = abs(sample.current_a) < 0.95 * abs(self._action.current_a)
        spare_s = self._cost_s(at_edge=True) if self._pulse else 0
        return short and self._bench.now_s() + spare_s < self.start_s + _LONGEST_RAMP_WAIT_S

    def _skips_logger(self, *, at_edge: bool) -> bool:
        return at_edge and self._timed and self._pulse and not self._needs_taps and self._bench.scan_s > _SLOW_SCAN_S

    def _cost_s(self, *, at_edge: bool) -> float:
        if not self._timed:
            return 0.0
        return self._bench.read_s + (0 if self._skips_logger(at_edge=at_edge) else self._bench.scan_s)

    def _take(self, *, at_edge: bool) -> Sample:
        return self._bench.sample(scan=False) if self._skips_logger(at_edge=at_edge) else self._bench.sample()

    def is_over(self, sample: Sample) -> bool:
        """Whether the action's duration has passed, or no further sample fits into it."""
        now_s = self._now_s(sample.time_s)
        return self._closed or now_s + max(self._cost_s(at_edge=True) / 2, 0.1) >= self._end_s

    def follow_up(self, sample: Sample) -> Sample:
        self._bench.wait_until(sample.time_s + FOLLOW_UP_S)
        return self._take(at_edge=False)

    def wait(self, sample: Sample, left_s: float) -> None:
        """Until the next sample is due. `left_s` is the estimated time to an end other than the duration's."""
        if self._action.duration_s is None and 0 < left_s < SHORTEST_PERIOD_S:
            self._bench.wait_until(sample.time_s + max(left_s, SHORTEST_PERIOD_S / 4))
            return
        left_s = min(left_s, self._end_s - sample.time_s)
        # Closer together after an edge, where the voltage relaxes, and before the end, so as not to overshoot it.
        period_s = min(
            max(min((sample.time_s - self.start_s) / 2, left_s / 2), SHORTEST_PERIOD_S), self._bench.period_s
        )
        # Samples keep to their grid: one that came late does not move the others.
        self._due_s += period_s * max(math.ceil((sample.time_s - self._due_s) / period_s), 1)
        closing_s = self._end_s - self._cost_s(at_edge=True)
        begins_s = max(self._due_s, self._now_s(self._due_s))
        self._closed = begins_s + self._cost_s(at_edge=False) >= closing_s - 0.1
        self._bench.wait_until(closing_s if self._closed else self._due_s)

    def take(self) -> Sample:
        return self._take(at_edge=self._closed)
