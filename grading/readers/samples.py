"""From a table's rows to a `Series`, cross-checking every quantity against the others on the way."""

from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa

from estimation.messages import Message
from estimation.series import FloatArray, Series
from estimation.spec import CellSpec
from grading.readers import (
    channels,
    cleaning,
    counters,
    dating,
    days,
    integration,
    magnitudes,
    rivals,
    sign,
    testers,
    timeline,
    values,
)
from grading.readers.charge import Counter, read_counters
from grading.readers.columns import REQUIRED, Column, Layout
from grading.readers.findings import Findings
from grading.readers.rows import Rows
from grading.readers.vendors import OTHER
from grading.readers.wording import ReadHold, ReadNote, ReadWarning

# A clock this coarse holds the grade if one tick can hide more than this share of the charge.
_SLOW_TICK_S, _MOST_A_TICK = 10, 0.03


class SampleBuilder(Rows):
    def __init__(self, frame: pd.DataFrame, layout: Layout, decimal: str, name: str, spec: CellSpec | None) -> None:
        super().__init__(frame, layout, decimal, name)
        self.spec = spec
        self.time_unit_known = self.time_form != "number" or not layout.vendor.time_unit_varies
        self.time_unit_known |= layout.columns[self.time_key].unit.isalpha()
        self.time_unit_known &= not self.two_parts_assumed
        self.time_scale = 1.0
        # Columns that the samples draw on, beside those of the layout's quantities.
        self.also_used: list[Column] = [self._calendar] if self._calendar else []
        self.charge_source, self.cancelled_ah = "current", 0.0
        # The lines above the header.
        self.preamble = ""
        # The Ah of each step by the file's own summary.
        self.steps_ah: tuple[float, ...] = ()
        # Whether it is known that discharges which each start their time again are one battery's.
        self.one_battery = layout.one_battery
        self.possible_starts: tuple[datetime, ...] = ()

    def build(self) -> Series:
        self.put_in_order()
        stamps, written = self.stamps()
        known = self.one_battery or "step" in self.layout.columns
        if not known and (tests := channels.joined_tests(self.time, self.current, self.voltage)):
            self.found.holds.append(ReadHold.SEVERAL_TESTS(count=tests))
        step_time = self._settle_time()
        self._check_labels()
        self.voltage = magnitudes.settle_voltage(self.voltage, self.layout, self.spec, self.found)
        self._settle_sign()
        net_ah = self._net_charge(step_time)
        self._compare_rivals()
        integration.check_voltage_bursts(self.time, self.current, self.voltage, self.found)
        timeline.check_duration(self.time, self.found)
        stamps = stamps or self._stated_start()
        context = f"{written}\n{self.preamble}"
        self.possible_starts = dating.possible_starts(stamps, context, self.layout.date_order, self.found)
        edges = self.step_edges()
        series = Series(
            self.time,
            self.current,
            self.voltage,
            temperature_c=self._temperature("temperature"),
            ambient_c=self._temperature("ambient"),
            net_ah=net_ah,
            cell_voltages_v=self._taps(),
            step=None if edges is None else np.cumsum(np.append(False, edges), dtype=np.int64),
            name=self.name,
        )
        if self.spec:
            magnitudes.check_against_rating(series, self.spec, self.found)
        return series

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

    def _settle_time(self) -> FloatArray | None:
        """Makes time continuous and in seconds. Returns the time as written, if that was step time."""
        written, edges = self.time, self.step_edges()
        by_step = timeline.is_step_time(written, edges)
        self.time = timeline.straighten(
            written, self.current, self.voltage, self.time_form, self.found, edges if by_step else None
        )
        if self.time_form in ("date", "unix"):
            self.time = np.round(self.time - self.time[0], 6)
        if self.time_key != "clock" and "clock" in self.layout.columns:
            self._compare_with_clock()
            # Dates are the bulkiest column of a long log.
            del self.frame[self.layout.columns["clock"].position]
            pa.default_memory_pool().release_unused()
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
            self.time, self.time_scale = self.time * scale, scale
            self.found.warnings.append(note(unit=timeline.TIME_UNITS[scale]))
        self.time_unit_known = True

    def _check_labels(self) -> None:
        columns = self.layout.columns
        for quantity in sorted(self.layout.guessed & set(REQUIRED)):
            self.found.warnings.append(ReadNote.COLUMN_GUESSED(label=columns[quantity].label, quantity=quantity))
        bare = [key for key in ("current", "voltage") if not columns[key].unit and not self._cells_have_units(key)]
        if bare and self.layout.vendor is OTHER:
            self.found.warnings.append(ReadNote.UNITS_ASSUMED(quantities=" or ".join(bare)))

    def _compare_rivals(self) -> None:
        for quantity in ("current", "voltage"):
            used, *others = self.layout.options(quantity)
            for rival in others:
                ratio = rivals.ratio_of(self.numbers(quantity, rival), self.numbers(quantity))
                # A bare header of an unknown source may mean the same readings in another unit.
                bare = not (used.unit and rival.unit) and self.layout.vendor is OTHER
                if ratio and not (bare and abs(abs(np.log10(ratio)) - 3) < 0.02):
                    confirmed = quantity == "current" and self.charge_source == "counter"
                    rivals.compare(quantity, used, rival, ratio, self.found, confirmed=confirmed)

    def _cells_have_units(self, quantity: str) -> bool:
        return str(self.cells(quantity).iloc[0])[-1].isalpha()

    def _settle_sign(self) -> None:
        stated = (values.directions(self.frame[column.position]) for column in self.layout.options("state"))
        states = next((states for states in stated if states.any()), None)
        if states is None and {"charged", "discharged"} <= self.layout.columns.keys():
            states = sign.states_by_counters(self.numbers("charged"), self.numbers("discharged"), self.current)
        if self.steps_ah:
            states = self._check_steps() if states is None else states
        self.current = sign.orient(
            self.current,
            self.voltage,
            states,
            self.layout.discharge_sign,
            self.found,
            edges=self.step_edges(),
            unsigned_is_usual=self.layout.vendor.unsigned,
        )

    def _check_steps(self) -> FloatArray | None:
        """Compares the rows with the file's own summary, and gives each row's direction if that shows it."""
        sizes = np.abs(self.current)
        moved_ah = float(counters.integrate(self.time, sizes).sum())
        if not (steps_ah := testers.logged_steps(self.steps_ah, moved_ah)):
            stated_ah = sum(map(abs, self.steps_ah))
            self.found.holds.append(ReadHold.SUMMARY_DISAGREES(stated_ah=stated_ah, moved_ah=moved_ah))
        return testers.states_by_steps(steps_ah, self.time, sizes, self.voltage) if self.current.min() >= 0 else None

    def _spread_coarse_clock(self, *, counted: bool) -> None:
        if not cleaning.is_coarse(self.time, self.current):
            return
        tick_s = timeline.usual_interval(self.time)
        self.time = cleaning.spread_ties(self.time)
        at_stake_ah = np.abs(self.current).max() * tick_s / 3600
        if (
            not counted
            and tick_s >= _SLOW_TICK_S
            and at_stake_ah > _MOST_A_TICK * counters.swing(self.time, self.current)
        ):
            self.found.holds.append(ReadHold.COARSE_CLOCK(tick_s=tick_s, charge_ah=at_stake_ah))
        else:
            self.found.warnings.append(ReadWarning.COARSE_CLOCK(tick_s=tick_s))

    def _net_charge(self, step_time: FloatArray | None) -> FloatArray | None:
        counter, net_ah = self._from_counters()
        scale = magnitudes.current_scale(self.time, self.current, self.voltage, self.layout, self.spec, self.found)
        if scale != 1:
            # A counter that agreed with the current is in the same wrong unit.
            self.current, net_ah = self.current * scale, None if net_ah is None else net_ah * scale
        if self.two_parts_assumed and not self.time_unit_known:
            self.found.holds.append(ReadHold.TWO_PART_TIME())
        elif not self.time_unit_known:
            self.found.warnings.append(ReadNote.SECONDS_ASSUMED())
        self._spread_coarse_clock(counted=counter is not None)
        if counter is None:
            return integration.net_charge(self.time, self.current, self.voltage, self._step_time(step_time), self.found)
        self.charge_source, self.cancelled_ah = "counter", counter.cancelled_ah * scale
        if np.diff(self.time).max() > timeline.SHORTEST_GAP_S:
            explained = counter.runs_through() | (self.current[:-1] >= 0)
            if (step_time := self._step_time(step_time)) is not None:
                explained |= counters.step_starts(self.time, step_time)
            integration.check_breaks(self.time, self.current, self.voltage, explained, self.found)
        return net_ah

    def _step_time(self, written: FloatArray | None) -> FloatArray | None:
        if written is None and "step_time" in self.layout.columns:
            written = self.moments("step_time")[0]
        return None if written is None else timeline.in_unit_of(self.time, written)

    def _from_counters(self) -> tuple[Counter | None, FloatArray | None]:
        """The first counter that agrees with the current. The doubt about one stands only if no other agrees."""
        doubts: list[Message] = []
        for counter in read_counters(self):
            self._settle_units_by(counter)
            net_ah, found = counter.judge(self.time, self.current)
            if net_ah is not None:
                self.found.warnings += found.warnings
                self.found.holds += found.holds
                return counter, net_ah
            doubts = doubts or found.holds
        self.found.holds += doubts
        return None, None

    def _settle_units_by(self, counter: Counter) -> None:
        """A counter that is off by just the ratio of two units shows that one label is wrong."""
        ratio = counter.ratio(self.time, self.current)
        if ratio is None:
            return
        if abs(ratio - 1) < 0.05:
            self.time_unit_known = True
            return
        by_current = counters.swing(self.time, self.current)
        wrong = magnitudes.wrong_side(by_current, by_current * ratio, self.voltage, self.spec)
        thousandfold = next((factor for factor in (1e3, 1e-3) if abs(ratio / factor - 1) < 0.05), None)
        time_scale = None if self.time_unit_known else timeline.unit_scale(ratio)
        # Milliseconds and milliamperes give the same ratio, but only one of them an impossible current.
        if (
            time_scale
            and time_scale < 1
            and (wrong != "current" or magnitudes.is_impossible(self.time, self.current, self.voltage, self.spec))
        ):
            time_scale = None
        if time_scale:
            self._rescale_time(time_scale, ReadNote.TIME_UNIT_BY_COUNTER)
        elif thousandfold and wrong == "current" and "current" not in self.layout.stated:
            self.current = self.current * thousandfold
            unit = "milliamperes" if thousandfold < 1 else "amperes"
            self.found.warnings.append(ReadNote.CURRENT_UNIT_BY_COUNTER(unit=unit))
        elif thousandfold and (wrong == "counter" or (thousandfold > 1 and not counter.unit)):
            counter.rescale(1 / thousandfold)
            unit = "mAh" if thousandfold > 1 else "Ah"
            self.found.warnings.append(ReadNote.COUNTER_UNIT_BY_CURRENT(unit=unit))

    def _temperature(self, quantity: str) -> FloatArray | None:
        """That of the first sensor with possible readings."""
        sensors, notes = {}, []
        for column in self.layout.options(quantity):
            written, found = self.numbers(quantity, column), Findings()
            if (degrees := values.celsius(written, magnitudes.temperature_unit(written, column, found))) is not None:
                sensors[column] = degrees
                bare = not column.unit and self.layout.vendor is OTHER
                notes.append(found.warnings or [ReadNote.CELSIUS_ASSUMED(label=column.label)] * bare)
        if not sensors:
            self.layout.columns.pop(quantity, None)
            return None
        used = self.layout.columns[quantity] = next(iter(sensors))
        self.found.warnings += notes[0]
        degrees = sensors.pop(used)
        rivals.compare_thermometers(used, degrees, sensors, self.found)
        return degrees

    def _taps(self) -> FloatArray | None:
        taps = [self.numbers("voltage", column) for column in self.layout.taps or self.layout.auxiliary]
        taps = [tap / 1000 if np.median(np.nan_to_num(tap)) > 100 else tap for tap in taps]
        # Spare inputs after the last cell read zero. A dead one between cells stays, to keep the numbering.
        while taps and not (np.abs(taps[-1]) > 0.05).any():
            taps.pop()
        if len(taps) < 2:
            return None
        stacked = np.column_stack(taps)
        add_up = abs(np.median(np.nansum(stacked, axis=1) / self.voltage) - 1) < 0.05
        if not self.layout.taps and not add_up:
            return None
        self.also_used += (self.layout.taps or self.layout.auxiliary)[: len(taps)]
        return stacked
