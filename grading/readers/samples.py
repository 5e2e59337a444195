"""From a table's rows to a `Series`, cross-checking every quantity against the others on the way."""

from __future__ import annotations

import numpy as np

from estimation.coulomb_counting import interval_ah
from estimation.errors import InputError
from estimation.messages import Message
from estimation.series import FloatArray, Series
from estimation.spec import CellSpec
from grading.deferred import pd
from grading.readers import (
    channels,
    counters,
    integration,
    magnitudes,
    own_charge,
    sensors,
    sign,
    testers,
    timeline,
    values,
)
from grading.readers.charge import Counter, read_counters
from grading.readers.columns import Column, Layout
from grading.readers.labels import REQUIRED
from grading.readers.timing import TimedRows
from grading.readers.vendors import OTHER
from grading.readers.wording import ReadHold, ReadNote

# Small testers log their current to 10 mA.
_HALF_A_DIGIT_A = 0.005


class SampleBuilder(TimedRows):
    def __init__(self, frame: pd.DataFrame, layout: Layout, decimal: str, name: str, spec: CellSpec | None) -> None:
        super().__init__(frame, layout, decimal, name)
        self.spec = spec
        # Columns that the samples draw on, beside those of the layout's quantities.
        self.also_used: list[Column] = [self._calendar] if self._calendar else []
        self.charge_source, self.cancelled_ah = "current", 0.0
        # The Ah of each step by the file's own summary.
        self.steps_ah: tuple[float, ...] = ()
        # Whether a column numbers the cycles, so that discharges which each start their time again are one battery's.
        self.counts_cycles = False

    def build(self) -> Series:
        self.put_in_order()
        known = self.layout.one_battery or self.counts_cycles or "step" in self.layout.columns
        if not known and (tests := channels.joined_tests(self.time, self.current, self.voltage)):
            self.found.holds.append(ReadHold.SEVERAL_TESTS(count=tests))
        step_time = self._correct_time()
        self._check_labels()
        self.voltage = magnitudes.corrected_voltage(self.voltage, self.layout, self.spec, self.found)
        self._correct_sign()
        if row := channels.copied_row(self.current, self.voltage):
            raise InputError(
                f"{self.name}: from row {self.frame.index[row]} on, it repeats earlier readings of the same discharge, "
                "so that charge would be counted twice. Remove the copied rows."
            )
        net_ah = self._net_charge(step_time)
        integration.check_voltage_bursts(self.time, self.current, self.voltage, self.found)
        if not self.found.holds:
            own_charge.check(self, self.preamble, counted=self.charge_source == "counter")
        if not self.found.holds and (
            row := channels.restart_without_charge(self.time, self.current, self.voltage, one_battery=known)
        ):
            self.found.holds.append(ReadHold.REFILLED(row=self.frame.index[row]))
        if not self.found.holds and (row := channels.retraced_row(self.time, self.current, self.voltage)):
            self.found.holds.append(ReadHold.RETRACED(row=self.frame.index[row]))
        sensors.compare_rivals(self, counted=self.charge_source == "counter")
        timeline.check_duration(self.time, self.found)
        taps, tap_columns = sensors.taps(self)
        self.also_used += tap_columns
        edges = self.step_edges()
        series = Series(
            self.time,
            self.current,
            self.voltage,
            temperature_c=sensors.temperature(self, "temperature"),
            ambient_c=sensors.temperature(self, "ambient"),
            net_ah=net_ah,
            cell_voltages_v=taps,
            step=None if edges is None else np.cumsum(np.append(False, edges), dtype=np.int64),
            name=self.name,
        )
        if self.spec:
            magnitudes.check_against_rating(series, self.spec, self.found)
        return series

    def _check_labels(self) -> None:
        columns = self.layout.columns
        for quantity in sorted(self.layout.guessed & set(REQUIRED)):
            self.found.warnings.append(ReadNote.COLUMN_GUESSED(label=columns[quantity].label, quantity=quantity))
        bare = [key for key in ("current", "voltage") if not columns[key].unit and not self._cells_have_units(key)]
        if bare and self.layout.vendor is OTHER:
            self.found.warnings.append(ReadNote.UNITS_ASSUMED(quantities=" or ".join(bare)))

    def _cells_have_units(self, quantity: str) -> bool:
        return str(self.cells(quantity).iloc[0])[-1].isalpha()

    def _correct_sign(self) -> None:
        stated = (values.directions(self.frame[column.position]) for column in self.layout.options("state"))
        states = next((states for states in stated if states.any()), None)
        if states is None and {"charged", "discharged"} <= self.layout.columns.keys():
            states = sign.states_by_counters(self.numbers("charged"), self.numbers("discharged"), self.current)
        if states is None and self.steps_ah:
            states = self._check_steps()
        self.current = sign.charge_positive_current(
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
        moved_ah = float(interval_ah(self.time, sizes).sum())
        stated_ah = sum(map(abs, self.steps_ah))
        if not self.time_unit_known and moved_ah and (scale := timeline.unit_scale(stated_ah / moved_ah)):
            self._rescale_time(scale, ReadNote.TIME_UNIT_BY_COUNTER)
            moved_ah *= scale
        rounding_ah = _HALF_A_DIGIT_A * float(np.diff(self.time)[sizes[1:] > 0].sum()) / 3600
        if not (steps_ah := testers.logged_steps(self.steps_ah, moved_ah, min(rounding_ah, 0.05 * moved_ah))):
            self.found.holds.append(ReadHold.SUMMARY_DISAGREES(stated_ah=stated_ah, moved_ah=moved_ah))
        return testers.states_by_steps(steps_ah, self.time, sizes, self.voltage) if self.current.min() >= 0 else None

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
        """Takes the first counter that agrees with the current. A hold on a counter is kept only if none agrees."""
        holds: list[Message] = []
        for counter in read_counters(self):
            self._correct_units_by(counter)
            net_ah, found = counter.judge(self.time, self.current)
            if net_ah is not None:
                self.found.warnings += found.warnings
                self.found.holds += found.holds
                return counter, net_ah
            holds = holds or found.holds
        self.found.holds += holds
        return None, None

    def _correct_units_by(self, counter: Counter) -> None:
        """Corrects a unit where counter and integral differ by exactly the ratio of two units."""
        ratio = counter.ratio(self.time, self.current)
        if ratio is None:
            return
        if abs(ratio - 1) < 0.05:
            self.time_unit_known = True
            return
        by_current = counters.charge_span_ah(self.time, self.current)
        wrong = magnitudes.implausible_source(by_current, by_current * ratio, self.voltage, self.spec)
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
