"""The extended Kalman filter's loop.

A model's error is slow and would pass for a change of SOC. So beside SOC and the RC voltages, the state holds each
thing that can be wrong for minutes on end, and the stated uncertainty allows for them all.
"""

import math
from typing import NamedTuple

import numpy as np

from estimation.cell.diffusion import MODE_GAINS, MODE_RATES
from estimation.cell.tables import HYSTERESIS_SPAN_PERCENT
from estimation.series import FloatArray
from estimation.soc.compiling import compiled, inlined
from estimation.soc import rls
from estimation.soc.samples import Samples
from estimation.soc.tables import Tables, circuit_at, locate, ocv_at

# SOC; the current sensor's offset in A; the capacity's relative error; then, in units of their own standard deviations,
# the errors of the OCV, of the resistances and of the slow polarisation; then each pair's voltage.
SOC, OFFSET, CAPACITY, OCV_ERROR, RESISTANCE_ERROR, SLOW_ERROR, PAIRS = range(7)
LOWEST_SOC, HIGHEST_SOC = -10.0, 105.0
OUTPUTS = "soc_percent", "variance", "residual_v", "r0_ohm", "r1_ohm", "tau1_s"


class Noise(NamedTuple):
    """Standard deviations, and how far or how long each error lasts."""

    sensor_v: float
    ocv_v: float
    resistance_share: float
    slow_share: float
    pair_share: float
    error_span_percent: float
    slow_span_percent: float
    slow_s: float
    residual_s: float


class Start(NamedTuple):
    # A tuple, because its length is then known to the compiler, which unrolls the loops over it.
    state: tuple[float, ...]
    variance: FloatArray
    # The hysteresis state, from -1 to 1, and how far off it may be.
    branch: float
    branch_doubt: float
    # The drop that the load before the log would have settled at.
    sustained_v: float
    # Surface less mean SOC, by mode of diffusion.
    lags_percent: FloatArray
    rls_parameters: FloatArray
    rls_variance: FloatArray


@inlined
def _propagate(size: int, covariance: FloatArray, decay: FloatArray, by_offset: float, by_capacity: float) -> None:
    """F P F', where F is diagonal but for SOC's dependence on the offset and the capacity."""
    for k in range(size):
        covariance[SOC, k] += by_offset * covariance[OFFSET, k] + by_capacity * covariance[CAPACITY, k]
    for k in range(size):
        covariance[k, SOC] += by_offset * covariance[k, OFFSET] + by_capacity * covariance[k, CAPACITY]
    for row in range(size):
        for column in range(size):
            covariance[row, column] *= decay[row] * decay[column]


@inlined
def _correct(
    size: int,
    state: FloatArray,
    covariance: FloatArray,
    gradient: FloatArray,
    spread: FloatArray,
    error_v: float,
    noise_v2: float,
) -> None:
    total_v2 = noise_v2
    for row in range(size):
        total = 0.0
        for column in range(size):
            total += covariance[row, column] * gradient[column]
        spread[row] = total
        total_v2 += gradient[row] * total
    weight = 1 / total_v2
    for row in range(size):
        state[row] += spread[row] * error_v * weight
        for column in range(size):
            covariance[row, column] -= spread[row] * spread[column] * weight


@inlined
def _diffuse(
    lags_percent: FloatArray, tables: Tables, temperature: tuple[int, float], now_a: float, dt_s: float
) -> float:
    """Advance the model's diffusion by an implicit step, and return how far the surface is from the mean SOC."""
    node, weight = temperature
    diffusion_s = (1 - weight) * tables.diffusion_s[node] + weight * tables.diffusion_s[node + 1]
    if diffusion_s == 0:
        return 0.0
    total = 0.0
    for mode in range(len(MODE_RATES)):
        settled = MODE_GAINS[mode] * diffusion_s * now_a / tables.capacity_ah
        pace = dt_s * MODE_RATES[mode]
        lags_percent[mode] += (settled - lags_percent[mode]) * pace / (diffusion_s + pace)
        total += lags_percent[mode]
    return total


@compiled
def run_filter(
    samples: Samples,
    first: int,
    end: int,
    tables: Tables,
    noise: Noise,
    start: Start,
    track: bool,
    out: FloatArray,
) -> None:
    """Fill a column of `out` per sample with OUTPUTS. With `track`, RLS supplies R0 and the first pair."""
    time_s, current_a, voltage_v, temperature_c = samples
    size = len(start.state)
    state, covariance = np.empty(size), np.zeros((size, size))
    for row in range(size):
        state[row], covariance[row, row] = start.state[row], start.variance[row]
    decay, gradient, spread, circuit = np.ones(size), np.ones(size), np.empty(size), np.empty(1 + 2 * (size - PAIRS))
    gradient[CAPACITY] = 0.0
    multiples, rls_covariance = start.rls_parameters.copy(), np.diag(start.rls_variance)
    lagged_v, lag_by_tau_v = state[PAIRS], 0.0
    branch, branch_doubt, sustained_v = start.branch, start.branch_doubt, start.sustained_v
    lags_percent = start.lags_percent.copy()
    percent_per_as, residual_v2 = 1 / (36 * tables.capacity_ah), 0.0
    for k in range(first, end):
        before = max(k - 1, first)
        dt_s, step_a, now_a = time_s[k] - time_s[before], current_a[k] - current_a[before], current_a[k] - state[OFFSET]
        moved = (now_a - step_a / 2) * dt_s * percent_per_as
        state[SOC] = min(max(state[SOC] + moved * (1 + state[CAPACITY]), LOWEST_SOC), HIGHEST_SOC)
        branch += moved / HYSTERESIS_SPAN_PERCENT
        branch_doubt = max(branch_doubt - max(abs(branch) - 1, 0.0), 0.0)
        branch = min(max(branch, -1.0), 1.0)

        temperature = locate(tables.temperature, temperature_c[k])
        surface = state[SOC] + _diffuse(lags_percent, tables, temperature, now_a, dt_s)
        circuit_at(tables, surface, temperature, now_a, circuit)
        model_r0_ohm, model_r1_ohm = circuit[0], circuit[1]
        for element in range(3):
            circuit[element] *= multiples[element]
        drop_v, total_ohm = circuit[0] * now_a, circuit[0]
        for pair in range(size - PAIRS):
            decay[PAIRS + pair] = math.exp(-dt_s / circuit[2 + 2 * pair])
            state[PAIRS + pair] += (1 - decay[PAIRS + pair]) * (circuit[1 + 2 * pair] * now_a - state[PAIRS + pair])
            drop_v += state[PAIRS + pair]
            total_ohm += circuit[1 + 2 * pair]
        sustained_v += (total_ohm * now_a - sustained_v) * dt_s / (noise.slow_s + dt_s)

        decay[OCV_ERROR] = decay[RESISTANCE_ERROR] = 1 / (1 + abs(moved) / noise.error_span_percent)
        decay[SLOW_ERROR] = 1 / (1 + abs(moved) / noise.slow_span_percent)
        _propagate(size, covariance, decay, -dt_s * percent_per_as, moved)
        # The log does not say when, between two samples, the current changed.
        covariance[SOC, SOC] += (step_a * dt_s * percent_per_as) ** 2 / 12
        for error in range(OCV_ERROR, PAIRS):
            state[error] *= decay[error]
            covariance[error, error] += 1 - decay[error] ** 2
        for pair in range(PAIRS, size):
            covariance[pair, pair] += (1 - decay[pair] ** 2) * (noise.pair_share * state[pair]) ** 2

        # The slope is taken across the SOCs that are still likely: a local one misleads at the edge of a plateau.
        reach = max(math.sqrt(3 * covariance[SOC, SOC]), 0.2)
        ocv_v, half_gap_v = ocv_at(tables, surface, temperature, branch)
        above_v = ocv_at(tables, surface + reach, temperature, branch)[0] - ocv_v
        below_v = ocv_v - ocv_at(tables, surface - reach, temperature, branch)[0]
        gradient[SOC] = max(min(above_v, below_v), 0.0) / reach
        gradient[OFFSET] = -circuit[0]
        gradient[OCV_ERROR] = math.sqrt(noise.ocv_v**2 + half_gap_v**2 * (branch_doubt**2 + 0.1))
        gradient[RESISTANCE_ERROR] = noise.resistance_share * drop_v
        gradient[SLOW_ERROR] = noise.slow_share * (sustained_v + gradient[SOC] * (surface - state[SOC]))
        error_v = voltage_v[k] - ocv_v - drop_v
        for error in range(OCV_ERROR, PAIRS):
            error_v -= gradient[error] * state[error]

        # Residuals within `residual_s` count as one, so sampling faster does not make the filter surer.
        residual_v2 += (error_v**2 - residual_v2) * dt_s / (noise.residual_s + dt_s)
        noise_v2 = noise.sensor_v**2 + residual_v2 + (circuit[0] * step_a) ** 2
        noise_v2 *= 1 + (noise.residual_s / max(dt_s, 1e-6) if k > first else 0.0)
        if track:
            settling = 1 - decay[PAIRS]
            lag_by_tau_v += settling * (lagged_v - model_r1_ohm * now_a - lag_by_tau_v)
            lagged_v += settling * (model_r1_ohm * now_a - lagged_v)
            tau_regressor = multiples[rls.R1] * lag_by_tau_v / multiples[rls.TAU]
            unexplained_v = voltage_v[k] - ocv_v - drop_v + state[PAIRS] - multiples[rls.R1] * lagged_v
            regressors = (model_r0_ohm * now_a, lagged_v, tau_regressor, 1.0)
            unexplained_v -= multiples[rls.CONSTANT]
            out[3, k], out[4, k], out[5, k] = circuit[0], circuit[1], circuit[2]
            rls.rls_step(multiples, rls_covariance, start.rls_variance, regressors, unexplained_v, noise_v2, dt_s)
        _correct(size, state, covariance, gradient, spread, error_v, noise_v2)
        out[0, k], out[1, k], out[2, k] = state[SOC], covariance[SOC, SOC], voltage_v[k] - ocv_v - drop_v
