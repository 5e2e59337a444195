"""Settles which way the current flows, from the state column and the voltage."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from estimation.series import FloatArray
from grading.readers.counters import BLOCK, rises
from grading.readers.findings import Findings

_CLEAR_MOVE = 0.02  # of the voltage: more than noise or relaxation under load


def orient(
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
    if states is not None and (weight := np.abs(current).sum(where=states != 0)) > 0.5 * np.abs(current).sum():
        agreement = states @ current / weight
        if one_signed and ((states * current) < -floor).any():
            current = _sign_by_states(current, states, floor)
            if not unsigned_is_usual:
                found.warnings.append("The current has no sign; its direction was taken from the file's other columns.")
        elif agreement < -0.9 and not stated:
            current = -current
            found.warnings.append("Discharge is positive in this file, by its other columns; the sign was reversed.")
        elif agreement < 0.9:
            found.holds.append("The sign of the current disagrees with the file's charge and discharge states.")
        stated = True
    elif never_negative and (not stated or len(set(_run_directions(current, voltage, floor, edges)[1]) - {0}) > 1):
        return _sign_by_trend(current, voltage, floor, edges, found)
    if not _voltage_opposes(current, voltage, floor):
        return current
    if stated:
        found.holds.append("The voltage rises on discharge and falls on charge: check the sign of the current.")
        return current
    found.warnings.append("Discharge is positive in this file, by the voltage trend; the sign was reversed.")
    return -current


def states_by_counters(charged: FloatArray, discharged: FloatArray, current: FloatArray) -> FloatArray:
    moves = rises(np.nan_to_num(charged))
    moves -= rises(np.nan_to_num(discharged))
    # An interval that spans a step edge says nothing certain about the row that ends it.
    steady = np.abs(np.diff(current)) <= 0.5 * np.abs(current[1:])
    states = np.zeros(len(current))
    np.sign(moves, out=states[1:], where=steady)
    unknown = states[:-1] == 0
    states[:-1][unknown] = states[1:][unknown]
    return states


def _sign_by_states(current: FloatArray, states: FloatArray, floor: float) -> FloatArray:
    """A loaded row without a state, such as the last of a test, goes the way of the row before it."""
    source = np.where((states == 0) & (np.abs(current) > floor), 0, np.arange(len(states)))
    states = states[np.maximum.accumulate(source)]
    return np.where(states == 0, current, states * np.abs(current))


def _voltage_opposes(current: FloatArray, voltage: FloatArray, floor: float) -> bool:
    """The voltage jumps the way the current does, and then drifts the way the current flows."""
    evidence = 0.0
    for rows in (slice(start, start + BLOCK + 1) for start in range(0, len(current), BLOCK)):
        changes = np.diff(current[rows])
        cause = np.where(np.abs(changes) > 10 * floor, changes, current[rows][1:])
        evidence += float((np.sign(cause) * (np.abs(cause) > floor)) @ np.diff(voltage[rows]))
    return bool(evidence < -_CLEAR_MOVE * max(voltage.max(), -voltage.min()))


def _run_directions(
    current: FloatArray, voltage: FloatArray, floor: float, edges: NDArray[np.bool_] | None
) -> tuple[list[slice], list[int], bool]:
    """The loaded runs between rests and step edges, which way the voltage goes in each, and if any turns within."""
    loaded = np.abs(current) > floor
    cuts = np.diff(loaded) if edges is None else np.diff(loaded) | edges
    bounds = [0, *(np.flatnonzero(cuts) + 1).tolist(), len(current)]
    runs = [slice(start, end) for start, end in pairwise(bounds) if loaded[start]]
    clear = _CLEAR_MOVE * np.abs(voltage).max()
    ways: list[int] = []
    turns_within = False
    for before, run in zip([None, *runs], runs, strict=False):
        follows_load = before is not None and before.stop == run.start
        trace, size = voltage[max(run.start - (not follows_load), 0) : run.stop], np.abs(current[run])
        if np.ptp(trace) > 6 * clear:
            fall, rise = (np.maximum.accumulate(trace) - trace).max(), (trace - np.minimum.accumulate(trace)).max()
            turns_within |= min(fall, rise) > 6 * clear and np.abs(np.diff(size)).sum() < 8 * size.max()
        # After a rest, even the small step of a short pulse shows the way.
        move, least = trace[-1] - trace[0], clear / 10 if run.start and not follows_load else clear
        ways.append(int(np.sign(move)) if abs(move) > least else ways[-1] if follows_load else 0)
    return runs, ways, turns_within


def _sign_by_trend(
    current: FloatArray, voltage: FloatArray, floor: float, edges: NDArray[np.bool_] | None, found: Findings
) -> FloatArray:
    """For a current of one sign: each run goes the way its voltage does."""
    runs, ways, turns_within = _run_directions(current, voltage, floor, edges)
    if turns_within:
        found.holds.append(
            "The current keeps one sign while the voltage both rises and falls: map the state column (state=...)."
        )
    turned = [run for run, way in zip(runs, ways, strict=True) if way * current[run.start] < 0]
    clear = [run for run, way in zip(runs, ways, strict=True) if way]
    share = sum(current[run].sum() for run in turned) / sum(current[run].sum() for run in clear) if turned else 0
    # A few short runs against all the others are noise on the voltage.
    if share < 0.005:
        return current
    if share > 0.995:
        found.warnings.append("Discharge is positive in this file, by the voltage trend; the sign was reversed.")
        return -current
    found.warnings.append("The current has no sign; its direction was taken from the voltage trend of each step.")
    signed = current.copy()
    for run in turned:
        signed[run] *= -1
    return signed
