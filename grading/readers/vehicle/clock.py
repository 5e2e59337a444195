"""From a log's time column to seconds: since 1970 if the log says when it was taken, so that overlaps show."""

import math
import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from estimation.history.drive import EARLIEST_DATE_S, usual_step
from estimation.messages import Message
from estimation.series import FloatArray
from grading.readers import values
from grading.readers.dates import DAY_S, SPREADSHEET_EPOCH_DAYS, half_of_day, midnights, shortest
from grading.readers.units import SECONDS
from grading.readers.vehicle.growing import GrowingColumn
from grading.readers.wording import ReadWarning

LATEST_DATE_S = 4.1e9
# Apps log every few seconds at most, so larger steps of a bare number may be milliseconds.
_SLOWEST_BARE_STEP = 50
_NAMED_START = re.compile(r"(\d{4}-\d\d-\d\d)[ _T](\d\d)[-_.:]?(\d\d)[-_.:]?(\d\d)")
_DATE_AND_HOUR = re.compile(r"(.*?)[ T_,]*(?<![0-9/.-])([0-9]{1,4})")
_NUMBER_AND_REST = re.compile(r"([0-9]{1,2}(?:[.,:][0-9]+)?)(.*)")
_ZONE = re.compile(r"([-+])(\d\d?):?(\d\d)?\b")


class Clock:
    """Takes the time cells piece by piece. Whether 01/02 is in January shows only once all dates have been seen."""

    def __init__(self) -> None:
        self.warnings: list[Message] = []
        # Whether the times count from midnight and start again at the next.
        self.wraps = False
        self._times = GrowingColumn(np.float64)
        # For a stamp that had to be taken apart, its date's place in `_dates`, from 1. Its time is that of the day.
        self._days = GrowingColumn(np.int32)
        self._dates: dict[str, int] = {}
        self._unit = ""

    def add(self, cells: pd.Series, unit: str, decimal: str) -> None:
        self._unit = unit
        if pd.api.types.is_datetime64_any_dtype(cells):
            seconds = (pd.to_datetime(cells, utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
            self._times.extend(seconds.to_numpy())
        elif pd.api.types.is_numeric_dtype(cells):
            self._times.extend(cells.to_numpy(dtype=float, na_value=np.nan) * SECONDS.get(unit, 1))
        elif cells.iloc[:200].astype(str).str.contains(r"\d:\d\d").any():
            text = pa.table({"time": cells.astype(str)})["time"].cast(pa.large_string()).combine_chunks()
            self._times.extend(self._stamps(pc.ascii_trim_whitespace(text)))
        else:
            self._times.extend(values.numbers(cells, decimal, SECONDS, SECONDS.get(unit, 1)))

    def _stamps(self, text: pa.Array) -> FloatArray:
        for zone in (None, "UTC"):
            with suppress(pa.ArrowInvalid):
                text[:20].cast(pa.timestamp("us", zone))  # A cast that fails does so only after the last row.
                return text.cast(pa.timestamp("us", zone)).cast(pa.int64()).to_numpy(zero_copy_only=False) / 1e6
        # Cut at the colons, a stamp has three parts, each with few distinct values: only those need reading.
        hour_part, minute_part, second_part = _cut_at_colons(text.fill_null(""))
        dates, hours, early_half = _each_distinct(hour_part, self._date_and_hour)
        minutes, middle_half, _ = _each_distinct(minute_part, _number_and_rest)
        try:
            second_part[:20].cast(pa.float64())
            seconds, late_half, zone_s = second_part.cast(pa.float64()).to_numpy(), 0, 0
        except pa.ArrowInvalid:
            seconds, late_half, zone_s = _each_distinct(second_part, _number_and_rest)
        half = early_half + middle_half + late_half
        hours = np.where(half > 0, hours % 12 + 12 * (half - 1), hours)
        self._days.pad(len(self._times), 0)
        self._days.extend(dates)
        return hours * 3600 + minutes * 60 + seconds - zone_s

    def _date_and_hour(self, text: str) -> tuple[float, float, float]:
        match = _DATE_AND_HOUR.fullmatch(text[-60:])
        day, hour = (match[1], float(match[2])) if match else ("?", math.nan)
        return self._dates.setdefault(day, len(self._dates) + 1), hour, half_of_day(day)

    def _midnights(self) -> FloatArray:
        options = midnights(list(self._dates))
        starts = shortest(options)
        toss_up = shortest(options[::-1]) is not starts and not np.array_equal(options[0], options[-1], equal_nan=True)
        if toss_up and any("/" in day for day in self._dates):
            self.warnings.append(ReadWarning.MONTH_FIRST_ASSUMED())
        # A phone that has lost its clock starts from 1970.
        return np.where((starts >= 0) & (starts < LATEST_DATE_S), starts, np.nan)

    def seconds(self, name: str) -> FloatArray:
        """NaN where a time cannot be read."""
        starts = self._midnights()
        if "" in self._dates and np.isnan(starts).all():
            starts[self._dates[""] - 1], self.wraps = 0, True
        time_s, days = self._times.release(), self._days.release()
        time_s[: len(days)] += np.append(0, starts)[days]
        known = np.isfinite(time_s)
        if not known.any():
            return np.full(len(time_s), np.nan)
        typical = np.median(time_s[np.flatnonzero(known)[:: 1 + len(time_s) // 10_000]])
        if self.wraps and np.nanmax(time_s) <= DAY_S:
            time_s[known] = _from_midnight(time_s[known], name)
        elif not self._unit and 36_000 < typical < 73_000 and 0 < usual_step(time_s) < 0.002:
            time_s = (time_s - SPREADSHEET_EPOCH_DAYS) * DAY_S
        elif 2e13 < typical < 2.1e13:  # Digits that spell the date, as in 20240331235000.
            days, of_day = np.divmod(time_s, 1e6)
            codes, distinct = pd.factorize(days)
            time_s = np.append(midnights([f"{day:.0f}" for day in distinct])[0], np.nan)[codes]
            time_s += of_day // 1e4 * 3600 + of_day // 100 % 100 * 60 + of_day % 100
        elif typical >= EARLIEST_DATE_S:
            # Epoch times come in seconds, milli-, micro- or nanoseconds, whatever the header says.
            time_s /= 1000.0 ** math.floor(math.log(typical / EARLIEST_DATE_S, 1000))
            time_s[(time_s < EARLIEST_DATE_S) | (time_s > LATEST_DATE_S)] = np.nan
        else:
            if not self._unit and not len(days) and usual_step(time_s) >= _SLOWEST_BARE_STEP:
                self.warnings.append(ReadWarning.MAY_BE_MILLISECONDS())
            time_s[~(np.abs(time_s) < EARLIEST_DATE_S)] = np.nan
        return time_s


def _from_midnight(time_s: FloatArray, name: str) -> FloatArray:
    """Car Scanner puts the date in the file's name alone."""
    steps = np.diff(time_s, prepend=time_s[0])
    time_s = time_s + DAY_S * np.cumsum((steps < -DAY_S / 2).astype(int) - (steps > DAY_S - 60))
    match = _NAMED_START.search(name)
    if not match or not EARLIEST_DATE_S < (midnight := midnights([match[1]])[0][0]) < LATEST_DATE_S:
        return time_s
    named_s = int(match[2]) * 3600 + int(match[3]) * 60 + int(match[4])
    counts_from_zero = time_s[0] < 60 and named_s > 120
    return time_s + midnight + (named_s if counts_from_zero else 0)


def _cut_at_colons(text: pa.Array) -> list[pa.Array]:
    """What comes before the first colon, between the first two and after them. Missing parts read as zero."""
    parts = pc.split_pattern(text, ":", max_splits=2)
    bounds = parts.offsets.to_numpy()
    cells = pa.concat_arrays([parts.flatten(), pa.array(["0"], text.type)])
    return [cells.take(np.where(bounds[:-1] + at < bounds[1:], bounds[:-1] + at, len(cells) - 1)) for at in range(3)]


def _each_distinct(text: pa.Array, read: Callable[[str], tuple[float, float, float]]) -> FloatArray:
    encoded = text.dictionary_encode()
    return np.array([read(value) for value in encoded.dictionary.to_pylist()], float).T[:, encoded.indices.to_numpy()]


def _number_and_rest(text: str) -> tuple[float, float, float]:
    """Minutes or seconds, the half of the day, and the zone's offset in seconds."""
    match = _NUMBER_AND_REST.fullmatch(text)
    if not match:
        return math.nan, 0, 0
    number = float(match[1].replace(",", ".").replace(":", "."))
    if not match[2]:
        return number, 0, 0
    zone = _ZONE.search(match[2])
    zone_s = int(f"{zone[1]}1") * (int(zone[2]) * 3600 + int(zone[3] or 0) * 60) if zone else 0
    return number, half_of_day(match[2]), zone_s
