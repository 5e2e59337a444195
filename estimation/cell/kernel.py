"""The simulator's compiled loop over the equations of `step`. Importing this module imports numba."""

import math
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from estimation.cell import step
from estimation.cell.compiling import compiled_strictly
from estimation.cell.diffusion import MODE_GAINS, MODE_RATES
from estimation.cell.lookup import bracket, lerp
from estimation.cell.model import CellModel
from estimation.cell.tables import arrhenius_term
from estimation.series import FloatArray

_POWER_ITERATIONS = 12
_c_array = partial(np.array, dtype=float, order="C")


class FlatModel(NamedTuple):
    """A `CellModel` as floats and arrays of one memory layout, so that the loop is compiled once."""

    capacity_ah: float
    ocv_soc_percent: FloatArray
    ocv_temperature_c: FloatArray
    ocv_v: FloatArray
    half_gap_v: FloatArray
    circuit_soc_percent: FloatArray
    circuit_temperature_c: FloatArray
    circuit_current_a: FloatArray
    logarithms: FloatArray
    activation_k: float
    # Zero: the last pair is linear.
    saturation_v: float
    # Zero: the battery stays at the temperature that it is given.
    heat_capacity_j_per_k: float
    cooling_w_per_k: float
    # Zero: no diffusion.
    diffusion_s: float
    diffusion_activation_k: float
    charge_share: float

    @classmethod
    def of(cls, model: CellModel, *, heated: bool) -> Self:
        ocv, circuit, thermal, diffusion = model.ocv, model.circuit, model.thermal, model.diffusion
        return cls(
            capacity_ah=float(model.capacity_ah),
            ocv_soc_percent=_c_array(ocv.soc_percent),
            ocv_temperature_c=_c_array(ocv.surface[0]),
            ocv_v=_c_array(ocv.surface[1]),
            half_gap_v=_c_array(ocv.half_gap_v),
            circuit_soc_percent=_c_array(circuit.soc_percent),
            circuit_temperature_c=_c_array(circuit.temperature_c),
            circuit_current_a=_c_array(circuit.current_a),
            logarithms=_c_array(circuit.logarithms),
            activation_k=float(circuit.activation_k),
            saturation_v=float(circuit.saturation_v or 0),
            heat_capacity_j_per_k=float(thermal.heat_capacity_j_per_k if thermal and heated else 0),
            cooling_w_per_k=float(thermal.cooling_w_per_k if thermal else 0),
            diffusion_s=float(diffusion.time_s if diffusion else 0),
            diffusion_activation_k=float(diffusion.activation_k if diffusion else 0),
            charge_share=float(diffusion.charge_share if diffusion else 1),
        )


@compiled_strictly
def integrate(
    model: FlatModel,
    time_s: FloatArray,
    load: FloatArray,
    load_is_power: bool,
    surroundings_c: FloatArray,
    soc: float,
    branch: float,
) -> FloatArray:
    """Rows of current, voltage, SOC and temperature. `load[n]` is held from `time_s[n - 1]` to `time_s[n]`."""
    ocv_soc, ocv_c, ocv_v, half_gap_v = model.ocv_soc_percent, model.ocv_temperature_c, model.ocv_v, model.half_gap_v
    grid_soc, grid_c, grid_a = model.circuit_soc_percent, model.circuit_temperature_c, model.circuit_current_a
    logarithms, capacity_ah, heat_capacity = model.logarithms, model.capacity_ah, model.heat_capacity_j_per_k
    pairs, modes = len(logarithms) // 2, len(MODE_RATES) if model.diffusion_s > 0 else 0
    values, rc_v, free_v, pair_ohm = np.empty(len(logarithms)), np.zeros(pairs), np.empty(pairs), np.empty(pairs)
    lags, lags_per_a = np.zeros(modes), np.zeros(modes)
    out = np.empty((4, len(time_s)))
    temperature_c, last_c, current_a = surroundings_c[0], math.inf, 0.0
    # Lower nodes (0), upper nodes (1) and weights (w): s, t and i in the circuit's SOC, temperature and current, and
    # o and u in the OCV's SOC and temperature. Each search starts from the last one's result.
    s0 = t0 = i0 = o0 = u0 = 0
    for row in range(len(time_s)):
        dt_s = time_s[row] - time_s[max(row - 1, 0)]
        if heat_capacity == 0:
            temperature_c = surroundings_c[row]
        if temperature_c != last_c:
            last_c = temperature_c
            t0, t1, tw = bracket(grid_c, temperature_c, t0)
            u0, u1, uw = bracket(ocv_c, temperature_c, u0)
            inside_c = min(max(temperature_c, grid_c[0]), grid_c[-1])
            log_arrhenius = model.activation_k * arrhenius_term(temperature_c, inside_c)
            diffusion_s = model.diffusion_s * math.exp(model.diffusion_activation_k * arrhenius_term(temperature_c))
        free_lag = lag_per_a = 0.0
        for k in range(modes):
            fraction = step.settled_fraction(dt_s / diffusion_s * MODE_RATES[k])
            lags[k], lags_per_a[k] = step.diffusion_step(lags[k], MODE_GAINS[k], diffusion_s, capacity_ah, fraction)
            free_lag, lag_per_a = free_lag + lags[k], lag_per_a + lags_per_a[k]
        if not load_is_power:
            current_a = load[row]
        # The tables depend on the current, so a power is met by fixed-point iteration.
        for attempt in range(_POWER_ITERATIONS + 1):
            soc_change = step.soc_change_percent(current_a, dt_s, capacity_ah)
            new_branch = step.hysteresis_step(branch, soc_change)
            offset = step.surface_offset_percent(free_lag + lag_per_a * current_a, model.charge_share)
            surface = soc + soc_change + offset
            s0, s1, sw = bracket(grid_soc, surface, s0)
            i0, i1, iw = bracket(grid_a, current_a, i0)
            for k in range(len(values)):
                cold = lerp(
                    lerp(logarithms[k, t0, i0, s0], logarithms[k, t0, i0, s1], sw),
                    lerp(logarithms[k, t0, i1, s0], logarithms[k, t0, i1, s1], sw),
                    iw,
                )
                warm = lerp(
                    lerp(logarithms[k, t1, i0, s0], logarithms[k, t1, i0, s1], sw),
                    lerp(logarithms[k, t1, i1, s0], logarithms[k, t1, i1, s1], sw),
                    iw,
                )
                values[k] = math.exp(lerp(cold, warm, tw) + (log_arrhenius if k <= pairs else 0.0))
            o0, o1, ow = bracket(ocv_soc, surface, o0)
            open_circuit_v = lerp(lerp(ocv_v[u0, o0], ocv_v[u0, o1], ow), lerp(ocv_v[u1, o0], ocv_v[u1, o1], ow), uw)
            open_circuit_v += new_branch * lerp(half_gap_v[o0], half_gap_v[o1], ow)
            # The Thevenin equivalent over this step.
            source_v, step_ohm = open_circuit_v, values[0]
            for k in range(pairs):
                dt_over_tau, saturation_v = dt_s / values[pairs + 1 + k], model.saturation_v if k == pairs - 1 else 0.0
                free_v[k], pair_ohm[k] = step.pair_step(rc_v[k], current_a, values[k + 1], dt_over_tau, saturation_v)
                source_v, step_ohm = source_v + free_v[k], step_ohm + pair_ohm[k]
            if not load_is_power or attempt == _POWER_ITERATIONS:
                break
            next_a = step.current_for_power_a(load[row], source_v, step_ohm)
            if abs(next_a - current_a) <= 1e-7 * abs(next_a):
                break
            current_a = next_a
        soc, branch, voltage_v = soc + soc_change, new_branch, source_v + current_a * step_ohm
        for k in range(pairs):
            rc_v[k] = free_v[k] + pair_ohm[k] * current_a
        for k in range(modes):
            lags[k] += lags_per_a[k] * current_a
        if heat_capacity > 0:
            heat_w, cooling = current_a * (voltage_v - open_circuit_v), model.cooling_w_per_k
            temperature_c = step.thermal_step(temperature_c, surroundings_c[row], heat_w, dt_s, heat_capacity, cooling)
        out[0, row], out[1, row], out[2, row], out[3, row] = current_a, voltage_v, soc, temperature_c
    return out
