"""Reads a file's charge counters, and checks each against the integral of the current."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimation.coulomb_counting import interval_ah
from estimation.series import FloatArray
from grading.deferred import pd
from grading.readers import cleaning, counters, timeline
from grading.readers.columns import Column
from grading.readers.findings import Findings
from grading.readers.rows import Rows
from grading.readers.wording import ReadNote

_SAMPLE_ROWS = 5000


@dataclass
class Counter:
    """One column that counts both ways, or one for each direction of which either may be missing."""

    unit: str
    both: FloatArray | None = None
    charged: FloatArray | None = None
    discharged: FloatArray | None = None
    cancelled_ah: float = 0.0

    def rescale(self, factor: float) -> None:
        self.both, self.charged, self.discharged = (
            None if one is None else one * factor for one in (self.both, self.charged, self.discharged)
        )

    def ratio(self, time: FloatArray, current: FloatArray) -> float | None:
        """Roughly the counter over the integral, from a stretch of the file, whatever its resets."""
        floor = 0.05 * max(current.max(), -current.min())
        start = int(np.argmax((current > floor) | (current < -floor)))
        rows = slice(start, start + 200_000)
        expected = interval_ah(time[rows], current[rows])
        present = [one[rows] for one in (self.both, self.charged, self.discharged) if one is not None]
        counted = np.sum([np.minimum(np.abs(np.diff(one)), np.abs(one[1:])) for one in present], axis=0)
        judged = np.where(self._covers(expected) & ~timeline.gaps(time[rows]), expected, 0)
        comparison = counters.compare(counted, judged, current[rows], tied=np.diff(time[rows]) == 0)
        return comparison[0] if comparison else None

    def _covers(self, expected: FloatArray) -> np.ndarray | bool:
        if self.both is not None or (self.charged is not None and self.discharged is not None):
            return True
        return expected < 0 if self.charged is None else expected > 0

    def judge(self, time: FloatArray, current: FloatArray) -> tuple[FloatArray | None, Findings]:
        """The net charge, or None if this counter disagrees with the current, and the findings about it."""
        found, expected = Findings(), self._expected(time, current)
        tied = time[1:] == time[:-1]
        # Under a coarse clock one interval gets the time of several, and a young count would pass for a reset there.
        evenly = interval_ah(cleaning.spread_ties(time), current) if tied.mean() > 0.1 else expected
        moves = self._moves(current, evenly)
        counters.repair_jumps(moves, expected, time, current, found)
        gaps = np.flatnonzero(timeline.gaps(time))
        gaps = gaps[np.abs(moves[gaps] - expected[gaps]) > 0.02 * np.abs(expected[gaps])]
        if len(gaps) and np.abs(expected[gaps]).max() > counters.SIGNIFICANT_SHARE * np.ptp(np.cumsum(moves)):
            found.warnings.append(ReadNote.GAPS_COUNTED(count=len(gaps)))
        # A gap says nothing about agreement: under load it is not judged, and at rest it counts on both sides.
        expected[gaps] = np.where(current[gaps + 1] == 0, moves[gaps], 0)
        return counters.trusted_counter(moves, expected, current, found, tied=tied), found

    def _expected(self, time: FloatArray, current: FloatArray) -> FloatArray:
        """The integral of the current in each interval. With a row per pulse, the counter shows which end to hold."""
        rows = slice(_SAMPLE_ROWS)
        amps = current[rows]
        if (np.abs(np.diff(amps)) > 0.2 * np.abs(amps).max()).mean() > 0.3:
            present = (one[rows] for one in (self.both, self.charged, self.discharged) if one is not None)
            counted, hours = sum(np.abs(np.diff(one)) for one in present), np.diff(time[rows]) / 3600
            for held in (slice(1, None), slice(-1)):
                if np.median(np.abs(counted - np.abs(amps[held]) * hours)) < 0.05 * np.median(counted):
                    return current[held] * np.diff(time) / 3600
        return interval_ah(time, current)

    def runs_through(self) -> np.ndarray:
        """For each interval, whether the count of discharge carried on. A reset loses what was not yet logged."""
        readings = next(one for one in (self.both, self.discharged, self.charged) if one is not None)
        return np.abs(readings[1:]) >= 0.5 * np.abs(readings[:-1])

    def _moves(self, current: FloatArray, expected: FloatArray) -> FloatArray:
        if self.both is not None:
            return counters.signed_increments(self.both, current, expected)
        into, out = (
            np.maximum(way * expected, 0) if one is None else counters.one_way_increments(one, way * expected)
            for way, one in ((1, self.charged), (-1, self.discharged))
        )
        if self.charged is not None and self.discharged is not None:
            self.cancelled_ah = float(np.minimum(into, out).clip(min=0).sum())
        into -= out
        return into


def read_counters(rows: Rows) -> Iterator[Counter]:
    """Yields the counters, best first: a charge and discharge pair, then two-way counters, then half a pair."""
    columns = rows.layout.columns
    logged = {key: _readings(rows, key, columns[key]) for key in ("charged", "discharged") if key in columns}
    pair = {key: readings for key, readings in logged.items() if readings is not None}
    moving = any(np.ptp(readings) > 0 for readings in pair.values())
    paired = Counter(columns[min(pair)].unit, None, pair.get("charged"), pair.get("discharged")) if moving else None
    if paired and len(pair) == 2:
        yield paired
    for column in rows.layout.options("counter"):
        readings = _readings(rows, "counter", column)
        if readings is not None and np.ptp(readings) > 0:
            yield Counter(column.unit, readings)
    if paired and len(pair) == 1:
        (only,) = pair.values()
        yield Counter(paired.unit, only) if _counts_back(only) else paired


def _counts_back(readings: FloatArray) -> bool:
    """Whether the count falls row after row, which makes it a net count whatever its name."""
    falls = np.diff(np.abs(readings)) < 0
    return bool(np.count_nonzero(falls[2:] & falls[1:-1] & falls[:-2]) > 5)


def _readings(rows: Rows, quantity: str, column: Column) -> FloatArray | None:
    readings = rows.numbers(quantity, column)
    known = np.isfinite(readings)
    if not known.all():
        # Some cyclers leave a counter blank while it has nothing to count.
        idle = {"charged": rows.current <= 0, "discharged": rows.current >= 0}.get(quantity, rows.current == 0)
        if not known.any() or (known | idle).mean() < 0.9:
            return None
        readings = pd.Series(readings).ffill().fillna(0.0 if idle[0] else readings[known.argmax()]).to_numpy()
    # A single zero in a rising count under one load is a lost reading, not a reset.
    zeros = np.flatnonzero((readings[1:-1] == 0) & (readings[:-2] != 0)) + 1
    before, after, current = readings[zeros - 1], readings[zeros + 1], rows.current
    lost = (np.abs(after / before - 1) < 0.2) & (np.abs(current[zeros + 1] / current[zeros - 1] - 1) < 0.05)
    if lost.any():
        readings = readings.copy()
        readings[zeros[lost]] = (before + after)[lost] / 2
    return readings
