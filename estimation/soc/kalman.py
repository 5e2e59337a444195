"""Runs the Kalman filter along a log, starting afresh after each gap."""

from itertools import pairwise

import numpy as np

from estimation.cell.model import CellModel
from estimation.series import FloatArray
from estimation.soc.ekf import OUTPUTS, run_filter
from estimation.soc.priors import noise_of, sensor_offset_a, start_of
from estimation.soc.samples import Samples
from estimation.soc.tables import tabulate

GAP_S = 300.0
# The mean load that a gap may hide, as a standard deviation.
GAP_C_RATE = 0.3


def rows_after_gaps(time_s: FloatArray) -> np.ndarray:
    return np.flatnonzero(np.diff(time_s) > GAP_S) + 1


def filter_log(
    samples: Samples, model: CellModel, guess: tuple[float, float], *, track: bool, hysteresis: bool
) -> dict[str, FloatArray]:
    """`guess` is the initial SOC's mean and standard deviation."""
    time_s, current_a = samples.time_s, samples.current_a
    tables, noise = tabulate(model, current_a, samples.temperature_c, hysteresis), noise_of(model)
    offset_a = sensor_offset_a(time_s, current_a, model.capacity_ah)
    out = np.empty((len(OUTPUTS), len(time_s)))
    columns = dict(zip(OUTPUTS, out, strict=True))
    for first, end in pairwise([0, *rows_after_gaps(time_s), len(time_s)]):
        if first:
            last, gap_s = first - 1, time_s[first] - time_s[first - 1]
            moved = (current_a[last] + current_a[first]) / 2 * gap_s / (36 * model.capacity_ah)
            deviation = np.sqrt(columns["variance"][last] + (GAP_C_RATE * gap_s / 36) ** 2)
            guess = float(np.clip(columns["soc_percent"][last] + moved, 0, 100)), deviation
        start = start_of(model, tables, noise, samples.take(slice(first, end)), guess, offset_a)
        run_filter(samples, first, end, tables, noise, start, track, out)
    return columns
