"""Finds out whether a table holds several vehicles, whatever the column that tells them apart is called."""

from __future__ import annotations

import re

import numpy as np

from estimation.history.drive import EARLIEST_DATE_S
from estimation.series import FloatArray
from grading.deferred import pd
from grading.readers import channels
from grading.readers.tables import Table
from grading.readers.vehicle.alignment import RESTART_S
from grading.readers.vehicle.growing import GrowingColumn
from grading.readers.vehicle.layouts import SeveralVehicles

# These count the parts of one vehicle's use.
_OF_ONE_VEHICLE = re.compile("(?i)trip|route|drive|journey|session|run|file|day|date|fahrt|tour|leg|lap|gear")
_MOST_COLUMNS, _MOST_NAMES = 4, 10_000


class Labels:
    """The cells of the unused columns that could name vehicles, gathered piece by piece."""

    def __init__(self, table: Table, used: set[int]) -> None:
        found = [
            column for column in channels.candidate_columns(table, used) if not _OF_ONE_VEHICLE.search(column.label)
        ]
        self._labels = [column.label for column in found[:_MOST_COLUMNS]]
        self._names: dict[str, dict[str, int]] = {label: {} for label in self._labels}
        self._codes = {label: GrowingColumn(np.int16) for label in self._labels}

    def positions(self, labels: list[str]) -> dict[str, int]:
        return {label: labels.index(label) for label in self._labels if label in labels}

    def add(self, frame: pd.DataFrame, labels: list[str], rows_before: int) -> None:
        for label, at in self.positions(labels).items():
            codes, names = channels.names_of(frame[at])
            known = self._names[label]
            if len(known) + len(names) <= _MOST_NAMES:
                places = np.array([*(known.setdefault(name, len(known)) for name in names), -1])
                self._codes[label].pad(rows_before, -1)
                self._codes[label].extend(places[codes])

    def refuse_several(self, name: str, time_s: FloatArray, level: np.ndarray | None) -> None:
        """`level` is the SOC or the voltage, row by row."""
        for label, column in self._codes.items():
            codes = column.release()
            if len(self._names[label]) > 1 and _separates_vehicles(codes, time_s, level):
                raise SeveralVehicles(
                    f"{name} holds several vehicles in {label!r}: choose one with the column map "
                    f"channel={label},only=ID. If all rows are one vehicle's, give channel=none."
                )


def _separates_vehicles(codes: np.ndarray, time_s: FloatArray, level: np.ndarray | None) -> bool:
    rows = np.flatnonzero((codes >= 0) & np.isfinite(time_s[: len(codes)]))
    codes, time_s = codes[rows], time_s[rows]
    changes = np.flatnonzero(codes[1:] != codes[:-1])
    if not len(changes):
        return False
    # One after the other, each vehicle's time starts again or goes back over that of the one before.
    back = time_s[1:] < time_s[:-1] - RESTART_S
    if back.mean() < 0.5 and back[changes].mean() > (0.5 if time_s[0] >= EARLIEST_DATE_S else 0.9):
        return True
    if level is None or len(changes) < 10:
        return False
    # In turn, each vehicle's own level runs far more smoothly than the mixture.
    level = level[rows]
    order = np.argsort(codes, kind="stable")
    own = np.abs(np.diff(level[order]))[np.diff(codes[order]) == 0]
    across = np.abs(np.diff(level))[changes]
    leaps = across > 0.01 * np.fmax.reduce(level)
    return bool(leaps.mean() > 0.5 and np.nansum(across) > 5 * np.nansum(own))
