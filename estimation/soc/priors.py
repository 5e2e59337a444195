"""The Kalman filters' initial states.

    p(z) in proportion to N(V_0; OCV(z) + h M + drop, variance) N(z; guess)

V_0 is the first voltage. The drop, the hysteresis h and their variances come from the load before the log, which is
taken to be none if the log opens rested, and else to mirror its first 40 minutes. p(z) is cut into bins of 2.5 points,
and each becomes one filter of `kalman`.
"""

from typing import NamedTuple

import numpy as np

from estimation.cell.diffusion import MODE_GAINS, MODE_RATES
from estimation.cell.model import CellModel
from estimation.cell.tables import HYSTERESIS_SPAN_PERCENT
from estimation.rest_currents import SENSOR_OFFSET_C_RATE
from estimation.series import FloatArray
from estimation.soc import rls
from estimation.soc import state as at
from estimation.soc.noise import Noise
from estimation.soc.samples import InitialSoc, Samples
from estimation.soc.state import FilterState
from estimation.soc.tables import OCV_SOC_PERCENT, Tables

SPACING_PERCENT = 2.5
_SOC_PERCENT = np.linspace(0, 100, 2001)
_NEGLIGIBLE_WEIGHT = 1e-4
_OPENING_S = 2400.0
_FILTER_TAUS_S = np.geomspace(0.1, 10_000, 11)
_LOAD_SIGMA_SHARE = 0.1
_SHORTEST_REST_S = 2.0
_SETTLED_V_PER_S = 3e-5
_NEARLY_FULL_PERCENT = 99.0
# The correlation time of a varying load.
_LOAD_CORRELATION_S = 10.0


class _History(NamedTuple):
    """The state that the load before the log left, for each SOC that the log might start at (the last axis)."""

    pairs_v: FloatArray
    pairs_sigma_v: FloatArray
    lags_percent: FloatArray
    surface_percent: FloatArray
    branch: FloatArray
    branch_sigma: FloatArray
    sustained_v: FloatArray
    sustained_sigma_v: FloatArray
    drop_v: FloatArray
    # The voltage's standard deviation from the earlier load being unknown.
    load_sigma_v: FloatArray


def _opens_rested(opening: Samples, model: CellModel, direction: float) -> bool:
    """No current flows at first, and the voltage is not relaxing from a load in this direction.

    A discharge that opens at the voltage of a full battery counts as rested too.
    """
    resting = np.abs(opening.current_a) < SENSOR_OFFSET_C_RATE * model.capacity_ah
    rows = int(np.append(resting, False).argmin())
    time_s, _, voltage_v, _ = opening.take(slice(rows))
    full_v = model.ocv.at(_NEARLY_FULL_PERCENT, opening.temperature_c[0])
    if direction < 0 and opening.voltage_v[0] > full_v and (rows or opening.current_a[0] < 0):
        return True
    if rows < 4 or np.ptp(time_s) < _SHORTEST_REST_S:
        return bool(opening.time_s[min(rows, len(resting) - 1)] - opening.time_s[0] >= _SHORTEST_REST_S)
    (drift_v_per_s, _), covariance = np.polyfit(time_s - time_s[0], voltage_v, 1, cov=True)
    return bool(-direction * drift_v_per_s < 2 * np.sqrt(covariance[0, 0]) + _SETTLED_V_PER_S * model.spec.series)


def _opening(samples: Samples) -> Samples:
    return samples.take(slice(np.searchsorted(samples.time_s, samples.time_s[0] + _OPENING_S, side="right")))


def _earlier_load_a(samples: Samples, model: CellModel) -> tuple[FloatArray, float]:
    """The load before the log, low-pass filtered with each of `_FILTER_TAUS_S`, and its RMS.

    There was none if the log opens rested. Otherwise it is taken to mirror the first minutes.
    """
    opening = _opening(samples)
    since_s = opening.time_s - opening.time_s[0]
    spans_s = np.diff(since_s, append=since_s[-1]) + 1e-9
    weights = spans_s * np.exp(-since_s / _FILTER_TAUS_S[:, None])
    means_a = weights @ opening.current_a / weights.sum(axis=1)
    if _opens_rested(opening, model, np.sign(means_a[-1])):
        return np.zeros_like(means_a), 0.0
    return means_a, float(np.sqrt(np.average(opening.current_a**2, weights=spans_s)))


def _history(samples: Samples, model: CellModel, noise: Noise) -> _History:
    soc, temperature_c, now_a = _SOC_PERCENT, samples.temperature_c[0], samples.current_a[0] - noise.offset_mean_a
    means_a, rms_a = _earlier_load_a(samples, model)
    mean_a = means_a[-1]
    # The earlier load is taken to have begun at full, or at empty if it is a charge.
    earlier_s = 36 * model.capacity_ah * (100 - soc if mean_a < 0 else soc) / (abs(mean_a) + 1e-9)

    def filtered_a(tau_s: FloatArray | float) -> FloatArray:
        return -np.expm1(-earlier_s / tau_s) * np.interp(np.log(tau_s), np.log(_FILTER_TAUS_S), means_a)

    lags_percent, surface = np.zeros((len(MODE_RATES), len(soc))), soc
    if model.diffusion:
        diffusion_s = model.diffusion.time_at(temperature_c)
        lags_percent = (
            MODE_GAINS[:, None] * diffusion_s / model.capacity_ah * filtered_a(diffusion_s / MODE_RATES[:, None])
        )
        surface = soc + model.diffusion.surface_offset_percent(lags_percent.sum(axis=0))
    resistances_ohm, taus_s = model.circuit.at(surface, temperature_c, now_a)
    if model.circuit.saturation_v:
        settled_ohm, settled_s = model.circuit.settled_at(surface, temperature_c, mean_a)
        resistances_ohm[-1], taus_s[-1] = settled_ohm[-1], settled_s[-1]
    pairs_ohm, total_ohm = resistances_ohm[1:], resistances_ohm.sum(axis=0)
    pairs_v = pairs_ohm * filtered_a(taus_s)
    slow_ohm = np.sum(pairs_ohm / (1 + (noise.slow_pair_s / taus_s) ** 4), axis=0)
    sustained_a = filtered_a(noise.sustained_s)
    # Bounds of the hysteresis state: +1 at full and -1 at empty. Its mean lies towards the earlier load's direction.
    lowest, highest = (
        np.clip(end + (soc - edge) / HYSTERESIS_SPAN_PERCENT, -1, 1) for end, edge in ((1, 100), (-1, 0))
    )
    return _History(
        pairs_v=pairs_v,
        pairs_sigma_v=pairs_ohm
        * (abs(mean_a) + rms_a * np.sqrt(_LOAD_CORRELATION_S / (_LOAD_CORRELATION_S + 2 * taus_s)))
        / 2,
        lags_percent=lags_percent,
        surface_percent=surface,
        branch=(highest + lowest + 0.8 * np.sign(mean_a) * (highest - lowest)) / 2,
        branch_sigma=(highest - lowest) / 3,
        sustained_v=total_ohm * sustained_a,
        sustained_sigma_v=(noise.sustained_share * total_ohm + noise.slow_pair_share * slow_ohm) * sustained_a,
        load_sigma_v=total_ohm * rms_a * _LOAD_SIGMA_SHARE * -np.expm1(-earlier_s / noise.sustained_s),
        drop_v=resistances_ohm[0] * now_a + pairs_v.sum(axis=0),
    )


def _initial_state(soc_percent: float, sigma: float, weight: float, histories: _History, noise: Noise) -> FilterState:
    history = _History(*(values[..., np.abs(_SOC_PERCENT - soc_percent).argmin()] for values in histories))
    state = np.array([soc_percent, noise.offset_mean_a, 0, 0, 0, 0, 0, *history.pairs_v])
    covariance = np.diag(
        np.square([sigma, noise.offset_a, noise.capacity_share, noise.stretch_share, 1, 1, 1, *history.pairs_sigma_v])
    )
    auxiliary = np.zeros(at.AUXILIARY_SIZE)
    auxiliary[[at.BRANCH, at.BRANCH_SIGMA]] = history.branch, history.branch_sigma
    auxiliary[[at.SUSTAINED_V, at.SUSTAINED_SIGMA_V]] = (
        history.sustained_v,
        history.sustained_sigma_v + np.sign(history.sustained_v) * history.load_sigma_v,
    )
    auxiliary[at.LOG_LIKELIHOOD] = np.log(weight)
    return FilterState(
        state, covariance, auxiliary, history.lags_percent.copy(), *rls.initial_state(noise.ocv_v, history.pairs_v[0])
    )


def _overshoot(samples: Samples, model: CellModel, noise: Noise, history: _History) -> FloatArray:
    """How far the first voltage is on the wrong side of the OCV, in standard deviations.

    The size of the earlier load is a guess, but no discharge leaves the voltage above the OCV, and no charge below.
    """
    if not (direction := np.sign(history.sustained_v.sum())):
        return np.zeros_like(_SOC_PERCENT)
    opposite_a = np.maximum(-direction * _opening(samples).current_a, 0)
    # Allow for a brief opposite current, such as braking, just before or at the first sample.
    recent_opposite_a = np.hypot(np.sqrt(np.mean(opposite_a**2)), opposite_a[:2].max())
    resistances_ohm, taus_s = model.circuit.at(_SOC_PERCENT, samples.temperature_c[0])
    fast_ohm = resistances_ohm[0] + np.sum(
        resistances_ohm[1:] * _LOAD_CORRELATION_S / (_LOAD_CORRELATION_S + taus_s), axis=0
    )
    beyond_v = direction * (model.ocv.at(_SOC_PERCENT, samples.temperature_c[0], -direction) - samples.voltage_v[0])
    return np.maximum(beyond_v, 0) / np.hypot(2 * noise.ocv_v, fast_ohm * recent_opposite_a)


def initial_states(
    samples: Samples, model: CellModel, tables: Tables, noise: Noise, guess: InitialSoc
) -> list[FilterState]:
    """One filter for each bin of SOC that has more than negligible probability."""
    soc, history = _SOC_PERCENT, _history(samples, model, noise)
    surface, (guess_percent, guess_sigma) = history.surface_percent, guess
    half_gap_v = np.interp(surface, OCV_SOC_PERCENT, tables.half_gap_v)
    expected_v = model.ocv.at(surface, samples.temperature_c[0]) + history.branch * half_gap_v + history.drop_v
    sigmas_v = (
        history.branch_sigma * half_gap_v,
        noise.swing_share * history.drop_v,
        history.sustained_sigma_v,
        6 * history.load_sigma_v,
    )
    variance_v2 = noise.ocv_v**2 + np.square([*sigmas_v, *history.pairs_sigma_v]).sum(axis=0)
    cost = (
        (samples.voltage_v[0] - expected_v) ** 2 / variance_v2
        + np.log(variance_v2)
        + ((soc - guess_percent) / guess_sigma) ** 2
    )
    cost += _overshoot(samples, model, noise, history) ** 2
    weights = np.exp((cost.min() - cost) / 2)

    filters, bins = [], (soc - 1e-9).clip(0) // SPACING_PERCENT
    for index in np.flatnonzero(np.bincount(bins.astype(int), weights) > _NEGLIGIBLE_WEIGHT * weights.sum()):
        own = weights * (bins == index)
        mean = np.average(soc, weights=own)
        # Widened, so that neighbours overlap and the first voltage, which the filter reads again, counts once.
        sigma = min(1.5 * np.sqrt(np.average((soc - mean) ** 2, weights=own)) + 0.02, guess_sigma)
        filters.append(_initial_state(mean, sigma, own.sum(), history, noise))
    return filters
