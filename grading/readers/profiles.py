"""What a simulation is given: a load profile, and the cells of a pack."""

from contextlib import suppress

import numpy as np

from estimation.cell.model import CellModel
from estimation.cell.packs import Pack
from estimation.cell.profiles import Profile
from estimation.errors import InputError
from estimation.series import FloatArray
from grading.readers import columns, maps, read_log_file, values
from grading.readers.containers import File
from grading.readers.plain import PlainTable, read_table_file
from grading.readers.pulse_tables import positive_column


def read_profile_file(path: File, column_map: str | None = None) -> tuple[Profile, list[str]]:
    """A cycler's log, or a plan that has time and current or power but no voltage. With the reader's warnings."""
    try:
        log = read_log_file(path, column_map=column_map)
    except InputError as error:
        table = None
        with suppress(InputError):
            table = read_table_file(path)
        if table is None or (plan := _plan(table, column_map)) is None:
            raise error
        return plan, table.account()
    return Profile.of_log(log.series), [*log.warnings, *log.holds]


def _plan(table: PlainTable, column_map: str | None) -> Profile | None:
    layout = columns.recognise(table.labels)
    if entries := maps.entries_of(column_map):
        maps.apply_map(entries, layout, table.labels, table.name)
    found, power = layout.columns, table.find("power_w")
    if "time" not in found and "clock" in found and table.seconds(found["clock"].position)[1] == "date":
        found["time"] = found["clock"]
    if "time" not in found or not ("current" in found or power):
        return None
    if "voltage" in found and len(np.unique(table.numbers(found["voltage"].position, lenient=True))) > 1:
        return None

    def degrees(quantity: str) -> FloatArray | None:
        if (column := found.get(quantity)) is None:
            return None
        return values.to_celsius(column.factor * table.numbers(column.position, required=False), column.unit)

    time_s = table.seconds(found["time"].position, layout.scale("time"))[0]
    for row in np.flatnonzero(~np.isfinite(time_s) | (np.diff(time_s, prepend=-np.inf) < 0))[:1]:
        raise InputError(f"{table.place(row, found['time'].position)}: this is no time, or is before the row above.")
    is_power = "current" not in found
    load = table.numbers("power_w") if is_power else table.numbers(found["current"].position) * layout.scale("current")
    load = -load if layout.discharge_sign == 1 else load
    return Profile(time_s, load, is_power, degrees("temperature"), degrees("ambient"))


def read_pack_file(path: File, cell: CellModel, connection_ohm: float = 0.0, warnings: list[str] | None = None) -> Pack:
    """A row per cell: `group`, `capacity_ah`, and optionally `resistance_ohm` and `imbalance_percent`."""
    table = read_table_file(path, expect=("group", "capacity_ah"))
    groups = table.numbers("group")
    numbers, sizes = np.unique(groups, return_counts=True)
    if not np.array_equal(numbers, np.arange(len(numbers)) + 1):
        raise InputError(f"{table.name}: the groups must be numbered from 1, with none left out.")
    if np.ptp(sizes):
        raise InputError(f"{table.name}: its groups hold from {sizes.min()} to {sizes.max()} cells, and must be alike.")
    order = np.argsort(groups, kind="stable").reshape(len(numbers), -1)
    imbalance = np.nan_to_num(table.numbers_or_nan("imbalance_percent"))
    for row in np.flatnonzero((imbalance < 0) | (imbalance >= 100))[:1]:
        raise InputError(f"{table.place(row, 'imbalance_percent')}: {imbalance[row]:g} is not from 0 to below 100.")
    capacity_ah = positive_column(table, "capacity_ah", required=True)[order]
    resistance_ohm = positive_column(table, "resistance_ohm")[order]
    if warnings is not None:
        warnings += table.account()
    return Pack.create(cell, capacity_ah, resistance_ohm, connection_ohm, imbalance[order].mean(axis=1))
