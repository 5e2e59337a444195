"""Plausibility checks on the readings of voltage taps."""

from typing import NamedTuple

import numpy as np

from estimation.series import FloatArray, Series
from estimation.spec import CellSpec

# Of the taps' median voltage. Below it a lead is off, or the cell is dead.
LEAST_SHARE = 0.2
FINEST_STEP_V = 0.001


def _median_tap_v(taps_v: FloatArray) -> float:
    read_v = taps_v[:: max(len(taps_v) // 200, 1)]
    read_v = read_v[read_v > 0.1]
    return float(np.median(read_v)) if len(read_v) else np.nan


def plausible_v(taps_v: FloatArray) -> FloatArray:
    """The readings, with NaN for any far from the taps' median and for a tap that stood still while others moved."""
    median_v = _median_tap_v(taps_v)
    taps_v = np.where((taps_v > LEAST_SHARE * median_v) & (taps_v < 1.6 * median_v), taps_v, np.nan)
    swing_v = np.nan_to_num(np.fmax.reduce(taps_v, axis=0) - np.fmin.reduce(taps_v, axis=0))
    taps_v[:, swing_v < 0.05 * np.median(swing_v)] = np.nan
    return taps_v


def resolution_v(taps_v: FloatArray) -> float:
    """The step in which the taps read, such as the 20 mV of some packs' own BMS."""
    levels_v = np.unique(np.round(taps_v[taps_v > 0][:: max(taps_v.size // 50_000, 1)], 4))
    # A median, since a few readings may have been interpolated or garbled.
    return max(float(np.median(np.diff(levels_v))), FINEST_STEP_V) if len(levels_v) > 1 else FINEST_STEP_V


def dead_taps(samples: Series, spec: CellSpec) -> list[int]:
    """The numbers, from 1, of taps that read almost nothing for more than a moment."""
    if (taps_v := samples.cell_voltages_v) is None:
        return []
    dead = (taps_v < LEAST_SHARE * _median_tap_v(taps_v)).mean(axis=0) > 0.02
    # Channels beyond the string's cells are simply not connected.
    return (np.flatnonzero(dead[: spec.series]) + 1).tolist()


class _CellRange(NamedTuple):
    lowest_v: FloatArray
    highest_v: FloatArray


def cell_range_v(samples: Series, spec: CellSpec) -> _CellRange:
    """The lowest and the highest cell at each sample. Without a tap on each cell, both are the mean."""
    taps_v, mean_v = samples.cell_voltages_v, samples.voltage_v / spec.series
    if taps_v is None or taps_v.shape[1] != spec.series:
        return _CellRange(mean_v, mean_v)
    cells_v = np.column_stack([mean_v, plausible_v(taps_v)])
    return _CellRange(np.fmin.reduce(cells_v, axis=1), np.fmax.reduce(cells_v, axis=1))
