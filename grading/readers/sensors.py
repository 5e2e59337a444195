"""A log's thermometers and cell taps, and the second readings of its current and voltage."""

import numpy as np

from estimation.series import FloatArray
from grading.readers import (
    magnitudes,
    rivals,
    values,
)
from grading.readers.columns import Column
from grading.readers.findings import Findings
from grading.readers.rows import Rows
from grading.readers.vendors import OTHER
from grading.readers.wording import ReadNote


def compare_rivals(rows: Rows, *, counted: bool) -> None:
    for quantity in ("current", "voltage"):
        used, *others = rows.layout.options(quantity)
        for rival in others:
            ratio = rivals.ratio_of(rows.numbers(quantity, rival), rows.numbers(quantity))
            # A bare header of an unknown source may mean the same readings in another unit.
            bare = not (used.unit and rival.unit) and rows.layout.vendor is OTHER
            if ratio and not (bare and abs(abs(np.log10(ratio)) - 3) < 0.02):
                confirmed = quantity == "current" and counted
                rivals.compare(quantity, used, rival, ratio, rows.found, confirmed=confirmed)


def temperature(rows: Rows, quantity: str) -> FloatArray | None:
    """That of the first sensor with possible readings."""
    sensors, notes = {}, []
    for column in rows.layout.options(quantity):
        written, found = rows.numbers(quantity, column), Findings()
        if (degrees := values.celsius(written, magnitudes.temperature_unit(written, column, found))) is not None:
            sensors[column] = degrees
            bare = not column.unit and rows.layout.vendor is OTHER
            notes.append(found.warnings or [ReadNote.CELSIUS_ASSUMED(label=column.label)] * bare)
    if not sensors:
        rows.layout.columns.pop(quantity, None)
        return None
    used = rows.layout.columns[quantity] = next(iter(sensors))
    rows.found.warnings += notes[0]
    degrees = sensors.pop(used)
    rivals.compare_thermometers(used, degrees, sensors, rows.found)
    return degrees


def taps(rows: Rows) -> tuple[FloatArray | None, list[Column]]:
    """A column of voltages for each cell, and the columns that they came from."""
    inputs = rows.layout.taps or rows.layout.auxiliary
    found = [rows.numbers("voltage", column) for column in inputs]
    found = [tap / 1000 if np.median(np.nan_to_num(tap)) > 100 else tap for tap in found]
    # Spare inputs after the last cell read zero. A dead one between cells stays, to keep the numbering.
    while found and not (np.abs(found[-1]) > 0.05).any():
        found.pop()
    if len(found) < 2:
        return None, []
    stacked = np.column_stack(found)
    add_up = abs(np.median(np.nansum(stacked, axis=1) / rows.voltage) - 1) < 0.05
    return (stacked, inputs[: len(found)]) if rows.layout.taps or add_up else (None, [])
