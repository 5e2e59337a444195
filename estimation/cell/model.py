"""A battery as seen at its terminals: one cell, or a module treated as one."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from estimation.cell.diffusion import Diffusion
from estimation.cell.step import Values, thermal_step
from estimation.cell.tables import Circuit, Ocv
from estimation.errors import InputError
from estimation.spec import CellSpec


@dataclass(frozen=True)
class Thermal:
    """One mass that its losses heat and the ambient cools."""

    heat_capacity_j_per_k: float
    cooling_w_per_k: float

    def __post_init__(self) -> None:
        if not (0 < self.heat_capacity_j_per_k < math.inf and 0 < self.cooling_w_per_k < math.inf):
            raise InputError("thermal.heat_capacity_j_per_k and thermal.cooling_w_per_k must be above 0.")

    def step(self, temperature_c: Values, ambient_c: float, heat_w: Values, dt_s: float) -> Values:
        return thermal_step(temperature_c, ambient_c, heat_w, dt_s, self.heat_capacity_j_per_k, self.cooling_w_per_k)


@dataclass(frozen=True, eq=False)
class CellModel:
    """Voltages and resistances are the whole unit's. SOC is 100 at full charge and falls by 100 over `capacity_ah`."""

    spec: CellSpec
    capacity_ah: float
    ocv: Ocv
    circuit: Circuit
    # None: the battery stays at the temperature that it is given.
    thermal: Thermal | None = None
    # Where the model came from and how well it fits, as plain data. No voltage is computed from it.
    fit: dict[str, Any] = field(default_factory=dict)
    # With it, the OCV and the circuit are read at the electrodes' surface SOC instead of the mean.
    diffusion: Diffusion | None = None

    def __post_init__(self) -> None:
        if not 0 < self.capacity_ah < math.inf:
            raise InputError(f"capacity_ah must be above 0, not {self.capacity_ah:g}.")

    @property
    def v_min(self) -> float:
        return self.spec.v_min * self.spec.series

    @property
    def v_max(self) -> float:
        return self.spec.v_max * self.spec.series

    def tested(self, quantity: str) -> list[float] | None:
        """The least and greatest `soc_percent`, `temperature_c` or `current_a` that its fit saw, if it says."""
        try:
            least, greatest = map(float, self.fit["tested"][quantity])
        except (KeyError, TypeError, ValueError, OverflowError):
            return None
        return [least, greatest]

    def scaled(self, *, capacity: float = 1.0, resistance: float = 1.0) -> Self:
        """A battery of the same kind whose capacity and resistances are these multiples."""
        circuit = replace(self.circuit, resistance_ohm=self.circuit.resistance_ohm * resistance)
        return replace(self, capacity_ah=self.capacity_ah * capacity, circuit=circuit)

    def at_age(self, cycles: float) -> Self:
        return replace(self, ocv=replace(self.ocv, cycles=cycles))


def likely_branch(soc_percent: float) -> float:
    """The hysteresis state if the history is unknown: +1 at full, which follows a charge, -1 at empty, else 0."""
    return float(np.interp(soc_percent, [0, 10, 90, 100], [-1, 0, 0, 1]))
