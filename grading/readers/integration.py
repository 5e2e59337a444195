"""Charge from the current alone, without smearing it over step edges or inventing it across gaps."""

import numpy as np
from numpy.typing import NDArray

from estimation.coulomb_counting import interval_ah, running_total
from estimation.series import FloatArray
from grading.readers import cleaning, counters
from grading.readers.findings import Findings
from grading.readers.timeline import SHORTEST_GAP_S, gaps, neighbouring_intervals
from grading.readers.wording import ReadHold


def net_charge(
    time: FloatArray, current: FloatArray, voltage: FloatArray, step_time: FloatArray | None, found: Findings
) -> FloatArray | None:
    """Net Ah, or None where the plain integral is as good."""
    changes = np.diff(current)
    jumps = np.abs(changes, out=changes) > 0.02 * max(current.max(), -current.min())
    intervals = np.subtract(time[1:], time[:-1], out=changes)
    explained, stepped = np.zeros(len(intervals), dtype=bool), None
    if step_time is not None:
        explained, stepped = (
            counters.step_starts(time, step_time),
            counters.step_aware_integral(time, current, step_time),
        )
    edges = np.flatnonzero(jumps)
    _check_bursts(time, current, voltage, edges, found)
    _check_long_runs(time, current, voltage, edges, found)
    if step_time is None and len(jumps) > 20 and jumps.mean() > 0.5:
        _check_sparse_pulses(time, current, found)
    paused = np.empty(0, dtype=int)
    if intervals.max() > SHORTEST_GAP_S:
        check_breaks(time, current, voltage, explained, found)
        paused = _paused(np.flatnonzero(gaps(time) & ~explained & ~jumps), time, voltage)
    edges = edges[~explained[edges]]
    before, after = neighbouring_intervals(intervals, edges)
    uneven = (intervals[edges] > 3 * np.minimum(before, after)) & (np.minimum(before, after) > 0)
    edges, before, after = edges[uneven], before[uneven], after[uneven]
    if not len(edges) + len(paused):
        return stepped
    moves = interval_ah(time, current) if stepped is None else np.diff(stepped)
    repaired = _across_edges(intervals[edges], before, after, current[edges], current[edges + 1])
    change = np.abs(repaired - moves[edges]).sum() + np.abs(moves[paused]).sum()
    moves[edges], moves[paused] = repaired, 0.0
    return running_total(moves) if change > 0.001 * np.abs(moves).sum() else stepped


def check_breaks(
    time: FloatArray, current: FloatArray, voltage: FloatArray, explained: NDArray[np.bool_], found: Findings
) -> None:
    # Discharges that all stop at the lowest voltage have reached their cut-off, however late the rest is logged.
    ended = (current[:-1] < 0) & (current[1:] == 0) & (voltage[:-1] <= voltage.min() + 0.01 * np.ptp(voltage))
    counters.check_gaps(time, current, explained | ended if ended.sum() > 1 else explained, found)


def _across_edges(
    interval: FloatArray, before: FloatArray, after: FloatArray, old_a: FloatArray, new_a: FloatArray
) -> FloatArray:
    """Ah in intervals that span a change of step.

    Neither step is extended by more than its own logging interval. Any time left over goes to the smaller current.
    """
    new_s = (np.maximum(interval - before, 0) + np.minimum(interval, after)) / 2
    beyond = interval > 1.01 * (before + after)
    new_s = np.where(beyond, np.where(np.abs(new_a) > np.abs(old_a), after / 2, interval - before / 2), new_s)
    return (new_a * new_s + old_a * (interval - new_s)) / 3600


def _paused(rows: np.ndarray, time: FloatArray, voltage: FloatArray) -> np.ndarray:
    """The gaps over which the voltage did not follow its trend, so that the current cannot have flowed."""
    earlier = np.maximum(rows - 10, 0)
    trend = (voltage[rows] - voltage[earlier]) / (time[rows] - time[earlier]) * (time[rows + 1] - time[rows])
    return rows[(np.abs(trend) > 0.01 * np.abs(voltage[rows])) & ((voltage[rows + 1] - voltage[rows]) / trend < 0.1)]


def _check_bursts(
    time: FloatArray, current: FloatArray, voltage: FloatArray, rows: np.ndarray, found: Findings
) -> None:
    """Adds a hold for spikes of current after `rows` that carry significant charge without a voltage response."""
    rows = rows[(np.abs(voltage[rows + 1] - voltage[rows]) < 0.005 * np.abs(voltage[rows])) & (current[rows] != 0)]
    rows = rows[np.abs(current[rows + 1] - current[rows]) > 0.9 * np.abs(current[rows])]
    allowed_ah = counters.SIGNIFICANT_SHARE * counters.charge_span_ah(time, current) if len(rows) else 0
    for burst in cleaning.bursts(current, rows):
        ends = [burst.start - 1, burst.stop]
        response = np.abs(voltage[burst] / np.interp(time[burst], time[ends], voltage[ends]) - 1).max()
        excess = current[ends[0] : ends[1] + 1] - current[ends].mean()
        if response < 0.001:
            allowed_ah -= np.abs(interval_ah(time[ends[0] : ends[1] + 1], excess)).sum()
        if allowed_ah < 0:
            found.holds.append(ReadHold.UNANSWERED_CURRENT(current_a=current[burst.start], time_s=time[burst.start]))
            return


def _check_long_runs(
    time: FloatArray, current: FloatArray, voltage: FloatArray, rows: np.ndarray, found: Findings
) -> None:
    """Adds a hold for a long dropout of the current between two of `rows`, during which the voltage keeps its trend."""
    sizes = np.maximum(np.abs(current[rows]), np.abs(current[rows + 1]))
    for run in cleaning.runs_without_response(
        current, voltage, rows[np.abs(current[rows + 1] - current[rows]) > 0.8 * sizes]
    ):
        missed_ah = abs(current[run.start] - current[run.start - 1]) * (time[run.stop] - time[run.start]) / 3600
        if (
            run.stop - run.start > cleaning.LONGEST_BURST
            and missed_ah > counters.SIGNIFICANT_SHARE * counters.charge_span_ah(time, current)
        ):
            found.holds.append(ReadHold.UNANSWERED_CURRENT(current_a=current[run.start], time_s=time[run.start]))
            return


def check_voltage_bursts(time: FloatArray, current: FloatArray, voltage: FloatArray, found: Findings) -> None:
    """Adds a hold for a spike of voltage under a constant load, which could be taken for a cut-off."""
    leap_v = max(0.15 * cleaning.nonzero_percentile(voltage, 90), 0.3)
    rows = counters.rows_where(lambda voltage, _: np.abs(np.diff(voltage)) > leap_v, voltage, voltage[1:])
    rows = rows[np.abs(current[rows + 1] - current[rows]) <= 0.05 * np.abs(current[rows])]
    for burst in cleaning.bursts(voltage, rows):
        if np.ptp(current[burst.start - 1 : burst.stop + 1]) <= 0.1 * abs(current[burst.start]):
            found.holds.append(ReadHold.UNCAUSED_VOLTAGE(voltage_v=voltage[burst.start], time_s=time[burst.start]))
            return


def _check_sparse_pulses(time: FloatArray, current: FloatArray, found: Findings) -> None:
    """Adds a hold if the charge depends much on whether each row starts or ends its pulse."""
    sizes, hours = np.abs(current), np.diff(time) / 3600
    earlier, later = counters.dot(sizes[:-1], hours), counters.dot(sizes[1:], hours)
    if abs(earlier - later) > 0.2 * max(earlier, later):
        found.holds.append(ReadHold.SPARSE_PULSES(low_ah=min(earlier, later), high_ah=max(earlier, later)))
