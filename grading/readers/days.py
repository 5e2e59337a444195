"""Calendar days in any usual spelling and language, as seconds since 1970."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from estimation.series import FloatArray

DAY_S = 86400.0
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


def _fields(text: str) -> tuple[float, float, float, bool]:
    """A date's three numbers, and whether the text settles their order, which is then year, month, day."""
    text = unicodedata.normalize("NFKC", text)
    if compact := re.fullmatch(r"\s*((?:19|20)\d\d)(\d\d)(\d\d)\D*", text):
        text = "-".join(compact.groups())
    numbers = [int(number) for number in re.findall(r"[0-9]+", text[:80])]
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


def _midnight(year: FloatArray, month: FloatArray, day: FloatArray) -> FloatArray:
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    valid = (year >= 1899) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    first_day, next_first = (start.astype("datetime64[D]").astype(np.int64) for start in (months, months + 1))
    return np.where(valid & (day <= next_first - first_day), (first_day + day - 1) * DAY_S, np.nan)
