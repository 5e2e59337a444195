"""Reads one cycler export, whatever made it."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from estimation.errors import InputError
from estimation.series import Series
from estimation.spec import CellSpec
from grading.readers import columns, containers, maps, neware
from grading.readers.columns import Layout
from grading.readers.samples import SampleBuilder
from grading.readers.tables import Table, open_tables


@dataclass(frozen=True)
class Log:
    series: Series
    format: str
    rows: int
    warnings: tuple[str, ...] = ()
    # Doubts that keep a grade provisional.
    holds: tuple[str, ...] = ()
    # The label of the column that was taken for each quantity.
    columns: dict[str, str] = field(default_factory=dict)
    charge_source: str = "current"


def read_log_file(path: str | Path, *, column_map: str | None = None, spec: CellSpec | None = None) -> Log:
    return read_log(containers.read_file(path), Path(path).name, column_map=column_map, spec=spec)


def read_log(content: bytes, name: str, *, column_map: str | None = None, spec: CellSpec | None = None) -> Log:
    """The format is told from the content; `name` only appears in messages."""
    entries = maps.parse_map(column_map) if column_map and column_map.strip() else {}
    content = containers.unpack(content, name)
    if content.startswith(b"BIO-LOGIC MODULAR FILE"):
        raise InputError(f"{name} is a binary BioLogic file: export it as text (.mpt) from EC-Lab or BT-Lab.")
    binary = neware.binary_table(content, name)
    tables, layout = _choose([binary] if binary else open_tables(content, name, columns.is_log_header), entries, name)
    positions = sorted({column.position for column in (*layout.columns.values(), *layout.taps)})
    frame = pd.concat([_records(table, positions) for table in tables], ignore_index=True)
    builder = SampleBuilder(_one_channel(frame, layout, name), layout, tables[0].decimal, name, spec)
    if len(tables) > 1:
        builder.found.warnings.append(f"The samples of {len(tables)} sheets were joined.")
        if builder.restarts_at(len(_records(tables[0], positions))):
            raise InputError(f"{name} has several sheets that each start a test: save each as its own file.")
    if tables[-1].cut_off:
        builder.found.warnings.append("The last line, cut off or a footer, was left out.")
    series = builder.build()
    found = builder.found
    return Log(
        series,
        "Neware" if binary else layout.format,
        builder.rows,
        tuple(found.warnings),
        tuple(found.holds),
        {key: column.label for key, column in layout.columns.items()},
        "current" if series.net_ah is None else "counter",
    )


def log_tables(content: bytes, name: str) -> list[Table]:
    binary = neware.binary_table(content, name)
    return _choose(
        [binary] if binary else open_tables(content, name, columns.is_log_header),
        {"time": "1", "voltage": "2", "current": "3"},
        name,
    )[0]


def _records(table: Table, positions: list[int]) -> pd.DataFrame:
    """A header that starts with two blanks marks records nested under cycle and step rows, which fill those cells."""
    if any(table.labels[:2]):
        return table.load(positions)
    frame = table.load(sorted({0, 1, *positions}))
    return frame[frame[0].isna() & frame[1].isna()] if frame[1].isna().mean() > 0.5 else frame


def _choose(tables: list[Table], entries: dict[str, str], name: str) -> tuple[list[Table], Layout]:
    """The table with the samples, and any later sheets that continue it."""
    chosen = next((table for table in tables if columns.is_log_header(table.labels)), None)
    chosen = chosen or max(tables, key=lambda table: len(table.text))
    layout = columns.recognise(chosen.labels)
    if entries:
        maps.apply_map(entries, layout, chosen.labels, name)
    if missing := layout.missing():
        found = (
            f"It has: {maps.list_columns(chosen.labels)}"
            if chosen.has_header
            else f"It has no header, and {len(chosen.labels)} columns that start {_first_row(chosen)}"
        )
        raise InputError(
            f"{name}: no column was recognised as {' or '.join(missing)}. {found}. If it is a test log, give a "
            f"column map with each column's name or number and unit, such as {maps.EXAMPLE}"
        )
    if "voltage" not in entries:
        columns.refuse_twin_columns(chosen.labels, name)
    return [table for table in tables if table.labels == chosen.labels], layout


def _first_row(table: Table) -> str:
    return repr(table.text[table.start : table.start + 160].partition(b"\n")[0].decode(errors="replace").strip())


def _one_channel(frame: pd.DataFrame, layout: Layout, name: str) -> pd.DataFrame:
    column = layout.columns.get("channel")
    if column is None:
        if layout.only_channel:
            raise InputError(f"{name} has no channel column to choose from: add channel=... to the column map.")
        return frame
    cells = frame[column.position].astype(str).str.strip().str.removesuffix(".0")
    channels = [channel for channel in cells.dropna().unique() if channel != column.label]
    if layout.only_channel in channels:
        return frame[cells == layout.only_channel]
    if layout.only_channel or len(channels) > 1:
        raise InputError(
            f"{name} holds the channels {', '.join(channels[:20])} in {column.label!r}: "
            "choose one with the column map only=CHANNEL."
        )
    return frame
