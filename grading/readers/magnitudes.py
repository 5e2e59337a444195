"""Detects wrong units by comparing magnitudes with what this battery, or any battery, could give."""

import numpy as np

from estimation.series import FloatArray, Series
from estimation.spec import CellSpec
from grading.readers.columns import Column, Layout
from grading.readers.counters import charge_span_ah
from grading.readers.findings import Findings
from grading.readers.wording import ReadHold, ReadNote, ReadWarning

_IMPOSSIBLE_C_RATE = 60
HIGHEST_PACK_V = 1200
_LOWEST_CELL_V = 1.0
_HIGHEST_CELL_V = 5.5
_HIGHEST_CELL_A = 1000
_LARGEST_CELL_AH = 1300
_HOTTEST_TEST_C = 62
_KELVINS = (230, 370)


def _percentile(values: FloatArray, percentile: float) -> float:
    return float(np.percentile(np.abs(values[:: max(1, len(values) // 50_000)]), percentile))


def corrected_voltage(voltage: FloatArray, layout: Layout, spec: CellSpec | None, found: Findings) -> FloatArray:
    """The voltage in volts and positive, with a warning if its unit or polarity was wrong."""
    if voltage.max() < -_LOWEST_CELL_V:
        found.warnings.append(ReadNote.LEADS_SWAPPED())
        voltage = -voltage
    ceiling = min(100 * spec.series * spec.v_max, HIGHEST_PACK_V) if spec else HIGHEST_PACK_V
    if _percentile(voltage, 50) > ceiling or _percentile(voltage, 99) > 2 * HIGHEST_PACK_V:
        found.warnings.append(ReadNote.READ_AS_MILLIVOLTS())
        return voltage / 1000
    highest = 1.1 * spec.series * spec.v_max if spec else _HIGHEST_CELL_V
    if layout.scale("voltage") == 1e-3 and 1 < 1000 * _percentile(voltage, 100) < highest:
        found.warnings.append(ReadNote.READ_AS_VOLTS())
        return voltage * 1000
    return voltage


def temperature_unit(degrees: FloatArray, column: Column, found: Findings) -> str:
    """The column's own unit, or for one without, what its size allows."""
    known = degrees[:: max(1, len(degrees) // 10_000)]
    known = known[np.isfinite(known)]
    like_kelvins = len(known) and _KELVINS[0] < np.median(known) < _KELVINS[1]
    # A stated unit is kept, since an open thermocouple can read this much.
    if like_kelvins and column.unit not in ("", "k", "kelvin"):
        found.warnings.append(ReadWarning.MAY_BE_KELVINS(label=column.label, degrees=float(np.median(known))))
    if column.unit or not len(known):
        return column.unit
    if like_kelvins:
        found.warnings.append(ReadNote.READ_AS_KELVINS(label=column.label))
        return "k"
    if _HOTTEST_TEST_C < known.min() < _KELVINS[0]:
        found.warnings.append(ReadWarning.MAY_BE_FAHRENHEIT(label=column.label, degrees=_HOTTEST_TEST_C))
    return ""


def is_impossible(time: FloatArray, current: FloatArray, voltage: FloatArray, spec: CellSpec | None) -> bool:
    if spec:
        return _percentile(current, 99) > _IMPOSSIBLE_C_RATE * spec.rated_ah
    # A large cell can give this current, but not for half an hour.
    is_cell = _percentile(voltage, 50) < _HIGHEST_CELL_V
    return (
        is_cell and _percentile(current, 99) >= _HIGHEST_CELL_A and charge_span_ah(time, current) > _HIGHEST_CELL_A / 2
    )


def current_scale(
    time: FloatArray, current: FloatArray, voltage: FloatArray, layout: Layout, spec: CellSpec | None, found: Findings
) -> float:
    if not is_impossible(time, current, voltage, spec):
        return 1.0
    size = _percentile(current, 99)
    said = f"{size / spec.rated_ah:.0f}C for this battery" if spec else f"{size:.0f} A from one cell"
    if "current" not in layout.stated:
        found.holds.append(ReadHold.READ_AS_MILLIAMPERES(size=said))
        return 1e-3
    if spec:
        found.holds.append(ReadHold.IMPOSSIBLE_CURRENT(size=said))
    return 1.0


def implausible_source(
    by_current_ah: float, by_counter_ah: float, voltage: FloatArray, spec: CellSpec | None
) -> str | None:
    """Which of two figures for the charge is impossible: "current" or "counter". None if both or neither are."""
    if spec:
        possible = [0.02 < charge_ah / spec.rated_ah < 5 for charge_ah in (by_current_ah, by_counter_ah)]
    elif _percentile(voltage, 50) < _HIGHEST_CELL_V:
        possible = [charge_ah < _LARGEST_CELL_AH for charge_ah in (by_current_ah, by_counter_ah)]
    else:
        return None
    return None if possible[0] == possible[1] else "counter" if possible[0] else "current"


def check_against_rating(series: Series, spec: CellSpec, found: Findings) -> None:
    """Adds a hold if a sweep of the voltage window moves a charge far from the rated one."""
    low_v, high_v = (_percentile(series.voltage_v, percentile) / spec.series for percentile in (1, 99))
    share = float(np.ptp(series.charge_ah())) / spec.rated_ah
    swept = high_v - low_v > 0.6 * (spec.v_max - spec.v_min)
    if swept and not 0.03 < share < 20:
        found.holds.append(ReadHold.IMPOSSIBLE_SWEEP(percent=100 * share))
