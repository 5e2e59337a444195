"""The extended Kalman filter's loop."""

import math
from collections.abc import Callable

import numpy as np

from estimation.cell.diffusion import MODE_GAINS, MODE_RATES
from estimation.cell.saturation import as_linear
from estimation.cell.tables import HYSTERESIS_SPAN_PERCENT
from estimation.series import FloatArray
from estimation.soc import belief as at
from estimation.soc import rls
from estimation.soc.belief import CAPACITY, OCV_ERROR, OFFSET, PAIRS, SOC, STRETCH, SUSTAINED_ERROR, SWING_ERROR, Belief
from estimation.soc.compiling import compiled, inlined
from estimation.soc.counting import flowed_a
from estimation.soc.noise import Noise
from estimation.soc.samples import Samples
from estimation.soc.tables import Tables, circuit_at, locate, ocv_at

OUTPUTS = "soc_percent", "variance", "residual_v", "evidence", "r0_ohm", "r1_ohm", "tau1_s"
# A battery may give more than its model's capacity, but full is full.
_LOWEST_SOC, _HIGHEST_SOC = -10.0, 100.0
_SETTLED_BRANCH_DOUBT = 0.3
# Keeps a variance from decaying into subnormal numbers, which are slow.
_TINY_V2 = 1e-18
# The state moves at every sample, but residuals this close say much the same, so one correction does for them all.
_CORRECTION_S = 1.7
_MEAN_RESIDUAL_S = 100.0
_EVIDENCE_SPAN_PERCENT = 30.0
_DEGREES_OF_FREEDOM = 6.0
_as_linear: Callable[..., tuple[float, float]] = inlined(as_linear)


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
    return total * tables.diffusion_charge_share if total > 0 else total


@inlined
def _follow_hysteresis(memory: FloatArray, moved: float) -> float:
    """Charge that pushes against a branch also wears away the doubt about where the log began."""
    branch = memory[at.BRANCH] + moved / HYSTERESIS_SPAN_PERCENT
    memory[at.BRANCH_DOUBT] = max(memory[at.BRANCH_DOUBT] - max(abs(branch) - 1, 0.0), _SETTLED_BRANCH_DOUBT)
    memory[at.BRANCH] = min(max(branch, -1.0), 1.0)
    return memory[at.BRANCH]


@inlined
def _doubt_ocv(memory: FloatArray, noise: Noise, soc: float, slope: float, half_gap_v: float, settling: float) -> float:
    """Set the OCV's standard deviation. Returns the share of it that is old: what a knee adds is a new error."""
    misplaced_v = slope * (noise.misplaced_percent + noise.misplaced_share * (100 - soc))
    old_v, new_v = (
        memory[at.OCV_DOUBT_V],
        math.sqrt(noise.ocv_v**2 + misplaced_v**2 + (half_gap_v * memory[at.BRANCH_DOUBT]) ** 2),
    )
    memory[at.OCV_DOUBT_V] = max(new_v, old_v + (new_v - old_v) * settling)
    return min(old_v / new_v, 1.0)


@inlined
def _weigh(memory: FloatArray, residual_v: float, expected_v2: float, moved: float, dt_s: float) -> float:
    """The log-likelihood of this filter's SOC, with Student's tails.

    Only the slow part of the residual speaks of SOC, and it speaks anew only as the SOC moves on.
    """
    settling = dt_s / (_MEAN_RESIDUAL_S + dt_s)
    memory[at.MEAN_RESIDUAL_V] += (residual_v - memory[at.MEAN_RESIDUAL_V]) * settling
    memory[at.EXPECTED_V2] += (expected_v2 - memory[at.EXPECTED_V2]) * (settling if memory[at.EXPECTED_V2] else 1.0)
    ratio = memory[at.MEAN_RESIDUAL_V] ** 2 / memory[at.EXPECTED_V2]
    surprise = (_DEGREES_OF_FREEDOM * math.log1p(ratio / _DEGREES_OF_FREEDOM) + math.log(memory[at.EXPECTED_V2])) / 2
    memory[at.EVIDENCE] -= surprise * abs(moved) / _EVIDENCE_SPAN_PERCENT
    return memory[at.EVIDENCE] - surprise / 2


@compiled
def run_filter(
    samples: Samples,
    rows: tuple[int, int, int],
    tables: Tables,
    noise: Noise,
    belief: Belief,
    pairs: tuple[int, ...],
    track: bool,
    weigh: bool,
    out: FloatArray,
) -> None:
    """Advance `belief` in place. `rows` is the first sample, the end, and the column of `out` for the first's OUTPUTS.

    `pairs` has an item for each RC pair: a tuple's length is known to the compiler, which then unrolls the loops.
    With `track`, RLS supplies R0 and the first pair.
    """
    time_s, current_a, voltage_v, temperature_c = samples
    state, covariance, memory, lags_percent, multiples, rls_covariance = belief
    size = PAIRS + len(pairs)
    decay, gradient, spread, circuit = np.ones(size), np.zeros(size), np.empty(size), np.empty(1 + 2 * len(pairs))
    gradient[PAIRS:] = 1.0
    percent_per_as = 1 / (36 * tables.capacity_ah)
    first, end, first_column = rows
    waited_s = net = travelled = 0.0
    for k in range(first, end):
        before, column = max(k - 1, 0), first_column + k - first
        dt_s, step_a, now_a = time_s[k] - time_s[before], current_a[k] - current_a[before], current_a[k] - state[OFFSET]

        # Predict the state.
        mean_a, held_a = flowed_a(time_s, current_a, k)
        moved, held_a = (mean_a - state[OFFSET]) * dt_s * percent_per_as, held_a - state[OFFSET]
        counted = state[SOC] + moved * (1 + state[CAPACITY])
        state[SOC] = min(max(counted, _LOWEST_SOC), _HIGHEST_SOC)
        memory[at.REFUSED_PERCENT] += counted - state[SOC]
        temperature = locate(tables.temperature, temperature_c[k])
        lag = _diffuse(lags_percent, tables, temperature, held_a, dt_s)
        surface = state[SOC] + lag + state[STRETCH] * (100 - state[SOC])
        ocv_v, slope, half_gap_v = ocv_at(tables, surface, temperature, _follow_hysteresis(memory, moved))
        circuit_at(tables, surface, temperature, now_a, circuit)

        # Predict the drop: the model's own first, and then with RLS's multiples of R0 and the first pair.
        r0_v, settled_v = circuit[0] * now_a, circuit[0] * held_a
        drop_v, doubt_v = multiples[rls.R0] * r0_v, 0.0
        circuit[2] *= multiples[rls.TAU]
        for pair in range(len(pairs)):
            ohm, tau, place, multiple = 1 + 2 * pair, 2 + 2 * pair, PAIRS + pair, 1.0 if pair else multiples[rls.R1]
            if tables.saturation_v and pair == len(pairs) - 1:
                pair_v = state[place] / multiple
                share, settling = _as_linear(pair_v, circuit[ohm] * held_a, dt_s / circuit[tau], tables.saturation_v)
                circuit[ohm], circuit[tau] = share * circuit[ohm], share * circuit[tau]
                doubt_v += noise.saturating_pair_share * pair_v
            else:
                pair_v, settling = circuit[ohm] * held_a, 1 - math.exp(-dt_s / circuit[tau])
                doubt_v += noise.slow_pair_share * pair_v / (1 + (noise.slow_pair_s / circuit[tau]) ** 4)
            state[place] += settling * (multiple * circuit[ohm] * held_a - state[place])
            settled_v, drop_v = settled_v + pair_v, drop_v + state[place]
            decay[place] *= 1 - settling
        model_drops_v = r0_v, circuit[1] * held_a
        circuit[0], circuit[1] = multiples[rls.R0] * circuit[0], multiples[rls.R1] * circuit[1]

        # Gather what the next correction must know.
        residual_v = voltage_v[k] - ocv_v - drop_v
        settling = dt_s / (noise.sustained_s + dt_s)
        doubt_v += noise.sustained_share * settled_v
        memory[at.SUSTAINED_V] += (settled_v - memory[at.SUSTAINED_V]) * settling
        memory[at.SUSTAINED_DOUBT_V] += (doubt_v - memory[at.SUSTAINED_DOUBT_V]) * settling
        # The log does not say when, between two samples, the current changed.
        count_variance = (step_a * dt_s * percent_per_as) ** 2 / 12
        covariance[SOC, SOC] += count_variance
        memory[at.COUNT_VARIANCE] += count_variance
        waited_s, net, travelled = waited_s + dt_s, net + moved, travelled + abs(moved)
        if waited_s < _CORRECTION_S and k < end - 1 and not (track or weigh):
            out[0, column], out[1, column], out[2, column] = state[SOC], covariance[SOC, SOC], residual_v
            continue

        # Predict how wrong it has become since the last correction.
        settling = waited_s / (noise.sustained_s + waited_s)
        spans = travelled * (1 / noise.ocv_span_percent + slope / noise.ocv_span_v) + waited_s / noise.ocv_span_s
        decay[SWING_ERROR] = 1 / (1 + spans)
        decay[OCV_ERROR] = decay[SWING_ERROR] * _doubt_ocv(memory, noise, state[SOC], slope, half_gap_v, settling)
        decay[SUSTAINED_ERROR] = 1 / (1 + travelled / noise.sustained_span_percent)
        _propagate(size, covariance, decay, -waited_s * percent_per_as, net)
        for pair in range(PAIRS, size):
            covariance[pair, pair] += _TINY_V2
        for error in range(OCV_ERROR, PAIRS):
            state[error] *= decay[error]
            # An error that has proved large may also change fast.
            covariance[error, error] += (1 - decay[error] ** 2) * (1 + state[error] ** 2 / 2)

        # Correct both by the voltage.
        gradient[SOC], gradient[OFFSET], gradient[OCV_ERROR] = slope, -circuit[0], memory[at.OCV_DOUBT_V]
        gradient[STRETCH] = slope * (100 - state[SOC])
        gradient[SWING_ERROR] = noise.swing_share * (drop_v - memory[at.SUSTAINED_V])
        gradient[SUSTAINED_ERROR] = memory[at.SUSTAINED_DOUBT_V] + noise.diffusion_share * slope * lag
        error_v = residual_v
        for error in range(OCV_ERROR, PAIRS):
            error_v -= gradient[error] * state[error]
        share = (waited_s + 1e-9) / (noise.residual_s + waited_s)
        memory[at.ERROR_V2] += (error_v**2 - memory[at.ERROR_V2]) * share
        noise_v2 = (
            noise.sensor_v**2 + memory[at.ERROR_V2] + (circuit[0] * step_a) ** 2 + (noise.fast_share * drop_v) ** 2
        )
        if track:
            out[4, column], out[5, column], out[6, column] = circuit[0], circuit[1], circuit[2]
            sustained_v = gradient[SUSTAINED_ERROR] * state[SUSTAINED_ERROR]
            measured_v = residual_v - sustained_v + circuit[0] * now_a + state[PAIRS]
            rls.forget(rls_covariance, noise.ocv_v, dt_s)
            rls.learn(multiples, rls_covariance, model_drops_v, 1 - decay[PAIRS], measured_v, noise_v2 / share)
        if weigh:
            expected_v2 = gradient[OCV_ERROR] ** 2 + gradient[SUSTAINED_ERROR] ** 2
            out[3, column] = _weigh(memory, residual_v, expected_v2, moved, dt_s)
        _correct(size, state, covariance, gradient, spread, error_v, noise_v2 / share)
        waited_s = net = travelled = 0.0
        for pair in range(PAIRS, size):
            decay[pair] = 1.0
        out[0, column], out[1, column], out[2, column] = state[SOC], covariance[SOC, SOC], residual_v
