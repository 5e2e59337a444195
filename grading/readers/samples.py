"""From a table's cells to a `Series`, cross-checking every quantity against the others on the way."""

import numpy as np
import pandas as pd

from estimation.errors import InputError
from estimation.series import FloatArray, Series
from estimation.spec import CellSpec
from grading.readers import counters, sign, timeline, values
from grading.readers.columns import Layout
from grading.readers.findings import Findings

_IMPOSSIBLE_C_RATE = 60
_HIGHEST_PACK_V = 1200


class SampleBuilder:
    def __init__(self, frame: pd.DataFrame, layout: Layout, decimal: str, name: str, spec: CellSpec | None) -> None:
        self.frame, self.layout, self.decimal, self.name, self.spec = frame, layout, decimal, name, spec
        self.found = Findings()
        self.time_key = next(key for key in ("time", "clock", "step_time") if key in layout.columns)
        self.time, self.time_form = self._seconds(self.time_key)
        self.current, self.voltage = self._numbers("current"), self._numbers("voltage")
        self.time_unit_known = self.time_form != "number" or bool(layout.columns[self.time_key].unit)
        self.time_scale = 1.0
        self._drop_unreadable()
        self.rows = len(self.time)

    def build(self) -> Series:
        self._order_rows()
        self._settle_time()
        self._settle_magnitudes()
        self.current = sign.orient(self.current, self.voltage, self._states(), self.layout.discharge_sign, self.found)
        net_ah = self._net_charge()
        timeline.check_duration(self.time, self.found)
        return Series(
            self.time,
            self.current,
            self.voltage,
            temperature_c=self._temperature("temperature"),
            ambient_c=self._temperature("ambient"),
            net_ah=net_ah,
            cell_voltages_v=self._taps(),
            step=self._steps(),
            name=self.name,
        )

    def restarts_at(self, row: int) -> bool:
        """Whether time goes back at this row of the table."""
        later = int(self.frame.index.searchsorted(row))
        return 0 < later < len(self.time) and bool(self.time[later] < self.time[later - 1])

    def _cells(self, quantity: str) -> pd.Series:
        return self.frame[self.layout.columns[quantity].position]

    def _numbers(self, quantity: str) -> FloatArray:
        return values.numbers(self._cells(quantity), self.decimal) * self.layout.scale(quantity)

    def _seconds(self, quantity: str) -> tuple[FloatArray, str]:
        return values.seconds(self._cells(quantity), self.layout.scale(quantity), self.decimal)

    def _keep(self, rows: np.ndarray | slice) -> None:
        self.frame = self.frame.iloc[rows]
        self.time, self.current, self.voltage = self.time[rows], self.current[rows], self.voltage[rows]

    def _drop_unreadable(self) -> None:
        readable = np.isfinite([self.time, self.current, self.voltage])
        complete = readable.all(axis=0)
        # Repeated headers and summary rows hold fewer than two of the three; a damaged sample holds two.
        damaged = readable.sum(axis=0) == 2
        if damaged.any():
            row = int(damaged.argmax())
            quantity = (self.time_key, "current", "voltage")[int(readable[:, row].argmin())]
            cell = self._cells(quantity).iloc[row]
            first = (
                f"{damaged.sum()} row(s) cannot be read, first data row {row + 1}, where "
                f"{self.layout.columns[quantity].label!r} is {'empty' if pd.isna(cell) else repr(str(cell)[:40])}"
            )
            if damaged.sum() > complete.sum():
                raise InputError(f"{self.name}: {first}.")
            notes = self.found.holds if damaged.sum() > 0.05 * complete.sum() else self.found.warnings
            notes.append(f"{first}; they were left out.")
        if complete.sum() < 2:
            raise InputError(f"{self.name} has fewer than two rows with a time, a current and a voltage.")
        if not complete.all():
            self._keep(np.asarray(complete))

    def _order_rows(self) -> None:
        intervals = np.diff(self.time)
        if not intervals.any():
            raise InputError(f"{self.name}: the time in {self.layout.columns[self.time_key].label!r} never changes.")
        if (intervals <= 0).all():
            self._keep(slice(None, None, -1))
            self.found.warnings.append("The rows run from newest to oldest; they were reversed.")
        elif (intervals < 0).mean() > 0.3 and len(intervals) > 20:
            raise InputError(f"{self.name}: the rows are not in time order. Sort them by time, one channel to a file.")
        elif (stray := timeline.stray_rows(self.time)).any():
            self._keep(~stray)
            self.found.warnings.append(f"{stray.sum()} row(s) are stamped far back in time and were left out.")
        repeated = np.diff(self.time) == 0
        if repeated.mean() > 0.4 and np.median(np.abs(np.diff(self.voltage)[repeated])) > 0.005 * self.voltage.max():
            self.found.holds.append("Many rows share a time but not a voltage, as if several channels were mixed.")

    def _settle_time(self) -> None:
        self.time = timeline.straighten(self.time, self.current, self.voltage, self.time_form, self.found)
        if self.time_key == "clock" or "clock" not in self.layout.columns:
            return
        # A few hundred stamps settle the ratio, and dates are slow to parse.
        rows = slice(None, None, max(1, len(self.time) // 400))
        clock, form = values.seconds(self._cells("clock").iloc[rows], self.layout.scale("clock"), self.decimal)
        is_unix = form == "number" and 1e8 < clock[0] < 1e10
        ratio = timeline.clock_ratio(self.time[rows], clock) if form == "date" or is_unix else None
        if ratio is None:
            return
        scale = timeline.unit_scale(ratio)
        if scale is None or (scale == 1 and abs(ratio - 1) > 0.02 and np.ptp(self.time) > 3600):
            self.found.holds.append(f"The wall clock runs {ratio:.3g} times as fast as the test time.")
        else:
            self._rescale_time(scale, "the wall clock")

    def _rescale_time(self, scale: float, witness: str) -> None:
        if scale != 1:
            self.time, self.time_scale = self.time * scale, scale
            self.found.warnings.append(f"By {witness}, time is in {timeline.TIME_UNITS[scale]}; it was converted.")
        self.time_unit_known = True

    def _settle_magnitudes(self) -> None:
        ceiling = 100 * self.spec.series * self.spec.v_max if self.spec else _HIGHEST_PACK_V
        if np.median(self.voltage) > min(ceiling, _HIGHEST_PACK_V):
            self.voltage = self.voltage / 1000
            self.found.warnings.append("The voltage is too high to be in volts and was read as millivolts.")
        bare = [key for key in ("current", "voltage") if not self.layout.columns[key].unit]
        if bare and self.layout.format in ("table", "column map"):
            self.found.warnings.append(f"No unit is given for {' or '.join(bare)}; amperes and volts are assumed.")
        if self.spec and (rate := np.percentile(np.abs(self.current), 99) / self.spec.rated_ah) > _IMPOSSIBLE_C_RATE:
            self.current = self.current / 1000
            self.found.holds.append(
                f"The current would be {rate:.0f}C for this battery and was read as milliamperes. "
                "Confirm its unit with a column map."
            )

    def _counter(self, quantity: str) -> FloatArray | None:
        if quantity not in self.layout.columns:
            return None
        counter = self._numbers(quantity)
        known = np.isfinite(counter)
        if known.mean() < 0.9:
            return None
        return counter if known.all() else pd.Series(counter).ffill().bfill().to_numpy()

    def _paired_moves(self) -> FloatArray | None:
        charged, discharged = self._counter("charged"), self._counter("discharged")
        return None if charged is None or discharged is None else counters.rises(charged) - counters.rises(discharged)

    def _states(self) -> FloatArray | None:
        if "state" in self.layout.columns and (states := values.directions(self._cells("state"))).any():
            return states
        moves = self._paired_moves()
        if moves is None:
            return None
        # An interval that spans a step edge says nothing certain about the row that ends it.
        steady = np.abs(np.diff(self.current)) <= 0.5 * np.abs(self.current[1:])
        states = np.concatenate(([0.0], np.sign(moves) * steady))
        following = np.append(states[1:], 0.0)
        return np.where(states == 0, following, states)

    def _net_charge(self) -> FloatArray | None:
        net_ah = self._from_counter()
        if not self.time_unit_known and self.layout.format in ("table", "column map", "Maccor"):
            self.found.warnings.append("No unit is given for time; seconds are assumed.")
        if net_ah is not None:
            return net_ah
        explained = None
        if "step_time" in self.layout.columns:
            step_time = self._seconds("step_time")[0] * self.time_scale
            net_ah = counters.step_aware_integral(self.time, self.current, step_time)
            explained = np.diff(step_time) < 0 if net_ah is not None else None
        counters.check_gaps(self.time, self.current, explained, self.found)
        return net_ah

    def _from_counter(self) -> FloatArray | None:
        moves, single = self._paired_moves(), self._counter("counter")
        if moves is not None and moves.any():
            counted, single = moves, None
        elif single is not None and np.ptp(single) > 0:
            counted = np.minimum(np.abs(np.diff(single)), np.abs(single[1:]))
        else:
            return None
        scale = 1.0
        if comparison := counters.compare(counted, counters.integrate(self.time, self.current), self.current):
            ratio = comparison[0]
            unit = self.layout.columns["charged" if single is None else "counter"].unit
            if abs(ratio / 1000 - 1) < 0.05 and (not unit or self._fits_rating()):
                scale = 1e-3
                self.found.warnings.append("By the current, the capacity counter is in mAh; it was converted.")
            elif not self.time_unit_known and (time_scale := timeline.unit_scale(ratio)) and time_scale >= 1:
                self._rescale_time(time_scale, "the capacity counter")
        expected = counters.integrate(self.time, self.current)
        if single is not None:
            signed = counters.single_counter_moves(single * scale, self.current, expected)
        else:
            signed = counted * scale
        return counters.trusted_counter(signed, expected, self.current, self.found)

    def _fits_rating(self) -> bool:
        swing = np.ptp(counters.accumulate(counters.integrate(self.time, self.current)))
        return self.spec is not None and 0.1 < float(swing) / self.spec.rated_ah < 3

    def _temperature(self, quantity: str) -> FloatArray | None:
        column = self.layout.columns.get(quantity)
        return values.celsius(self._numbers(quantity), column.unit) if column else None

    def _steps(self) -> np.ndarray | None:
        if "step" not in self.layout.columns or self._cells("step").isna().all():
            return None
        codes = pd.factorize(self._cells("step").ffill())[0]
        return np.cumsum(np.diff(codes, prepend=codes[0]) != 0, dtype=np.int64)

    def _taps(self) -> FloatArray | None:
        taps = []
        for column in self.layout.taps:
            tap = values.numbers(self.frame[column.position], self.decimal)
            level = np.median(np.nan_to_num(tap))
            taps.append(tap / 1000 if column.unit == "mv" or level > 100 else tap)
        # Spare inputs after the last cell read zero. A dead one between cells stays, to keep the numbering.
        while taps and not (np.abs(taps[-1]) > 0.05).any():
            taps.pop()
        return np.column_stack(taps) if len(taps) > 1 else None
