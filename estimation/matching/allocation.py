"""Sharing cells out into as many packs as the tolerances allow.

Cells are points, numbered from the highest capacity down, and a pack is a set that fits in a box of side WIDTH.
Packs are formed by greedy sweeps, and more are then sought by large-neighbourhood search (`add_packs`).
"""

import math

import numpy as np

from estimation.matching.stock import WIDTH
from estimation.series import FloatArray

Cells = np.ndarray
_BOXES_TRIED = 64
# A search that fails is not repeated for cells close to that one. "Close" grows by a whole tolerance for each
# _SEARCH_BUDGET candidates searched in vain, which bounds the time on a large stock and leaves a small one alone.
_SEARCH_BUDGET, _SEARCH_OVERHEAD = 2_000_000, 500
# Effort is counted in cells tried as a pack's first, not in seconds, so that a result can be repeated.
_REBUILDING_EFFORT = 6000
_MOST_REBUILDS = 400


def _corners(offsets: FloatArray, random: np.random.Generator) -> FloatArray:
    """Lower corners of boxes that hold the origin: all that differ, or a sample of them."""
    edges = [np.unique(axis[axis <= 0]) if np.ptp(axis) > WIDTH else axis.min(keepdims=True) for axis in offsets]
    if math.prod(map(len, edges)) <= _BOXES_TRIED:
        return random.permutation(np.stack(np.meshgrid(*edges), axis=-1).reshape(-1, len(edges)))
    return np.column_stack([edge[random.integers(len(edge), size=_BOXES_TRIED)] for edge in edges])


def _earliest_fitting(offsets: FloatArray, size: int, random: np.random.Generator) -> Cells | None:
    """`size` of these points (axis by point) that share a box with the first, the last as early as possible."""
    if (np.ptp(offsets[:, :size], axis=1) <= WIDTH).all():
        return np.arange(size)
    searched = 4 * size
    while True:
        some = offsets[:, :searched]
        corners = _corners(some, random)
        inside = np.ones((len(corners), some.shape[1]), dtype=bool)
        for axis, edges in zip(some, corners.T[:, :, None], strict=True):
            inside &= (axis >= edges) & (axis <= edges + WIDTH)
        members = [np.flatnonzero(box)[:size] for box in inside[np.count_nonzero(inside, axis=1) >= size]]
        if members:
            return min(members, key=lambda cells: cells[-1])
        if searched >= offsets.shape[1]:
            return None
        searched *= 4


def sweep(points: FloatArray, order: Cells, size: int, random: np.random.Generator) -> list[Cells]:
    """Give each cell in turn a pack of the earliest cells that it fits with."""
    ordered, free, packs = np.ascontiguousarray(points[order].T), np.ones(len(order), dtype=bool), []
    remaining, pruned, prune_radius = len(order), np.zeros(len(order), dtype=bool), 0.0
    for first in range(len(order)):
        if remaining < size:
            break
        if not free[first] or pruned[first]:
            continue
        offsets = ordered[:, first:] - ordered[:, first, None]
        near = np.flatnonzero(free[first:] & (np.abs(offsets) <= WIDTH).all(axis=0))
        chosen = _earliest_fitting(offsets[:, near], size, random) if len(near) >= size else None
        if chosen is None:
            remaining -= 1
            if len(near) >= size:
                prune_radius += (len(near) + _SEARCH_OVERHEAD) / _SEARCH_BUDGET
                pruned[first:] |= (np.abs(offsets) < prune_radius).all(axis=0)
            continue
        free[first + near[chosen]] = False
        remaining -= size
        packs.append(np.sort(order[first + near[chosen]]))
    return packs


def consecutive(points: FloatArray, size: int) -> list[Cells]:
    """Runs of neighbours in capacity, passing over any cell whose run breaks a tolerance."""
    packs, first = [], 0
    while first + size <= len(points):
        fits = (np.ptp(points[first : first + size], axis=0) <= WIDTH).all()
        if fits:
            packs.append(np.arange(first, first + size))
        first += size if fits else 1
    return packs


def unused(count: int, packs: list[Cells]) -> Cells:
    return np.setdiff1d(np.arange(count), np.concatenate(packs, axis=None)) if packs else np.arange(count)


def random_order(points: FloatArray, cells: Cells, random: np.random.Generator) -> Cells:
    """The cells sorted along a random direction, or from the outside in, with a little jitter."""
    own = points[cells] + random.normal(0, random.choice([0.02, 0.3]), (len(cells), points.shape[1]))
    if random.random() < 0.3:
        return cells[np.argsort(-np.linalg.norm(own - own.mean(axis=0), axis=1))]
    return cells[np.argsort(own @ random.normal(size=points.shape[1]))]


def add_packs(points: FloatArray, packs: list[Cells], size: int, random: np.random.Generator) -> list[Cells]:
    """Break up the packs around a leftover and build them again, which can gather leftovers into new packs."""
    best, spare, effort = packs, unused(len(points), packs), 0
    centres = np.array([points[pack].mean(axis=0) for pack in packs]).reshape(-1, points.shape[1])
    for _ in range(_MOST_REBUILDS):
        if len(spare) < size or effort > _REBUILDING_EFFORT:
            break
        around = points[random.choice(spare)]
        distance = np.abs(centres - around).max(axis=1) + random.uniform(0, 0.5, len(packs))
        broken = np.argsort(distance)[: random.integers(1, 5)]
        nearby = spare[np.argsort(np.abs(points[spare] - around).max(axis=1))[: 3 * size + 8]]
        pool = np.concatenate([nearby, *(packs[index] for index in broken)])
        rebuilt = sweep(points, random_order(points, pool, random), size, random)
        effort += len(nearby) // 2 + len(rebuilt)
        if rebuilt and len(rebuilt) >= len(broken):
            kept = np.delete(np.arange(len(packs)), broken)
            packs = [packs[index] for index in kept] + rebuilt
            centres = np.vstack([centres[kept], *(points[pack].mean(axis=0) for pack in rebuilt)])
            spare = np.setdiff1d(np.union1d(spare, pool), np.concatenate(rebuilt))
            if len(packs) > len(best):
                best = packs
    return best


def upgrade(points: FloatArray, packs: list[Cells]) -> list[Cells]:
    """Put leftovers in the place of weaker cells wherever they fit."""
    spare, upgraded = unused(len(points), packs), []
    for pack in sorted(packs, key=lambda pack: pack[-1]):
        while len(pack) > 1:
            rest = points[pack[:-1]]
            stronger = spare[spare < pack[-1]]
            offered = points[stronger]
            fits = ((offered >= rest.max(axis=0) - WIDTH) & (offered <= rest.min(axis=0) + WIDTH)).all(axis=1)
            if not fits.any():
                break
            cell = stronger[fits].min()
            spare[spare == cell] = pack[-1]
            pack = np.sort(np.append(pack[:-1], cell))
        upgraded.append(pack)
    return upgraded
