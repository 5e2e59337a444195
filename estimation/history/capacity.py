"""Capacity from the charge that moves for each 1 % of SOC.

    Q = 100 ΔAh / ΔSOC,    between the first passages of two whole points of SOC

After Yang, Kim and Kim, who fit a normal distribution to these estimates, with the SOC of an EKF. Departures:

- The SOC is the BMS's unless there is a cell model. The BMS's mostly returns the capacity that it assumes.
- First passages let regeneration cancel out. A log is divided at gaps, at plugging in and at turns of 10 points.
- Where few rows cover a point, several points make one estimate, since they share their error.
"""

from collections.abc import Iterator

import numpy as np

from estimation.history.charge import moved_ah
from estimation.history.drive import Drive, blocks
from estimation.history.normal_fit import StepEstimates
from estimation.history.phases import Phases
from estimation.series import FloatArray

FEWEST_POINTS = 4
# A rise or fall of this many points that is then undone is a leg of its own.
_TURN_PERCENT = 10
_ROWS_PER_ESTIMATE = 3


def capacity_steps(drive: Drive, phases: Phases, rated_ah: float, *, by_counters: bool) -> StepEstimates:
    """The capacity in Ah that each whole point of SOC implies, at the row that completed it."""
    if drive.soc_percent is None:
        return StepEstimates(why_not="The log has no SOC, and none was estimated with a cell model.")
    rows, capacities = [np.empty(0, int)], [np.empty(0)]
    net_ah = _net_ah(drive, rated_ah, by_counters)
    for leg in _monotonic_stretches(drive, drive.soc_percent, phases, by_counters):
        soc = drive.soc_percent[leg]
        direction = 1 if soc[-1] > soc[0] else -1
        passed, point_ah = _first_passages(direction * soc, net_ah[leg])
        rows.append(leg.start + passed[1:])
        capacities.append(100 * direction * point_ah)
    found = np.concatenate(capacities)
    too_few = f"The SOC passes fewer than {FEWEST_POINTS} whole points while the log runs without a gap."
    return StepEstimates(np.concatenate(rows), found, too_few if len(found) < FEWEST_POINTS else "")


def _net_ah(drive: Drive, rated_ah: float, by_counters: bool) -> FloatArray:
    net_ah = np.zeros(len(drive))
    for rows in blocks(len(drive), overlap=1):
        moved = moved_ah(drive.take(rows), rated_ah, np.inf, by_counters=by_counters)
        net_ah[rows.start + 1 : rows.stop] = net_ah[rows.start] + np.cumsum(moved.in_ah - moved.out_ah)[:-1]
    return net_ah


def _monotonic_stretches(drive: Drive, soc: np.ndarray, phases: Phases, by_counters: bool) -> Iterator[slice]:
    """Stretches over which the SOC goes mainly one way and all the charge is accounted for."""
    known = np.isfinite(soc)
    ends = ~known[:-1] | ~known[1:] | (phases.plugged[1:] != phases.plugged[:-1])
    if by_counters and drive.charged_ah is not None and drive.discharged_ah is not None:
        # Counters go on counting while the logger is silent.
        gaps = np.flatnonzero(phases.before_gap[:-1])
        counted = [counter[gaps + 1] >= counter[gaps] for counter in (drive.charged_ah, drive.discharged_ah)]
        ends[gaps] |= ~(counted[0] & counted[1])
    else:
        ends |= phases.before_gap[:-1]
    bounds = np.concatenate(([0], np.flatnonzero(ends) + 1, [len(soc)]))
    moves = np.maximum.reduceat(soc, bounds[:-1]) - np.minimum.reduceat(soc, bounds[:-1]) > 1
    for start, stop in zip(bounds[:-1][moves], bounds[1:][moves], strict=True):
        turns = start + _turning_points(soc[start:stop])
        yield from map(slice, turns[:-1], turns[1:] + 1)


def _turning_points(soc: np.ndarray) -> np.ndarray:
    """The rows of the extremes between which the SOC swings."""
    points = np.floor(soc)
    changes = np.append(0, np.flatnonzero(points[1:] != points[:-1]) + 1)
    levels = points[changes].tolist()
    turns, lowest, highest, direction = [], 0, 0, 0
    for index, level in enumerate(levels):
        lowest = index if level < levels[lowest] else lowest
        highest = index if level > levels[highest] else highest
        if direction <= 0 and level - levels[lowest] >= _TURN_PERCENT:
            turns.append(lowest)
            direction, highest = 1, index
        elif direction >= 0 and levels[highest] - level >= _TURN_PERCENT:
            turns.append(highest)
            direction, lowest = -1, index
    return changes[[*turns, highest if direction > 0 else lowest] if direction else sorted((lowest, highest))]


def _first_passages(soc: np.ndarray, net_ah: FloatArray) -> tuple[np.ndarray, FloatArray]:
    """The rows of the first passages of whole points, and the Ah a point between them. Regeneration cancels out."""
    reached = np.maximum.accumulate(soc)
    levels = np.arange(np.floor(reached[0]) + 1, np.floor(reached[-1]) + 1, dtype=soc.dtype)
    # Points that fall between the same few rows share their error, and would pass for independent estimates.
    points = max(1, min(round(_ROWS_PER_ESTIMATE * len(levels) / len(soc)), len(levels) // (FEWEST_POINTS + 1)))
    levels = levels[::points]
    after = np.searchsorted(reached, levels)
    share = (levels - soc[after - 1]) / (soc[after] - soc[after - 1])
    return after, np.diff(net_ah[after - 1] + share * (net_ah[after] - net_ah[after - 1])) / points
