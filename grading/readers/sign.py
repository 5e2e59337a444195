"""Infers the sign convention of the current, in a cycler's log or a vehicle's."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.series import FloatArray
from grading.readers.counters import BLOCK_ROWS, SIGNIFICANT_SHARE, dot, one_way_increments
from grading.readers.findings import Findings
from grading.readers.wording import ReadHold, ReadNote, ReadWarning

_LEAST_VOLTAGE_CHANGE = 0.02  # of the voltage: more than noise or relaxation under load
_LEAST_CORRELATION = 0.35
_FEWEST_STEPS = 10
_VOLTAGE_TREND = "the voltage trend"


class Trend(NamedTuple):
    """Logged charges, paired with the changes of a quantity that rises on charge, such as the SOC."""

    evidence: str
    charges: FloatArray
    changes: FloatArray


def charge_positive_current(
    current: FloatArray,
    voltage: FloatArray,
    states: FloatArray | None,
    discharge_sign: int | None,
    found: Findings,
    *,
    edges: NDArray[np.bool_] | None = None,
    unsigned_is_usual: bool = False,
) -> FloatArray:
    """The current with charge positive. `states` is +1 where the file says charge and -1 where it says discharge."""
    floor = 0.01 * max(current.max(), -current.min())
    if floor == 0:
        return current
    never_negative = current.min() >= -floor
    if discharge_sign == 1:
        current = -current
    one_signed = current.min() >= -floor or current.max() <= floor
    stated = discharge_sign is not None
    # A current without a sign needs a state for nearly all of it.
    needed = 0.95 if never_negative else 0.5
    if states is not None and (weight := np.abs(current).sum(where=states != 0)) > needed * np.abs(current).sum():
        agreement = dot(states, current) / weight
        if one_signed and ((states * current) < -floor).any():
            current = _sign_by_states(current, states, floor)
            if not unsigned_is_usual:
                found.warnings.append(ReadNote.SIGN_FROM_STATES())
        elif agreement < -0.9 and not stated:
            current = -current
            found.warnings.append(ReadNote.SIGN_REVERSED(evidence="its other columns"))
        elif agreement < 0.9:
            found.holds.append(ReadHold.SIGN_AGAINST_STATES())
        stated = True
    elif never_negative and not _response_has_one_sign(current, voltage, floor):
        signed = _sign_by_trend(current, voltage, floor, edges, stated, found)
        if signed is not None:
            return signed
    return -current if infer_discharge_sign(current, voltage, -1 if stated else None, found) > 0 else current


def infer_discharge_sign(
    current: np.ndarray,
    voltage: np.ndarray | None,
    stated: int | None,
    found: Findings,
    *,
    trends: Iterable[Trend] = (),
    gaps: NDArray[np.bool_] | None = None,
) -> int:
    """The sign that a log gives to discharge, or 0 if nothing shows it. A `stated` sign is obeyed, and checked.

    The first of the `trends` that shows it counts, and otherwise the voltage, outside the `gaps` between rows.
    """
    shown, evidence = next(((sign, one.evidence) for one in trends if (sign := _by_trend(one))), (0, ""))
    if stated and shown == -stated:
        found.warnings.append(ReadWarning.STATED_SIGN_DOUBTED(evidence=evidence))
    if not shown and voltage is not None:
        shown, evidence = _by_voltage(current, voltage, gaps)
        if stated and shown == -stated:
            found.holds.append(ReadHold.SIGN_AGAINST_VOLTAGE())
    if shown > 0 and not stated:
        found.warnings.append(ReadNote.SIGN_REVERSED(evidence=evidence))
    return stated or shown


def _by_trend(trend: Trend) -> int:
    together = dot(trend.charges, trend.changes)
    scale = np.sqrt(dot(trend.charges, trend.charges) * dot(trend.changes, trend.changes))
    return -int(np.sign(together)) if abs(together) > _LEAST_CORRELATION * scale else 0


def _by_voltage(current: np.ndarray, voltage: np.ndarray, gaps: NDArray[np.bool_] | None) -> tuple[int, str]:
    """The sign of discharge and its evidence, from the voltage's steps and drift, which both follow the current."""
    floor, drift = 0.01 * max(current.max(), -current.min()), 0.0
    volts = max(np.fmax.reduce(voltage), -np.fmin.reduce(voltage))
    for start in range(0, len(current), BLOCK_ROWS):
        changes, moves = _differences(current, voltage, gaps, start)
        cause = np.where(np.abs(changes) > 10 * floor, changes, current[start + 1 : start + BLOCK_ROWS + 1])
        drift += dot(np.sign(cause) * (np.abs(cause) > floor), moves)
    if abs(drift) > _LEAST_VOLTAGE_CHANGE * volts:
        return -int(np.sign(drift)), _VOLTAGE_TREND
    # A log too short to move the voltage may still show how it responds to a varying load.
    changes, moves = _differences(current, voltage, gaps, 0)
    steps = np.abs(changes) > 2 * floor
    response = Trend("the voltage's response to current", changes[steps], moves[steps])
    # Through a resistor the current follows the voltage instead, and changes one way only.
    varied = min(np.count_nonzero(way * response.charges > 0) for way in (1, -1)) >= _FEWEST_STEPS
    responds = varied and np.abs(response.changes).mean() > _LEAST_VOLTAGE_CHANGE / 20 * volts
    return _by_trend(response) if responds else 0, response.evidence


def _differences(
    current: np.ndarray, voltage: np.ndarray, gaps: NDArray[np.bool_] | None, start: int
) -> tuple[np.ndarray, np.ndarray]:
    """The changes of current and voltage over one block of rows. Both are zero across a gap or a missing voltage."""
    rows = slice(start, start + BLOCK_ROWS + 1)
    changes, moves = np.diff(current[rows]), np.diff(voltage[rows])
    if gaps is not None:
        unseen = gaps[start : start + BLOCK_ROWS] | np.isnan(moves)
        changes[unseen] = moves[unseen] = 0
    return changes, moves


def states_by_counters(charged: FloatArray, discharged: FloatArray, current: FloatArray) -> FloatArray:
    moves = one_way_increments(np.nan_to_num(charged))
    moves -= one_way_increments(np.nan_to_num(discharged))
    # An interval that spans a step edge says nothing certain about the row that ends it.
    steady = np.abs(np.diff(current)) <= 0.5 * np.abs(current[1:])
    states = np.zeros(len(current))
    np.sign(moves, out=states[1:], where=steady)
    unknown = states[:-1] == 0
    states[:-1][unknown] = states[1:][unknown]
    return states


def _sign_by_states(current: FloatArray, states: FloatArray, floor: float) -> FloatArray:
    """Signs the current by each row's state. A loaded row without a state takes that of the row before it."""
    source = np.where((states == 0) & (np.abs(current) > floor), 0, np.arange(len(states)))
    states = states[np.maximum.accumulate(source)]
    return np.where(states == 0, current, states * np.abs(current))


def _response_has_one_sign(current: FloatArray, voltage: FloatArray, floor: float) -> bool:
    """Whether, under a varying load, the voltage responds to nearly every step of current with the same sign."""
    rows = np.flatnonzero(np.abs(np.diff(current)) > 10 * floor)
    responses = np.sign(current[rows + 1] - current[rows]) * (voltage[rows + 1] - voltage[rows])
    return len(rows) >= 50 and abs(responses.sum()) > 0.9 * np.abs(responses).sum()


def _runs(size: FloatArray, floor: float, edges: NDArray[np.bool_] | None) -> list[slice]:
    """The stretches of one load."""
    loaded = size > floor
    cuts = np.diff(loaded) | (np.abs(np.diff(size)) > 0.3 * size[:-1] + 5 * floor if edges is None else edges)
    bounds = [0, *(np.flatnonzero(cuts) + 1).tolist(), len(size)]
    return [slice(start, end) for start, end in pairwise(bounds) if loaded[start]]


def _sign_by_trend(
    current: FloatArray,
    voltage: FloatArray,
    floor: float,
    edges: NDArray[np.bool_] | None,
    stated: bool,
    found: Findings,
) -> FloatArray | None:
    """Signs an unsigned current by the voltage's slope in each run. None if that changes nothing."""
    size, clear = np.abs(current), _LEAST_VOLTAGE_CHANGE * np.abs(voltage).max()
    signed, runs = current.copy(), _runs(size, floor, edges)
    weights = dict.fromkeys(("charge", "discharge", "unclear"), 0.0)
    way, turns_within = 0.0, False
    for before, run in zip([None, *runs], runs, strict=False):
        follows_load = before is not None and before.stop == run.start
        after_rest = run.start > 0 and not follows_load
        trace, weight = voltage[run.start - after_rest : run.stop], size[run].sum()
        if np.ptp(trace) > 6 * clear:
            fall, rise = (np.maximum.accumulate(trace) - trace).max(), (trace - np.minimum.accumulate(trace)).max()
            turns_within |= min(fall, rise) > 6 * clear
        move = trace[-1] - trace[0]
        # A held voltage carries on the step before it. After a rest, even a short pulse shows its direction.
        if not (follows_load and abs(move) < clear / 10 and size[run.stop - 1] < 0.9 * size[run.start]):
            way = np.sign(move)
            weights["unclear"] += weight * (abs(move) < (clear / 10 if after_rest else clear))
        weights["charge" if way >= 0 else "discharge"] += weight
        signed[run] = size[run] * (way or 1)
    # A few short runs against all the others are noise on the voltage.
    few = SIGNIFICANT_SHARE * (weights["charge"] + weights["discharge"])
    both_ways = min(weights["charge"], weights["discharge"]) > few
    if turns_within or (both_ways and weights["unclear"] > few):
        found.holds.append(ReadHold.UNSIGNED_CURRENT())
    if not both_ways:
        if stated or weights["unclear"] > few or weights["discharge"] <= few:
            return None
        found.warnings.append(ReadNote.SIGN_REVERSED(evidence=_VOLTAGE_TREND))
        return -current
    found.warnings.append(ReadNote.SIGN_FROM_VOLTAGE())
    return signed
