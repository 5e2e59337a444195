"""Detecting frozen readings: values that repeat where a working instrument would show a change.

A reading is frozen if any of these holds:

- It has repeated for 20 samples and 10 s, although its noise made every earlier reading differ.
- The voltage has repeated that long, and the current, whose last digit changed c times and stayed s times before, has
  repeated n times. With a uniform prior on its rate of change, the chance of that is the beta-geometric
  P = B(c + 1, s + 1 + n) / B(c + 1, s + 1), and the limit is P < 1e-12.
- More charge has moved than the flattest part of the chemistry's curve takes to change the voltage by one digit.
"""

import math
from collections import deque
from itertools import pairwise

from estimation.cell.step import soc_change_percent
from estimation.spec import CellSpec
from instruments.runner.journal import Sample
from instruments.runner.precision import Precision
from instruments.runner.stops import BenchFault
from instruments.runner.wording import BenchProblem

# The flattest that a cell's curve gets under load: volts per percent, and the percent over which it may be level.
_FLATTEST = {"nmc": (0.0008, 3.0), "nca": (0.0008, 3.0), "lfp": (0.0001, 25.0)}
_FLATTEST_OTHERWISE = (0.0004, 8.0)
_LEAST_REPEATS, _LEAST_S = 20, 10.0
_LOG_SIGNIFICANCE = math.log(1e-12)


def _log_beta(a: int, b: int) -> float:
    return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)


class _Repeats:
    """How long a reading has stayed the same to the last digit, and what it did before."""

    def __init__(self, window: int) -> None:
        self._before: deque[float] = deque(maxlen=window)
        self._first_s = self.seconds = 0.0
        self.count = 0

    def add(self, time_s: float, value: float) -> None:
        if self._before and value == self._before[-1]:
            self.count += 1
        else:
            if self.count:
                self._before.extend([self._before[-1]] * min(self.count, self._before.maxlen or 0))
            self._before.append(value)
            self.count, self._first_s = 0, time_s
        self.seconds = time_s - self._first_s

    @property
    def lasting(self) -> bool:
        return self.count >= _LEAST_REPEATS and self.seconds >= _LEAST_S

    @property
    def noise_vanished(self) -> bool:
        """Whether it repeats although its earlier readings all differed, and went up and down as noise does."""
        if not self.lasting or len(self._before) < 5 or len(set(self._before)) < len(self._before):
            return False
        changes = [later - earlier for earlier, later in pairwise(self._before)]
        return sum(earlier * later < 0 for earlier, later in pairwise(changes)) >= len(changes) // 3

    @property
    def improbably_constant(self) -> bool:
        """Whether so many repeats are improbable, given how often its last digit changed before."""
        if not self.lasting or self.count % 5:
            return False
        changed = sum(earlier != later for earlier, later in pairwise(self._before))
        same = len(self._before) - 1 - changed
        return _log_beta(changed + 1, same + 1 + self.count) - _log_beta(changed + 1, same + 1) < _LOG_SIGNIFICANCE


class FrozenReadingGuard:
    def __init__(self, spec: CellSpec, precision: Precision) -> None:
        self._spec, self._precision = spec, precision
        self._voltage, self._current, self._temperature = _Repeats(12), _Repeats(200), _Repeats(12)
        self._set_a = math.nan
        self._moved_percent = self._moved_at_one_current_percent = 0.0
        self._unchanged_since: Sample | None = None
        self._last_s = 0.0
        # A driver may understate its step, so the digits seen so far count too.
        self._digit_v = 0.1

    def check(self, sample: Sample, set_a: float, *, holds_voltage: bool) -> None:
        if sample.temperature_c is not None:
            self._temperature.add(sample.time_s, sample.temperature_c)
            if self._temperature.noise_vanished:
                values = {"temperature_c": sample.temperature_c, "seconds": self._temperature.seconds}
                raise BenchFault(BenchProblem.TEMPERATURE_FROZEN(**values))
        self._record(sample, set_a)
        if self._voltage.count and self._is_frozen(sample, holds_voltage):
            raise BenchFault(BenchProblem.FROZEN(voltage_v=sample.voltage_v, seconds=self._voltage.seconds))

    def _record(self, sample: Sample, set_a: float) -> None:
        if set_a != self._set_a:
            self._set_a, self._voltage, self._current = set_a, _Repeats(12), _Repeats(200)
        while self._digit_v > 1e-4 and abs(math.remainder(sample.voltage_v, self._digit_v)) > 1e-7:
            self._digit_v /= 10
        self._voltage.add(sample.time_s, sample.voltage_v)
        self._current.add(sample.time_s, sample.current_a)
        flowing_a = min(abs(sample.current_a), abs(set_a))
        percent = soc_change_percent(flowing_a, sample.time_s - self._last_s, self._spec.rated_ah)
        self._last_s = sample.time_s
        if not self._voltage.count:
            self._unchanged_since, self._moved_percent, self._moved_at_one_current_percent = sample, 0.0, 0.0
            return
        self._moved_percent += percent
        self._moved_at_one_current_percent = self._moved_at_one_current_percent + percent if self._current.count else 0

    def _is_frozen(self, sample: Sample, holds_voltage: bool) -> bool:
        if not holds_voltage and (
            self._voltage.noise_vanished or (self._voltage.lasting and self._current.improbably_constant)
        ):
            return True
        if self._voltage.count < 3 or self._taps_agree(sample):
            return False
        v_per_percent, level_percent = _FLATTEST.get(self._spec.chemistry, _FLATTEST_OTHERWISE)
        step_v = max(self._precision.voltage_step_v, self._digit_v) / self._spec.series
        most_percent = level_percent + step_v / v_per_percent
        if holds_voltage:  # Then it is the current that must move.
            coarseness = self._precision.current_step_a / self._spec.rated_ah
            return self._moved_at_one_current_percent > 5 + 100 * coarseness
        return self._moved_at_one_current_percent > most_percent or self._moved_percent > 2 * most_percent

    def _taps_agree(self, sample: Sample) -> bool:
        """Whether the taps, read by a second instrument, also show a constant voltage."""
        since = self._unchanged_since
        if not (since and since.cells_v and sample.cells_v):
            return False
        return abs(sum(sample.cells_v) - sum(since.cells_v)) < 0.002 * self._spec.series
