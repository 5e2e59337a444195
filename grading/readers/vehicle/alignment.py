"""Puts rows in time order, and gives every reading of the current the other signals' values at that moment."""

import numpy as np

from estimation.history.drive import EARLIEST_DATE_S, blocks, usual_step
from estimation.history.phases import TRIP_BREAK_S
from estimation.messages import Message
from estimation.series import FloatArray
from grading.readers.vehicle.cleaning import Columns
from grading.readers.wording import ReadNote, ReadWarning

# Rows may be a little out of order. A larger step back in a log without dates is the start of another trip.
_RESTART_S = 30
_HELD_S = 60


def in_time_order(time_s: FloatArray, columns: Columns, *, long: bool) -> tuple[FloatArray, list[Message]]:
    """Reorders `columns` in place."""
    warnings = []

    def select(rows: np.ndarray | slice) -> FloatArray:
        for quantity in columns:
            columns[quantity] = columns[quantity][rows]
        return time_s[rows]

    if not (known := np.isfinite(time_s)).all():
        warnings.append(ReadWarning.ROWS_WITHOUT_TIME(count=(~known).sum()))
        time_s = select(known)
    if (time_s[1:] < time_s[:-1]).sum() > 3 * (time_s[1:] > time_s[:-1]).sum():
        time_s = select(slice(None, None, -1))
    back = np.flatnonzero(time_s[1:] < time_s[:-1] - _RESTART_S) + 1 if (time_s[1:] < time_s[:-1]).any() else None
    if back is not None and len(back) and time_s[0] < EARLIEST_DATE_S and not long:
        warnings.append(ReadNote.TRIPS_JOINED(count=len(back)))
        shifts = np.zeros(len(time_s))
        shifts[back] = time_s[back - 1] - time_s[back] + 2 * TRIP_BREAK_S
        time_s += np.cumsum(shifts, out=shifts)
    if back is not None and (time_s[1:] < time_s[:-1]).any():
        time_s = select(np.argsort(time_s, kind="stable"))
    return time_s, warnings


def at_rows(time_s: FloatArray, column: np.ndarray, wanted_s: FloatArray, within_s: float | None = None) -> np.ndarray:
    """The column at the wanted times: its nearest reading `within_s`, or else interpolated between near ones."""
    known = np.isfinite(column)
    times, readings = time_s[known], column[known]
    result = np.full(len(wanted_s), np.nan, column.dtype)
    reach_s = max(_HELD_S, 5 * usual_step(times)) if within_s is None else within_s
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


def on_current_rows(time_s: FloatArray, columns: Columns) -> FloatArray:
    """Cuts `columns`, in place, down to the rows that have a current."""
    has_current = np.isfinite(columns["current"])
    rows = slice(None) if has_current.all() else has_current
    kept_s = time_s[rows]
    for quantity, column in columns.items():
        columns[quantity] = column[rows]
        if (missing := np.isnan(columns[quantity])).any():
            # A voltage from another moment would spoil ΔV / ΔI.
            within_s = 0.6 * usual_step(kept_s) if quantity == "voltage" else None
            columns[quantity][missing] = at_rows(time_s, column, kept_s[missing], within_s)
    return _untied(kept_s, columns)


def _untied(time_s: FloatArray, columns: Columns) -> FloatArray:
    """Drops repeated rows, and spreads those that share a stamp because the clock is coarser than the logger."""
    tied = time_s[1:] == time_s[:-1]
    if not tied.any():
        return time_s
    repeats = tied.copy()
    for column in columns.values():
        repeats &= (column[1:] == column[:-1]) | np.isnan(column[1:])
    if (tied & ~repeats).mean() < 0.05:
        rows = np.append(True, ~tied)
        for quantity in columns:
            columns[quantity] = columns[quantity][rows]
        return time_s[rows]
    firsts = np.flatnonzero(np.append(True, ~tied))
    counts = np.diff(firsts, append=len(time_s))
    steps_s = np.minimum(np.diff(time_s[firsts], append=np.inf), usual_step(time_s[firsts])) / counts
    spread = np.arange(len(time_s), dtype=float)
    spread -= np.repeat(firsts, counts)
    spread *= np.repeat(steps_s, counts)
    return time_s + spread
