"""Arranging one pack's cells so that its weakest parallel group is as strong as it can be."""

import numpy as np

from estimation.series import FloatArray

# Closer to level than this share of a group's capacity, nothing measurable is left to gain.
LEVEL_ENOUGH = 2e-5


def _dealt(capacity_ah: FloatArray, cells: np.ndarray, series: int) -> np.ndarray:
    """The better of dealing to and fro, and dealing each round's strongest cell to the weakest group."""
    rounds = cells[np.argsort(-capacity_ah[cells], kind="stable")].reshape(-1, series)
    to_and_fro, to_weakest, sums = rounds.copy(), rounds.copy(), np.zeros(series)
    to_and_fro[1::2] = rounds[1::2, ::-1]
    for dealt, hand in zip(to_weakest, rounds, strict=True):
        dealt[np.argsort(sums, kind="stable")] = hand
        sums += capacity_ah[dealt]
    return max(to_and_fro.T, to_weakest.T, key=lambda groups: usable_ah(capacity_ah, groups))


def usable_ah(capacity_ah: FloatArray, groups: np.ndarray) -> float:
    return float(capacity_ah[groups].sum(axis=1).min())


def level(capacity_ah: FloatArray, cells: np.ndarray, series: int) -> np.ndarray:
    """The cells as a row per group. Dealing is the optimum for up to two in parallel; swaps improve on it beyond."""
    groups = _dealt(capacity_ah, cells, series)
    while groups.shape[1] > 2:
        held = capacity_ah[groups]
        sums = held.sum(axis=1)
        weakest = sums.argmin()
        if sums[weakest] >= sums.mean() * (1 - LEVEL_ENOUGH):
            break
        moved = held - held[weakest][:, None, None]
        gain = np.minimum(moved, (sums - sums[weakest])[:, None] - moved)
        own, group, other = np.unravel_index(gain.argmax(), gain.shape)
        if gain[own, group, other] <= 1e-9 * sums[weakest]:
            break
        groups[weakest, own], groups[group, other] = groups[group, other], groups[weakest, own]
    return groups
