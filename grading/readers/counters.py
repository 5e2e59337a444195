"""Joins a cycler's charge counters across their resets and compares them with the logged current."""

import numpy as np
from numpy.typing import NDArray

from estimation.series import FloatArray
from grading.readers.findings import Findings

_AGREEMENT = 0.02


def integrate(time: FloatArray, current: FloatArray) -> FloatArray:
    """Ah moved in each interval."""
    return np.diff(time) * (current[1:] + current[:-1]) / 7200


def accumulate(moved: FloatArray) -> FloatArray:
    return np.concatenate(([0.0], np.cumsum(moved)))


def rises(counter: FloatArray) -> FloatArray:
    """What a one-way counter gained in each interval. After a reset, that is its new value."""
    size = np.abs(counter)
    gained = np.diff(size)
    return np.where(size[1:] < 0.9 * size[:-1], size[1:], gained)


def single_counter_moves(counter: FloatArray, current: FloatArray, expected: FloatArray) -> FloatArray:
    """Signed Ah per interval from one counter, which may be signed either way or not at all, and may reset."""

    def joined(direction: FloatArray | float) -> FloatArray:
        carried, restarted = direction * np.diff(counter), direction * counter[1:]
        return np.where(np.abs(restarted - expected) < 0.3 * np.abs(carried - expected), restarted, carried)

    flow = np.sign(np.where(current[1:] != 0, current[1:], current[:-1]))
    # Only a steady current says what should have moved: a gap in the log can hide a whole discharge.
    steady = current[1:] * current[:-1] > 0
    judged = steady if steady.any() else slice(None)
    return min((joined(1.0), joined(-1.0), joined(flow)), key=lambda moves: np.abs(moves - expected)[judged].sum())


def _resolution(values: FloatArray) -> float:
    steps = np.abs(np.diff(values))
    return float(steps[steps > 0].min()) if steps.any() else 0.0


def compare(counted: FloatArray, expected: FloatArray, current: FloatArray) -> tuple[float, float] | None:
    """Counter over integral and its rounding error, where the current is steady enough for both to be exact."""
    size = np.abs(current[1:])
    steady = (np.abs(np.diff(current)) <= 0.05 * size) & (size > 0.01 * size.max()) & (expected != 0)
    total = np.abs(expected[steady]).sum()
    if steady.sum() < 5 or total < 0.05 * np.abs(expected).sum():
        return None
    stretches = np.count_nonzero(np.diff(steady)) / 2 + 1
    tick = float(np.abs(counted[counted != 0]).min()) if counted.any() else 0.0
    rounding = 2 * tick * np.sqrt(stretches) / total if (counted[steady] == 0).any() else 0.0
    return float(np.abs(counted[steady]).sum() / total), float(rounding)


def trusted_counter(moves: FloatArray, expected: FloatArray, current: FloatArray, found: Findings) -> FloatArray | None:
    """The net counter if it is consistent with the logged current and fine enough to be of use."""
    comparison = compare(moves, expected, current)
    if comparison is None:
        total = np.abs(expected).sum()
        return accumulate(moves) if total and 0.5 < np.abs(moves).sum() / total < 2 else None
    ratio, rounding = comparison
    if abs(ratio - 1) <= _AGREEMENT + rounding:
        net = accumulate(moves)
        coarse = rounding > 0.02 and _resolution(np.round(net, 12)) > 0.005 * np.ptp(net)
        return None if coarse else net
    disagreement = f"The cycler's counter shows {ratio:.4g} times the charge that the logged current gives"
    peak = np.abs(current).max()
    digit = next(
        (10.0**-places for places in range(9) if np.allclose(current.round(places), current, 0, peak / 1e6)), 0
    )
    if abs(ratio - 1) < min(0.5, digit / 2 / np.abs(current[current != 0]).mean()):
        found.warnings.append(f"{disagreement}, which is coarsely rounded; the counter was used.")
        return accumulate(moves)
    found.holds.append(f"{disagreement}: check the units of time, current and capacity. The current was used.")
    return None


def step_aware_integral(time: FloatArray, current: FloatArray, step_time: FloatArray) -> FloatArray | None:
    """Net Ah with each step starting when its step time says. None if the plain integral is as good."""
    intervals, plain = np.diff(time), integrate(time, current)
    edge = (np.diff(step_time) < 0) & (step_time[1:] <= intervals * 1.001)
    split = (current[1:] * step_time[1:] + current[:-1] * (intervals - step_time[1:])) / 3600
    moves = np.where(edge, split, plain)
    return accumulate(moves) if np.abs(moves - plain).sum() > 0.001 * np.abs(plain).sum() else None


def check_gaps(time: FloatArray, current: FloatArray, explained: NDArray[np.bool_] | None, found: Findings) -> None:
    """Without a counter, what flowed during a break in the log is a guess."""
    intervals, moved = np.diff(time), integrate(time, current)
    rows = np.flatnonzero((intervals > 60) & (-moved > 0.01 * np.ptp(accumulate(moved))))
    for row in rows.tolist():
        around = np.delete(intervals[max(row - 3, 0) : row + 4], min(row, 3))
        if len(around) and intervals[row] > 10 * around.max() and not (explained is not None and explained[row]):
            found.holds.append(
                f"Nothing was logged for {intervals[row]:.0f} s after {time[row]:.0f} s and there is no usable "
                f"counter, so {-moved[row]:.3g} Ah of discharge is a guess."
            )
            return
