"""The cells in stock, and how far those of one pack may differ."""

from dataclasses import dataclass

import numpy as np

from estimation.errors import InputError
from estimation.series import FloatArray

# One pack's cells lie within this of each other on every axis. The excess allows for rounding at the limit itself.
WIDTH = 1 + 1e-9


@dataclass(frozen=True, eq=False)
class Stock:
    """An entry per cell. A quantity is None when no cell has it, and NaN for a cell that lacks it."""

    capacity_ah: FloatArray
    resistance_ohm: FloatArray | None = None
    self_discharge_percent: FloatArray | None = None
    # 0 for the best grade.
    grade_rank: FloatArray | None = None
    remaining_cycles: FloatArray | None = None


@dataclass(frozen=True)
class Tolerances:
    """How far a pack's highest value may exceed its lowest; None sets no limit."""

    capacity_percent: float | None = None
    resistance_percent: float | None = None
    self_discharge_points: float | None = None
    grade_steps: int | None = None
    outlook_percent: float | None = None

    def __post_init__(self) -> None:
        for name, limit in vars(self).items():
            if limit is not None and not 0 <= limit < np.inf:
                raise InputError(f"The tolerance {name} must be zero or more, not {limit:g}.")


TOLERANCE_LABELS = {
    "capacity_percent": "Capacity spread (%)",
    "resistance_percent": "Resistance spread (%)",
    "self_discharge_points": "Self-discharge spread (points a month)",
    "grade_steps": "Grades apart",
    "outlook_percent": "Spread of remaining cycles (%)",
}
# Common practice for rebuilt packs: capacity within ±5 %, resistance within ±10 %, one grade.
ADVISED = Tolerances(capacity_percent=10, resistance_percent=20, grade_steps=0)


def axes(stock: Stock, tolerances: Tolerances) -> dict[str, FloatArray]:
    """Each limited quantity, by its name, scaled so that its tolerance is 1. NaN where a cell lacks it."""
    scaled = {}
    for name, values, limit, relative in (
        ("capacity", stock.capacity_ah, tolerances.capacity_percent, True),
        ("resistance", stock.resistance_ohm, tolerances.resistance_percent, True),
        ("self-discharge", stock.self_discharge_percent, tolerances.self_discharge_points, False),
        ("grade", stock.grade_rank, tolerances.grade_steps, False),
        ("outlook", stock.remaining_cycles, tolerances.outlook_percent, True),
    ):
        if limit is None:
            continue
        known = np.full(len(stock.capacity_ah), np.nan) if values is None else values
        position, width = (np.log(np.maximum(known, 1e-12)), np.log1p(limit / 100)) if relative else (known, limit)
        scaled[name] = position / max(width, 1e-9)
    return scaled


def spread_percent(values: FloatArray | None) -> float | None:
    """How far the highest exceeds the lowest."""
    if values is None or not (values > 0).all():
        return None
    return float(100 * (values.max() / values.min() - 1))
