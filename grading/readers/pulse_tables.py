"""Tables of screening tests: a row per test, with its voltages U1 to U21."""

import numpy as np

from estimation.errors import InputError
from estimation.screening.features import VOLTAGE_NAMES
from estimation.screening.model import PulseTests
from estimation.series import FloatArray
from grading.readers.containers import File
from grading.readers.plain import PlainTable, read_table_file

_HIGHEST_SOH_PERCENT = 150


def positive_column(table: PlainTable, name: str, *, required: bool = False) -> FloatArray:
    """NaN for an empty cell, and throughout if the table has no such column."""
    values = table.numbers_or_nan(name, required=required)
    for row in np.flatnonzero(values <= 0)[:1]:
        raise InputError(f"{table.place(row, name)}: {values[row]:g} is not above zero.")
    return values


def measured_soh_percent(table: PlainTable, rated_ah: FloatArray) -> FloatArray:
    soh_percent = 100 * positive_column(table, "capacity_ah") / rated_ah
    for row in np.flatnonzero(soh_percent > _HIGHEST_SOH_PERCENT)[:1]:
        raise InputError(
            f"{table.place(row, 'capacity_ah')} is {soh_percent[row]:.0f} % of the rated capacity: give both in Ah."
        )
    return soh_percent


def read_pulse_table(path: File, *, labelled: bool, warnings: list[str] | None = None) -> PulseTests:
    """Capacity is read only if `labelled`, and the state of charge never: a line does not know it.

    Notes on the file are added to `warnings`.
    """
    table = read_table_file(path, expect=["serial", *VOLTAGE_NAMES, *(["rated_ah", "capacity_ah"] if labelled else [])])
    rated_ah = positive_column(table, "rated_ah", required=labelled)
    soh_percent = measured_soh_percent(table, rated_ah) if labelled else np.full(len(table), np.nan)
    tests = PulseTests(
        serials=np.array(table.text("serial", required=True)),
        voltages_v=np.column_stack(
            [table.numbers(f"{name}_v" if table.find(f"{name}_v") else name, required=False) for name in VOLTAGE_NAMES]
        ),
        rated_ah=rated_ah,
        acir_ohm=positive_column(table, "acir_ohm"),
        soh_percent=soh_percent,
    )
    if warnings is not None:
        warnings += table.account()
    return tests
