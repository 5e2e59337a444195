"""The extended Kalman filter for SOC.

    predict:  x = f(x, I),   P = F P F' + Q
    update:   e = V - g(x, I),   S = H P H' + R,   x += P H' e / S,   P -= P H' H P / S

f and g are the circuit of `estimation.cell.step`, H is the Jacobian of g, and e is the innovation.

After Kang, Kim, Kim, Kim and Kim, "Analysis on Hysteresis Characteristics and Extended Kalman Filter-Based State of
Charge Estimation of LFP Batteries", whose state is SOC and one RC voltage. Departures:

- The state is augmented with the current sensor's offset, the capacity's error and the model's slow errors (`state`).
- R adapts to the recent innovations, and grows with the sampling rate, because close residuals are correlated.
- The circuit may have a second pair, saturation and diffusion.
"""

import math
from typing import NamedTuple

import numpy as np

from estimation.cell import step
from estimation.cell.compiling import compiled, inlined
from estimation.cell.diffusion import MODE_GAINS, MODE_RATES
from estimation.cell.lookup import lerp
from estimation.cell.saturation import linearise
from estimation.cell.tables import HYSTERESIS_SPAN_PERCENT
from estimation.series import FloatArray
from estimation.soc import rls
from estimation.soc import state as at
from estimation.soc.counting import interval_currents_a
from estimation.soc.measurement_update import measurement_update
from estimation.soc.noise import Noise
from estimation.soc.samples import Samples
from estimation.soc.state import (
    CAPACITY,
    OCV_ERROR,
    OFFSET,
    PAIRS,
    SOC,
    STRETCH,
    SUSTAINED_ERROR,
    TRANSIENT_ERROR,
    FilterState,
)
from estimation.soc.tables import Tables, circuit_at, locate, ocv_at

OUTPUTS = "soc_percent", "variance", "residual_v", "evidence", "r0_ohm", "r1_ohm", "tau1_s"
OUT_SOC, OUT_VARIANCE, OUT_RESIDUAL, OUT_LOG_LIKELIHOOD, OUT_R0, OUT_R1, OUT_TAU1 = range(len(OUTPUTS))
# The first of the values that `circuit_at` gives.
_R0, _R1, _TAU1 = range(3)
# SOC may fall below zero, because a battery may give more than its model's capacity.
_LOWEST_SOC, _HIGHEST_SOC = -10.0, 100.0
_LEAST_BRANCH_SIGMA = 0.3
# Keeps a variance from decaying into subnormal numbers, which are slow.
_TINY_V2 = 1e-18
# The state moves at every sample, but residuals this close are correlated, so they share one update.
_UPDATE_PERIOD_S = 1.7
_MEAN_RESIDUAL_S = 100.0
_CORRELATION_PERCENT = 30.0
_DEGREES_OF_FREEDOM = 6.0


class Rows(NamedTuple):
    first: int
    end: int
    # The column of the output that takes the row `first`.
    first_column: int


@inlined
def _write(out: FloatArray, column: int, soc_percent: float, variance: float, residual_v: float) -> None:
    out[OUT_SOC, column], out[OUT_VARIANCE, column], out[OUT_RESIDUAL, column] = soc_percent, variance, residual_v


@inlined
def _predict_covariance(
    size: int, covariance: FloatArray, decay: FloatArray, by_offset: float, by_capacity: float
) -> None:
    """F P F', where F is diagonal but for SOC's dependence on the offset and the capacity."""
    for k in range(size):
        covariance[SOC, k] += by_offset * covariance[OFFSET, k] + by_capacity * covariance[CAPACITY, k]
    for k in range(size):
        covariance[k, SOC] += by_offset * covariance[k, OFFSET] + by_capacity * covariance[k, CAPACITY]
    for row in range(size):
        for column in range(size):
            covariance[row, column] *= decay[row] * decay[column]


@inlined
def _diffuse(
    lags_percent: FloatArray, tables: Tables, temperature: tuple[int, float], now_a: float, dt_s: float
) -> float:
    """Advance the modes of diffusion, and return the surface less the mean SOC.

    The step is backward Euler, not the simulator's exact one, which would cost four exponentials a sample.
    """
    node, weight = temperature
    diffusion_s = lerp(tables.diffusion_s[node], tables.diffusion_s[node + 1], weight)
    if diffusion_s == 0:
        return 0.0
    total = 0.0
    for mode in range(len(MODE_RATES)):
        fraction = dt_s * MODE_RATES[mode] / (diffusion_s + dt_s * MODE_RATES[mode])
        free, per_a = step.diffusion_step(
            lags_percent[mode], MODE_GAINS[mode], diffusion_s, tables.capacity_ah, fraction
        )
        lags_percent[mode] = free + per_a * now_a
        total += lags_percent[mode]
    return step.surface_offset_percent(total, tables.diffusion_charge_share)


@inlined
def _advance_hysteresis(auxiliary: FloatArray, soc_change: float) -> float:
    """Advance the hysteresis state. Charge that the clip absorbs reduces the uncertainty of its initial value."""
    clipped = max(abs(auxiliary[at.BRANCH] + soc_change / HYSTERESIS_SPAN_PERCENT) - 1, 0.0)
    auxiliary[at.BRANCH_SIGMA] = max(auxiliary[at.BRANCH_SIGMA] - clipped, _LEAST_BRANCH_SIGMA)
    auxiliary[at.BRANCH] = step.hysteresis_step(auxiliary[at.BRANCH], soc_change)
    return auxiliary[at.BRANCH]


@inlined
def _update_ocv_sigma(
    auxiliary: FloatArray, noise: Noise, soc: float, slope: float, half_gap_v: float, fraction: float
) -> float:
    """Set the OCV's standard deviation. Returns the share that carries over: any growth is an independent error."""
    misplaced_v = slope * (noise.misplaced_percent + noise.misplaced_share * (100 - soc))
    old_v = auxiliary[at.OCV_SIGMA_V]
    new_v = math.sqrt(noise.ocv_v**2 + misplaced_v**2 + (half_gap_v * auxiliary[at.BRANCH_SIGMA]) ** 2)
    auxiliary[at.OCV_SIGMA_V] = max(new_v, lerp(old_v, new_v, fraction))
    return min(old_v / new_v, 1.0)


@inlined
def _log_likelihood(
    auxiliary: FloatArray, residual_v: float, variance_v2: float, soc_change: float, dt_s: float
) -> float:
    """This filter's log-likelihood: Student's t on the residual's 100 s mean, because an SOC error varies slowly.

    The model's OCV error is correlated along SOC, so each 30 points of throughput count as one observation.
    """
    fraction = dt_s / (_MEAN_RESIDUAL_S + dt_s)
    mean_v = lerp(auxiliary[at.MEAN_RESIDUAL_V], residual_v, fraction)
    previous_v2 = auxiliary[at.MEAN_RESIDUAL_VARIANCE_V2]
    mean_v2 = lerp(previous_v2, variance_v2, fraction) if previous_v2 else variance_v2
    auxiliary[at.MEAN_RESIDUAL_V], auxiliary[at.MEAN_RESIDUAL_VARIANCE_V2] = mean_v, mean_v2
    cost = (_DEGREES_OF_FREEDOM * math.log1p(mean_v**2 / mean_v2 / _DEGREES_OF_FREEDOM) + math.log(mean_v2)) / 2
    auxiliary[at.LOG_LIKELIHOOD] -= cost * abs(soc_change) / _CORRELATION_PERCENT
    return auxiliary[at.LOG_LIKELIHOOD] - cost / 2


@compiled
def run_filter(
    samples: Samples,
    rows: Rows,
    tables: Tables,
    noise: Noise,
    filter_state: FilterState,
    pairs: tuple[int, ...],
    track: bool,
    weigh: bool,
    out: FloatArray,
) -> None:
    """Advance `filter_state` in place. `out` has a row for each of OUTPUTS.

    `pairs` has an item for each RC pair: a tuple's length is known to the compiler, which then unrolls the loops.
    With `track`, RLS supplies R0 and the first pair. With `weigh`, the log-likelihood is accumulated.
    """
    time_s, current_a, voltage_v, temperature_c = samples
    state, covariance, auxiliary, lags_percent, multiples, rls_covariance = filter_state
    size = PAIRS + len(pairs)
    decay, jacobian = np.ones(size), np.zeros(size)
    cross_covariance, circuit = np.empty(size), np.empty(1 + 2 * len(pairs))
    jacobian[PAIRS:] = 1.0
    percent_per_as = step.soc_change_percent(1.0, 1.0, tables.capacity_ah)
    first, end, first_column = rows
    elapsed_s = net_change = throughput = 0.0
    for k in range(first, end):
        before, column = max(k - 1, 0), first_column + k - first
        dt_s, step_a, now_a = time_s[k] - time_s[before], current_a[k] - current_a[before], current_a[k] - state[OFFSET]

        # Predict the state.
        mean_a, held_a = interval_currents_a(time_s, current_a, k)
        soc_change, held_a = (mean_a - state[OFFSET]) * dt_s * percent_per_as, held_a - state[OFFSET]
        counted_percent = state[SOC] + soc_change * (1 + state[CAPACITY])
        state[SOC] = min(max(counted_percent, _LOWEST_SOC), _HIGHEST_SOC)
        auxiliary[at.CLIPPED_PERCENT] += counted_percent - state[SOC]
        temperature = locate(tables.temperature, temperature_c[k])
        lag = _diffuse(lags_percent, tables, temperature, held_a, dt_s)
        surface = state[SOC] + lag + state[STRETCH] * (100 - state[SOC])
        ocv_v, slope, half_gap_v = ocv_at(tables, surface, temperature, _advance_hysteresis(auxiliary, soc_change))
        circuit_at(tables, surface, temperature, now_a, circuit)

        # Predict the drop: the model's own first, and then with RLS's multiples of R0 and the first pair.
        r0_v, settled_v = circuit[_R0] * now_a, circuit[_R0] * held_a
        drop_v, sigma_v = multiples[rls.R0] * r0_v, 0.0
        circuit[_TAU1] *= multiples[rls.TAU]
        for pair in range(len(pairs)):
            ohm, tau, index, multiple = 1 + 2 * pair, 2 + 2 * pair, PAIRS + pair, 1.0 if pair else multiples[rls.R1]
            if tables.saturation_v and pair == len(pairs) - 1:
                pair_v = state[index] / multiple
                share, fraction = linearise(pair_v, circuit[ohm] * held_a, dt_s / circuit[tau], tables.saturation_v)
                circuit[ohm], circuit[tau] = share * circuit[ohm], share * circuit[tau]
                sigma_v += noise.saturating_pair_share * pair_v
            else:
                pair_v, fraction = circuit[ohm] * held_a, step.settled_fraction(dt_s / circuit[tau])
                sigma_v += noise.slow_pair_share * pair_v / (1 + (noise.slow_pair_s / circuit[tau]) ** 4)
            state[index] += fraction * (multiple * circuit[ohm] * held_a - state[index])
            settled_v, drop_v = settled_v + pair_v, drop_v + state[index]
            decay[index] *= 1 - fraction
        model_drops_v = r0_v, circuit[_R1] * held_a
        circuit[_R0], circuit[_R1] = multiples[rls.R0] * circuit[_R0], multiples[rls.R1] * circuit[_R1]

        # Accumulate the inputs of the next update.
        residual_v = voltage_v[k] - ocv_v - drop_v
        fraction = dt_s / (noise.sustained_s + dt_s)
        sigma_v += noise.sustained_share * settled_v
        auxiliary[at.SUSTAINED_V] += (settled_v - auxiliary[at.SUSTAINED_V]) * fraction
        auxiliary[at.SUSTAINED_SIGMA_V] += (sigma_v - auxiliary[at.SUSTAINED_SIGMA_V]) * fraction
        # The current stepped at an unknown time in the interval: the variance of a uniform distribution.
        count_variance = (step_a * dt_s * percent_per_as) ** 2 / 12
        covariance[SOC, SOC] += count_variance
        auxiliary[at.COUNT_VARIANCE] += count_variance
        elapsed_s, net_change, throughput = elapsed_s + dt_s, net_change + soc_change, throughput + abs(soc_change)
        if elapsed_s < _UPDATE_PERIOD_S and k < end - 1 and not (track or weigh):
            _write(out, column, state[SOC], covariance[SOC, SOC], residual_v)
            continue

        # Predict the covariance over the time since the last update.
        fraction = elapsed_s / (noise.sustained_s + elapsed_s)
        correlation_lengths = (
            throughput * (1 / noise.ocv_span_percent + slope / noise.ocv_span_v) + elapsed_s / noise.ocv_span_s
        )
        decay[TRANSIENT_ERROR] = 1 / (1 + correlation_lengths)
        decay[OCV_ERROR] = decay[TRANSIENT_ERROR] * _update_ocv_sigma(
            auxiliary, noise, state[SOC], slope, half_gap_v, fraction
        )
        decay[SUSTAINED_ERROR] = 1 / (1 + throughput / noise.sustained_span_percent)
        _predict_covariance(size, covariance, decay, -elapsed_s * percent_per_as, net_change)
        for pair in range(PAIRS, size):
            covariance[pair, pair] += _TINY_V2
        for error in range(OCV_ERROR, PAIRS):
            state[error] *= decay[error]
            # Gauss-Markov process noise, inflated for an error that is estimated to be large.
            covariance[error, error] += (1 - decay[error] ** 2) * (1 + state[error] ** 2 / 2)

        # The measurement update.
        jacobian[SOC], jacobian[OFFSET], jacobian[OCV_ERROR] = slope, -circuit[_R0], auxiliary[at.OCV_SIGMA_V]
        jacobian[STRETCH] = slope * (100 - state[SOC])
        jacobian[TRANSIENT_ERROR] = noise.swing_share * (drop_v - auxiliary[at.SUSTAINED_V])
        jacobian[SUSTAINED_ERROR] = auxiliary[at.SUSTAINED_SIGMA_V] + noise.diffusion_share * slope * lag
        innovation_v = residual_v
        for error in range(OCV_ERROR, PAIRS):
            innovation_v -= jacobian[error] * state[error]
        share = (elapsed_s + 1e-9) / (noise.residual_s + elapsed_s)
        auxiliary[at.INNOVATION_V2] += (innovation_v**2 - auxiliary[at.INNOVATION_V2]) * share
        # Dividing by the share makes all the residuals within one correlation time count as one observation.
        noise_v2 = (
            noise.sensor_v**2
            + auxiliary[at.INNOVATION_V2]
            + (circuit[_R0] * step_a) ** 2
            + (noise.fast_share * drop_v) ** 2
        ) / share
        if track:
            out[OUT_R0, column], out[OUT_R1, column], out[OUT_TAU1, column] = circuit[_R0], circuit[_R1], circuit[_TAU1]
            sustained_v = jacobian[SUSTAINED_ERROR] * state[SUSTAINED_ERROR]
            measured_v = residual_v - sustained_v + circuit[_R0] * now_a + state[PAIRS]
            rls.apply_forgetting(rls_covariance, noise.ocv_v, dt_s)
            rls.update(
                multiples, rls_covariance, model_drops_v, 1 - decay[PAIRS], measured_v, noise_v2, cross_covariance
            )
        if weigh:
            variance_v2 = jacobian[OCV_ERROR] ** 2 + jacobian[SUSTAINED_ERROR] ** 2
            out[OUT_LOG_LIKELIHOOD, column] = _log_likelihood(auxiliary, residual_v, variance_v2, soc_change, dt_s)
        measurement_update(size, state, covariance, jacobian, cross_covariance, innovation_v, noise_v2)
        elapsed_s = net_change = throughput = 0.0
        for pair in range(PAIRS, size):
            decay[pair] = 1.0
        _write(out, column, state[SOC], covariance[SOC, SOC], residual_v)
