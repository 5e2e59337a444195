"""A log's load as a zero-order hold, allowing for uneven sampling and gaps."""

from dataclasses import dataclass

import numpy as np

from estimation.series import FloatArray, Series

_SHORTEST_GAP_S = 30.0
_GAP_OVER_NEIGHBOURS = 20.0
# A new load began late in an interval that is longer than this, and this many times the next.
LATE_S, SLOW_OVER_FAST = 2.0, 3.0


@dataclass(frozen=True, eq=False)
class Timeline:
    """A load in which each value is held over the interval that ends at its time."""

    time_s: FloatArray
    load: FloatArray
    # The log's row behind each entry, and the entry of each of the log's rows.
    rows: np.ndarray
    entries: np.ndarray
    # Rows of the log that follow a gap.
    after_gaps: np.ndarray


def timeline(time_s: FloatArray, load: FloatArray) -> Timeline:
    """Adds an entry wherever holding a sample's load over the whole interval before it would be wrong.

    A cycler samples fast after a step, so a new load that ends a long interval began just before its first sample.
    A gap counts as rest, unless the same load flows on both sides of it.
    """
    span_s, last_load = np.diff(time_s, prepend=time_s[0]), np.r_[load[0], load[:-1]]
    positive = np.flatnonzero(span_s > 0)
    next_s, last_s = span_s.copy(), np.zeros_like(span_s)
    next_s[positive[:-1]], last_s[positive[1:]] = span_s[positive[1:]], span_s[positive[:-1]]
    gap = (span_s > _SHORTEST_GAP_S) & (last_s > 0) & (span_s > _GAP_OVER_NEIGHBOURS * np.maximum(last_s, next_s))
    changed = np.abs(load - last_load) > 0.05 * np.abs(load)
    late = np.flatnonzero(changed & (span_s > LATE_S) & (span_s > SLOW_OVER_FAST * next_s))
    rows = np.insert(np.arange(len(time_s)), late, late - 1)
    return Timeline(
        np.insert(time_s, late, time_s[late] - next_s[late]),
        np.insert(load, late, np.where(gap, 0.0, last_load)[late]),
        rows,
        np.searchsorted(rows, np.arange(len(time_s))),
        np.flatnonzero(gap),
    )


def gap_filled_c(time_s: FloatArray, logged_c: FloatArray | None, hottest_c: float = 150) -> FloatArray | None:
    """Temperatures with missing and impossible readings filled in. None if no reading is good."""
    if logged_c is None or not (known := (logged_c > -60) & (logged_c < hottest_c)).any():
        return None
    return logged_c if known.all() else np.where(known, logged_c, np.interp(time_s, time_s[known], logged_c[known]))


def measured_temperature_c(log: Series, hottest_c: float = 150) -> FloatArray | None:
    """The battery's own, else the ambient."""
    own_c = gap_filled_c(log.time_s, log.temperature_c, hottest_c)
    return gap_filled_c(log.time_s, log.ambient_c, hottest_c) if own_c is None else own_c
