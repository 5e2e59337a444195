"""Gathers the signals of a log from its pieces, wide or long, in the product's units."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from estimation.errors import InputError
from estimation.messages import Message
from estimation.series import FloatArray
from grading.deferred import pd
from grading.readers import rivals, values
from grading.readers.cells import MISFIT
from grading.readers.tables import Table
from grading.readers.vehicle import fleet, layouts
from grading.readers.vehicle.clock import Clock
from grading.readers.vehicle.growing import GrowingColumn
from grading.readers.vehicle.signals import QUANTITIES, Signal, split_label
from grading.readers.wording import ReadNote, ReadWarning

MAX_ROWS = 30_000_000
# A sensor that is absent reads -40 °C, or all ones.
POSSIBLE_TEMPERATURE_C = (-39.9, 85)
_MOST_CANDIDATES = 8
# Lifetime counters need more digits than single precision has.
_COUNTERS = ("charged", "discharged", "odometer")


class Loaded(NamedTuple):
    table: Table
    frame: pd.DataFrame
    # Signals with their positions: those that tell the time, and the candidates for each other quantity.
    clock: list[tuple[Signal, int]]
    found: dict[str, list[tuple[Signal, int]]]


class Collector:
    """Keeps a row for each row of the log, NaN where that row has no reading of the quantity."""

    def __init__(self, name: str, entries: dict[str, str]) -> None:
        self.name, self.entries = name, entries
        self.clock = Clock(entries.get("dates", "").lower())
        self.labels: list[str] = []
        self.long = False
        self.chosen: dict[str, list[Signal]] = {}
        self.warnings: list[Message] = []
        self.rows = self.misfits = self.nul_runs = 0
        # Every column or signal so far, and whether it is a key: the time or the vehicle.
        self._labels_seen: dict[str, bool] = {}
        self._vehicles: set[str] = set()
        # For a table that does not say which column, if any, tells vehicles apart.
        self.fleet: fleet.Labels | None = None
        self._columns: dict[str, GrowingColumn] = {}
        self._unmatched = {key for key, value in entries.items() if key in QUANTITIES and value.lower() != "none"}

    def watch_for_fleet(self, table: Table) -> None:
        if "channel" not in self.entries and self._vehicle_column(table.labels) is None:
            used = {at for choices in layouts.candidates(table.labels, self.entries).values() for _, at in choices}
            self.fleet = None if layouts.long_columns(table.labels) else fleet.Labels(table, used)

    def _vehicle_column(self, labels: list[str]) -> int | None:
        return layouts.vehicle_column(labels, self.entries.get("channel", ""))

    def load(self, table: Table) -> Loaded:
        """Parse the columns that may be wanted. It changes nothing here, so it can run a piece ahead of `add`."""
        long = layouts.long_columns(table.labels)
        entries = {key: value for key, value in self.entries.items() if not long or key in ("time", "date")}
        found = layouts.candidates(table.labels, entries)
        clock = [found.pop(key)[0] for key in ("date", "time") if key in found]
        if not clock:
            raise layouts.not_found(self.name, "no column was recognised as time", table.labels)
        wanted = long or [position for key in found for _, position in self._shortlist(found[key])]
        others = {at for at in (*wanted, self._vehicle_column(table.labels)) if at is not None}
        others.update(self.fleet.positions(table.labels).values() if self.fleet else ())
        frame = table.load(sorted({at for _, at in clock} | others))
        return Loaded(table, frame, clock, found)

    def add(self, loaded: Loaded) -> None:
        table, frame, clock, found = loaded
        self.labels = self.labels or table.labels
        self.nul_runs += table.nul_runs
        self._unmatched -= {*found, *(signal.quantity for signal, _ in clock)}
        if (frame := self._one_vehicle(self._fitting(frame), table.labels)).empty:
            return
        self.clock.add(
            _time_cells([frame[at] for _, at in clock]), clock[-1][0].unit, table.decimal, clock[-1][0].factor
        )
        if long := layouts.long_columns(table.labels):
            self._add_long(frame, table, long)
        else:
            key_columns = {self._vehicle_column(table.labels), *(at for _, at in clock)}
            self._labels_seen |= {label: at in key_columns for at, label in enumerate(table.labels)}
            self._keep(found, lambda position, signal: _converted(frame[position], table, signal))
        if self.fleet:
            self.fleet.add(frame, table.labels, self.rows)
        self.rows += len(frame)
        if self.rows > MAX_ROWS:
            raise InputError(f"{self.name} has more than the limit of {MAX_ROWS:,} rows: split it.")

    def _fitting(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Without rows that were cut short or run together, unless it is the header that is out of step."""
        if MISFIT not in frame or (misfits := frame[MISFIT] != 0).mean() > 0.2:
            return frame
        self.misfits += misfits.sum()
        return frame[~misfits]

    def _one_vehicle(self, frame: pd.DataFrame, labels: list[str]) -> pd.DataFrame:
        position, only = self._vehicle_column(labels), self.entries.get("only")
        if position is None:
            if only:
                raise InputError(f"{self.name} has no column of vehicles to choose {only!r} from.")
            return frame
        codes, distinct = pd.factorize(frame[position])
        # A column of digits is read as numbers, so 007 and 7.0 are one vehicle.
        names = [str(name).strip().removesuffix(".0").lstrip("0") for name in distinct]
        if only:
            return frame[np.isin(codes, [code for code, name in enumerate(names) if name == only.lstrip("0")])]
        self._vehicles |= set(names)
        if len(self._vehicles) > 1:
            raise layouts.SeveralVehicles(
                f"{self.name} holds several vehicles in {labels[position]!r}: choose one with the column map only=ID."
            )
        return frame

    def _add_long(self, frame: pd.DataFrame, table: Table, long: layouts.LongColumns) -> None:
        self.long = True
        self.clock.wraps |= "pid" in map(str.lower, table.labels)
        codes, names = pd.factorize(frame[long.signal])
        first_rows = np.unique(codes, return_index=True)[1][-len(names) :]
        units = [None] * len(names) if long.unit is None else frame[long.unit].iloc[first_rows]
        labels = [
            f"{name} ({unit})" if isinstance(unit, str) else str(name) for name, unit in zip(names, units, strict=False)
        ]
        self.labels = labels
        self._labels_seen |= dict.fromkeys(labels, False)

        def read(code: int, signal: Signal) -> FloatArray:
            column, rows = np.full(len(frame), np.nan), codes == code
            column[rows] = _converted(frame[long.value][rows], table, signal)
            return column

        found = layouts.candidates(labels, self.entries)
        self._unmatched -= found.keys()
        self._keep({key: choices for key, choices in found.items() if key not in ("time", "date")}, read)

    def _shortlist(self, choices: Sequence[tuple[Signal, int]]) -> list[tuple[Signal, int]]:
        """Keeps to a signal once it is chosen, since another SOC would be on another scale."""
        chosen = self.chosen.get(choices[0][0].quantity)
        return [choice for choice in choices if not chosen or choice[0].is_among(chosen)][:_MOST_CANDIDATES]

    def _keep(self, found: dict[str, list[tuple[Signal, int]]], read: Callable[[int, Signal], FloatArray]) -> None:
        for quantity, choices in found.items():
            if quantity == "power" and "current" in self.chosen:
                continue
            columns = [(signal, read(at, signal)) for signal, at in self._shortlist(choices)]
            columns = [(signal, column) for signal, column in columns if np.isfinite(column).any()]
            if not columns:
                continue
            if quantity not in self.chosen:
                # An app lists signals that this car does not have: they stay empty or at zero.
                counts = [np.count_nonzero(np.abs(column) > 0) for _, column in columns]
                self._choose(
                    [entry[0] for entry, count in zip(columns, counts, strict=True) if count >= max(counts) / 50]
                )
                if quantity == "current" and not self.long:
                    self._compare_currents(columns)
            kept = [column for signal, column in columns if signal.is_among(self.chosen[quantity])]
            self._store(quantity, reduce(np.fmax, kept))
            if quantity == "temperature" and len(kept) > 1 and "min_temperature" not in found:
                self._store("min_temperature", reduce(np.fmin, kept))

    def _choose(self, signals: list[Signal]) -> None:
        best = signals[0]
        equals = [other for other in signals if (other.unknown_words, other.rank) == (best.unknown_words, best.rank)]
        self.chosen[best.quantity] = equals if best.quantity == "temperature" else [best]
        ambiguous = best.unknown_words or len(equals) > 1 or (best.quantity == "soc" and len(signals) > 1)
        if ambiguous and best.quantity in ("current", "voltage", "soc"):
            what = "SOC" if best.quantity == "soc" else best.quantity
            self.warnings.append(ReadNote.SIGNAL_CHOSEN(quantity=what, label=best.label))

    def _compare_currents(self, columns: list[tuple[Signal, FloatArray]]) -> None:
        (best,) = self.chosen["current"]
        used = next(column for signal, column in columns if signal is best)
        for signal, column in columns:
            if signal.unknown_words <= best.unknown_words and (ratio := rivals.ratio_of(column, used)):
                said = ReadWarning.RIVAL_COLUMN(rival=signal.label, ratio=ratio, quantity="current", used=best.label)
                self.warnings.append(said)

    def ignored(self, quantities: Collection[str]) -> list[str]:
        """The labels from which none of these quantities was taken."""
        used = {split_label(signal.label)[0] for key in quantities for signal in self.chosen.get(key, ())}
        return [
            label
            for label, is_key in self._labels_seen.items()
            if label and not is_key and split_label(label)[0] not in used
        ]

    def _store(self, quantity: str, values: FloatArray) -> None:
        column = self._columns.setdefault(quantity, GrowingColumn(np.float64 if quantity in _COUNTERS else np.float32))
        column.pad(self.rows)
        column.extend(values)

    def check_map(self) -> None:
        if "only" in self.entries and not self.rows:
            raise InputError(f"{self.name} has no rows of the vehicle {self.entries['only']!r}.")
        if self._unmatched:
            missing = self.entries[min(self._unmatched)]
            raise layouts.not_found(self.name, f"there is no column {missing!r} (they count from 1)", self.labels)

    def columns(self) -> dict[str, np.ndarray]:
        for column in self._columns.values():
            column.pad(self.rows)
        return {quantity: column.release() for quantity, column in self._columns.items()}


def _time_cells(columns: list[pd.Series]) -> pd.Series:
    """The time column, joined to the date column if it holds the time of day alone."""
    time = columns[-1]
    if len(columns) == 1 or not time.iloc[:200].astype(str).str.match(r"\s*\d\d?:\d\d").any():
        return time
    return columns[0].astype(str).str.replace(r"[ T]00:00:00.*|\.0$", "", regex=True) + " " + time.astype(str)


def _converted(cells: pd.Series, table: Table, signal: Signal) -> FloatArray:
    units = QUANTITIES[signal.quantity].units
    with values.naming_column(table.name, signal.label):
        column = values.numbers(cells, table.decimal, units, signal.factor * units.get(signal.unit, 1.0))
    if not signal.quantity.endswith("temperature"):
        return column
    column = values.to_celsius(column, signal.unit)
    return np.where((column >= POSSIBLE_TEMPERATURE_C[0]) & (column <= POSSIBLE_TEMPERATURE_C[1]), column, np.nan)
