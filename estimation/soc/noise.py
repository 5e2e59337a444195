"""The noise of the Kalman filters: errors of the cell model and the current sensor. Sizes are standard deviations."""

from typing import Any, NamedTuple

import numpy as np

from estimation.cell.model import CellModel
from estimation.rest_currents import SENSOR_OFFSET_C_RATE
from estimation.signals import runs
from estimation.soc.samples import Samples

_SHORTEST_REST_S = 60.0
_OFFSET_C_RATE = 0.015
_LEAST_OFFSET_C_RATE = 0.0005
_OCV_ERROR_LIMITS_V = 0.006, 0.025
_UNFITTED_OCV_ERROR_V = 0.015
_ERROR_DOUBLES_K = 10.0


class Noise(NamedTuple):
    sensor_v: float
    # The current sensor's offset: its prior mean and standard deviation.
    offset_mean_a: float
    offset_a: float
    ocv_v: float
    # Correlation lengths of the OCV's error, in OCV, SOC and time.
    ocv_span_v: float
    ocv_span_percent: float = 20.0
    ocv_span_s: float = 40_000.0
    # Scale error of the OCV curve's SOC axis. Tests of one cell find the knee at charges that differ by this share.
    stretch_share: float = 0.03
    # Local error of that axis: in SOC points, and as a share of the charge drawn since full.
    misplaced_percent: float = 0.3
    misplaced_share: float = 0.015
    # Of the counted charge.
    capacity_share: float = 0.005
    # Of the drop: sample by sample, in its swings about the sustained value, and under a sustained load.
    fast_share: float = 0.05
    swing_share: float = 0.15
    sustained_share: float = 0.05
    # A pair's share grows towards this as its time constant passes `slow_pair_s`: slow pairs are fitted worst.
    slow_pair_share: float = 1.3
    slow_pair_s: float = 150.0
    saturating_pair_share: float = 0.25
    diffusion_share: float = 0.06
    sustained_s: float = 300.0
    sustained_span_percent: float = 25.0
    # The residuals' correlation time, so that faster sampling does not narrow the interval.
    residual_s: float = 60.0


def degrees_outside(samples: Samples, model: CellModel) -> float:
    """How far the log's median temperature lies beyond those that the model was fitted at."""
    median_c = np.median(samples.temperature_c[:: 1 + len(samples.time_s) // 1000])
    coldest_c, warmest_c = model.tested("temperature_c") or model.circuit.temperature_c[[0, -1]]
    return float(max(0, coldest_c - median_c, median_c - warmest_c))


def _ocv_error_v(fit: dict[str, Any], series: int) -> float:
    """The residual of the best-fitted log. The others' also hold load errors and the curve's steep ends."""
    try:
        per_cell_v = min(float(log["rms_v"]) for log in fit["logs"]) / series
    except (KeyError, TypeError, ValueError):
        per_cell_v = _UNFITTED_OCV_ERROR_V
    return series * float(np.clip(np.nan_to_num(per_cell_v), *_OCV_ERROR_LIMITS_V))


def _sensor_offset_a(samples: Samples, capacity_ah: float) -> tuple[float, float]:
    """The offset's prior mean and standard deviation, from the log's longest rest.

    A reading of zero there rules an offset out. A small steady one is as likely to be an offset as a true load.
    """
    within_a = SENSOR_OFFSET_C_RATE * capacity_ah
    resting = (samples.current_a < within_a) & (samples.current_a > -within_a)
    edges = runs(resting)
    durations_s = samples.time_s[edges[:, 1] - 1] - samples.time_s[edges[:, 0]]
    if durations_s.max(initial=0) < _SHORTEST_REST_S:
        return 0.0, _OFFSET_C_RATE * capacity_ah
    reading_a = float(np.median(samples.current_a[slice(*edges[durations_s.argmax()])]))
    return reading_a / 2, 0.6 * abs(reading_a) + _LEAST_OFFSET_C_RATE * capacity_ah


def noise_of(model: CellModel, samples: Samples) -> Noise:
    series = model.spec.series
    offset_mean_a, offset_a = _sensor_offset_a(samples, float(model.capacity_ah))
    noise = Noise(0.001 * series, offset_mean_a, offset_a, _ocv_error_v(model.fit, series), ocv_span_v=0.2 * series)
    inflation = 1 + degrees_outside(samples, model) / _ERROR_DOUBLES_K
    return noise._replace(
        sustained_share=noise.sustained_share * inflation, diffusion_share=noise.diffusion_share * inflation
    )
