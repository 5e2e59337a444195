"""Decides which rows of a table are samples, and their order. Every row that is left out is reported."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from estimation.errors import InputError
from estimation.messages import Wording
from estimation.series import FloatArray
from grading.deferred import pd
from grading.readers import cleaning, dates, days, rivals, timeline, values
from grading.readers.cells import MISFIT
from grading.readers.columns import Column, Layout
from grading.readers.findings import Findings
from grading.readers.labels import QUANTITIES, parse_label
from grading.readers.units import HOURS_MINUTES, SECONDS
from grading.readers.wording import ReadHold, ReadNote, ReadWarning

_MOST_DAMAGE = 0.05
_MOST_OVERLAP = 0.02
_SPARSE_SHARE = 0.3
_TOTAL = re.compile(r"(?i)\W*(?:total|sum|gesamt|average|mean|合计|합계)")


class Rows:
    """Time, current and voltage as numbers, beside the cells of the same rows. The frame's index numbers the rows."""

    def __init__(self, frame: pd.DataFrame, layout: Layout, decimal: str, name: str) -> None:
        self.frame, self.layout, self.decimal, self.name = frame, layout, decimal, name
        self.found = Findings()
        self.time_key = next(key for key in ("time", "clock", "step_time") if key in layout.columns)
        self.time, self.time_form = self.moments(self.time_key)
        # The column that may hold dates.
        self._calendar = layout.columns.get(self.time_key if self.time_form in ("date", "unix") else "clock")
        # Whether stamps such as 10:30 were taken for minutes and seconds for want of a sign.
        self.two_parts_assumed = False
        self._resolve_two_part_times()
        self._add_days()
        self.current, self.voltage = self.numbers("current"), self.numbers("voltage")
        if "discharge_current" in layout.columns:
            self._join_currents()
        self._blank_placeholders()
        self._drop_unreadable()
        self.rows = len(self.time)
        self._drop_damaged()

    def cells(self, quantity: str) -> pd.Series:
        return self.frame[self.layout.columns[quantity].position]

    def numbers(self, quantity: str, column: Column | None = None) -> FloatArray:
        column, units = column or self.layout.columns[quantity], QUANTITIES[quantity][0]
        with values.naming_column(self.name, column.label):
            return values.numbers(self.frame[column.position], self.decimal, units, column.scale(units))

    def moments(self, quantity: str, rows: slice = slice(None), column: Column | None = None) -> tuple[FloatArray, str]:
        """Seconds and their form. Numbers that can only be Unix time or a spreadsheet's days are dates."""
        column = column or self.layout.columns[quantity]
        cells = self.frame[column.position].iloc[rows]
        scale = column.scale(SECONDS)
        with values.naming_column(self.name, column.label):
            if not values.is_numbers(cells):
                return values.moments(cells, scale, self.decimal, column.unit)
            found, form = values.unbounded(cells, self.decimal, SECONDS, scale), "number"
        if quantity != "step_time":
            found, form = dates.from_numbers(found, bare=not column.unit, named_date="date" in column.label.lower())
        return values.within_range(found), form

    def _resolve_two_part_times(self) -> None:
        cells = self.cells(self.time_key)
        if self.time_form != "duration" or ":" in self.layout.columns[self.time_key].unit:
            return
        if cells.dtype.kind != "m" and dates.has_two_parts(values.sample_of(cells)):
            form = dates.reading_of_two_parts(self.time)
            if form not in HOURS_MINUTES:
                self.time = self.time / 60
            self.two_parts_assumed = not form
            self.found.warnings += [ReadWarning.TWO_PART_TIME(form=form)] if form else []

    def _add_days(self) -> None:
        """Joins the date to the time of day where they stand in two columns."""
        if self.time_form == "duration" and self.time_key == "time" and "clock" in self.layout.columns:
            starts, form = self.moments("clock", slice(50))
            if (
                form == "date"
                and not np.nan_to_num(starts % days.DAY_S).any()
                and np.fmax.reduce(self.time) < days.DAY_S
            ):
                if parse_label(self.layout.columns["time"].label)[0] in ("time", "zeit", "时间", "시간"):
                    self.time, self.time_form = self.time + self.moments("clock")[0], "date"
                del self.layout.columns["clock"]

    def _join_currents(self) -> None:
        """Merges the separate currents of a supply and a load, unless both flow at once."""
        inward, outward = np.abs(self.current), np.abs(self.numbers("discharge_current"))
        floor = 0.02 * np.fmax.reduce(np.fmax(inward, outward), initial=0)
        charge, discharge = (self.layout.columns[key].label for key in ("current", "discharge_current"))
        discharging = outward > floor
        if (discharging & (inward > floor)).sum() > _MOST_OVERLAP * discharging.sum():
            if "current" in self.layout.guessed or (
                "current" not in self.layout.stated and rivals.ratio_of(outward, inward)
            ):
                self.found.holds.append(ReadHold.TWO_CURRENTS(charge=charge, discharge=discharge))
            del self.layout.columns["discharge_current"]
        elif discharging.any():
            net = np.nan_to_num(inward) - np.nan_to_num(outward)
            self.current = np.where(np.isnan(inward) & np.isnan(outward), np.nan, net)
            self.layout.discharge_sign = -1
            self.layout.guessed.discard("current")
            self.found.warnings.append(ReadNote.CURRENTS_JOINED(charge=charge, discharge=discharge))

    def keep(self, rows: np.ndarray | slice) -> None:
        self.frame = self.frame.iloc[rows]
        self.time, self.current, self.voltage = self.time[rows], self.current[rows], self.voltage[rows]

    def _blank_placeholders(self) -> None:
        """Blanks the zero that a logger writes for a missing reading, where current and voltage alternate."""
        no_voltage = self.voltage == 0
        taking_turns = np.count_nonzero(no_voltage[1:] != no_voltage[:-1]) > _SPARSE_SHARE * len(no_voltage)
        if taking_turns and self.current[no_voltage].any() and not self.current[~no_voltage].any():
            self.current = np.where(no_voltage, self.current, np.nan)
            self.voltage = np.where(no_voltage, np.nan, self.voltage)

    def _drop_unreadable(self) -> None:
        if MISFIT in self.frame or not np.isfinite(self.time.sum() + self.current.sum() + self.voltage.sum()):
            self._join_alternate_rows()
            readable = np.array([np.isfinite(one) for one in (self.time, self.current, self.voltage)])
            complete = readable.all(axis=0) & ~self._misaligned()
            self._report_unreadable(readable, complete)
            self.keep(complete)
        if len(self.time) < 2:
            raise InputError(f"{self.name} has fewer than two rows with a time, a current and a voltage.")

    def _join_alternate_rows(self) -> None:
        """Gives each current the nearest voltage, where two instruments write rows of their own."""
        timed = np.isfinite(self.time)
        has_current, has_voltage = timed & np.isfinite(self.current), timed & np.isfinite(self.voltage)
        if (has_current != has_voltage).mean() < _SPARSE_SHARE or min(has_current.sum(), has_voltage.sum()) < 2:
            return
        # Time may still start again or run backwards here.
        elapsed = np.cumsum(np.abs(np.nan_to_num(np.diff(pd.Series(self.time).ffill(), prepend=np.nan))))
        reach_s = max(timeline.median_interval(elapsed[rows]) for rows in (has_current, has_voltage))
        current, voltage = (cleaning.at_rows(elapsed, one, elapsed, reach_s) for one in (self.current, self.voltage))
        kept = has_voltage if has_voltage.sum() > 3 * has_current.sum() else has_current
        if np.isfinite(current + voltage)[kept].mean() > 0.9:
            self.current = np.where(has_current, self.current, current)
            self.voltage = np.where(has_voltage, self.voltage, voltage)
            self.frame = self.frame.ffill().bfill()
            self.keep(kept | ~timed)
            self.found.warnings.append(ReadNote.ALTERNATE_ROWS())

    def _drop_damaged(self) -> None:
        damaged = np.logical_or(*cleaning.damaged_readings(self.current, self.voltage))
        damaged |= cleaning.surges_without_response(self.current, self.voltage)
        if damaged.any() and len(damaged) - damaged.sum() >= 2:
            last = len(damaged) - 1 - int(damaged[::-1].argmin())
            loaded = abs(self.current[last]) > 0.05 * cleaning.nonzero_percentile(self.current, 90)
            # Rows without even a time only pad the file.
            if damaged[-1] and self.time[-1] and loaded and abs(self.voltage[-1]) < self.voltage[last]:
                self.found.holds.append(ReadHold.VOLTAGE_LOST(row=self.frame.index[last + 1]))
            self._leave_out(damaged, ReadWarning.GARBLED_ROWS)

    def _misaligned(self) -> NDArray[np.bool_]:
        """Rows with cells too many or too few, unless their values sit well between those around them."""
        if MISFIT not in self.frame:
            return np.zeros(len(self.time), dtype=bool)
        misfit = self.frame[MISFIT].fillna(0).to_numpy() != 0
        if misfit.mean() > 0.2:
            return self.frame[MISFIT].to_numpy() > 0
        fits = misfit.copy()
        for column, slack in ((self.time, 0.0), (self.current, 0.02), (self.voltage, 0.02)):
            sound = pd.Series(np.where(misfit, np.nan, column))
            before, after = sound.ffill().to_numpy(), sound.bfill().to_numpy(copy=True)
            if column is self.time and len(column) > 1:
                after[-1] = column[-2] + 10 * timeline.median_interval(column)
            fits &= np.abs(column - np.clip(column, np.fmin(before, after), np.fmax(before, after))) <= slack * abs(
                column
            )
        return misfit & ~fits

    def _report_unreadable(self, readable: NDArray[np.bool_], complete: NDArray[np.bool_]) -> None:
        damaged = readable.any(axis=0) & ~complete
        damaged[-1:] &= not _TOTAL.match("".join(map(str, self.cells(self.time_key).iloc[-1:])))
        if words := np.count_nonzero(~complete & ~damaged):
            first = self.frame.index[(~complete & ~damaged).argmax()]
            self.found.warnings.append(ReadNote.LINES_WITHOUT_SAMPLE(count=words, row=first))
        if not damaged.any():
            return
        row = int(damaged.argmax())
        cause = "which has too many or too few cells"
        if not readable[:, row].all():
            quantity = (self.time_key, "current", "voltage")[int(readable[:, row].argmin())]
            cell = self.cells(quantity).iloc[row]
            shown = "empty" if pd.isna(cell) else repr(str(cell)[:40])
            cause = f"where {self.layout.columns[quantity].label!r} is {shown}"
        problem = {"count": damaged.sum(), "row": self.frame.index[row], "cause": cause}
        if damaged.sum() > complete.sum():
            raise InputError(
                "{}: {count} row(s) cannot be read, first row {row}, {cause}.".format(self.name, **problem)
            )
        if damaged.sum() > _MOST_DAMAGE * complete.sum():
            self.found.holds.append(ReadHold.MANY_UNREADABLE_ROWS(**problem))
        else:
            self.found.warnings.append(ReadWarning.UNREADABLE_ROWS(**problem))

    def step_edges(self) -> NDArray[np.bool_] | None:
        """For each interval, whether a new step starts in it."""
        if "step" not in self.layout.columns or self.cells("step").isna().all():
            return None
        cells = self.cells("step").ffill().bfill() if self.cells("step").hasnans else self.cells("step")
        steps = cells.to_numpy() if pd.api.types.is_numeric_dtype(cells) else pd.factorize(cells)[0]
        edges = np.asarray(steps[1:] != steps[:-1], dtype=bool)
        # Some converters put the record's number under this name.
        return None if len(edges) > 20 and edges.mean() > 0.9 else edges

    def put_in_order(self) -> None:
        back, same = self.time[1:] < self.time[:-1], self.time[1:] == self.time[:-1]
        if same.all():
            raise InputError(f"{self.name}: the time in {self.layout.columns[self.time_key].label!r} never changes.")
        if same.mean() > 0.4 and np.median(np.abs(np.diff(self.voltage)[same])) > 0.005 * self.voltage.max():
            self.found.holds.append(ReadHold.MIXED_CHANNELS())
        if (back | same).all():
            self.keep(slice(None, None, -1))
            self.found.warnings.append(ReadNote.NEWEST_FIRST())
        elif back.any() and not timeline.is_step_time(self.time, self.step_edges()):
            if back.mean() > 0.3 and len(back) > 20:
                raise InputError(f"{self.name}: the rows are not in time order. Sort them, one channel to a file.")
            self._leave_out(timeline.repeated_rows(self.time, self.current, self.voltage), ReadNote.REPEATED_ROWS)
            self._leave_out(timeline.stray_rows(self.time), ReadWarning.STRAY_STAMPS)
        self._leave_out(self._reversed_voltages(), ReadWarning.VOLTAGE_SPIKES)

    def _leave_out(self, rows: NDArray[np.bool_], why: Wording) -> None:
        if rows.any():
            first = self.frame.index[rows.argmax()]
            self.found.warnings.append(why(count=rows.sum(), row=first))
            self.keep(~rows)

    def _reversed_voltages(self) -> NDArray[np.bool_]:
        """Rows whose voltage has its sign reversed, as an impedance meter can log it at rest."""
        level = np.median(self.voltage[:: max(1, len(self.voltage) // 10_000)])
        return (self.voltage < -0.5 * level) & (self.current == 0) & (level > 1)
