"""Puts rows in time order, and gives every reading of the current the other signals' values at that moment."""

import numpy as np

from estimation.history.drive import EARLIEST_DATE_S, overall_median_interval
from estimation.history.phases import TRIP_BREAK_S
from estimation.messages import Message
from estimation.series import FloatArray
from grading.readers import cleaning
from grading.readers.cleaning import at_rows
from grading.readers.vehicle.cleaning import Columns
from grading.readers.wording import ReadNote, ReadWarning

# Rows may be a little out of order. A larger step back in a log without dates is the start of another trip.
RESTART_S = 30


def in_time_order(time_s: FloatArray, columns: Columns, *, long: bool) -> tuple[FloatArray, list[Message]]:
    """Reorders `columns` in place."""
    warnings = []
    if not (known := np.isfinite(time_s)).all():
        warnings.append(ReadWarning.ROWS_WITHOUT_TIME(count=(~known).sum()))
        time_s = _take(time_s, columns, known)
    if (time_s[1:] < time_s[:-1]).sum() > 3 * (time_s[1:] > time_s[:-1]).sum():
        time_s = _take(time_s, columns, slice(None, None, -1))
    back = np.flatnonzero(time_s[1:] < time_s[:-1] - RESTART_S) + 1 if (time_s[1:] < time_s[:-1]).any() else None
    if back is not None and len(back) and time_s[0] < EARLIEST_DATE_S and not long:
        warnings.append(ReadNote.TRIPS_JOINED(count=len(back)))
        shifts = np.zeros(len(time_s))
        shifts[back] = time_s[back - 1] - time_s[back] + 2 * TRIP_BREAK_S
        time_s += np.cumsum(shifts, out=shifts)
    if back is not None and (time_s[1:] < time_s[:-1]).any():
        time_s = _take(time_s, columns, np.argsort(time_s, kind="stable"))
    return time_s, warnings


def _take(time_s: FloatArray, columns: Columns, rows: np.ndarray | slice) -> FloatArray:
    """Cuts `columns` down to these rows in place, one at a time to spare memory, and returns their times."""
    for quantity in columns:
        columns[quantity] = columns[quantity][rows]
    return time_s[rows]


def on_current_rows(time_s: FloatArray, columns: Columns, warnings: list[Message] | None = None) -> FloatArray:
    """Cuts `columns`, in place, down to the rows that have a current."""
    has_current = np.isfinite(columns["current"])
    rows = slice(None) if has_current.all() else has_current
    kept_s = time_s[rows]
    for quantity, column in columns.items():
        columns[quantity] = column[rows]
        if (missing := np.isnan(columns[quantity])).any():
            # A voltage from another moment would spoil ΔV / ΔI.
            within_s = 0.6 * overall_median_interval(kept_s) if quantity == "voltage" else None
            columns[quantity][missing] = at_rows(time_s, column, kept_s[missing], within_s)
    return _resolve_ties(kept_s, columns, [] if warnings is None else warnings)


def _resolve_ties(time_s: FloatArray, columns: Columns, warnings: list[Message]) -> FloatArray:
    """Drops repeated rows, and spreads those that share a stamp because the clock is coarser than the logger."""
    tied = time_s[1:] == time_s[:-1]
    if not tied.any():
        return time_s
    repeats = tied.copy()
    for column in columns.values():
        repeats &= (column[1:] == column[:-1]) | np.isnan(column[1:])
    if (tied & ~repeats).mean() < 0.05:
        return _take(time_s, columns, np.append(True, ~tied))
    if repeats.sum() < tied.sum() / 2 and (tick_s := overall_median_interval(time_s[np.append(True, ~tied)])):
        warnings.append(ReadWarning.COARSE_CLOCK(tick_s=tick_s))
    return cleaning.spread_ties(time_s)
