"""From a column's cells to numbers. A cell that cannot be read becomes NaN."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from estimation.errors import InputError
from estimation.series import FloatArray
from grading.deferred import pa, pc, pd
from grading.readers import dates, days
from grading.readers.notation import decimal_mark, parse_number
from grading.readers.units import DEGREES, SECONDS, Units, family_of

_LARGEST = 1e15  # instruments write 9.9e37 for a reading out of range


@contextmanager
def naming_column(name: str, label: str) -> Iterator[None]:
    """Puts the file and the column in front of an InputError about a cell."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}, column {label!r}: {error}.") from error


def numbers(cells: pd.Series, decimal: str = ".", units: Units | None = None, scale: float = 1.0) -> FloatArray:
    """The cells times `scale`. A cell that carries its own unit is converted by that, if it is among `units`."""
    return within_range(unbounded(cells, decimal, units, scale))


def unbounded(cells: pd.Series, decimal: str, units: Units | None, scale: float) -> FloatArray:
    """As `numbers`, but without its upper limit, which epoch times in nanoseconds pass."""
    if not pd.api.types.is_numeric_dtype(cells):
        return _from_text(cells.astype(str).str.strip(), decimal, units, scale)
    values = cells.to_numpy() if cells.dtype == float else cells.to_numpy(dtype=float, na_value=np.nan)
    return values if scale == 1 else values * scale


def within_range(values: FloatArray) -> FloatArray:
    if len(values) and not -_LARGEST < values.min() <= values.max() < _LARGEST:
        return np.where(np.abs(values) < _LARGEST, values, np.nan)
    return values


def sample_of(cells: pd.Series) -> pd.Series:
    """A few hundred of the cells, as text."""
    return cells.take(np.arange(0, len(cells), max(1, len(cells) // 300))).dropna().astype(str)


def _from_text(text: pd.Series, decimal: str, units: Units | None, scale: float) -> FloatArray:
    decimal = decimal_mark(map(parse_number, sample_of(text))) or decimal
    plain = text.str.fullmatch(plain_number(decimal)).to_numpy(dtype=bool, na_value=False)
    values = np.full(len(text), np.nan)
    digits = pc.replace_substring(pa.array(text[plain], pa.large_string()), ",", ".")
    values[plain] = digits.cast(pa.float64()).to_numpy(zero_copy_only=False) * scale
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
    return rf"[-+]?(?:[0-9]+(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][-+]?[0-9]{{1,3}})?"


def seconds(cells: pd.Series, scale: float, decimal: str) -> tuple[FloatArray, str]:
    """Seconds, and how they were written: as a "number" (times `scale`), a "duration" or a "date", counted from 0."""
    found, form = moments(cells, scale, decimal)
    return found - found[np.isfinite(found).argmax()] if form == "date" else found, form


def moments(cells: pd.Series, scale: float, decimal: str, unit: str = "") -> tuple[FloatArray, str]:
    """As `seconds`, but with dates counted from 1970. 10:30 is hours and minutes, unless `unit` is mm:ss."""
    if pd.api.types.is_timedelta64_dtype(cells):
        return cells.dt.total_seconds().to_numpy(), "duration"
    if pd.api.types.is_datetime64_any_dtype(cells):
        return (cells - pd.Timestamp(0, tz=cells.dt.tz)).dt.total_seconds().to_numpy(), "date"
    if is_numbers(cells):
        return numbers(cells, decimal, SECONDS, scale), "number"
    known: dict[str, int] = {}
    stamps = dates.split_stamps(cells.astype(str), known, unit)
    if stamps.days is not None and np.count_nonzero(stamps.days) <= len(cells) / 2:
        return np.where(stamps.days == 0, stamps.seconds, np.nan), "duration"
    return days.shortest(list(dates.joined(stamps, known).values())), "date"


def is_numbers(cells: pd.Series) -> bool:
    """Whether a column of times holds plain numbers."""
    return cells.dtype.kind not in "mM" and (
        pd.api.types.is_numeric_dtype(cells) or not dates.is_stamp(sample_of(cells))
    )


def to_celsius(values: FloatArray, unit: str) -> FloatArray:
    if unit in ("f", "degf", "fahrenheit"):
        return (values - 32) / 1.8
    return values - 273.15 if unit in ("k", "kelvin") else values


def celsius(values: FloatArray, unit: str) -> FloatArray | None:
    """None for a sensor that is not connected, which reads zero or an impossible value throughout."""
    if not ((values > 0).any() or (values < 0).any()):
        return None
    values = to_celsius(values, unit)
    # No battery is tested this cold, but an open input may read anything below it.
    possible = (values > -60) & (values < 400)
    return values if possible.all() else np.where(possible, values, np.nan) if possible.any() else None


def directions(cells: pd.Series) -> FloatArray:
    """+1 where a state column says charge, -1 where it says discharge, else 0."""
    codes, states = pd.factorize(cells)
    words = pd.Series(states, dtype=object).astype(str).str.strip().str.lower()
    discharge = words.str.contains(
        r"^d$|^d[_ -]|dch|disch|dsch|dsg|^dis$|^ela$|entlad|d[eé]charg|^c[cpr]_?dc?$|放电|放電|방전"
    )
    charge = words.str.contains(r"^c$|^c[_ -]|chg|chrg|^cha$|charg|^lad|^c[cpv]_?c$|充电|充電|충전")
    return np.append(np.where(discharge.to_numpy(dtype=bool), -1.0, charge.to_numpy(dtype=bool)), 0.0)[codes]
