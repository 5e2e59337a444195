"""What a matched pack will deliver, and what its builder should know."""

from dataclasses import dataclass

import numpy as np

from estimation.cell.model import CellModel
from estimation.cell.packs import in_series_and_parallel, predict_pack
from estimation.matching.stock import ADVISED, Stock, spread_percent

C_RATE = 0.2
_LEAST_USABLE_SHARE = 0.5


@dataclass(frozen=True)
class PackFigures:
    """`capacity_ah` is the weakest group's. What is usable under load, at C_RATE, takes a cell model."""

    capacity_ah: float
    group_capacities_ah: list[float]
    usable_ah: float | None
    usable_wh: float | None
    # From 1.
    limiting_group: int
    resistance_ohm: float | None
    capacity_spread_percent: float | None
    resistance_spread_percent: float | None
    warnings: list[str]


def describe(stock: Stock, pack: np.ndarray, model: CellModel | None) -> PackFigures:
    """The pack's resistance is of the same kind as the stock's, and leaves out its connections."""
    capacity_ah = stock.capacity_ah[pack]
    cell_ohm = None if stock.resistance_ohm is None else stock.resistance_ohm[pack]
    if cell_ohm is not None and np.isnan(cell_ohm).any():
        cell_ohm = None
    groups_ah, spreads = capacity_ah.sum(axis=1), (spread_percent(capacity_ah), spread_percent(cell_ohm))
    advised = {"capacity": ADVISED.capacity_percent, "resistance": ADVISED.resistance_percent}
    warnings = [
        f"Its cells differ by {spread:.1f} % in {name}, where at most {limit:g} % is advised."
        for (name, limit), spread in zip(advised.items(), spreads, strict=True)
        if spread and limit and spread > limit + 1e-6
    ]
    predicted = predict_pack(model, capacity_ah, cell_ohm, c_rate=C_RATE) if model else None
    if predicted and predicted.usable_ah < _LEAST_USABLE_SHARE * groups_ah.min():
        warnings.append(
            f"Only {predicted.usable_ah:.3g} of its {groups_ah.min():.4g} Ah are usable at {C_RATE:g}C: check the "
            "units of capacity and resistance."
        )
    return PackFigures(
        capacity_ah=float(groups_ah.min()),
        group_capacities_ah=groups_ah.tolist(),
        usable_ah=predicted.usable_ah if predicted else None,
        usable_wh=predicted.usable_wh if predicted else None,
        limiting_group=predicted.limiting_group if predicted else int(groups_ah.argmin()) + 1,
        resistance_ohm=None if cell_ohm is None else float(in_series_and_parallel(cell_ohm)),
        capacity_spread_percent=spreads[0],
        resistance_spread_percent=spreads[1],
        warnings=warnings,
    )
