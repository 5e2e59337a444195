"""The highest and lowest temperature and cell voltage that a log shows, without its glitches and dropouts."""

from dataclasses import dataclass

import numpy as np

from estimation.history.drive import Drive, blocks
from estimation.plain import finite_or_none
from estimation.rest_currents import AUXILIARY_C_RATE
from estimation.series import Series
from estimation.spec import CellSpec
from estimation.taps.readings import cell_range_v

# A cell voltage below this is an open lead or contactor.
_CONNECTED_V = 0.1
# A failed sensor reads beyond these.
_SENSOR_RANGE_C = (-39.5, 200.0)
# Two samples this close count as equal when spikes are removed.
_SAME_V, _SAME_K, _SAME_C_RATE = 0.05, 2.0, 0.05
# Slower charging does not plate lithium.
_CHARGING_C_RATE = 0.1


@dataclass(frozen=True)
class Extremes:
    """None where the log does not show it."""

    hottest_c: float | None = None
    coldest_charge_c: float | None = None
    lowest_cell_v: float | None = None
    highest_cell_v: float | None = None


def _despiked(values: np.ndarray, possible: np.ndarray, same: float, steady: np.ndarray | bool = True) -> np.ndarray:
    """NaN for what is not possible, and for a lone sample between two that agree while nothing else changed."""
    values = np.where(possible, values, np.nan)
    before, middle, after = values[:-2], values[1:-1], values[2:]
    spike = steady & (np.abs(before - after) <= same) & (np.abs(middle - before) > 2 * same)
    middle[spike] = np.nan
    return values


def _temperatures(logged_c: np.ndarray) -> np.ndarray:
    return _despiked(logged_c, (logged_c > _SENSOR_RANGE_C[0]) & (logged_c < _SENSOR_RANGE_C[1]), _SAME_K)


def _voltages(cell_v: np.ndarray, c_rate: np.ndarray) -> np.ndarray:
    changes = np.abs(np.diff(c_rate)) > _SAME_C_RATE
    return _despiked(cell_v, cell_v >= _CONNECTED_V, _SAME_V, ~(changes[:-1] | changes[1:]))


def _extreme(pick: np.ufunc, values: np.ndarray) -> float | None:
    return finite_or_none(pick.reduce(np.asarray(values, float), initial=np.nan))


def extremes_of_test(series: Series, spec: CellSpec) -> Extremes:
    c_rate, (lowest_v, highest_v) = series.current_a / spec.rated_ah, cell_range_v(series, spec)
    logged_c = np.full(len(series), np.nan) if series.temperature_c is None else _temperatures(series.temperature_c)
    return Extremes(
        hottest_c=_extreme(np.fmax, logged_c),
        coldest_charge_c=_extreme(np.fmin, logged_c[c_rate > _CHARGING_C_RATE]),
        lowest_cell_v=_extreme(np.fmin, _voltages(lowest_v, c_rate)),
        highest_cell_v=_extreme(np.fmax, _voltages(highest_v, c_rate)),
    )


def _moving_median(values: np.ndarray) -> np.ndarray:
    """The median of each five samples, since a vehicle's bus drops and repeats frames."""
    return np.median(np.lib.stride_tricks.sliding_window_view(values, 5), axis=1) if len(values) >= 5 else values[:0]


def extremes_of_drive(drive: Drive, spec: CellSpec) -> Extremes:
    """The extremes of a vehicle log, without the coldest charge, which the BMS limits.

    Voltage counts only under current, since it may be measured outside the contactors.
    """
    hottest_c = lowest_v = highest_v = np.nan
    for part in map(drive.take, blocks(len(drive), overlap=4)):
        if (logged_c := part.temperature_c) is not None:
            hottest_c = np.fmax.reduce(_moving_median(logged_c[logged_c < _SENSOR_RANGE_C[1]]), initial=hottest_c)
        if part.voltage_v is not None:
            cell_v = part.voltage_v[np.abs(part.current_a) > AUXILIARY_C_RATE * spec.rated_ah] / spec.series
            cell_v = _moving_median(cell_v[cell_v >= _CONNECTED_V])
            lowest_v, highest_v = np.fmin.reduce(cell_v, initial=lowest_v), np.fmax.reduce(cell_v, initial=highest_v)
    return Extremes(finite_or_none(hottest_c), None, finite_or_none(lowest_v), finite_or_none(highest_v))
