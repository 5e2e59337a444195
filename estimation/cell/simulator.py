"""A model's response to a profile of current or power. `step` has the equations.

After Lee and Lee, "The Implementation of a Battery Simulator with Atypical Characteristics of Batteries". There each
element is a fixed share of one impedance over SOC; here each has a table over SOC, temperature and current.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimation.cell.model import CellModel, likely_branch
from estimation.cell.pack_simulator import SteppedPack
from estimation.cell.packs import Pack
from estimation.cell.tables import REFERENCE_C
from estimation.errors import InputError
from estimation.series import FloatArray


@dataclass(frozen=True, eq=False)
class Simulation:
    time_s: FloatArray
    current_a: FloatArray
    voltage_v: FloatArray
    # Of a pack: its emptiest group's SOC, and its hottest cell's temperature.
    soc_percent: FloatArray
    temperature_c: FloatArray
    # Of a pack of unequal cells: a column per series group, and the largest current in any one cell.
    group_voltage_v: FloatArray | None = None
    peak_cell_current_a: FloatArray | None = None


def simulate(
    model: CellModel | Pack,
    time_s: ArrayLike,
    *,
    current_a: ArrayLike | None = None,
    power_w: ArrayLike | None = None,
    initial_soc_percent: float = 100.0,
    temperature_c: ArrayLike | None = None,
    ambient_c: ArrayLike = REFERENCE_C,
) -> Simulation:
    """Start at rest and follow the load, positive on charge, through any voltage limit.

    Each value of the load is held over the interval that ends at its time, as cyclers log it. A measured
    `temperature_c` is taken as it is; without one the model's thermal mass starts at `ambient_c` and warms.
    """
    if (current_a is None) == (power_w is None):
        raise InputError("Give the load as either current or power.")
    time_s = np.array(time_s, dtype=float)
    load, surroundings_c = (
        np.full(time_s.shape, values, dtype=float)
        for values in (
            power_w if current_a is None else current_a,
            ambient_c if temperature_c is None else temperature_c,
        )
    )
    if not (time_s.size and np.isfinite(time_s).all() and np.isfinite(load).all()) or (np.diff(time_s) < 0).any():
        raise InputError("A profile needs finite loads and times that never decrease.")
    if not (np.abs(surroundings_c - 50) <= 150).all():
        raise InputError("Temperatures must lie between -100 and 200 °C.")
    if isinstance(model, Pack):
        stepped = SteppedPack(model, initial_soc_percent, surroundings_c[0])
        return _step_through(
            stepped, time_s, load, surroundings_c, power=current_a is None, heated=temperature_c is None
        )

    from estimation.cell.kernel import FlatModel, integrate

    flat, soc = FlatModel.of(model, heated=temperature_c is None), float(initial_soc_percent)
    rows = integrate(flat, time_s, load, current_a is None, surroundings_c, soc, likely_branch(soc))
    return Simulation(time_s, *rows)


def _step_through(
    stepped: SteppedPack, time_s: FloatArray, load: FloatArray, surroundings_c: FloatArray, *, power: bool, heated: bool
) -> Simulation:
    capacity_ah, rows = stepped.pack.capacity_ah, []
    for step in zip(load, np.diff(time_s, prepend=time_s[0]), surroundings_c, strict=True):
        state = stepped.carry(*step, power=power, heated=heated)
        soc_percent = np.average(state.soc_percent, axis=1, weights=capacity_ah).min()
        peak_a = np.abs(state.cell_current_a).max()
        rows.append((state.current_a, soc_percent, state.temperature_c.max(), state.group_voltage_v, peak_a))
    current_a, soc, temperature_c, group_v, peak_cell_a = map(np.array, zip(*rows, strict=True))
    return Simulation(time_s, current_a, group_v.sum(axis=1), soc, temperature_c, group_v, peak_cell_a)
