"""Aligning logs of any test on one axis: the charge drawn since the battery was full.

The count is reset wherever a log shows full charge: at the end of a tapered charge, or at a first row with the voltage
of a full battery. A log with neither is not anchored, and `first_guess` aligns it by its voltage.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from estimation.cc_discharges import FULL_WITHIN_DEFAULT_V, LOAD_DROP_V_PER_C
from estimation.cell.timeline import timeline
from estimation.coulomb_counting import zero_order_hold_ah
from estimation.rest_currents import OPENING_REST_C_RATE, REST_C_RATE
from estimation.series import FloatArray, Series
from estimation.signals import runs
from estimation.spec import CellSpec

# Per cell: the rest voltage that means full, for chemistries that relax far below their charge voltage.
_RESTS_FULL_ABOVE_V = {"lfp": 3.345, "lto": 2.55}
_SAME_START_V = 0.035
_TAPERED_C_RATE = 0.12
_UNLOGGED_STEP_V = 0.015


@dataclass(frozen=True, eq=False)
class Placed:
    log: Series
    drawn_ah: FloatArray
    # False if the log never shows the battery full: `drawn_ah` then counts from its first sample.
    anchored: bool


def counted_ah(log: Series) -> FloatArray:
    """The cycler's counter, which also knows what flowed in a gap, or else the integral of the current."""
    if log.net_ah is not None and np.isfinite(log.net_ah).all():
        return log.charge_ah()
    line = timeline(log.time_s, log.current_a)
    return zero_order_hold_ah(line.time_s, line.load)[line.entries]


def _pieces(log: Series, spec: CellSpec) -> Iterator[Series]:
    """Split where the voltage shows that charge moved in a gap, and no counter says how much."""
    gaps = timeline(log.time_s, log.current_a).after_gaps
    moved = np.abs(log.voltage_v[gaps] - log.voltage_v[gaps - 1]) > _UNLOGGED_STEP_V * spec.series
    charge_ah = counted_ah(log)
    cuts = gaps[moved & (np.abs(charge_ah[gaps] - charge_ah[gaps - 1]) < 0.002 * spec.rated_ah)]
    for start, stop in zip([0, *cuts], [*cuts, len(log)], strict=True):
        if stop - start > 2:
            yield log.take(slice(start, stop))


def _ends_of_charge(log: Series, charge_ah: FloatArray, spec: CellSpec) -> np.ndarray:
    """Rows at which a long charge ended at the charge voltage with a small current."""
    c_rate = log.current_a / spec.rated_ah
    first, last = (runs(c_rate > REST_C_RATE) - [0, 1]).T
    at_top = log.voltage_v[last] / spec.series > spec.v_max - (0.03 if spec.window_stated else 0.11)
    long = log.time_s[last] - log.time_s[first] > 300
    ends = last[at_top & long & (c_rate[last] < _TAPERED_C_RATE)]
    # A slow charge that merely pauses near the top has not ended.
    topped_up = np.diff(charge_ah[ends], append=-np.inf) > 0.02 * spec.rated_ah
    return ends[~topped_up | _discharged_between(ends, c_rate)]


def _discharged_between(rows: np.ndarray, c_rate: FloatArray) -> np.ndarray:
    return np.diff(np.cumsum(c_rate < -REST_C_RATE)[rows], append=0) > 0


def _starts_full(log: Series, spec: CellSpec, highest_rest_v: float) -> bool:
    start_v, c_rate = log.voltage_v[0] / spec.series, log.current_a[0] / spec.rated_ah
    if c_rate > OPENING_REST_C_RATE:
        return False
    lowest_v = _RESTS_FULL_ABOVE_V.get(spec.chemistry) or max(
        spec.v_max - FULL_WITHIN_DEFAULT_V, min(highest_rest_v, spec.v_max) - _SAME_START_V
    )
    return bool(start_v >= lowest_v + LOAD_DROP_V_PER_C * min(c_rate, 0))


def _drawn_ah(charge_ah: FloatArray, full_rows: np.ndarray) -> FloatArray:
    """Zero at each full row. The drift between two of them is spread over the charging, as coulombic inefficiency."""
    charged_ah = np.cumsum(np.maximum(np.diff(charge_ah, prepend=charge_ah[0]), 0))
    return np.interp(charged_ah, charged_ah[full_rows], charge_ah[full_rows]) - charge_ah


def place(logs: Sequence[Series], spec: CellSpec) -> list[Placed]:
    pieces = [piece for log in logs for piece in _pieces(log, spec)]
    rested = [piece for piece in pieces if abs(piece.current_a[0]) < OPENING_REST_C_RATE * spec.rated_ah]
    highest_rest_v = max((piece.voltage_v[0] / spec.series for piece in rested), default=0.0)
    placed = []
    for piece in pieces:
        charge_ah = counted_ah(piece)
        full_rows = _ends_of_charge(piece, charge_ah, spec)
        topped_up = len(full_rows) and charge_ah[full_rows[0]] > 0.02 * spec.rated_ah
        if not topped_up and _starts_full(piece, spec, highest_rest_v):
            full_rows = np.r_[0, full_rows]
        anchored = len(full_rows) > 0
        placed.append(Placed(piece, _drawn_ah(charge_ah, full_rows) if anchored else -charge_ah, anchored))
    return placed
