"""The repairs that cycler logs and vehicle logs share: garbled readings, sparse columns and coarse clocks."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from estimation.history.drive import blocks, overall_median_interval
from estimation.series import FloatArray
from estimation.signals import runs

Mask = NDArray[np.bool_]

LONGEST_BURST = 10
_HELD_S = 60
_MOST_BURSTS = 5000
_OUTLIER_CURRENT_A = 1000
_OUTLIER_VOLTAGE_V = 10
# A battery that reads this much is a whole cell. A half cell may fairly read almost nothing.
_WHOLE_CELL_V = 1
_ZERO = 0.02  # of the usual level
_COARSE_SHARE = 0.05
_SURGE, _IMPOSSIBLE_SURGE = 5, 100  # times the load
_LEAST_LOAD_A = 1
_LEAST_RESPONSE = 0.002  # of the voltage
_MOST_SURGES = 0.05  # of the rows


def nonzero_percentile(values: np.ndarray, percentile: float) -> float:
    """A percentile of the sizes that are not zero, from a sample."""
    sizes = np.abs(values[:: max(1, len(values) // 10_000)])
    sizes = sizes[sizes > 0]
    return float(np.percentile(sizes, percentile, method="lower")) if len(sizes) else 0.0


def bursts(values: np.ndarray, leaps: np.ndarray) -> Iterator[slice]:
    """Short runs of rows that follow one of the rows `leaps`, and after which the values are back where they were."""
    free = 0
    for last in leaps[:_MOST_BURSTS].tolist():
        away = np.abs(values[last + 1 : last + LONGEST_BURST + 2] - values[last])
        back = np.flatnonzero(away < 0.1 * away[0])
        if last >= free and len(back):
            free = last + 1 + int(back[0])
            yield slice(last + 1, free)


def runs_without_response(current: FloatArray, voltage: FloatArray, leaps: np.ndarray) -> Iterator[slice]:
    """Runs of any length between two of the rows `leaps`, in which the current changes and the voltage does not."""
    for first, last in pairwise(leaps[:_MOST_BURSTS].tolist()):
        if current[first] and abs(current[last + 1] / current[first] - 1) < 0.1:
            trace = voltage[first : last + 2]
            moves = np.diff(trace)
            # Without the load that it had, a battery would also stop running down.
            carries_on = (trace[-1] - trace[0]) * np.sign(current[first]) > _LEAST_RESPONSE * abs(trace[0])
            surge = np.abs(current[first + 1 : last + 1]).min() > _SURGE * abs(current[first])
            if (surge or carries_on) and np.abs(moves - np.median(moves)).max() < _LEAST_RESPONSE * abs(trace[0]):
                yield slice(first + 1, last + 1)


def surges_without_response(current: FloatArray, voltage: FloatArray) -> Mask:
    """Rows at many times the usual load, at which the voltage does not move."""
    surges, usual_a = np.zeros(len(current), dtype=bool), nonzero_percentile(current, 50)
    least_a = _IMPOSSIBLE_SURGE * max(usual_a, _LEAST_LOAD_A)
    if max(current.max(), -current.min()) > least_a:
        high = np.abs(current) > least_a
        for run in runs_without_response(current, voltage, np.flatnonzero(high[1:] != high[:-1])):
            steady = abs(abs(current[run.start - 1]) / usual_a - 1) < 0.1
            surges[run] = high[run] & steady
    return surges if surges.mean() < _MOST_SURGES else np.zeros(len(current), dtype=bool)


def damaged_readings(current: np.ndarray, voltage: np.ndarray) -> tuple[Mask, Mask]:
    """Masks of the currents and of the voltages that are outliers or dropouts. Either column may hold NaN."""
    usual_v = nonzero_percentile(voltage, 90)
    bad_current, bad_voltage = np.zeros(len(current), dtype=bool), np.zeros(len(current), dtype=bool)
    if np.fmax.reduce(voltage) > (outlier_v := max(5 * usual_v, _OUTLIER_VOLTAGE_V)):
        bad_voltage |= voltage > outlier_v
    if max(np.fmax.reduce(current), -np.fmin.reduce(current)) > _OUTLIER_CURRENT_A:
        in_range = ~bad_voltage & (np.abs(voltage) > _ZERO * usual_v)
        bad_current |= _outlier_currents(current, np.where(in_range, voltage, np.nan))
    if np.fmin.reduce(voltage) <= _ZERO * usual_v and usual_v > _WHOLE_CELL_V:
        idle = bad_current | ~(np.abs(current) > _ZERO * nonzero_percentile(current, 90))
        known = np.isfinite(voltage)
        bad_voltage[known] |= _dropouts(voltage[known], idle[known], usual_v)
        # A logger that has lost its instrument writes zero for everything.
        bad_current |= bad_voltage & (current == 0)
    return bad_current, bad_voltage


def _dropouts(voltage: np.ndarray, idle: Mask, usual_v: float) -> Mask:
    """Rows where the voltage jumps to zero and back, or is zero without current at an end of the log.

    A flat or shorted cell shows neither pattern.
    """
    # Under load, a negative reading between sound ones is a logger's mark for none.
    zero = (np.abs(voltage) <= _ZERO * usual_v) | ((voltage < 0) & ~idle)
    starts, ends = runs(zero).T
    sound = np.concatenate(([True], voltage > 0.5 * usual_v, [True]))
    at_an_end = (starts == 0) | (ends == len(voltage))
    loaded = np.add.reduceat(zero & ~idle, starts, dtype=int) > 1 if len(starts) else at_an_end
    zero[zero] = np.repeat(sound[starts] & sound[ends + 1] & ~(at_an_end & loaded), ends - starts)
    return zero


def _outlier_currents(current: np.ndarray, voltage: np.ndarray) -> Mask:
    """Currents far beyond all the others, under which the voltage stays where it was."""
    outlier = np.abs(current) > max(_OUTLIER_CURRENT_A, 20 * nonzero_percentile(current, 90))
    normal = np.flatnonzero(~outlier & np.isfinite(voltage))
    if len(normal):
        rows = np.flatnonzero(outlier)
        before = voltage[normal[(np.searchsorted(normal, rows) - 1).clip(0)]]
        outlier[rows] = ~(np.abs(voltage[rows] - before) > 0.005 * np.abs(before))
    return outlier


def at_rows(time_s: FloatArray, column: np.ndarray, wanted_s: FloatArray, within_s: float | None = None) -> np.ndarray:
    """The column at the wanted times: its nearest reading `within_s`, or else interpolated between near ones."""
    known = np.isfinite(column)
    times, readings = time_s[known], column[known]
    result = np.full(len(wanted_s), np.nan, column.dtype)
    reach_s = max(_HELD_S, 5 * overall_median_interval(times)) if within_s is None else within_s
    for rows in blocks(len(wanted_s) if len(times) else 0):
        wanted = wanted_s[rows]
        after = np.minimum(np.searchsorted(times, wanted), len(times) - 1)
        before = np.maximum(after - 1, 0)
        since, until = np.abs(wanted - times[before]), np.abs(times[after] - wanted)
        found = readings[np.where(since < 0.9 * until, before, after)]
        if within_s is None:
            between = (times[before] < wanted) & (wanted < times[after]) & (since + until <= reach_s)
            share = since / np.maximum(since + until, 1e-9)
            found = np.where(between, readings[before] + share * (readings[after] - readings[before]), found)
        result[rows] = np.where(np.minimum(since, until) <= reach_s, found, np.nan)
    return result


def is_coarse(time: FloatArray, current: np.ndarray, voltage: np.ndarray) -> bool:
    """Whether rows share stamps because the clock is coarser than the logging, and are neither repeats nor edges."""
    tied = np.flatnonzero(time[1:] == time[:-1])
    if len(tied) < _COARSE_SHARE * len(time):
        return False
    within = tied[np.abs(current[tied + 1] - current[tied]) <= 0.1 * np.abs(current).max()]
    return bool(len(within) >= max(3, _COARSE_SHARE * len(time)) and (voltage[within + 1] != voltage[within]).any())


def spread_ties(time: FloatArray) -> FloatArray:
    """Rows that share a stamp, spaced evenly over one tick of the clock."""
    firsts = np.flatnonzero(np.append(True, time[1:] != time[:-1]))
    counts, tick = np.diff(firsts, append=len(time)), overall_median_interval(time[firsts])
    until_next = np.diff(time[firsts], append=np.inf)
    steps = np.minimum(until_next, tick) / counts
    # The first and the last tick are only partly logged, at the usual pace.
    steps[[0, -1]] = np.minimum(steps[[0, -1]], np.median(steps))
    spread = np.arange(len(time), dtype=float)
    spread -= np.repeat(firsts, counts)
    spread[: counts[0]] += min(until_next[0], tick) / (steps[0] or 1) - counts[0]
    spread *= np.repeat(steps, counts)
    spread += time
    return spread
