"""What the Kalman filters believe at the first sample of a log, whose past they have not seen."""

from typing import NamedTuple

import numpy as np

from estimation.cell.diffusion import MODE_GAINS, MODE_RATES
from estimation.cell.model import CellModel
from estimation.cell.tables import HYSTERESIS_SPAN_PERCENT
from estimation.series import FloatArray
from estimation.soc import belief as at
from estimation.soc import rls
from estimation.soc.belief import Belief
from estimation.soc.noise import QUIET_C_RATE, Noise
from estimation.soc.samples import Samples
from estimation.soc.tables import OCV_SOC_PERCENT, Tables

SPACING_PERCENT = 2.5
_SOC_PERCENT = np.linspace(0, 100, 2001)
_NEGLIGIBLE_WEIGHT = 1e-4
_OPENING_S = 1200.0
_SHORTEST_REST_S = 2.0
_SETTLED_V_PER_S = 3e-5
_NEARLY_FULL_PERCENT = 99.0
# How long one current lasts in a varying load.
_STEP_S = 10.0


class _Past(NamedTuple):
    """What the unseen past left behind, for each SOC that the log might start at (the last axis)."""

    pairs_v: FloatArray
    pairs_doubt_v: FloatArray
    lags_percent: FloatArray
    branch: FloatArray
    branch_doubt: FloatArray
    sustained_v: FloatArray
    sustained_doubt_v: FloatArray
    drop_v: FloatArray


def _opens_rested(opening: Samples, model: CellModel, direction: float) -> bool:
    """No current flows at first, and the voltage is not relaxing from a load in this direction."""
    quiet = np.abs(opening.current_a) < QUIET_C_RATE * model.capacity_ah
    rows = int(np.append(quiet, False).argmin())
    time_s, _, voltage_v, temperature_c = opening.take(slice(rows))
    if rows == 0:
        return False
    if direction < 0 and voltage_v[0] > model.ocv.at(_NEARLY_FULL_PERCENT, temperature_c[0]):
        return True
    if rows < 4 or np.ptp(time_s) < _SHORTEST_REST_S:
        return bool(opening.time_s[min(rows, len(quiet) - 1)] - time_s[0] >= _SHORTEST_REST_S)
    (drift_v_per_s, _), covariance = np.polyfit(time_s - time_s[0], voltage_v, 1, cov=True)
    return bool(-direction * drift_v_per_s < 2 * np.sqrt(covariance[0, 0]) + _SETTLED_V_PER_S * model.spec.series)


def _earlier_load_a(samples: Samples, model: CellModel) -> tuple[float, float]:
    """Mean and RMS of the load before the log: none if it opens rested, or else like that of its first minutes."""
    opening = samples.take(slice(np.searchsorted(samples.time_s, samples.time_s[0] + _OPENING_S, side="right")))
    weights = np.diff(opening.time_s, prepend=opening.time_s[0]) + 1e-9
    mean_a, square_a2 = (float(np.average(opening.current_a**power, weights=weights)) for power in (1, 2))
    return (0.0, 0.0) if _opens_rested(opening, model, np.sign(mean_a)) else (mean_a, square_a2**0.5)


def _past(samples: Samples, model: CellModel, noise: Noise) -> _Past:
    soc, temperature_c, now_a = _SOC_PERCENT, samples.temperature_c[0], samples.current_a[0] - noise.offset_mean_a
    mean_a, rms_a = _earlier_load_a(samples, model)
    # The earlier load is taken to have begun at full, or at empty if it is a charge.
    earlier_s = 36 * model.capacity_ah * (100 - soc if mean_a < 0 else soc) / (abs(mean_a) + 1e-9)

    def settled(tau_s: FloatArray | float) -> FloatArray:
        return -np.expm1(-earlier_s / tau_s)

    lags_percent = np.zeros((len(MODE_RATES), len(soc)))
    if model.diffusion:
        diffusion_s = model.diffusion.time_at(temperature_c)
        c_rate = mean_a / model.capacity_ah
        lags_percent = MODE_GAINS[:, None] * diffusion_s * c_rate * settled(diffusion_s / MODE_RATES[:, None])
    resistances_ohm, taus_s = model.circuit.at(soc + lags_percent.sum(axis=0), temperature_c, now_a)
    pairs_ohm, total_ohm, recent = resistances_ohm[1:], resistances_ohm.sum(axis=0), np.exp(-taus_s / _STEP_S)
    pairs_v = pairs_ohm * (recent * now_a + (1 - recent) * mean_a) * settled(taus_s)
    slow_ohm = np.sum(pairs_ohm * taus_s / (taus_s + noise.sustained_s), axis=0)
    sustained_a = mean_a * settled(noise.sustained_s)
    # Only a charge leads to full, and only a discharge to empty. Between them the earlier load leans it one way.
    lowest, highest = (
        np.clip(end + (soc - edge) / HYSTERESIS_SPAN_PERCENT, -1, 1) for end, edge in ((1, 100), (-1, 0))
    )
    return _Past(
        pairs_v=pairs_v,
        pairs_doubt_v=pairs_ohm * (abs(mean_a) + rms_a * np.sqrt(_STEP_S / (_STEP_S + 2 * taus_s))) / 2,
        lags_percent=lags_percent,
        branch=(highest + lowest + 0.8 * np.sign(mean_a) * (highest - lowest)) / 2,
        branch_doubt=(highest - lowest) / 3,
        sustained_v=total_ohm * sustained_a,
        sustained_doubt_v=(noise.sustained_share * total_ohm + noise.slow_pair_share * slow_ohm) * sustained_a,
        drop_v=resistances_ohm[0] * now_a + pairs_v.sum(axis=0),
    )


def _belief(soc_percent: float, deviation: float, weight: float, every_past: _Past, noise: Noise) -> Belief:
    past = _Past(*(values[..., np.abs(_SOC_PERCENT - soc_percent).argmin()] for values in every_past))
    state = np.array([soc_percent, noise.offset_mean_a, 0, 0, 0, 0, *past.pairs_v])
    covariance = np.diag(np.square([deviation, noise.offset_a, noise.capacity_share, 1, 1, 1, *past.pairs_doubt_v]))
    memory = np.zeros(at.MEMORY_SIZE)
    memory[[at.BRANCH, at.BRANCH_DOUBT]] = past.branch, past.branch_doubt
    memory[[at.SUSTAINED_V, at.SUSTAINED_DOUBT_V]] = past.sustained_v, past.sustained_doubt_v
    memory[at.EVIDENCE] = np.log(weight)
    return Belief(
        state, covariance, memory, past.lags_percent.copy(), *rls.starting_point(noise.ocv_v, past.pairs_v[0])
    )


def first_beliefs(
    samples: Samples, model: CellModel, tables: Tables, noise: Noise, guess: tuple[float, float]
) -> list[Belief]:
    """One for each stretch of SOC that the first voltage and the `guess` (mean, standard deviation) leave open."""
    soc, past = _SOC_PERCENT, _past(samples, model, noise)
    surface = soc + past.lags_percent.sum(axis=0)
    half_gap_v = np.interp(surface, OCV_SOC_PERCENT, tables.half_gap_v)
    expected_v = model.ocv.at(surface, samples.temperature_c[0]) + past.branch * half_gap_v + past.drop_v
    doubts_v = past.branch_doubt * half_gap_v, noise.swing_share * past.drop_v, past.sustained_doubt_v
    doubt_v2 = noise.ocv_v**2 + np.square([*doubts_v, *past.pairs_doubt_v]).sum(axis=0)
    cost = (samples.voltage_v[0] - expected_v) ** 2 / doubt_v2 + np.log(doubt_v2) + ((soc - guess[0]) / guess[1]) ** 2
    weights = np.exp((cost.min() - cost) / 2)

    beliefs, stretches = [], (soc - 1e-9).clip(0) // SPACING_PERCENT
    for stretch in np.flatnonzero(np.bincount(stretches.astype(int), weights) > _NEGLIGIBLE_WEIGHT * weights.sum()):
        own = weights * (stretches == stretch)
        mean = np.average(soc, weights=own)
        # Widened, so that neighbours overlap and the first voltage, which the filter reads again, counts once.
        deviation = min(1.5 * np.sqrt(np.average((soc - mean) ** 2, weights=own)) + 0.02, guess[1])
        beliefs.append(_belief(mean, deviation, own.sum(), past, noise))
    return beliefs
