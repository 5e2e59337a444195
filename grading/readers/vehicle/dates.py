"""The dates that phones write, in the phone's language and order."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import date

import numpy as np

from estimation.series import FloatArray

DAY_S = 86400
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


def _named_month(text: str) -> int | None:
    bare = "".join(letter for letter in unicodedata.normalize("NFD", text.lower()) if not unicodedata.combining(letter))
    # Last to first, because the French "mar." for Tuesday comes before the month.
    words = re.findall(r"[^\W\d_]{3,}", bare)[::-1]
    return next(filter(None, (_MONTH_OF.get(word[:4]) or _MONTH_OF.get(word[:3]) for word in words)), None)


def midnight_s(text: str, *, day_first: bool = False) -> float:
    """Seconds from 1970 to the start of the day, or NaN."""
    text = unicodedata.normalize("NFKC", text)
    if compact := re.fullmatch(r"\s*((?:19|20)\d\d)(\d\d)(\d\d)\D*", text):
        text = "-".join(compact.groups())
    numbers = [int(number) for number in re.findall(r"[0-9]{1,4}", text)]
    month = _named_month(text)
    if month and len(numbers) == 2:
        day, year = numbers[::-1] if numbers[0] > 31 else numbers
    elif len(numbers) != 3:
        return math.nan
    elif numbers[0] > 31:
        year, month, day = numbers
    elif day_first or re.search("[월月]", text):
        day, month, year = numbers
    else:
        month, day, year = numbers
    try:
        found = date(year + 2000 * (year < 100), month, day)
    except ValueError:
        return math.nan
    # A phone that has lost its clock starts from 1970.
    return float((found - date(1970, 1, 1)).days * DAY_S) if 1970 <= found.year < 2100 else math.nan


def midnights_s(texts: Sequence[str]) -> tuple[FloatArray, bool]:
    """In the order, day or month first, that reads most dates and spans least time; and whether that is a toss-up."""
    usually_day_first = not any("/" in text for text in texts)
    readings = [
        np.array([midnight_s(text, day_first=day_first) for text in texts])
        for day_first in (usually_day_first, not usually_day_first)
    ]
    scores = [
        (np.isnan(days).sum(), np.ptp(days[np.isfinite(days)]) if np.isfinite(days).any() else 0) for days in readings
    ]
    toss_up = scores[0] == scores[1] and not np.array_equal(readings[0], readings[1], equal_nan=True)
    return readings[scores.index(min(scores))], toss_up and not usually_day_first
