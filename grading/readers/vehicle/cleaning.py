"""Blanks the readings that loggers write when they have none."""

import numpy as np

from estimation.errors import InputError
from estimation.messages import Message
from grading.readers.cleaning import damaged_readings
from grading.readers.vehicle.layouts import LEAFSPY, App
from grading.readers.wording import ReadNote, ReadWarning

Columns = dict[str, np.ndarray]

HIGHEST_C = 30
HIGHEST_CURRENT_A = 3000
# All nines, and the ends of a 16-bit range in tenths.
_SENTINEL_CURRENTS_A = np.array([999, 999.9, 3276.7, 3276.8], np.float32)
_LEAF_SENTINEL_A = 511
_LEAF_SOC_SCALE = 10_000
# The Kia Soul's BMS counts deterioration from this SOH, by its owners' formula.
_SOUL_NEW_SOH_PERCENT = 110
# A lone reading this far from both its neighbours is a glitch.
_SPIKES = {"soc": 3, "temperature": 10, "min_temperature": 10, "charged": 5, "discharged": 5, "odometer": 20}
_NAMES = {"soc": "SOC", "soh": "SOH", "charged": "charge counter", "discharged": "discharge counter"}


def typical(column: np.ndarray) -> float:
    """The median of the readings that are not zero, or zero."""
    readings = column[np.isfinite(column) & (column != 0)]
    return float(np.median(readings[:: 1 + len(readings) // 50_000])) if len(readings) else 0.0


def clean(columns: Columns, app: App, rated_ah: float | None, name: str) -> list[Message]:
    """Changes `columns` in place, and says what it did."""
    warnings = _rescale(columns, app)
    before = {quantity: np.isfinite(column).sum() for quantity, column in columns.items()}
    if "voltage" in columns:
        _clean_voltage(columns, app)
    if "current" in columns:
        clean_current(columns["current"], app, rated_ah, name)
    for quantity, low, high in (("soc", 0, 105), ("soh", 1, 130), ("speed", 0, 254)):
        if quantity in columns:
            columns[quantity][(columns[quantity] < low) | (columns[quantity] > high)] = np.nan
    for quantity, jump in _SPIKES.items():
        if quantity in columns:
            _despike(columns[quantity], jump)
    lost = {quantity: before[quantity] - np.isfinite(column).sum() for quantity, column in columns.items()}
    for quantity in [quantity for quantity, column in columns.items() if quantity not in ("current", "speed")]:
        if not (np.abs(columns[quantity]) > 0).any():
            del columns[quantity]
    if any(lost.values()):
        counts = [f"{count} of {_NAMES.get(key, key.replace('_', ' '))}" for key, count in lost.items() if count]
        warnings.append(ReadWarning.IMPOSSIBLE_READINGS(counts=", ".join(counts)))
    return warnings


def _rescale(columns: Columns, app: App) -> list[Message]:
    warnings = []
    if (soc := columns.get("soc")) is not None:
        if app is LEAFSPY and typical(soc) > 110:
            soc /= _LEAF_SOC_SCALE
        elif typical(soc) > 0 and (soc > 1.05).sum() < 0.01 * np.isfinite(soc).sum():
            soc *= 100
            warnings.append(ReadNote.SOC_AS_FRACTION())
    if (soh := columns.get("soh")) is not None and 0 < typical(soh) < 1.3:
        soh *= 100
    deterioration = columns.pop("deterioration", None)
    if deterioration is not None and not (soh is not None and typical(soh)) and 0 < typical(deterioration) < 70:
        deterioration[(deterioration <= 0) | (deterioration >= 70)] = np.nan
        columns["soh"] = _SOUL_NEW_SOH_PERCENT - deterioration
        warnings.append(ReadNote.SOH_FROM_DETERIORATION(new_percent=_SOUL_NEW_SOH_PERCENT))
    return warnings


def _clean_voltage(columns: Columns, app: App) -> None:
    voltage, current = columns["voltage"], columns.get("current")
    usual_v = typical(voltage[(voltage > 0) & (voltage < 1500)])
    if current is not None and usual_v:
        bad_current, bad_voltage = damaged_readings(current, voltage)
        # A dongle that has lost the car reports zero for everything; LeafSpy at times repeats volts as amps.
        for column in columns.values():
            column[bad_current & bad_voltage] = np.nan
        current[bad_current] = np.nan
        if app is LEAFSPY:
            doubled = np.abs(current) == np.abs(voltage)
            current[doubled] = voltage[doubled] = np.nan
    voltage[(voltage < 0.5 * usual_v) | (voltage > 1.5 * usual_v)] = np.nan


def clean_current(current: np.ndarray, app: App, rated_ah: float | None, name: str) -> None:
    size = np.abs(current)
    sentinel = np.isin(size, _SENTINEL_CURRENTS_A) | (size >= _LEAF_SENTINEL_A if app is LEAFSPY else False)
    too_high = size > min(HIGHEST_CURRENT_A, HIGHEST_C * (rated_ah or np.inf))
    if too_high.sum() > 0.25 * np.isfinite(size).sum() and np.ptp(size[too_high]) > 0.1:
        rating = f" for a battery rated {rated_ah:g} Ah" if rated_ah else ""
        raise InputError(
            f"{name}: a current of {np.median(size[too_high]):.4g} A is not possible{rating}. "
            "Check the rating, or give the unit in a column map, such as current=2:mA."
        )
    current[sentinel | too_high] = np.nan


def _despike(column: np.ndarray, jump: float) -> None:
    """Blanks zeros that no other reading comes near, then lone spikes."""
    zeros = column == 0
    if zeros.any() and not ((np.abs(column) <= jump) & ~zeros).any():
        column[zeros] = np.nan
    known = np.isfinite(column)
    readings = column[known]
    steps = np.diff(readings)
    leaps = np.flatnonzero(np.abs(steps[:-1]) > jump)
    spikes = leaps[np.abs(steps[leaps] + steps[leaps + 1]) < np.abs(steps[leaps]) / 3] + 1
    if len(spikes):
        readings[spikes] = np.nan
        column[known] = readings
