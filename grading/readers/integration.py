"""Charge from the current alone, without smearing it over step edges or inventing it across gaps."""

import numpy as np

from estimation.series import FloatArray
from grading.readers import counters
from grading.readers.findings import Findings
from grading.readers.timeline import cadences, gaps


def net_charge(
    time: FloatArray, current: FloatArray, voltage: FloatArray, step_time: FloatArray | None, found: Findings
) -> FloatArray | None:
    """Net Ah, or None where the plain integral is as good."""
    intervals, moves = np.diff(time), counters.integrate(time, current)
    plain_total, swing = np.abs(moves).sum(), np.ptp(np.cumsum(moves))
    jumps = np.abs(np.diff(current)) > 0.02 * max(current.max(), -current.min())
    stepped = None if step_time is None else counters.step_aware_integral(time, current, step_time)
    explained = np.zeros(len(intervals), dtype=bool) if step_time is None else counters.step_starts(time, step_time)
    if stepped is not None:
        moves = np.diff(stepped)
    broken = gaps(time) & ~explained
    edges = np.flatnonzero(jumps & ~explained)
    before, after = cadences(intervals, edges)
    uneven = (intervals[edges] > 3 * np.minimum(before, after)) & (np.minimum(before, after) > 0)
    edges, before, after = edges[uneven], before[uneven], after[uneven]
    paused = _paused(np.flatnonzero(broken & ~jumps), time, voltage)
    counters.check_gaps(time, current, explained, found)
    _check_lone_readings(time, current, voltage, swing, found)
    mended = _across_edges(intervals[edges], before, after, current[edges], current[edges + 1])
    change = np.abs(mended - moves[edges]).sum() + np.abs(moves[paused]).sum()
    moves[edges], moves[paused] = mended, 0.0
    return counters.accumulate(moves) if change > 0.001 * plain_total else stepped


def _across_edges(
    interval: FloatArray, before: FloatArray, after: FloatArray, old_a: FloatArray, new_a: FloatArray
) -> FloatArray:
    """Neither step runs on unlogged for longer than its own logging interval. The rest is the quieter one's."""
    new_s = (np.maximum(interval - before, 0) + np.minimum(interval, after)) / 2
    beyond = interval > 1.01 * (before + after)
    new_s = np.where(beyond, np.where(np.abs(new_a) > np.abs(old_a), after / 2, interval - before / 2), new_s)
    return (new_a * new_s + old_a * (interval - new_s)) / 3600


def _paused(rows: np.ndarray, time: FloatArray, voltage: FloatArray) -> np.ndarray:
    """The gaps over which the voltage did not follow its trend, so that the current cannot have flowed."""
    earlier = np.maximum(rows - 10, 0)
    trend = (voltage[rows] - voltage[earlier]) / (time[rows] - time[earlier]) * (time[rows + 1] - time[rows])
    return rows[(np.abs(trend) > 0.01 * np.abs(voltage[rows])) & ((voltage[rows + 1] - voltage[rows]) / trend < 0.1)]


def _check_lone_readings(
    time: FloatArray, current: FloatArray, voltage: FloatArray, swing: float, found: Findings
) -> None:
    """One reading of current that the voltage does not answer is a damaged one."""
    around = current[2:] + current[:-2]
    rows = np.flatnonzero(np.abs(current[1:-1]) > 1.5 * np.abs(around)) + 1
    excess = current[rows] - around[rows - 1] / 2
    moved = np.abs(excess) * (time[rows + 1] - time[rows - 1]) / 7200
    answer = np.abs(voltage[rows] - (voltage[rows - 1] + voltage[rows + 1]) / 2) / np.abs(voltage[rows])
    lone = np.abs(current[rows + 1] - current[rows - 1]) < 0.1 * np.abs(excess)
    if (bad := rows[lone & (moved > counters.MATERIAL * swing) & (answer < 0.001) & (around[rows - 1] != 0)]).size:
        found.holds.append(
            f"One reading of {current[bad[0]]:.4g} A at {time[bad[0]]:.0f} s is not answered by the voltage, "
            "yet counts for much of the charge."
        )
