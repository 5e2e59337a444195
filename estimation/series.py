"""The record in which readers and benches pass samples to the numerics."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from estimation.coulomb_counting import cumulative_trapezoid

FloatArray = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Columns:
    """A record whose arrays all have the same rows."""

    def channels(self) -> dict[str, np.ndarray]:
        """Its arrays by name, without those that are None."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}

    def take(self, rows: slice | np.ndarray) -> Self:
        return replace(self, **{name: values[rows] for name, values in self.channels().items()})


@dataclass(frozen=True, eq=False)
class Series(Columns):
    """Samples of one battery. Time never decreases; time, current and voltage are finite; charge is positive.

    An optional channel is None when it was not logged and may hold NaN where a single reading is missing.
    """

    time_s: FloatArray
    current_a: FloatArray
    voltage_v: FloatArray
    temperature_c: FloatArray | None = None
    ambient_c: FloatArray | None = None
    # The cycler's own charge counter: signed, zero at the first sample, joined across resets. Set only if trusted.
    net_ah: FloatArray | None = None
    # One row per sample, one column per series group, from the first tap.
    cell_voltages_v: FloatArray | None = None
    # Changes value whenever the cycler enters a new step.
    step: NDArray[np.int64] | None = None
    name: str = ""

    def __len__(self) -> int:
        return len(self.time_s)

    def charge_ah(self) -> FloatArray:
        """Net charge since the first sample: the counter where there is one, else the trapezoid integral."""
        if self.net_ah is not None:
            return self.net_ah - self.net_ah[0]
        return cumulative_trapezoid(self.time_s, self.current_a) / 3600
