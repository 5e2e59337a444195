"""Temperature guards, which tell self-heating from a sensor that was handled, moved or has fallen off.

    rise    ΔT / Δt over 30 s  >  4 K/min + the ohmic heating rate
    fall    T_peak - T  >  1 K + noise + Δt max(T_peak - 10 °C, 5 K) / 150 s

A fast rise is self-heating if it keeps its rate, and a sensor being pressed on if it slows down like a first-order lag.
The bound on a fall is Newton's law of cooling with the shortest time constant that a battery has.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from instruments.runner.precision import Noise
from instruments.runner.stops import BenchFault, SafetyStop
from instruments.runner.wording import BenchProblem, CellFault

MAX_RISE_C_PER_MIN = 4.0
RISE_WINDOW_S = 30.0
# No battery cools faster than with this time constant, towards air this cold.
_FASTEST_COOLING_S, _COLDEST_AIR_C = 150.0, 10.0
_DRAUGHT_K = 1.0
_SHORTEST_RISE_S = 4.0
_LEVEL_FOR_S = 10.0
# A sensor that gains more when it is pressed on was not guarding the battery before.
_LARGEST_SENSOR_STEP_K = 15.0
_HANDLING_S = 180.0


class _Point(NamedTuple):
    time_s: float
    temperature_c: float


def _gain_k(points: list[_Point], from_s: float, to_s: float) -> float:
    times_s, readings_c = np.array(points).T
    earlier_c, later_c = np.interp([from_s, to_s], times_s, readings_c)
    return float(later_c - earlier_c)


class TemperatureGuard:
    def __init__(self, step_c: float) -> None:
        self._step_c, self._noise = step_c, Noise(step_c)
        self._recent: deque[_Point] = deque()
        # A rise that is too fast, from its start, for as long as it might be a sensor settling on the battery.
        self._rise: list[_Point] = []
        self._before_rise = _Point(-np.inf, 0.0)
        self._falls = 0

    @property
    def undecided(self) -> bool:
        return bool(self._rise or self._falls)

    def check_rise(self, time_s: float, now_c: float, ohmic_c_per_min: float = 0.0) -> None:
        """`ohmic_c_per_min` is what the current of the last half minute explains."""
        self._noise.add(now_c)
        self._recent.append(_Point(time_s, now_c))
        while len(self._recent) > 1 and self._recent[1].time_s <= time_s - RISE_WINDOW_S:
            self._recent.popleft()
        then_s, then_c = self._recent[0]
        limit = MAX_RISE_C_PER_MIN + ohmic_c_per_min
        if self._rise:
            self._rise.append(_Point(time_s, now_c))
        elif now_c - then_c - self._step_c > limit / 60 * max(time_s - then_s, RISE_WINDOW_S):
            points, begun_c = list(self._recent), then_c + 0.1 * (now_c - then_c)
            last_low = max(index for index, (_, point_c) in enumerate(points) if point_c <= begun_c)
            self._rise, self._before_rise = points[last_low + 1 :], _Point(time_s, then_c)
        if self._rise:
            self._judge_rise(limit)

    def _judge_rise(self, limit_c_per_min: float) -> None:
        """Stops on a rise that keeps its rate, which is self-heating. A sensor that is settling slows down."""
        points, (now_s, now_c) = self._rise, self._rise[-1]
        span_s = now_s - points[0].time_s
        if span_s < _SHORTEST_RISE_S or len(points) < 3:
            return
        # The last third against the first, and later the last stretch against the one before.
        comparisons = [(span_s / 3, points[0].time_s, 0.9)]
        stretch_s = max(_LEVEL_FOR_S, now_s - points[-2].time_s, 120 * self._step_c / limit_c_per_min)
        if span_s >= 2 * stretch_s:
            comparisons.append((stretch_s, now_s - 2 * stretch_s, 0.8))
        for length_s, earlier_s, share in comparisons:
            gain_k = _gain_k(points, now_s - length_s, now_s)
            rate_c_per_min = 60 * gain_k / length_s
            kept_up = gain_k >= share * _gain_k(points, earlier_s, earlier_s + length_s)
            if kept_up and rate_c_per_min > limit_c_per_min and gain_k > self._noise.band:
                raise SafetyStop(CellFault.HEATING(rise_c_per_min=rate_c_per_min, limit_c_per_min=limit_c_per_min))
        if span_s >= 2 * stretch_s and 60 * _gain_k(points, now_s - stretch_s, now_s) / stretch_s < limit_c_per_min / 2:
            self._rise, self._recent = [], deque([points[-1]])
            if now_c - self._before_rise.temperature_c > _LARGEST_SENSOR_STEP_K:
                raise BenchFault(BenchProblem.SENSOR_WAS_OFF(before_c=self._before_rise.temperature_c, after_c=now_c))

    def check_fall(self) -> None:
        """Stops if the reading that `check_rise` was last given fell faster than a battery can cool."""
        (now_s, now_c), (then_s, then_c) = (
            self._recent[-1],
            max(self._recent, key=lambda point: (point.temperature_c, point.time_s)),
        )
        allowed_k = (
            _DRAUGHT_K + self._noise.band + (now_s - then_s) * max(then_c - _COLDEST_AIR_C, 5) / _FASTEST_COOLING_S
        )
        rose_s, cooler_c = self._before_rise
        handling_ended = now_s - rose_s < _HANDLING_S and now_c > cooler_c - _DRAUGHT_K
        self._falls = self._falls + 1 if then_c - now_c > allowed_k and not handling_ended else 0
        if self._falls > 1:
            raise BenchFault(BenchProblem.SENSOR_FELL_OFF(before_c=then_c, after_c=now_c, seconds=now_s - then_s))
