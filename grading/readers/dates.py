"""The one parser of time stamps: dates, times of day and durations as text, and numbers that stand for dates."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from estimation.history.drive import EARLIEST_DATE_S, overall_median_interval
from estimation.series import FloatArray
from grading.deferred import pa, pc, pd
from grading.readers.days import DAY_S, YEAR_FIRST, midnights, midnights_by_order
from grading.readers.units import HOURS_MINUTES, MINUTES_SECONDS

SPREADSHEET_EPOCH_DAYS = 25569
LATEST_DATE_S = 4.1e9
_TICKS_A_SECOND = (1, 1e3, 1e6, 1e7, 1e9)
_SPREADSHEET_DAYS = (30_000, 73_000)
_SLOWEST_STEP_DAYS = 606 / DAY_S
_TWO_PARTS = r"^([0-9]{1,9}:[0-5][0-9])$"
# Other forms, each with how to write it as [date or days] h:mm:ss.
_REWRITTEN = (
    (r"^:(.+)$", r"\1"),
    (r"^([0-9]+):([0-9]{1,2}:[0-9]{1,2}:[0-9]{1,2}(?:[.,][0-9]+)?)$", r"\1d \2"),
    # What a spreadsheet leaves of a time with a fraction: it starts again every hour.
    (r"^([0-9]{1,9}:[0-5][0-9][.,][0-9]+)$", r"0:\1"),
    # Java and Unix put the year last.
    (r"^([^:]+) ([0-9]{1,2}:[0-9]{2}:.+) ([0-9]{4})$", r"\1 \3 \2"),
    (r"^([0-9]{1,2}:[0-9:.]+(?: ?[AaPp][Mm])?),? ([0-9]+[-/.][0-9A-Za-z]+[-/.][0-9]+)$", r"\2 \1"),
)
_HALF = r"[ap]\.? ?m\.?|오전|오후|上午|下午|午前|午後"
_DAY_AND_HOUR = re.compile(rf"(?:(.*?[^-_, ])[-T_, ]*?)??({_HALF})? ?(?<![0-9])([0-9]{{1,9}})", re.IGNORECASE)
_DAY_COUNT = re.compile(r"([0-9]{1,6}) *(?:days?|d|天|일|\.)?", re.IGNORECASE)
_NUMBER_AND_REST = re.compile(
    rf"([0-9]{{1,2}}(?:[.,:][0-9]+)?) ?({_HALF})? ?"
    rf"(?:[a-z]{{1,4}} ?)?(?:([-+])([0-9][0-9]?):?([0-9][0-9])?)?(?: ?[(\[].*)?",
    re.IGNORECASE,
)


class _Stamps(NamedTuple):
    """Time stamps with their dates kept apart, since the order of day and month is known only after all are read."""

    seconds: FloatArray
    # Each stamp's place among the dates, from 1, or 0 for none. None if `seconds` count from 1970 already.
    days: np.ndarray | None


def split_stamps(text: pd.Series, known: dict[str, int], unit: str = "") -> _Stamps:
    """The seconds are NaN where a stamp cannot be read. Dates that are not yet `known` are added to it."""
    cells = pa.table({"time": text})["time"].cast(pa.large_string()).combine_chunks()
    cells = pc.ascii_trim(cells, "=\"' \t\r")
    for zone in (None, "UTC"):
        with suppress(pa.ArrowInvalid):
            cells[:20].cast(pa.timestamp("us", zone))  # A cast that fails does so only after the last row.
            ticks = cells.cast(pa.timestamp("us", zone)).cast(pa.int64())
            return _Stamps(ticks.to_numpy(zero_copy_only=False) / 1e6, None)
    sample = cells[:: max(1, len(cells) // 200)].drop_null()
    if _mostly(sample, r"[^\x00-\x7f]"):
        cells, sample = (pc.utf8_normalize(one, "NFKC") for one in (cells, sample))
    for form, usual in (*_REWRITTEN, *[(_TWO_PARTS, r"0:\1")] * (unit in MINUTES_SECONDS)):
        if _mostly(sample, form):
            cells, sample = (pc.replace_substring_regex(one, form, usual) for one in (cells, sample))
    return _split(cells.fill_null(""), known, needs_seconds=_mostly(sample, ":.*:"))


def _mostly(sample: pa.Array, pattern: str) -> bool:
    return bool(pc.match_substring_regex(sample, pattern).true_count > len(sample) / 2)


def _split(text: pa.Array, known: dict[str, int], *, needs_seconds: bool) -> _Stamps:
    """Splits stamps at their colons into three parts, and parses only the distinct values of each part."""
    parts = pc.split_pattern(text, ":", max_splits=2)
    bounds = parts.offsets.to_numpy()
    counts = np.diff(bounds)
    cells = pa.concat_arrays([parts.flatten(), pa.array(["0"], text.type)])
    heads, minute_part, second_part = (
        cells.take(np.where(at < counts, bounds[:-1] + at, len(cells) - 1)) for at in range(3)
    )
    if (counts == 1).any():
        # A date alone is its midnight. Behind the mark, anything else is no count of days either.
        midnight = pc.binary_join_element_wise(heads, pa.scalar("| 0", text.type), pa.scalar("", text.type))
        heads = pc.if_else(counts == 1, midnight, heads)
    days, hours, early_half = _each_distinct(heads, lambda head: _day_and_hour(head, known))
    minutes, middle_half, zone_s = _each_distinct(minute_part, _number_and_rest)
    try:
        second_part[:20].cast(pa.float64())
        seconds, late_half, late_zone_s = second_part.cast(pa.float64()).to_numpy(), 0, 0
    except pa.ArrowInvalid:
        seconds, late_half, late_zone_s = _each_distinct(second_part, _number_and_rest)
    half = early_half + middle_half + late_half
    hours = np.where((half > 0) & (hours <= 12), hours % 12 + 12 * (half - 1), hours)
    sound = (seconds >= 0) & (seconds < 62) & ((minutes < 60) | (hours == 0)) & ((hours <= 24) | (days == 0))
    if needs_seconds:
        sound &= (counts == 3) | (days > 0)
    total = hours * 3600 + minutes * 60 + seconds - zone_s - late_zone_s
    return _Stamps(np.where(sound, total, np.nan), days.astype(np.int32))


def _each_distinct(text: pa.Array, read: Callable[[str], tuple[float, float, float]]) -> FloatArray:
    encoded = text.dictionary_encode()
    distinct = np.array([read(value) for value in encoded.dictionary.to_pylist()], float).reshape(-1, 3)
    return distinct.T[:, encoded.indices.to_numpy()]


def _day_and_hour(text: str, known: dict[str, int]) -> tuple[float, float, float]:
    """The date's place in `known`, the hours, and the half of the day."""
    match = _DAY_AND_HOUR.fullmatch(text[-60:])
    if not match:
        return 0, math.nan, 0
    day, hours, half = match[1] or "", float(match[3]), half_of_day(match[2] or "")
    if count := _DAY_COUNT.fullmatch(day):
        return 0, 24 * int(count[1]) + hours, half
    return known.setdefault(day.removesuffix("|"), len(known) + 1) if day else 0, hours, half


def _number_and_rest(text: str) -> tuple[float, float, float]:
    """Minutes or seconds, the half of the day, and the zone's offset in seconds."""
    if text.isdecimal() and len(text) < 10:
        return float(text), 0, 0
    match = _NUMBER_AND_REST.fullmatch(text)
    if not match:
        return math.nan, 0, 0
    zone_s = int(f"{match[3]}1") * (int(match[4]) * 3600 + int(match[5] or 0) * 60) if match[3] else 0
    return float(re.sub("[,:]", ".", match[1])), half_of_day(match[2]) if match[2] else 0, zone_s


def half_of_day(text: str) -> int:
    """1 for the morning, 2 for the afternoon, 0 on a 24-hour clock."""
    if re.search(r"(?i)\bp\.? ?m\b|오후|下午|午後", text):
        return 2
    return 1 if re.search(r"(?i)\ba\.? ?m\b|오전|上午|午前", text) else 0


def is_stamp(sample: pd.Series) -> bool:
    """Whether most of these cells are dates, times of day or durations, and not numbers."""
    if sample.str.contains(r"\d[:：]\d").sum() > len(sample) / 2:
        return True
    return bool(sample.str.contains(r"\d\D+\d+\D+\d|[^-+.,0-9 ]{3}").any() and is_date(sample).sum() > len(sample) / 2)


def is_date(text: pd.Series) -> pd.Series:
    return pd.Series(np.isfinite(readings(text)[0]), text.index) & ~text.str.isdigit()


def has_two_parts(sample: pd.Series) -> bool:
    """Whether the stamps have the form 10:30, which may be hours and minutes or minutes and seconds."""
    return bool(sample.str.strip().str.match(_TWO_PARTS).sum() > len(sample) / 2)


def readings(text: pd.Series) -> list[FloatArray]:
    """The stamps under each order of day, month and year that reads most of them. NaN where one cannot be read."""
    return list(readings_by_order(text).values())


def readings_by_order(text: pd.Series) -> dict[str, FloatArray]:
    known: dict[str, int] = {}
    return joined(split_stamps(text, known), known)


def joined(stamps: _Stamps, known: dict[str, int]) -> dict[str, FloatArray]:
    """Seconds since 1970 under each order that reads most of the dates. NaN for a stamp without one."""
    if stamps.days is None:
        return {YEAR_FIRST: stamps.seconds}
    options = midnights_by_order(list(known), short_year_first=True)
    return {order: np.append(np.nan, starts)[stamps.days] + stamps.seconds for order, starts in options.items()}


def from_numbers(numbers: FloatArray, *, bare: bool, named_date: bool = False) -> tuple[FloatArray, str]:
    """Numbers that can only be "unix" time or a "date", as seconds since 1970. Others stay a "number".

    A spreadsheet's count of days is looked for only in a `bare` column, which has no unit.
    """
    sample = numbers[:: 1 + len(numbers) // 10_000]
    sample = sample[np.isfinite(sample) & (sample != 0)]
    typical = float(np.median(sample)) if len(sample) else 0.0
    if bare and _SPREADSHEET_DAYS[0] < typical < _SPREADSHEET_DAYS[1] and sample[0] > _SPREADSHEET_DAYS[0]:
        if named_date or 0 < overall_median_interval(numbers) < _SLOWEST_STEP_DAYS:
            return (numbers - SPREADSHEET_EPOCH_DAYS) * DAY_S, "date"
    elif 2e13 < typical < 2.1e13:  # Digits that spell the date, as in 20240331235000.
        days, of_day = np.divmod(numbers, 1e6)
        codes, distinct = pd.factorize(days)
        starts = np.append(midnights([f"{day:.0f}" for day in distinct])[0], np.nan)[codes]
        return starts + of_day // 1e4 * 3600 + of_day // 100 % 100 * 60 + of_day % 100, "date"
    # Epoch times come in seconds or in finer ticks, whatever the header says.
    for ticks in _TICKS_A_SECOND:
        if EARLIEST_DATE_S <= typical / ticks < LATEST_DATE_S:
            seconds = numbers / ticks
            seconds[~((seconds >= EARLIEST_DATE_S) & (seconds <= LATEST_DATE_S))] = np.nan
            return seconds, "unix"
    return numbers, "number"


def reading_of_two_parts(as_hours: FloatArray) -> str:
    """Whether stamps such as 10:30, here read as hours, show themselves to be "hh:mm" or "mm:ss". Else empty."""
    known = as_hours[np.isfinite(as_hours)]
    if len(known) < 2:
        return ""
    wrapped_at = known[:-1][np.diff(known) < -DAY_S / 2]
    if known.max() < DAY_S:
        # A duration starts near zero, where a time of day starts anywhere.
        return HOURS_MINUTES[0] if len(wrapped_at) or min(known[0], known[-1]) >= 3600 else ""
    return MINUTES_SECONDS[0] if len(wrapped_at) and 55 * 3600 < known.max() < 60 * 3600 else ""
