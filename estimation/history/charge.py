"""The charge that moved between one row and the next, by the current or by the BMS's counters."""

from typing import NamedTuple

import numpy as np

from estimation.coulomb_counting import trapezoid_ah
from estimation.history.drive import Drive, blocks
from estimation.messages import Message
from estimation.series import FloatArray
from estimation.usage_wording import CounterWarning

# Slower sampling misses much of the variation in a vehicle's current.
SLOW_SAMPLING_S = 1.5
_COUNTER_STEP_AH = 1.0
_HIGHEST_C_RATE = 20


class _MovedCharge(NamedTuple):
    """Both are positive, with a value for the interval after each row."""

    in_ah: FloatArray
    out_ah: FloatArray


def moved_ah(drive: Drive, rated_ah: float, gap_s: float, *, by_counters: bool) -> _MovedCharge:
    """Nothing is counted across a gap. The current stands in where a counter is missing or jumps."""
    spans_s = np.diff(drive.time_s, append=drive.time_s[-1])
    logged = spans_s <= gap_s
    spans_s *= logged

    def one_way(current_a: np.ndarray, counter_ah: np.ndarray | None) -> FloatArray:
        integrated = trapezoid_ah(current_a, np.append(current_a[1:], 0), spans_s)
        if not by_counters or counter_ah is None:
            return integrated
        counted = np.diff(counter_ah, append=counter_ah[-1])
        possible = (counted >= 0) & (counted <= _HIGHEST_C_RATE * rated_ah * spans_s / 3600 + _COUNTER_STEP_AH)
        return np.where(possible & logged, counted, integrated)

    return _MovedCharge(
        in_ah=one_way(np.maximum(drive.current_a, 0), drive.charged_ah),
        out_ah=one_way(np.maximum(-drive.current_a, 0), drive.discharged_ah),
    )


def choose_counters(drive: Drive, rated_ah: float) -> tuple[bool, list[Message]]:
    """Whether to count charge by the BMS's counters, and what the user should know about that."""
    slow = drive.period_s > SLOW_SAMPLING_S
    if drive.charged_ah is None or drive.discharged_ah is None:
        return False, [CounterWarning.MISSING(period_s=drive.period_s)] if slow else []
    integrated, counted = (_totals_ah(drive, rated_ah, by_counters=choice) for choice in (False, True))
    (counted_in, counted_out), (integrated_in, integrated_out) = counted, integrated
    sums = {"counted_ah": counted_in - counted_out, "integrated_ah": integrated_in - integrated_out}
    difference, allowance = abs(counted.sum() - integrated.sum()), 0.01 * rated_ah
    if difference > 0.6 * max(counted.sum(), integrated.sum()) + allowance:
        return False, [CounterWarning.REJECTED(**sums)]
    if slow:
        return True, [CounterWarning.USED(period_s=drive.period_s, **sums)]
    if difference > 0.05 * integrated.sum() + allowance:
        return False, [CounterWarning.DIFFER(**sums)]
    return False, []


def _totals_ah(drive: Drive, rated_ah: float, *, by_counters: bool) -> FloatArray:
    """The whole log's charge in and charge out."""
    parts = (
        moved_ah(drive.take(rows), rated_ah, drive.gap_s, by_counters=by_counters) for rows in blocks(len(drive), 1)
    )
    return np.sum([(part.in_ah.sum(), part.out_ah.sum()) for part in parts], axis=0)
