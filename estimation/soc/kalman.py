"""A Gaussian sum of extended Kalman filters along a log, started afresh after each gap.

    p(SOC) = sum(w_i N(x_i, P_i)),   w_i in proportion to exp(log-likelihood of filter i)

Where the first voltage leaves SOC open, as on a plateau or under load, a single linearisation converges on a wrong
value with a small variance. So filters start a few points apart. Those of negligible weight are pruned, and the rest
are merged once they agree. Kang et al. (see `ekf`) run one filter.
"""

from itertools import pairwise

import numpy as np

from estimation.cell.model import CellModel
from estimation.cell.step import soc_change_percent
from estimation.series import FloatArray
from estimation.soc.ekf import OUT_LOG_LIKELIHOOD, OUT_RESIDUAL, OUT_SOC, OUT_VARIANCE, OUTPUTS, Rows, run_filter
from estimation.soc.noise import Noise, noise_of
from estimation.soc.priors import SPACING_PERCENT, initial_states
from estimation.soc.samples import InitialSoc, Samples
from estimation.soc.smoother import Checkpoint, smooth
from estimation.soc.state import CAPACITY, LOG_LIKELIHOOD, PAIRS, SOC, FilterState
from estimation.soc.tables import OCV_SOC_PERCENT, Tables, tabulate

GAP_S = 300.0
# The mean load that a gap may hide, as a standard deviation.
GAP_C_RATE = 0.3
_ROWS_PER_BLOCK = 1000
_CHECKPOINTS = 100
_PRUNING_WEIGHT = 1e-6
_MERGING_SIGMA_PERCENT = 1.0
# One linearisation will do where the OCV's slope varies by less than this share.
_LINEAR_SLOPE_SPREAD = 0.5
_MOST_WEIGHT_NEAR_FULL = 0.05
_TRIAL_ROWS = 100_000
_MOST_RESIDUAL_RATIO = 0.6
# Relative to the capacity: its sigma in the trial, the least change that counts, and its sigma once changed.
_TRIAL_CAPACITY_SIGMA, _LEAST_CAPACITY_CHANGE, _REVISED_CAPACITY_SIGMA = 0.12, 0.08, 0.04


def rows_after_gaps(time_s: FloatArray) -> np.ndarray:
    """A long interval is no gap in a log that is sampled that slowly."""
    intervals_s = np.diff(time_s)
    median_s = np.median(intervals_s[:: 1 + len(time_s) // 1000]) if len(time_s) > 2 else 0
    return np.flatnonzero(intervals_s > max(GAP_S, 3 * median_s)) + 1


def _softmax(log_likelihood: FloatArray) -> FloatArray:
    """Over the first axis. SciPy's has too much overhead for arrays this small."""
    weights = np.exp(log_likelihood - log_likelihood.max(axis=0))
    return weights / weights.sum(axis=0)


def _filter_weights(filters: list[FilterState]) -> FloatArray:
    return _softmax(np.array([filter_state.auxiliary[LOG_LIKELIHOOD] for filter_state in filters]))


def _merged(filters: list[FilterState], weights: FloatArray) -> FilterState:
    """Moment matching: the likeliest filter, with the mixture's mean and covariance."""
    states = np.array([filter_state.state for filter_state in filters])
    offsets = states - weights @ states
    within = np.tensordot(weights, [filter_state.covariance for filter_state in filters], 1)
    return filters[weights.argmax()]._replace(
        state=weights @ states, covariance=within + (weights * offsets.T) @ offsets
    )


def _weighted_sigma(values: FloatArray, weights: FloatArray) -> float:
    return float(np.sqrt(weights @ (values - weights @ values) ** 2))


def _pruned(filters: list[FilterState], tables: Tables) -> list[FilterState]:
    """Drop the filters that the voltage has ruled out, and merge the rest once they agree or the OCV is linear."""
    weights, soc_percent = _filter_weights(filters), np.array([filter_state.state[SOC] for filter_state in filters])
    slopes = np.interp(soc_percent, OCV_SOC_PERCENT, tables.slope)
    linear = _weighted_sigma(slopes, weights) < _LINEAR_SLOPE_SPREAD * (weights @ slopes)
    # Near full the distribution is truncated at 100 %, which one Gaussian cannot represent.
    below_full = weights[soc_percent > 100 - SPACING_PERCENT].sum() < _MOST_WEIGHT_NEAR_FULL
    if (linear and below_full) or _weighted_sigma(soc_percent, weights) < _MERGING_SIGMA_PERCENT:
        return [_merged(filters, weights)]
    return [filter_state for filter_state, weight in zip(filters, weights, strict=True) if weight > _PRUNING_WEIGHT]


def _run(
    samples: Samples,
    tables: Tables,
    noise: Noise,
    filters: list[FilterState],
    track: bool,
    out: FloatArray,
    first_column: int = 0,
) -> list[Checkpoint]:
    """Filter the samples block by block, writing to the columns of `out` from `first_column` on."""
    pairs, first, rows = tuple(range(PAIRS, len(filters[0].state))), 0, len(samples.time_s)
    checkpoints = []
    while first < rows:
        # The first row is a block of its own, so that it has a checkpoint.
        end = first + min(1 + rows // _CHECKPOINTS, rows - first) if first else 1
        if len(filters) == 1:
            run_filter(
                samples, Rows(first, end, first_column + first), tables, noise, filters[0], pairs, track, False, out
            )
            checkpoints.append(Checkpoint.of(end - 1, filters[0]))
        else:
            end = min(end, first + _ROWS_PER_BLOCK)
            outputs = np.zeros((len(filters), len(OUTPUTS), end - first))
            for filter_state, own in zip(filters, outputs, strict=True):
                run_filter(samples, Rows(first, end, 0), tables, noise, filter_state, pairs, track, True, own)
            weights = _softmax(outputs[:, OUT_LOG_LIKELIHOOD])
            soc_percent, variance = outputs[:, OUT_SOC], outputs[:, OUT_VARIANCE]
            variance += (soc_percent - np.sum(weights * soc_percent, axis=0)) ** 2
            out[:, first_column + first : first_column + end] = np.einsum("br,bor->or", weights, outputs)
            checkpoints.append(Checkpoint.of(end - 1, _merged(filters, weights[:, -1])))
            filters = _pruned(filters, tables)
        first = end
    return checkpoints


def _revised_capacity_ah(
    samples: Samples, model: CellModel, tables: Tables, noise: Noise, guess: InitialSoc
) -> float | None:
    """The capacity estimated by a trial run with a wide prior on it, if that differs significantly from the model's.

    A free capacity also absorbs the model's other errors, so it is accepted only if it takes 40 % off the residual.
    """

    def trial(capacity_ah: float, share: float) -> tuple[FilterState, float]:
        filters = initial_states(samples, model, tables, noise._replace(capacity_share=share), guess)
        start = _merged(filters, _filter_weights(filters))
        out = np.empty((len(OUTPUTS), len(samples.time_s)))
        _run(samples, tables._replace(capacity_ah=capacity_ah), noise, [start], False, out)
        return start, float(np.abs(out[OUT_RESIDUAL]).mean())

    free, _ = trial(tables.capacity_ah, _TRIAL_CAPACITY_SIGMA)
    error, sigma = free.state[CAPACITY], np.sqrt(free.covariance[CAPACITY, CAPACITY])
    if abs(error) < max(_LEAST_CAPACITY_CHANGE, 2 * sigma) or error < -0.5:
        return None
    revised_ah = float(tables.capacity_ah / (1 + error))
    model_residual_v, revised_residual_v = (
        trial(capacity_ah, noise.capacity_share)[1] for capacity_ah in (tables.capacity_ah, revised_ah)
    )
    return revised_ah if revised_residual_v < _MOST_RESIDUAL_RATIO * model_residual_v else None


def filter_log(
    samples: Samples, model: CellModel, guess: InitialSoc, *, track: bool, hysteresis: bool, smoothed: bool
) -> tuple[dict[str, FloatArray], float]:
    """The OUTPUTS by name, and the capacity that charge was counted against. No smoothing crosses a gap."""
    time_s, current_a = samples.time_s, samples.current_a
    tables, noise = tabulate(model, current_a, samples.temperature_c), noise_of(model, samples)
    edges = [0, *rows_after_gaps(time_s), len(time_s)]
    trial = samples.take(slice(min(edges[1], _TRIAL_ROWS)))
    if capacity_ah := _revised_capacity_ah(trial, model, tables, noise, guess):
        tables, noise = tables._replace(capacity_ah=capacity_ah), noise._replace(capacity_share=_REVISED_CAPACITY_SIGMA)
    if not hysteresis:
        # After the capacity trial, which would mistake the missing hysteresis for a capacity error.
        noise = noise._replace(ocv_v=float(np.hypot(noise.ocv_v, np.median(tables.half_gap_v))))
        tables = tables._replace(half_gap_v=np.zeros_like(tables.half_gap_v))
    out = np.empty((len(OUTPUTS), len(time_s)))
    columns = dict(zip(OUTPUTS, out, strict=True))
    for first, end in pairwise(edges):
        if first:
            last, gap_s = first - 1, time_s[first] - time_s[first - 1]
            moved_percent = soc_change_percent((current_a[last] + current_a[first]) / 2, gap_s, tables.capacity_ah)
            sigma = np.sqrt(columns["variance"][last] + (GAP_C_RATE * gap_s / 36) ** 2)
            guess = InitialSoc(float(np.clip(columns["soc_percent"][last] + moved_percent, 0, 100)), sigma)
        part = samples.take(slice(first, end))
        checkpoints = _run(part, tables, noise, initial_states(part, model, tables, noise, guess), track, out, first)
        if smoothed:
            smooth(part, tables.capacity_ah, checkpoints, out[OUT_SOC, first:end], out[OUT_VARIANCE, first:end])
    return columns, tables.capacity_ah
