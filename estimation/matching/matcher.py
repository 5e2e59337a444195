"""As many packs as the tolerances allow, and among those the most usable capacity."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from estimation.errors import InputError
from estimation.matching import allocation
from estimation.matching.annealing import anneal
from estimation.matching.levelling import level, usable_ah
from estimation.matching.stock import WIDTH, Stock, Tolerances, axes
from estimation.series import FloatArray

MOST_CELLS_ANNEALED = 120
_ANNEALING_RUNS = 8
# Sweeps from further directions are tried while their cells add up to less than this.
_SWEEPING_EFFORT = 5000
_MOST_SWEEPS = 60
# Annealing mixes cells of unlike capacity, which a smaller gain than this does not repay.
_LEAST_ANNEALING_GAIN = 2e-4

Packs = list[np.ndarray]


@dataclass(frozen=True, eq=False)
class Matching:
    """Cells are positions in the stock. Each pack has a row per parallel group; the strongest pack is first."""

    packs: Packs
    leftovers: dict[int, str]


def _total_ah(capacity_ah: FloatArray, packs: Packs) -> float:
    return sum(usable_ah(capacity_ah, pack) for pack in packs)


def _allocations(points: FloatArray, size: int, random: np.random.Generator) -> list[Packs]:
    """The distinct ways found of making the most packs."""
    all_cells = np.arange(len(points))
    found = [allocation.consecutive(points, size)]
    if not points.shape[1] or size == 1 or len(points) < size:
        return found
    found.append(allocation.sweep(points, all_cells, size, random))
    found += [allocation.sweep(points, np.argsort(-axis, kind="stable"), size, random) for axis in points.T[1:2]]
    for _ in range(min(_MOST_SWEEPS, _SWEEPING_EFFORT // len(points))):
        found.append(allocation.sweep(points, allocation.random_order(points, all_cells, random), size, random))
    found.append(allocation.add_packs(points, max(found, key=len), size, random))
    most = max(map(len, found))
    upgraded = (allocation.upgrade(points, packs) for packs in found if len(packs) == most)
    return list({frozenset(map(bytes, packs)): packs for packs in upgraded}.values())


def _arrange(capacity_ah: FloatArray, points: FloatArray, series: int, parallel: int) -> Packs:
    """`capacity_ah` runs from high to low."""
    random = np.random.default_rng(0)
    options = [
        [level(capacity_ah, cells, series) for cells in packs]
        for packs in _allocations(points, series * parallel, random)
    ]
    options.sort(key=lambda packs: -_total_ah(capacity_ah, packs))
    best = options[0]
    sorting_is_optimal = not points.shape[1] and (parallel == 1 or series == 1)
    if not best or sorting_is_optimal or len(capacity_ah) > MOST_CELLS_ANNEALED:
        return best
    ceiling_ah = capacity_ah[: len(best) * series * parallel].sum() / series
    for run in range(_ANNEALING_RUNS):
        to_beat_ah = _total_ah(capacity_ah, best) * (1 + _LEAST_ANNEALING_GAIN)
        if to_beat_ah >= ceiling_ah:
            break
        annealed = anneal(capacity_ah, points, options[run % len(options)], random)
        if _total_ah(capacity_ah, annealed) > to_beat_ah:
            best = annealed
    return best


def _why_left_over(cell: int, scaled: dict[str, FloatArray], spare: int, size: int) -> str:
    surplus = f"Surplus: {spare} left over, and a pack takes {size}."
    if not scaled or len(next(iter(scaled.values()))) < size:
        return surplus
    near = {name: np.abs(axis - axis[cell]) <= WIDTH for name, axis in scaled.items()}
    scarcest = min(near, key=lambda name: near[name].sum())
    for what, peers in (
        (f"its {scarcest}", near[scarcest].sum() - 1),
        (f"its {' and '.join(near)} together", np.all(list(near.values()), axis=0).sum() - 1),
    ):
        if peers < size - 1:
            return f"Too few like it: {peers} within tolerance of {what}, and it needs {size - 1}."
    if spare < size:
        return surplus
    return f"No {size - 1} of the remaining cells were found to fit with it; {scarcest} is the tightest tolerance."


def match(
    stock: Stock,
    series: int,
    parallel: int,
    tolerances: Tolerances,
    *,
    most_packs: int | None = None,
    barred: Mapping[int, str] | None = None,
) -> Matching:
    """The same stock always gives the same packs. `barred` cells are left over, for the reasons given."""
    if min(series, parallel) < 1:
        raise InputError("A pack has at least one cell in series and one in parallel.")
    if not (stock.capacity_ah > 0).all():
        raise InputError("Every cell needs a capacity above zero.")
    scaled, size = axes(stock, tolerances), series * parallel
    leftovers = {
        int(cell): f"Its {name} is not known, and a tolerance is set for it."
        for name, axis in scaled.items()
        for cell in np.flatnonzero(np.isnan(axis))
    } | dict(barred or {})
    order = np.argsort(-stock.capacity_ah, kind="stable")
    order = order[~np.isin(order, list(leftovers))]
    binding = {name: axis[order] for name, axis in scaled.items() if len(order) and np.ptp(axis[order]) > WIDTH}
    points = np.array(list(binding.values())).reshape(len(binding), len(order)).T
    capacity_ah = stock.capacity_ah[order]
    packs = sorted(_arrange(capacity_ah, points, series, parallel), key=lambda pack: -usable_ah(capacity_ah, pack))
    spare = allocation.unused(len(order), packs)
    leftovers |= {int(order[cell]): _why_left_over(cell, binding, len(spare), size) for cell in spare}
    wanted = [order[np.sort(pack)] for pack in packs[:most_packs]]
    for pack in packs[len(wanted) :]:
        leftovers |= dict.fromkeys(order[pack].ravel().tolist(), f"Not needed: the limit on packs is {most_packs}.")
    return Matching(wanted, dict(sorted(leftovers.items())))
