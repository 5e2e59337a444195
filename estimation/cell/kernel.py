"""The simulator's inner loop. Importing this module imports numba."""

import math
from collections.abc import Callable

import numpy as np
from numba import njit

from estimation.cell.diffusion import MODE_GAINS, MODE_RATES
from estimation.cell.saturation import as_linear
from estimation.cell.tables import HYSTERESIS_SPAN_PERCENT, KELVIN, REFERENCE_C
from estimation.series import FloatArray

_POWER_ITERATIONS = 12
_as_linear: Callable[..., tuple[float, float]] = njit(cache=True, error_model="numpy")(as_linear)


@njit(cache=True, inline="always")
def _bracket(grid: FloatArray, value: float, lower: int) -> tuple[int, int, float]:
    """As `tables.bracket`, searching from where the last value was found."""
    last = len(grid) - 1
    while lower < last and value >= grid[lower + 1]:
        lower += 1
    while lower > 0 and value < grid[lower]:
        lower -= 1
    if lower == last or value <= grid[0]:
        return lower, lower, 0.0
    return lower, lower + 1, (value - grid[lower]) / (grid[lower + 1] - grid[lower])


@njit(cache=True, inline="always")
def _mix(low: float, high: float, weight: float) -> float:
    return low + (high - low) * weight


@njit(cache=True, error_model="numpy")
def march(
    time_s: FloatArray,
    load: FloatArray,
    load_is_power: bool,
    surroundings_c: FloatArray,
    start: tuple[float, float],
    capacity_ah: float,
    ocv: tuple[FloatArray, FloatArray, FloatArray, FloatArray],
    circuit: tuple[FloatArray, FloatArray, FloatArray, FloatArray, float, float],
    thermal: tuple[float, float],
    diffusion: tuple[float, float, float],
) -> FloatArray:
    """Rows of current, voltage, SOC and temperature. `load[n]` is held from `time_s[n - 1]` to `time_s[n]`.

    With a heat capacity of zero, `surroundings_c` is the battery's own temperature. A diffusion time of zero is none,
    as is a saturation voltage of zero.
    """
    ocv_soc, ocv_c, ocv_v, half_gap_v = ocv
    grid_soc, grid_c, grid_a, logarithms, activation_k, saturation_v = circuit
    heat_capacity, cooling = thermal
    soc, branch = start
    pairs = len(logarithms) // 2
    values, rc_v, settling = np.empty(len(logarithms)), np.zeros(pairs), np.empty(pairs)
    lags, lag_settling = np.zeros(len(MODE_RATES)), np.zeros(len(MODE_RATES))
    out = np.empty((4, len(time_s)))
    temperature_c, current_a = surroundings_c[0], 0.0
    s0 = t0 = i0 = o0 = u0 = 0
    for row in range(len(time_s)):
        seconds = time_s[row] - time_s[max(row - 1, 0)]
        if heat_capacity == 0:
            temperature_c = surroundings_c[row]
        t0, t1, tw = _bracket(grid_c, temperature_c, t0)
        u0, u1, uw = _bracket(ocv_c, temperature_c, u0)
        inside_c = min(max(temperature_c, grid_c[0]), grid_c[-1])
        beyond = activation_k * (1 / (temperature_c + KELVIN) - 1 / (inside_c + KELVIN))
        coldness = 1 / (temperature_c + KELVIN) - 1 / (REFERENCE_C + KELVIN)
        diffusion_s = diffusion[0] * math.exp(diffusion[1] * coldness)
        old_lag = lag_per_a = 0.0
        for k in range(len(lags) if diffusion_s > 0 else 0):
            lag_settling[k] = 1 - math.exp(-seconds * MODE_RATES[k] / diffusion_s)
            old_lag += lags[k] * (1 - lag_settling[k])
            lag_per_a += MODE_GAINS[k] * diffusion_s / capacity_ah * lag_settling[k]
        if not load_is_power:
            current_a = load[row]
        for attempt in range(_POWER_ITERATIONS + 1):
            moved = current_a * seconds / (36 * capacity_ah)
            new_branch = min(max(branch + moved / HYSTERESIS_SPAN_PERCENT, -1.0), 1.0)
            lag = old_lag + lag_per_a * current_a
            surface = soc + moved + (lag * diffusion[2] if lag > 0 else lag)
            s0, s1, sw = _bracket(grid_soc, surface, s0)
            i0, i1, iw = _bracket(grid_a, current_a, i0)
            for k in range(len(values)):
                cold = _mix(
                    _mix(logarithms[k, t0, i0, s0], logarithms[k, t0, i0, s1], sw),
                    _mix(logarithms[k, t0, i1, s0], logarithms[k, t0, i1, s1], sw),
                    iw,
                )
                warm = _mix(
                    _mix(logarithms[k, t1, i0, s0], logarithms[k, t1, i0, s1], sw),
                    _mix(logarithms[k, t1, i1, s0], logarithms[k, t1, i1, s1], sw),
                    iw,
                )
                values[k] = math.exp(_mix(cold, warm, tw) + (beyond if k <= pairs else 0.0))
            o0, o1, ow = _bracket(ocv_soc, surface, o0)
            open_v = _mix(_mix(ocv_v[u0, o0], ocv_v[u0, o1], ow), _mix(ocv_v[u1, o0], ocv_v[u1, o1], ow), uw)
            open_v += new_branch * _mix(half_gap_v[o0], half_gap_v[o1], ow)
            # Over this step the battery is a source behind one resistance.
            source_v, step_ohm = open_v, values[0]
            for k in range(pairs):
                lapse = seconds / values[pairs + 1 + k]
                if saturation_v and k == pairs - 1:
                    share, settling[k] = _as_linear(rc_v[k], current_a * values[k + 1], lapse, saturation_v)
                    values[k + 1] *= share
                else:
                    settling[k] = 1 - math.exp(-lapse)
                source_v += rc_v[k] * (1 - settling[k])
                step_ohm += values[k + 1] * settling[k]
            if not load_is_power or attempt == _POWER_ITERATIONS:
                break
            # A demand beyond the battery's peak power gets the peak.
            root_v = math.sqrt(max(source_v**2 + 4 * step_ohm * load[row], 0.0))
            wanted_a = (root_v - source_v) / (2 * step_ohm)
            if abs(wanted_a - current_a) <= 1e-7 * abs(wanted_a):
                break
            current_a = wanted_a
        soc, branch, voltage_v = soc + moved, new_branch, source_v + current_a * step_ohm
        for k in range(pairs):
            rc_v[k] += (current_a * values[k + 1] - rc_v[k]) * settling[k]
        for k in range(len(lags)):
            lags[k] += (MODE_GAINS[k] * diffusion_s * current_a / capacity_ah - lags[k]) * lag_settling[k]
        if heat_capacity > 0:
            settled_c = surroundings_c[row] + current_a * (voltage_v - open_v) / cooling
            temperature_c += (settled_c - temperature_c) * (1 - math.exp(-seconds * cooling / heat_capacity))
        out[0, row], out[1, row], out[2, row], out[3, row] = current_a, voltage_v, soc, temperature_c
    return out
