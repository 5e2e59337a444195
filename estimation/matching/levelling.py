"""Arranges one pack's cells to maximise min over groups (Σ capacity), which is the capacity of the series string.

This is multiway number partitioning into groups of equal size, by a greedy start and then pairwise swaps.
"""

import numpy as np

from estimation.series import FloatArray

# Swapping stops once the weakest group is within this share of the mean.
_IMBALANCE_TOLERANCE = 2e-5


def _initial_groups(capacity_ah: FloatArray, cells: np.ndarray, series: int) -> np.ndarray:
    """The better of a serpentine order, and giving each round's strongest cell to the weakest group."""
    rounds = cells[np.argsort(-capacity_ah[cells], kind="stable")].reshape(-1, series)
    serpentine, greedy, sums = rounds.copy(), rounds.copy(), np.zeros(series)
    serpentine[1::2] = rounds[1::2, ::-1]
    for assigned, round_cells in zip(greedy, rounds, strict=True):
        assigned[np.argsort(sums, kind="stable")] = round_cells
        sums += capacity_ah[assigned]
    return max(serpentine.T, greedy.T, key=lambda groups: usable_ah(capacity_ah, groups))


def usable_ah(capacity_ah: FloatArray, groups: np.ndarray) -> float:
    return float(capacity_ah[groups].sum(axis=1).min())


def level(capacity_ah: FloatArray, cells: np.ndarray, series: int) -> np.ndarray:
    """The cells as a row per group. The first order is optimal for up to two in parallel; beyond, swaps help."""
    groups = _initial_groups(capacity_ah, cells, series)
    while groups.shape[1] > 2:
        cells_ah = capacity_ah[groups]
        sums = cells_ah.sum(axis=1)
        weakest = sums.argmin()
        if sums[weakest] >= sums.mean() * (1 - _IMBALANCE_TOLERANCE):
            break
        moved = cells_ah - cells_ah[weakest][:, None, None]
        gain = np.minimum(moved, (sums - sums[weakest])[:, None] - moved)
        own, group, other = np.unravel_index(gain.argmax(), gain.shape)
        if gain[own, group, other] <= 1e-9 * sums[weakest]:
            break
        groups[weakest, own], groups[group, other] = groups[group, other], groups[weakest, own]
    return groups
