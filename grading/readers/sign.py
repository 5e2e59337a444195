"""Settles which way the current flows, from the state column and the voltage."""

import numpy as np

from estimation.series import FloatArray
from grading.readers.findings import Findings

_CLEAR_MOVE = 0.02  # of the voltage: more than noise or relaxation under load


def orient(
    current: FloatArray, voltage: FloatArray, states: FloatArray | None, discharge_sign: int | None, found: Findings
) -> FloatArray:
    """The current with charge positive. `states` is +1 where the file says charge and -1 where it says discharge."""
    floor = 0.01 * np.abs(current).max()
    if floor == 0:
        return current
    if discharge_sign == 1:
        current = -current
    one_signed = current.min() >= -floor or current.max() <= floor
    stated = discharge_sign is not None
    if states is not None and (weight := np.abs(states * current).sum()) > 0.5 * np.abs(current).sum():
        agreement = (states * current).sum() / weight
        if one_signed and ((states * current) < -floor).any():
            current = np.where(states == 0, current, states * np.abs(current))
            found.warnings.append("The current has no sign; its direction was taken from the file's other columns.")
        elif agreement < -0.9 and not stated:
            current = -current
            found.warnings.append("Discharge is positive in this file, by its other columns; the sign was reversed.")
        elif agreement < 0.9:
            found.holds.append("The sign of the current disagrees with the file's charge and discharge states.")
        stated = True
    elif one_signed and not stated:
        return _sign_by_trend(current, voltage, floor, found)
    if not _voltage_opposes(current, voltage, floor):
        return current
    if stated:
        found.holds.append("The voltage rises on discharge and falls on charge: check the sign of the current.")
        return current
    found.warnings.append("Discharge is positive in this file, by the voltage trend; the sign was reversed.")
    return -current


def _voltage_opposes(current: FloatArray, voltage: FloatArray, floor: float) -> bool:
    moves, changes = np.diff(voltage), np.diff(current)
    jumps = np.abs(changes) > 10 * floor
    steady = ~jumps & (np.abs(current[1:]) > floor)
    response = np.sign(changes[jumps]) @ moves[jumps]
    trend = np.sign(current[1:][steady]) @ moves[steady]
    return bool(response + trend < -_CLEAR_MOVE * np.abs(voltage).max())


def _sign_by_trend(current: FloatArray, voltage: FloatArray, floor: float, found: Findings) -> FloatArray:
    """For a current of one sign: each run between rests goes the way its voltage does."""
    edges = np.flatnonzero(np.diff(np.abs(current) > floor, prepend=False, append=False))
    clear = _CLEAR_MOVE * np.abs(voltage).max()
    signed, turned, turns_within = current.copy(), [], False
    for start, end in zip(edges[::2], edges[1::2], strict=True):
        run = voltage[max(start - 1, 0) : end]
        fall, rise = (np.maximum.accumulate(run) - run).max(), (run - np.minimum.accumulate(run)).max()
        size = np.abs(current[start:end])
        turns_within |= min(fall, rise) > 6 * clear and np.median(size) > 0.8 * size.max()
        if abs(run[-1] - run[0]) > clear:
            turned.append((run[-1] - run[0]) * current[start] < 0)
            signed[start:end] *= -1 if turned[-1] else 1
    if turns_within:
        found.holds.append(
            "The current keeps one sign while the voltage both rises and falls: map the state column (state=...)."
        )
    if not any(turned):
        return current
    if all(turned):
        found.warnings.append("Discharge is positive in this file, by the voltage trend; the sign was reversed.")
        return -current
    found.warnings.append("The current has no sign; its direction was taken from the voltage trend of each step.")
    return signed
