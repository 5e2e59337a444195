"""Simulated annealing over a small stock, where swapping cells between packs still gains something.

    score = Σ over packs (the weakest group's capacity - penalty × the excess over the tolerances)

A move swaps two cells. One that loses Δ is accepted with probability exp(-Δ / T), and T falls geometrically.
"""

import math

import numpy as np

from estimation.matching.allocation import unused
from estimation.matching.stock import WIDTH
from estimation.series import FloatArray

_MOVES = 12_000
_FINAL_COOLING = 0.003


def anneal(
    capacity_ah: FloatArray, points: FloatArray, packs: list[np.ndarray], random: np.random.Generator
) -> list[np.ndarray]:
    """The best arrangement met that keeps every tolerance. On the way they may be broken, at a penalty."""
    series, parallel = packs[0].shape
    size, placed = series * parallel, len(packs) * series * parallel
    start = np.concatenate([*(pack.ravel() for pack in packs), unused(len(capacity_ah), packs)])
    # Lists, a place per cell with the leftovers last: numpy is slower at this size.
    cells, capacities_ah, axes = start.tolist(), capacity_ah[start].tolist(), points[start].T.tolist()
    columns = [cells, capacities_ah, *axes]
    initial_temperature = 0.3 * float(capacity_ah.std()) + 1e-12
    penalty = float(random.choice([3, 30])) * initial_temperature

    def objective(pack: int) -> tuple[float, float]:
        """The pack's score, and its excess over the tolerances."""
        first = pack * size
        usable = min([sum(capacities_ah[place : place + parallel]) for place in range(first, first + size, parallel)])
        excess = 0.0
        for axis in axes:
            own = axis[first : first + size]
            excess += max(0.0, max(own) - min(own) - WIDTH)
        return usable - penalty * excess, excess

    def swap(one: int, other: int) -> None:
        for column in columns:
            column[one], column[other] = column[other], column[one]

    scores = {pack: objective(pack) for pack in range(len(packs))}
    best, gained, best_gain = cells[:placed], 0.0, 0.0
    thresholds = initial_temperature * np.geomspace(1, _FINAL_COOLING, _MOVES) * random.exponential(size=_MOVES)
    moves = random.integers([placed, len(cells)], size=(_MOVES, 2)).tolist()
    for (one, other), threshold in zip(moves, thresholds.tolist(), strict=True):
        if one // parallel == other // parallel:
            continue
        swap(one, other)
        changed = {place // size: objective(place // size) for place in (one, other) if place < placed}
        gain = math.fsum(score - scores[pack][0] for pack, (score, _) in changed.items())
        if gain < -threshold:
            swap(one, other)
            continue
        gained += gain
        scores |= changed
        if gained > best_gain + 1e-9 * initial_temperature and not any(excess for _, excess in scores.values()):
            best, best_gain = cells[:placed], gained
    return list(np.reshape(best, (-1, series, parallel)))
