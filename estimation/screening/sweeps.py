"""Stretches of constant current, and the windows of a few minutes that the curve model reads from them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from estimation.coulomb_counting import cumulative_trapezoid
from estimation.series import FloatArray

# A window cut from a running curve lacks the polarisation that builds up in this time after a rest.
SETTLING_S = 120.0
# As a share of the model's window.
SHORTEST_WINDOW = 0.6
STEPS_PER_WINDOW = 48
_FEWEST_SAMPLES = 3
# Shares of the current: a change that starts a new sweep, and the variation allowed within one.
_SWITCHED_BY, _STEADY_WITHIN = 0.15, 0.03


@dataclass(frozen=True, eq=False)
class Sweep:
    """A stretch of a log at one constant current. `time_s` starts at zero."""

    current_a: float
    time_s: FloatArray
    voltage_v: FloatArray
    # Another current, or none, is known to have come before it.
    follows_change: bool = False

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1])

    @property
    def longest_repeat_s(self) -> float:
        """The longest time over which the samples have one voltage."""
        changes = np.flatnonzero(np.diff(self.voltage_v))
        return float((self.time_s[np.r_[changes, -1]] - self.time_s[np.r_[0, changes + 1]]).max())

    def between(self, start_s: float, end_s: float) -> Self:
        time_s: FloatArray = np.r_[start_s, self.time_s[(self.time_s > start_s) & (self.time_s < end_s)], end_s]
        voltage_v = np.interp(time_s, self.time_s, self.voltage_v)
        return replace(self, time_s=time_s - start_s, voltage_v=voltage_v, follows_change=False)

    def step_means_v(self, step_s: float) -> FloatArray:
        """The mean voltage in each whole step, which depends little on how often it was sampled."""
        edges_s = step_s * np.arange(int(self.duration_s / step_s + 1e-6) + 1)
        time_s = np.union1d(self.time_s, edges_s)
        area = cumulative_trapezoid(time_s, np.interp(time_s, self.time_s, self.voltage_v))
        return np.diff(area[np.searchsorted(time_s, edges_s)]) / step_s

    def window(self, window_s: float) -> Self:
        """Its first `window_s`, after skipping up to SETTLING_S if it is long enough."""
        needed_s = window_s * (SHORTEST_WINDOW if self.follows_change else 1)
        start_s = float(np.clip(self.duration_s - needed_s, 0, SETTLING_S))
        return self.between(start_s, min(start_s + window_s, self.duration_s))


@dataclass(frozen=True, eq=False)
class CurveTest:
    """One test of one battery. NaN stands for what is not known."""

    serial: str
    test: str
    sweeps: tuple[Sweep, ...]
    rated_ah: float = np.nan
    acir_ohm: float = np.nan
    soh_percent: float = np.nan


def find_sweeps(time_s: FloatArray, current_a: FloatArray, voltage_v: FloatArray) -> Iterator[Sweep]:
    """In order. A constant-voltage phase is cut off, and what lasts under a minute is left out."""
    size_a = np.abs(current_a)
    switched = np.abs(np.diff(current_a)) > _SWITCHED_BY * np.maximum(size_a[1:], size_a[:-1])
    for start, stop in pairwise([0, *(np.flatnonzero(switched) + 1).tolist(), len(time_s)]):
        if stop - start < _FEWEST_SAMPLES:
            continue
        level_a = np.median(current_a[start : start + max((stop - start) // 20, _FEWEST_SAMPLES)])
        steady = np.abs(current_a[start:stop] - level_a) < _STEADY_WITHIN * abs(level_a)
        rows = start + np.flatnonzero(steady)
        if len(rows) >= max(_FEWEST_SAMPLES, 0.8 * np.ptp(rows) if len(rows) else 0) and np.ptp(time_s[rows]) >= 60:
            yield Sweep(float(np.median(current_a[rows])), time_s[rows] - time_s[rows[0]], voltage_v[rows], start > 0)
