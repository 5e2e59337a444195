"""Reading cycler exports."""

from __future__ import annotations

import warnings
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path

from cellgrade.notebook.inputs import Source, as_file, as_map
from cellgrade.notebook.marks import marked
from cellgrade.notebook.result import Result
from estimation.errors import InputError
from estimation.messages import Message
from estimation.series import Series
from estimation.spec import CellSpec
from grading import readers
from grading.deferred import pd
from grading.readers.bdf import write_bdf
from grading.readers.containers import File
from grading.readers.preview import summarise


def read_log(log: Source, *, column_map: str | None = None, spec: CellSpec | None = None) -> pd.DataFrame:
    """Reads a cycler export of any known format, and checks its units, its sign and its time.

    Args:
        log: A path or a DataFrame.
        column_map: Columns and units for a log that does not name them, such as "time=1:s,current=I:mA,voltage=3:V".
        spec: The battery, from `cell_spec`. With it, the units are also checked against the battery's size.

    Returns:
        A row for each sample: `time_s`, `current_a` (positive on charge) and `voltage_v`, and where they were logged
        `temperature_c`, `ambient_c`, `net_capacity_ah`, `step` and `cell_1_v` onwards. Each repair and each open
        question is a Python warning. Where they apply, `log_held`, `log_simulated` and `log_started_at` carry a
        hold, the simulated mark and the test's date on to `grade`.

    Example:
        >>> log = cellgrade.read_log("examples/leaf-module-20A.csv")
        >>> list(log.columns)
        ['time_s', 'current_a', 'voltage_v', 'temperature_c', 'cell_1_v', 'cell_2_v', 'log_simulated']
    """
    found = checked_log(as_file(log), column_map, spec and checked_spec(spec))
    columns = found.series.channels()
    taps = columns.pop("cell_voltages_v", None)
    columns |= {f"cell_{number}_v": tap for number, tap in enumerate(() if taps is None else taps.T, 1)}
    for note in (*found.warnings, *found.holds):
        warnings.warn(f"{found.series.name}: {note}", stacklevel=2)
    return marked(
        pd.DataFrame(columns).rename(columns={"net_ah": "net_capacity_ah"}),
        warnings=[warning.as_json() for warning in found.warnings],
        holds=[hold.as_json() for hold in found.holds],
        possible_starts=[start.isoformat() for start in found.possible_starts],
        simulated=found.simulated,
    )


def describe_log(log: Source, *, column_map: str | None = None) -> Result:
    """Says what a cycler export holds and how it was read, as `cellgrade read` does.

    Args:
        log: A path or a DataFrame.
        column_map: As for `read_log`.

    Returns:
        The format, the duration, the charge moved and the `columns` taken. `save` writes the samples as BDF.

    Example:
        >>> round(cellgrade.describe_log("examples/leaf-module-20A.csv").discharged_ah)
        55
    """
    found = checked_log(as_file(log), column_map)
    notes = list(dict.fromkeys([*found.warnings, *found.holds]))
    return Result(summarise(found) | {"warnings": notes}, writer=partial(_save_bdf, found.series))


def _save_bdf(series: Series, path: Path) -> None:
    path.write_bytes(write_bdf(series))


def checked_spec(spec: CellSpec) -> CellSpec:
    if not isinstance(spec, CellSpec):
        raise InputError('Describe the battery with cell_spec, as in cellgrade.cell_spec(60, "nmc").')
    return spec


def checked_log(file: File, column_map: str | None, spec: CellSpec | None = None) -> readers.Log:
    """A DataFrame that `read_log` made keeps what was found in its file, so a hold cannot be lost on the way."""
    log = readers.read_log_file(file, column_map=as_map(column_map), spec=spec)
    if isinstance(file, Path):
        return log

    def merged(key: str) -> tuple[Message, ...]:
        return tuple(dict.fromkeys([*(Message(**note) for note in file.marks[key]), *getattr(log, key)]))

    return replace(
        log,
        warnings=merged("warnings"),
        holds=merged("holds"),
        possible_starts=log.possible_starts or tuple(map(datetime.fromisoformat, file.marks["possible_starts"])),
        simulated=file.marks["simulated"],
    )
