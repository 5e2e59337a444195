"""Dates and times of day in any usual spelling, as seconds since 1970."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from estimation.series import FloatArray

_MONTHS = {
    name: str(number)
    for number, names in enumerate(
        ("jan", "feb", "mar mär mrz", "apr", "may mai", "jun", "jul", "aug", "sep", "oct okt", "nov", "dec dez"), 1
    )
    for name in names.split()
}
_PART = r"[0-9]{1,2}|[a-zä]{3,9}"
_HALF = r"[ap]\.?m\.?|오전|오후|上午|下午"
_STAMP = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<first>[0-9]{{4}}|{_PART})[-/.년年 ]+"
    rf"(?P<second>{_PART})(?:st|nd|rd|th)?[-/.,월月 ]+(?P<third>[0-9]{{1,4}})[.일日]?"
    rf"(?:[-t_, ]+(?P<before>{_HALF})? ?(?P<hour>[0-9]{{1,2}}):(?P<minute>[0-5]?[0-9])"
    r"(?::(?P<whole>[0-6]?[0-9])(?:[.,:](?P<fraction>[0-9]{1,9}))?)?"
    rf" ?(?P<after>{_HALF})? ?(?:[a-z]{{1,4}})?(?:(?P<east>[-+][0-9]{{2}}):?(?P<east_minutes>[0-9]{{2}})?)?)?$"
)


def is_date(text: pd.Series) -> pd.Series:
    return text.str.lower().str.match(_STAMP)


def readings(text: pd.Series) -> list[FloatArray]:
    """The stamps under each order of day, month and year that reads most of them. NaN where one cannot be read."""
    stamps = pa.array(text, pa.large_string())
    try:
        return [stamps.cast(pa.timestamp("us")).cast(pa.int64()).to_numpy(zero_copy_only=False) / 1e6]
    except pa.ArrowInvalid:
        found = pc.extract_regex(pc.utf8_lower(stamps), _STAMP)
    part = {field.name: pc.struct_field(found, field.name).to_pandas() for field in found.type}
    first, second, third = (_number(part[name]) for name in ("first", "second", "third"))
    named = [bool(part[name].dropna().iloc[:50].str.isalpha().any()) for name in ("first", "second")]
    day_first, month_first, year_first = (third, second, first), (third, first, second), (first, second, third)
    if (first > 31).any() and not (third > 31).any():
        orders = [year_first]
    elif any(named):
        orders = [month_first if named[0] else day_first]
    elif part["first"].notna().any() and "." in text[part["first"].notna().to_numpy()].iloc[0][:3]:
        orders = [day_first]
    else:
        orders = [month_first, day_first, *([] if (third > 31).any() else [year_first])]
    time_of_day = _time_of_day(part)
    options = [_midnight(*order) + time_of_day for order in orders]
    fewest = min(np.isnan(option).sum() for option in options)
    return [option for option in options if np.isnan(option).sum() == fewest]


def _number(cells: pd.Series, template: str = "{}") -> FloatArray:
    codes, distinct = pd.factorize(cells)
    texts = (_MONTHS.get(cell[:3], "nan") if cell.isalpha() else template.format(cell or 0) for cell in distinct)
    return np.array([*map(float, texts), np.nan])[codes]


def _time_of_day(part: dict[str, pd.Series]) -> FloatArray:
    hour, half = _number(part["hour"]), part["before"] + part["after"]
    afternoon = half.str.match("p|오후|下午").to_numpy(dtype=bool, na_value=False)
    hour = np.where((half != "").to_numpy() & (hour <= 12), hour % 12 + 12 * afternoon, hour)
    east = _number(part["east"])
    minutes = 60 * (hour - east) + _number(part["minute"]) - np.copysign(_number(part["east_minutes"]), east)
    return np.where(hour <= 24, 60 * minutes + _number(part["whole"]) + _number(part["fraction"], "0.{}"), np.nan)


def _midnight(year: FloatArray, month: FloatArray, day: FloatArray) -> FloatArray:
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    valid = (year >= 1899) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    first_day, next_first = (start.astype("datetime64[D]").astype(np.int64) for start in (months, months + 1))
    return np.where(valid & (day <= next_first - first_day), (first_day + day - 1) * 86400.0, np.nan)
