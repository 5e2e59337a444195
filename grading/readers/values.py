"""From a column's cells to numbers. A cell that cannot be read becomes NaN."""

import re
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa

from estimation.series import FloatArray
from grading.readers.notation import decimal_mark, parse_number
from grading.readers.units import DEGREES, SECONDS, Units, family_of

_DURATION = r"^(?:(\d+)\s*(?:days?,?|d|[-.:])\s*)??(\d+):(\d\d?):(\d\d?(?:[.,]\d+)?)$"
_DATE = r"\d{1,4}[-/.] ?\w{1,3}[-/.] ?\d{1,4}.*\d:\d\d"
_LARGEST = 1e15  # instruments write 9.9e37 for a reading out of range


def numbers(cells: pd.Series, decimal: str = ".", units: Units | None = None, scale: float = 1.0) -> FloatArray:
    """The cells times `scale`. A cell that carries its own unit is converted by that, if it is among `units`."""
    if pd.api.types.is_numeric_dtype(cells):
        values = cells.to_numpy(dtype=float, na_value=np.nan)
        values = values if scale == 1 else values * scale
    else:
        values = _from_text(cells.astype(str).str.strip(), decimal, units, scale)
    if len(values) and not -_LARGEST < values.min() <= values.max() < _LARGEST:
        return np.where(np.abs(values) < _LARGEST, values, np.nan)
    return values


def _from_text(text: pd.Series, decimal: str, units: Units | None, scale: float) -> FloatArray:
    sample = text.iloc[:: max(1, len(text) // 500)].dropna()
    decimal = decimal_mark(map(parse_number, sample)) or decimal
    plain = text.str.fullmatch(plain_number(decimal)).to_numpy(dtype=bool, na_value=False)
    values = np.full(len(text), np.nan)
    values[plain] = pa.array(text[plain].str.replace(",", ".")).cast(pa.float64()).to_numpy() * scale
    codes, others = pd.factorize(text[~plain])
    read = []
    for number in map(parse_number, others):
        known = (units or family_of(number.unit) or {}) if number else {}
        factor = known.get(number.unit, np.nan) if number and number.unit else scale
        value = number.value(decimal) * factor if number else np.nan
        read.append(float(to_celsius(np.array(value), number.unit)) if number and known is DEGREES else value)
    values[~plain] = np.array([*read, np.nan])[codes]
    return values


def plain_number(decimal: str) -> str:
    """The pattern of a number that needs no interpretation."""
    mark = re.escape(decimal or ".")
    return rf"[-+]?(?:[0-9]+{mark}?[0-9]*|{mark}[0-9]+)(?:[eE][-+]?[0-9]{{1,3}})?"


def seconds(cells: pd.Series, scale: float, decimal: str) -> tuple[FloatArray, str]:
    """Seconds, and how they were written: as a "number" (times `scale`), a "duration" or a "date"."""
    if pd.api.types.is_timedelta64_dtype(cells):
        return cells.dt.total_seconds().to_numpy(), "duration"
    if not pd.api.types.is_numeric_dtype(cells):
        text = cells.astype(str).str.strip()
        sample = text.dropna().iloc[:200].str.slice(0, 60)
        if sample.str.match(_DURATION).sum() > len(sample) / 2:
            parts = text.str.replace(",", ".").str.extract(_DURATION).astype(float)
            return parts.fillna({0: 0}).to_numpy() @ np.array([86400.0, 3600, 60, 1]), "duration"
        dated = sample[sample.str.match(_DATE)]
        if len(dated) > len(sample) / 2:
            return _dates(text, dated.iloc[0]), "date"
    return numbers(cells, decimal, SECONDS, scale), "number"


def _dates(text: pd.Series, example: str) -> FloatArray:
    """Of day-first and month-first, the order that reads most rows and spans least time: a log has no month gaps."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        guesses = [pd.tseries.api.guess_datetime_format(example, dayfirst=first) for first in (False, True)]
    formats = ["ISO8601"] if example[:4].isdigit() and example[4] == "-" and example[-1] != "M" else guesses
    readings = []
    for form in dict.fromkeys(filter(None, formats)):
        if example[-1] == "M":
            form = form.replace("%H", "%I").replace("AM", "%p").replace("PM", "%p")
        stamps = pd.to_datetime(text, format=form, errors="coerce", utc=True)
        if stamps.notna().any():
            readings.append((stamps - stamps.dropna().iloc[0]).dt.total_seconds().to_numpy())
    if not readings:
        return np.full(len(text), np.nan)
    return min(readings, key=lambda values: (np.isnan(values).sum(), np.nanmax(values) - np.nanmin(values)))


def to_celsius(values: FloatArray, unit: str) -> FloatArray:
    if unit in ("f", "degf", "fahrenheit"):
        return (values - 32) / 1.8
    return values - 273.15 if unit in ("k", "kelvin") else values


def celsius(values: FloatArray, unit: str) -> FloatArray | None:
    """None for a sensor that is not connected, which reads zero or an impossible value throughout."""
    if not np.nan_to_num(values).any():
        return None
    values = to_celsius(values, unit)
    possible = (values > -80) & (values < 400)
    return np.where(possible, values, np.nan) if possible.any() else None


def directions(cells: pd.Series) -> FloatArray:
    """+1 where a state column says charge, -1 where it says discharge, else 0."""
    codes, states = pd.factorize(cells)
    words = pd.Series(states, dtype=object).astype(str).str.strip().str.lower()
    discharge = words.str.contains(r"^d$|^d[_ -]|dch|disch|dsch|entlad|放电|방전").to_numpy(dtype=bool)
    charge = words.str.contains(r"^c$|^c[_ -]|chg|chrg|^cha$|charg|laden|充电|충전").to_numpy(dtype=bool)
    return np.append(np.where(discharge, -1.0, charge), 0.0)[codes]
