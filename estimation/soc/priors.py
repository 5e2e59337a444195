"""What the Kalman filter believes before its first sample, taken from the model's fit and from the log itself."""

import numpy as np

from estimation.cell.diffusion import MODE_GAINS, MODE_RATES
from estimation.cell.model import CellModel
from estimation.cell.tables import HYSTERESIS_SPAN_PERCENT
from estimation.series import FloatArray
from estimation.soc import rls
from estimation.soc.ekf import PAIRS, Noise, Start
from estimation.soc.samples import Samples
from estimation.soc.tables import OCV_SOC_PERCENT, Tables

CAPACITY_SHARE = 0.01
OFFSET_C_RATE = 0.01
ZEROED_OFFSET_C_RATE = 0.0005
QUIET_C_RATE = 0.03
QUIET_S = 20.0
OPENING_S = 300.0
TUNE = {}


def noise_of(model: CellModel) -> Noise:
    series = model.spec.series
    return Noise(
        **dict(
            sensor_v=0.001 * series,
            ocv_v=0.005 * series,
            resistance_share=0.15,
            slow_share=0.2,
            pair_share=0.2,
            error_span_percent=20.0,
            slow_span_percent=50.0,
            slow_s=300.0,
            residual_s=10.0,
        )
        | TUNE
    )


def sensor_offset_a(time_s: FloatArray, current_a: FloatArray, capacity_ah: float) -> tuple[float, float]:
    """The current sensor's likely offset and its standard deviation, from the quietest stretch of the log.

    A reading of zero there clears the sensor. A small steady one is as likely to be an offset as a true load.
    """
    quiet = np.abs(current_a) < QUIET_C_RATE * capacity_ah
    edges = np.flatnonzero(np.diff(quiet, prepend=False, append=False)).reshape(-1, 2)
    lasting = edges[time_s[edges[:, 1] - 1] - time_s[edges[:, 0]] >= QUIET_S]
    if not len(lasting):
        return 0.0, OFFSET_C_RATE * capacity_ah
    reading_a = min((float(np.median(current_a[first:end])) for first, end in lasting), key=abs)
    return reading_a / 2, abs(reading_a) / 2 + ZEROED_OFFSET_C_RATE * capacity_ah


def _earlier_load_a(samples: Samples, capacity_ah: float) -> tuple[float, float]:
    """Mean and RMS of the load before the log: none if it opens at rest, or else like that of its first minutes."""
    time_s, current_a, *_ = samples.take(slice(np.searchsorted(samples.time_s, samples.time_s[0] + OPENING_S)))
    if abs(current_a[0]) < QUIET_C_RATE * capacity_ah:
        return 0.0, 0.0
    weights = np.gradient(time_s) + 1e-9 if len(time_s) > 1 else None
    return float(np.average(current_a, weights=weights)), float(np.sqrt(np.average(current_a**2, weights=weights)))


def start_of(
    model: CellModel,
    tables: Tables,
    noise: Noise,
    samples: Samples,
    guess: tuple[float, float],
    offset_a: tuple[float, float],
) -> Start:
    """Weigh every SOC against the first voltage and the `guess` (mean, standard deviation).

    A filter that linearised at a wrong guess on a plateau would never leave it.
    """
    _, current_a, voltage_v, temperature_c = (values[0] for values in samples)
    mean_a, rms_a = _earlier_load_a(samples, model.capacity_ah)
    soc = np.linspace(0, 100, 2001)
    # The earlier load is taken to have begun at full, or at empty if it is a charge.
    earlier_s = 36 * model.capacity_ah * (100 - soc if mean_a < 0 else soc) / (abs(mean_a) + 1e-9)
    lags_percent = np.zeros((len(MODE_RATES), len(soc)))
    if model.diffusion:
        diffusion_s = model.diffusion.time_at(temperature_c)
        settled = MODE_GAINS[:, None] * diffusion_s * mean_a / model.capacity_ah
        lags_percent = -settled * np.expm1(-np.outer(MODE_RATES, earlier_s) / diffusion_s)
    surface = soc + lags_percent.sum(axis=0)
    half_gap_v = np.interp(surface, OCV_SOC_PERCENT, tables.half_gap_v)
    resistances_ohm, taus_s = model.circuit.at(surface, temperature_c, current_a)
    recent = np.exp(-taus_s / 10)
    pairs_v = resistances_ohm[1:] * (recent * (current_a - offset_a[0]) + (1 - recent) * mean_a)
    pairs_v *= -np.expm1(-earlier_s / taus_s)
    pairs_doubt_v = resistances_ohm[1:] * (np.abs(mean_a) / 2 + rms_a * np.sqrt(5 / (5 + taus_s)) / 2)
    drop_v = resistances_ohm[0] * (current_a - offset_a[0]) + pairs_v.sum(axis=0)
    # Only a charge leads to full, and only a discharge to empty.
    lowest, highest = (np.clip(end + (soc - at) / HYSTERESIS_SPAN_PERCENT, -1, 1) for end, at in ((1, 100), (-1, 0)))
    leaning = 0.8 * np.sign(mean_a)
    branch, branch_doubt = (highest + lowest + leaning * (highest - lowest)) / 2, (highest - lowest) / 3

    error_v = voltage_v - drop_v - model.ocv.at(surface, temperature_c) - branch * half_gap_v
    doubt_v2 = noise.ocv_v**2 + (noise.resistance_share * drop_v) ** 2 + (pairs_doubt_v**2).sum(axis=0)
    doubt_v2 += (branch_doubt * half_gap_v) ** 2 + (noise.slow_share * resistances_ohm.sum(axis=0) * mean_a) ** 2
    cost = error_v**2 / doubt_v2 + np.log(doubt_v2) + ((soc - guess[0]) / guess[1]) ** 2
    weights = np.exp((cost.min() - cost) / 2)
    mean = np.average(soc, weights=weights)
    deviation = np.sqrt(np.average((soc - mean) ** 2, weights=weights))
    at = np.abs(soc - mean).argmin()

    # The filter reads the first voltage again, so the spread is widened lest it count twice.
    deviations = [min(2 * deviation + 0.05, guess[1]), offset_a[1], CAPACITY_SHARE, 1, 1, 1, *pairs_doubt_v[:, at]]
    state = np.zeros(len(deviations))
    state[:2], state[PAIRS:] = (mean, offset_a[0]), pairs_v[:, at]
    sustained_v = resistances_ohm[:, at].sum() * mean_a * -np.expm1(-earlier_s[at] / noise.slow_s)
    return Start(
        tuple(state),
        np.square(deviations),
        branch[at],
        branch_doubt[at],
        sustained_v,
        lags_percent[:, at].copy(),
        *rls.starting_point(model.spec.series),
    )
