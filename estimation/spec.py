"""What the numerics must know about a battery before they see its samples."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from estimation.errors import InputError
from estimation.series import Series


@dataclass(frozen=True)
class Chemistry:
    """Typical per-cell voltages, used where the battery's own are not given."""

    v_min: float
    v_nominal: float
    v_max: float


CHEMISTRIES = {
    "nmc": Chemistry(2.7, 3.65, 4.2),
    "nca": Chemistry(2.5, 3.6, 4.2),
    "lco": Chemistry(3.0, 3.7, 4.2),
    "lmo": Chemistry(3.0, 3.75, 4.2),
    "lfp": Chemistry(2.5, 3.2, 3.65),
    "lto": Chemistry(1.5, 2.3, 2.8),
}


@dataclass(frozen=True)
class CellSpec:
    """A battery as seen at its terminals: `rated_ah` is the whole unit's, voltages are per cell."""

    rated_ah: float
    chemistry: str
    series: int
    v_min: float
    v_max: float
    # False when the window is the chemistry's typical one, so a test may fairly have used another cut-off.
    window_stated: bool = True

    @classmethod
    def create(
        cls, rated_ah: float, chemistry: str, series: int = 1, v_min: float | None = None, v_max: float | None = None
    ) -> Self:
        if chemistry not in CHEMISTRIES:
            raise InputError(f"Unknown chemistry {chemistry!r}: choose one of {', '.join(CHEMISTRIES)}.")
        if not (math.isfinite(rated_ah) and rated_ah > 0):
            raise InputError(f"The rated capacity must be above 0 Ah, not {rated_ah:g}.")
        if series < 1:
            raise InputError(f"The series count must be at least 1, not {series}.")
        typical = CHEMISTRIES[chemistry]
        low = typical.v_min if v_min is None else v_min
        high = typical.v_max if v_max is None else v_max
        if not 0 < low < high <= 5.5:
            raise InputError(
                f"The window {low:g} to {high:g} V is not one cell's: give voltages per cell, low to high."
            )
        return cls(rated_ah, chemistry, series, low, high, window_stated=v_min is not None)


def check_voltage_range(series: Series, spec: CellSpec) -> None:
    """Refuses a log whose voltage does not suit the chemistry and the series count."""
    middle_v, top_v = np.percentile(series.voltage_v, [50, 99])
    if middle_v < spec.v_min * spec.series * 0.9 or top_v > (spec.v_max + 0.2) * spec.series:
        raise InputError(
            f"{series.name}: its voltage ({series.voltage_v.min():.4g} to {series.voltage_v.max():.4g} V) does not fit "
            f"{spec.series} {spec.chemistry.upper()} in series ({spec.v_min * spec.series:.4g} to "
            f"{spec.v_max * spec.series:.4g} V). Check the chemistry, series count and voltage limits."
        )
