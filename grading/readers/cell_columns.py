"""Columns that tables of screening tests and of stock have in common."""

import numpy as np

from estimation.errors import InputError
from estimation.series import FloatArray
from grading.readers.plain import PlainTable

_SUMMARY_ROWS = ("total", "totals", "grand total", "sum", "average", "mean", "合计", "总计", "합계", "summe", "gesamt")


def serial_column(table: PlainTable) -> list[str]:
    serials = table.text("serial", required=True)
    for row, serial in enumerate(serials):
        if serial.casefold().rstrip(":") in _SUMMARY_ROWS:
            raise InputError(f"{table.place(row, 'serial')}: {serial!r} sums up the table. Remove that row.")
    return serials


def positive_column(table: PlainTable, name: str, *, required: bool = False) -> FloatArray:
    """NaN for an empty cell, and throughout if the table has no such column."""
    if not table.find(name):
        return np.full(len(table), np.nan)
    values = table.numbers(name, required=required)
    for row in np.flatnonzero(values <= 0)[:1]:
        raise InputError(f"{table.place(row, name)}: {values[row]:g} is not above zero.")
    return values
