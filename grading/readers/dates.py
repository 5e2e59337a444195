"""Dates and times of day in any usual spelling and language, as seconds since 1970."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from estimation.series import FloatArray

DAY_S = 86400.0
SPREADSHEET_EPOCH_DAYS = 25569
DAY_FIRST, MONTH_FIRST, YEAR_FIRST = ORDERS = ("day-first", "month-first", "year-first")
# How each month's name starts, without accents, in the main European languages and Turkish.
_MONTHS = (
    "jan ene gen sty led tam oca янв",
    "feb fev lut uno hel sub фев",
    "mar mrz mrt maa bre мар",
    "apr avr abr kwi dub huh nis апр",
    "may mai mag mei maj kve tou мая маи",
    "jun juin giu cze cvn kes haz июн",
    "jul juil lug lip cvc hei tem июл",
    "aug aou ago sie srp elo agu авг",
    "sep set wrz zar syy eyl сен",
    "oct okt ott out paz rij lok eki окт",
    "nov lis kas ноя",
    "dec dez dic des gru pro jou ara дек",
)
_MONTH_OF = {start: month for month, starts in enumerate(_MONTHS, 1) for start in starts.split()}
_PART = r"[0-9]{1,2}|[a-zà-žа-я]{3,9}"
_HALF = r"[ap]\.?m\.?|오전|오후|上午|下午|午前|午後"
_STAMP = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<date>(?:[0-9]{{4}}|{_PART})[-/.년年 ]+(?:{_PART})(?:st|nd|rd|th)?[-/.,월月 ]+[0-9]{{1,4}})[.일日]?"
    rf"(?:[-t_, ]+(?P<before>{_HALF})? ?(?P<hour>[0-9]{{1,2}}):(?P<minute>[0-5]?[0-9])"
    r"(?::(?P<whole>[0-6]?[0-9])(?:[.,:](?P<fraction>[0-9]{1,9}))?)?"
    rf" ?(?P<after>{_HALF})? ?(?:[a-z]{{1,4}})?(?:(?P<east>[-+][0-9]{{2}}):?(?P<east_minutes>[0-9]{{2}})?)?)?$"
)


def is_date(text: pd.Series) -> pd.Series:
    return text.str.lower().str.match(_STAMP)


def readings(text: pd.Series) -> list[FloatArray]:
    """The stamps under each order of day, month and year that reads most of them. NaN where one cannot be read."""
    return list(readings_by_order(text).values())


def readings_by_order(text: pd.Series) -> dict[str, FloatArray]:
    stamps = pa.array(text, pa.large_string())
    try:
        return {YEAR_FIRST: stamps.cast(pa.timestamp("us")).cast(pa.int64()).to_numpy(zero_copy_only=False) / 1e6}
    except pa.ArrowInvalid:
        found = pc.extract_regex(pc.utf8_lower(stamps), _STAMP)
    part = {field.name: pc.struct_field(found, field.name).to_pandas() for field in found.type}
    codes, days = pd.factorize(part["date"])
    time_of_day = _time_of_day(part)
    options = midnights_by_order(list(days), short_year_first=True)
    return {order: np.append(option, np.nan)[codes] + time_of_day for order, option in options.items()}


def midnights(texts: Sequence[str], *, short_year_first: bool = False) -> list[FloatArray]:
    """The start of each day under each order that reads most of them, the usual order first.

    With `short_year_first`, 24/03/05 may also be a day in 2024.
    """
    return list(midnights_by_order(texts, short_year_first=short_year_first).values())


def midnights_by_order(texts: Sequence[str], *, short_year_first: bool = False) -> dict[str, FloatArray]:
    first, second, third, settled = np.array([_fields(text) for text in texts], dtype=float).reshape(-1, 4).T
    open_texts = [text for text, known in zip(texts, settled, strict=True) if not known]
    fields = dict(zip(ORDERS, ((third, second, first), (third, first, second), (first, second, third)), strict=True))
    orders = [MONTH_FIRST, DAY_FIRST] if any("/" in text for text in open_texts) else [DAY_FIRST, MONTH_FIRST]
    if short_year_first and not (third[settled == 0] > 31).any():
        orders.append(YEAR_FIRST)
    options = {order: _midnight(*np.where(settled, fields[YEAR_FIRST], fields[order])) for order in orders}
    fewest = min(np.isnan(option).sum() for option in options.values())
    best = [order for order, option in options.items() if np.isnan(option).sum() == fewest]
    # With dots the day comes first wherever it can.
    return {order: options[order] for order in (best[:1] if all("." in text for text in open_texts) else best)}


def shortest(options: list[FloatArray]) -> FloatArray:
    """The reading that spans least time, since a log has no gaps of a month."""
    return min(options, key=lambda one: np.fmax.reduce(one, initial=-np.inf) - np.fmin.reduce(one, initial=np.inf))


def half_of_day(text: str) -> int:
    """1 for the morning, 2 for the afternoon, 0 on a 24-hour clock."""
    if re.search(r"(?i)\bp\.? ?m\b|오후|下午|午後", text):
        return 2
    return 1 if re.search(r"(?i)\ba\.? ?m\b|오전|上午|午前", text) else 0


def _fields(text: str) -> tuple[float, float, float, bool]:
    """A date's three numbers, and whether the text settles their order, which is then year, month, day."""
    text = unicodedata.normalize("NFKC", text)
    if compact := re.fullmatch(r"\s*((?:19|20)\d\d)(\d\d)(\d\d)\D*", text):
        text = "-".join(compact.groups())
    numbers = [int(number) for number in re.findall(r"[0-9]{1,4}", text)]
    if len(numbers) == 2 and (month := _named_month(text)):
        day, year = numbers[::-1] if numbers[0] > 31 else numbers
        return year, month, day, True
    if len(numbers) != 3:
        return math.nan, math.nan, math.nan, True
    first, second, third = numbers
    if first > 31 or re.search("[년年]", text):
        return first, second, third, True
    return (third, second, first, True) if re.search("[월月]", text) else (first, second, third, False)


def _named_month(text: str) -> int | None:
    bare = "".join(letter for letter in unicodedata.normalize("NFD", text.lower()) if not unicodedata.combining(letter))
    # Last to first, because the French "mar." for Tuesday comes before the month.
    words = re.findall(r"[^\W\d_]{3,}", bare)[::-1]
    return next(filter(None, (_MONTH_OF.get(word[:4]) or _MONTH_OF.get(word[:3]) for word in words)), None)


def _each_distinct(cells: pd.Series, read: Callable[[str], float] = lambda cell: float(cell or 0)) -> FloatArray:
    codes, distinct = pd.factorize(cells)
    return np.array([*map(read, distinct), np.nan])[codes]


def _time_of_day(part: dict[str, pd.Series]) -> FloatArray:
    hour, minute, whole, east, east_minutes = (
        _each_distinct(part[name]) for name in ("hour", "minute", "whole", "east", "east_minutes")
    )
    half = _each_distinct(part["before"] + part["after"], half_of_day)
    hour = np.where((half > 0) & (hour <= 12), hour % 12 + 12 * (half - 1), hour)
    minutes = 60 * (hour - east) + minute - np.copysign(east_minutes, east)
    fraction = _each_distinct(part["fraction"], lambda digits: float(f"0.{digits}"))
    return np.where(hour <= 24, 60 * minutes + whole + fraction, np.nan)


def _midnight(year: FloatArray, month: FloatArray, day: FloatArray) -> FloatArray:
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    valid = (year >= 1899) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    first_day, next_first = (start.astype("datetime64[D]").astype(np.int64) for start in (months, months + 1))
    return np.where(valid & (day <= next_first - first_day), (first_day + day - 1) * DAY_S, np.nan)
