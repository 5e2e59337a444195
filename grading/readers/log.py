"""Reads one cycler export, whatever made it."""

import io
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from estimation.errors import InputError
from estimation.messages import Message
from estimation.series import Series
from estimation.spec import CellSpec
from grading.readers import columns, containers, maps, nested, neware
from grading.readers.cells import MISFIT, split_line
from grading.readers.columns import Column, Layout
from grading.readers.samples import SampleBuilder
from grading.readers.tables import NeedsWholeFile, Table, open_on_disk, open_tables
from grading.readers.units import clean_unit, family_of
from grading.readers.wording import ReadHold, ReadNote

STREAM_FROM_BYTES = 32 * 2**20
# A longer test is held for its time's unit, and must not overflow a date.
_LONGEST_S = 1e9


@dataclass(frozen=True)
class Log:
    series: Series
    format: str
    rows: int
    warnings: tuple[Message, ...] = ()
    # Doubts that keep a grade provisional.
    holds: tuple[Message, ...] = ()
    # The label of the column that was taken for each quantity.
    columns: dict[str, str] = field(default_factory=dict)
    # "counter" or "current".
    charge_source: str = "current"
    # Ah that a pair of counters saw go both in and out between two samples, which the net charge cannot show.
    cancelled_ah: float = 0.0
    # When the first sample may have been taken, the one to go by first. A stamp without a zone counts as UTC.
    possible_starts: tuple[datetime, ...] = ()

    @property
    def started_at(self) -> datetime | None:
        """None if the file does not say. If its date can be read in several ways, a warning names them."""
        return self.possible_starts[0] if self.possible_starts else None

    @property
    def ended_at(self) -> datetime | None:
        duration_s = min(float(self.series.time_s[-1] - self.series.time_s[0]), _LONGEST_S)
        return self.started_at and self.started_at + timedelta(seconds=duration_s)


def read_log_file(path: str | Path, *, column_map: str | None = None, spec: CellSpec | None = None) -> Log:
    """A map written as @FILE is taken from that file."""
    path = Path(path)
    if column_map and column_map.startswith("@"):
        column_map = containers.read_file(column_map[1:]).decode("utf-8-sig", "replace")
    entries = _entries(column_map)
    with suppress(NeedsWholeFile, OSError):
        if (size := path.stat().st_size) > STREAM_FROM_BYTES:
            containers.check_size(size, path.name)
            return _read(lambda: [open_on_disk(path, partial(_is_header, entries))], path.name, entries, spec)
    return _read(lambda: _open(containers.read_file(path), path.name, entries), path.name, entries, spec)


def read_log(content: bytes, name: str, *, column_map: str | None = None, spec: CellSpec | None = None) -> Log:
    """The format is told from the content; `name` only appears in messages."""
    entries = _entries(column_map)
    return _read(lambda: _open(content, name, entries), name, entries, spec)


def log_tables(content: bytes, name: str) -> list[Table]:
    """The table with the samples, and any sheets that continue it."""
    return _choose(_open(content, name, {}), {}, name)


def _entries(column_map: str | None) -> dict[str, str]:
    return maps.parse_map(column_map) if column_map and column_map.strip() else {}


def _is_header(entries: dict[str, str], labels: list[str]) -> bool:
    return maps.names_columns_of(entries, labels) or columns.is_log_header(labels)


def _open(content: bytes, name: str, entries: dict[str, str]) -> list[Table]:
    content = containers.unpack(content, name)
    if content.startswith(b"BIO-LOGIC MODULAR FILE"):
        raise InputError(f"{name} is a binary BioLogic file: export it as text (.mpt) from EC-Lab or BT-Lab.")
    if content[4:19] in (b"Standard Jet DB", b"Standard ACE DB"):
        raise InputError(f"{name} is an Arbin database (.res): export it as CSV or xlsx.")
    binary = neware.binary_table(content, name)
    return [binary] if binary else open_tables(content, name, partial(_is_header, entries))


def _read(opener: Callable[[], list[Table]], name: str, entries: dict[str, str], spec: CellSpec | None) -> Log:
    """The file is opened through `opener` so that its text is freed before the samples are worked on."""
    with np.errstate(all="ignore"):
        builder = _builder(opener(), name, entries, spec)
        series = builder.build()
    layout, found = builder.layout, builder.found
    return Log(
        series,
        layout.format,
        builder.rows,
        tuple(found.warnings),
        tuple(found.holds),
        {quantity: column.label for quantity, column in layout.columns.items()},
        builder.charge_source,
        builder.cancelled_ah,
        builder.possible_starts,
    )


def _builder(everything: list[Table], name: str, entries: dict[str, str], spec: CellSpec | None) -> SampleBuilder:
    tables = _choose(everything, entries, name)
    layout = _layout(tables[0], entries, name)
    frames = [_samples(table, layout) for table in tables]
    ends = np.cumsum([frame.index[-1] + 1 if len(frame) else 0 for frame in frames]).tolist()
    # The index becomes the row number, which runs on over later sheets.
    frames = [
        part.set_axis(part.index + tables[0].first_row + end) for part, end in zip(frames, [0, *ends], strict=False)
    ]
    frame = frames[0] if len(frames) == 1 else pd.concat(frames)
    others = [table for table in everything if table.sheet not in {chosen.sheet for chosen in tables}]
    _add_temperature(frame, layout, others)
    builder = SampleBuilder(_one_channel(frame, layout, name), layout, tables[0].decimal, name, spec)
    builder.preamble = tables[0].preamble
    if len(tables) > 1:
        builder.found.warnings.append(ReadNote.SHEETS_JOINED(count=len(tables)))
        if any(builder.restarts_at(tables[0].first_row + end) for end in ends[:-1]):
            raise InputError(
                f"{name} has several sheets that each start a test ({', '.join(table.sheet for table in tables[:9])}): "
                "choose one with the column map sheet=NAME."
            )
    size = sum(len(table.text) for table in tables)
    for other in others if "sheet" not in entries else ():
        if columns.is_log_header(other.labels) and len(other.text) > size / 4:
            builder.found.holds.append(ReadHold.SHEET_NOT_READ(sheet=other.sheet))
    if tables[-1].cut_off:
        builder.found.warnings.append(ReadNote.LAST_LINE_LEFT_OUT())
    return builder


def _choose(tables: list[Table], entries: dict[str, str], name: str) -> list[Table]:
    if "sheet" in entries:
        named = [table for table in tables if table.sheet.casefold() == entries["sheet"].casefold()]
        if not named:
            sheets = ", ".join(table.sheet for table in tables) or "none"
            raise InputError(f"{name} has no sheet {entries['sheet']!r}. Its sheets: {sheets}.")
        tables = named
    groups: dict[tuple[str, ...], list[Table]] = {}
    labels: tuple[str, ...] = ()
    for table in tables:
        # A sheet without a header of its own continues the one before it.
        labels = tuple(table.labels) if table.has_header or len(table.labels) != len(labels) else labels
        groups.setdefault(labels, []).append(table)
    chosen = max(groups, key=lambda key: (_is_header(entries, list(key)), sum(len(one.text) for one in groups[key])))
    return [_with_units_beside(nested.flatten(table)) for table in groups[chosen]]


def _with_units_beside(table: Table) -> Table:
    """Maccor's auxiliary inputs, and some meters' readings, have their unit in the next column."""
    beside = [at for at, label in enumerate(table.labels) if at and label.lower() in ("unit", "units")]
    labels, rows = list(table.labels), table.first_rows() if beside else []
    for at in beside:
        units = {row[at] for row in rows if at < len(row)} - {""}
        if (
            len(units) == 1
            and family_of(clean_unit(unit := units.pop()))
            and not columns.parse_label(labels[at - 1])[1]
        ):
            labels[at - 1] += f" [{unit}]"
    return replace(table, labels=labels)


def _layout(table: Table, entries: dict[str, str], name: str) -> Layout:
    layout = columns.recognise(table.labels)
    if entries:
        maps.apply_map(entries, layout, table.labels, name)
    if missing := layout.missing():
        rows = table.first_rows()
        found = f"It has: {maps.list_columns(table.labels)}"
        if not table.has_header:
            found = f"It has no header, and its first row is: {maps.list_columns(rows[0] if rows else [])}"
        raise InputError(
            f"{name}: no column was recognised as {' or '.join(missing)}. {found}. If it is a test log, give a column "
            f"map with each column's name or number and unit. Check this guess: {maps.suggest_map(layout, rows)}"
        )
    if "voltage" not in entries:
        columns.refuse_twin_columns(table.labels, name)
    return layout


def _samples(table: Table, layout: Layout) -> pd.DataFrame:
    frame = table.load(layout.positions())
    if MISFIT in frame and (frame[MISFIT] > 0).mean() > 0.5:
        raise InputError(
            f"{table.name}: its rows have more cells than its header, so the columns cannot be told apart. "
            "If it has decimal commas, save it with semicolons between the cells."
        )
    voltage = frame[layout.columns["voltage"].position]
    if table.frame is None and not table.on_disk and (MISFIT in frame or not pd.api.types.is_numeric_dtype(voltage)):
        _refuse_other_header(table, set(frame.index[~voltage.astype(str).str.match(r"[-+0-9]")][:20_000]))
    return frame


def _refuse_other_header(table: Table, worded_rows: set[int]) -> None:
    """Of two joined exports, the second must have the columns and units of the first."""
    text = io.BytesIO(table.text)
    text.seek(table.start)
    own = columns.recognise(table.labels).columns
    for row, line in zip(range(max(worded_rows, default=-1) + 1), text, strict=False):
        if row in worded_rows:
            other = columns.recognise(split_line(line.decode(errors="replace"), table.delimiter))
            pairs = [(column, other.columns.get(key)) for key, column in own.items() if key in columns.REQUIRED]
            if not other.missing() and any(
                not later or later.position != first.position or later.unit not in ("", first.unit)
                for first, later in pairs
            ):
                raise InputError(
                    f"{table.name}, row {table.first_row + row} starts a second export with other columns or units: "
                    "save each as its own file."
                )


def _add_temperature(frame: pd.DataFrame, layout: Layout, others: list[Table]) -> None:
    """Neware and Arbin workbooks keep their sensors on a sheet of their own, a row for each sample."""
    for table in others if "temperature" not in layout.columns else ():
        if sensor := columns.recognise(table.labels).columns.get("temperature"):
            cells = table.load([sensor.position])[sensor.position]
            if len(cells) == len(frame):
                layout.columns["temperature"] = Column(containers.MAX_COLUMNS, sensor.label, sensor.unit)
                frame[containers.MAX_COLUMNS] = cells.array
                return


def _one_channel(frame: pd.DataFrame, layout: Layout, name: str) -> pd.DataFrame:
    wanted = layout.only_channel
    for column in layout.options("channel"):
        # Rows without a voltage are repeated headers and notes, whose words are no channels.
        voltage = frame[layout.columns["voltage"].position]
        is_sample = voltage.notna() if pd.api.types.is_numeric_dtype(voltage) else voltage.astype(str).str.match(r"\d")
        codes, distinct = pd.factorize(frame[column.position].where(is_sample))
        channels = [str(channel).removesuffix(".0") for channel in distinct]
        if wanted in channels:
            return frame[codes == channels.index(wanted)]
        if 1 < len(channels) <= len(frame) / 2:
            raise InputError(
                f"{name} holds the channels {', '.join(channels[:20])} in {column.label!r}: "
                "choose one with the column map only=CHANNEL."
            )
    if wanted:
        raise InputError(f"{name} has no channel {wanted!r}. If its column has another name, add channel=COLUMN.")
    return frame
