"""The time of a log's rows: made continuous, checked against the wall clock, and dated."""

from __future__ import annotations

from datetime import datetime

import numpy as np

from estimation.series import FloatArray
from grading.deferred import pa, pd
from grading.readers import (
    cleaning,
    counters,
    dates,
    dating,
    days,
    timeline,
)
from grading.readers.columns import Layout
from grading.readers.rows import Rows
from grading.readers.wording import ReadHold, ReadNote, ReadWarning

# A clock this coarse holds the grade if one tick can hide more than this share of the charge.
_SLOW_TICK_S, _MOST_A_TICK = 10, 0.03


class TimedRows(Rows):
    def __init__(self, frame: pd.DataFrame, layout: Layout, decimal: str, name: str) -> None:
        super().__init__(frame, layout, decimal, name)
        self.time_unit_known = self.time_form != "number" or not layout.vendor.time_unit_varies
        self.time_unit_known |= layout.columns[self.time_key].unit.isalpha()
        self.time_unit_known &= not self.two_parts_assumed
        # The lines above the header.
        self.preamble = ""
        self.possible_starts: tuple[datetime, ...] = ()

    def _stamps(self) -> tuple[dict[str, FloatArray], str]:
        """The dates of some rows, from the first on, under each order that reads them, and one of them as written."""
        if self._calendar is None:
            return {}, ""
        rows = slice(None, None, max(1, len(self.time) // 400))
        moments, form = self.moments("clock", rows, self._calendar)
        if form not in ("date", "unix"):
            return {}, ""
        text = self.frame[self._calendar.position].iloc[rows].dropna().astype(str)
        readings = dates.readings_by_order(text) if dates.is_stamp(text) else {days.YEAR_FIRST: moments}
        apart = self._calendar not in self.layout.columns.values()
        of_day = self.time[0] % days.DAY_S if apart and self.time_form == "date" else 0
        return {order: one + of_day for order, one in readings.items()}, text.iloc[0]

    def restarts_at(self, row: int) -> bool:
        """Whether test time goes back at this row of the table."""
        later = int(self.frame.index.searchsorted(row))
        if not 0 < later < len(self.time) or self.time[later] >= self.time[later - 1]:
            return False
        edges = self.step_edges()
        return edges is None or not timeline.is_step_time(self.time, edges & (np.arange(len(edges)) != later - 1))

    def _stated_start(self) -> dict[str, FloatArray]:
        """The header gives the start of the test, from which its time counts, unless that is the time of day."""
        stated, first_s = dating.stated_start(self.preamble), self.time[0]
        of_day = self.time_form == "duration" and 600 < first_s < days.DAY_S
        return {
            order: start + first_s - (start % days.DAY_S if of_day and first_s > start % days.DAY_S - 60 else 0)
            for order, start in stated.items()
        }

    def _correct_time(self) -> FloatArray | None:
        """Makes time continuous and in seconds. Returns the time as written, if that was step time."""
        stamps, first_stamp = self._stamps()
        written, edges = self.time, self.step_edges()
        by_step = timeline.is_step_time(written, edges)
        self.time = timeline.make_monotonic(
            written, self.current, self.voltage, self.time_form, self.found, edges if by_step else None
        )
        if self.time_form in ("date", "unix"):
            self.time = np.round(self.time - self.time[0], 6)
        if self.time_key != "clock" and "clock" in self.layout.columns:
            self._compare_with_clock()
            # Dates are the bulkiest column of a long log.
            del self.frame[self.layout.columns["clock"].position]
            pa.default_memory_pool().release_unused()
        stamps, context = stamps or self._stated_start(), f"{first_stamp}\n{self.preamble}"
        self.possible_starts = dating.possible_starts(stamps, context, self.layout.date_order, self.found)
        return written if by_step else None

    def _compare_with_clock(self) -> None:
        # A few hundred stamps settle the ratio, and dates are slow to parse.
        rows = slice(None, None, max(1, len(self.time) // 400))
        clock, form = self.moments("clock", rows)
        if form == "duration" and np.fmax.reduce(clock) < 86400:
            clock = clock + 86400 * np.cumsum(np.diff(clock, prepend=0) < -43200)
        ratio = None if form == "number" else timeline.clock_ratio(self.time[rows], clock)
        if ratio is None:
            return
        scale = timeline.unit_scale(ratio)
        if scale is None or abs(ratio / scale - 1) > timeline.CLOCK_AGREEMENT:
            self.found.holds.append(ReadHold.CLOCKS_DISAGREE(ratio=ratio))
        else:
            self._rescale_time(scale, ReadNote.TIME_UNIT_BY_CLOCK)

    def _rescale_time(self, scale: float, note: ReadNote) -> None:
        if scale != 1:
            self.time = self.time * scale
            self.found.warnings.append(note(unit=timeline.TIME_UNITS[scale]))
        self.time_unit_known = True

    def _spread_coarse_clock(self, *, counted: bool) -> None:
        lacks_seconds = str(self.cells(self.time_key).iloc[0]).count(":") == 1 and self.time_form == "date"
        shares_stamps = lacks_seconds and (self.time[1:] == self.time[:-1]).any()
        if not shares_stamps and not cleaning.is_coarse(self.time, self.current, self.voltage):
            return
        tick_s = timeline.median_interval(self.time)
        self.time = cleaning.spread_ties(self.time)
        at_stake_ah = np.abs(self.current).max() * tick_s / 3600
        if (
            not counted
            and tick_s >= _SLOW_TICK_S
            and at_stake_ah > _MOST_A_TICK * counters.charge_span_ah(self.time, self.current)
        ):
            self.found.holds.append(ReadHold.COARSE_CLOCK(tick_s=tick_s, charge_ah=at_stake_ah))
        else:
            self.found.warnings.append(ReadWarning.COARSE_CLOCK(tick_s=tick_s))
