"""Reads one cycler export, whatever made it."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from estimation.errors import InputError
from estimation.messages import Message
from estimation.series import Series
from estimation.spec import CellSpec
from grading.deferred import pd
from grading.readers import channels, columns, containers, guesses, maps, neware, sheets, testers
from grading.readers.columns import Layout
from grading.readers.findings import Findings, ignored_note
from grading.readers.samples import SampleBuilder
from grading.readers.tables import NeedsWholeFile, Table, open_on_disk, tables_in
from grading.readers.vendors import Stated
from grading.readers.wording import ReadHold, ReadNote, ReadWarning

STREAM_FROM_BYTES = 32 * 2**20
# A longer test is held for its time's unit, and must not overflow a date.
_LONGEST_S = 1e9
_TRIAL_ROWS, _TRIAL_BYTES, _MOST_TRIALS = 5000, 2**20, 6
_SIMULATED_MARK = re.compile(r"^\W{0,9}SIMULATED DATA\b", re.MULTILINE)

_Opened = tuple[list[Table], Stated | None]


@dataclass(frozen=True)
class Log:
    series: Series
    format: str
    rows: int
    warnings: tuple[Message, ...] = ()
    # Open questions that keep a grade provisional.
    holds: tuple[Message, ...] = ()
    # The label of the column that was taken for each quantity.
    columns: dict[str, str] = field(default_factory=dict)
    # "counter" or "current".
    charge_source: str = "current"
    # Ah that a pair of counters saw go both in and out between two samples, which the net charge cannot show.
    cancelled_ah: float = 0.0
    # When the first sample may have been taken, the one to go by first. A stamp without a zone counts as UTC.
    possible_starts: tuple[datetime, ...] = ()
    # The labels of the columns from which nothing was taken.
    ignored_columns: tuple[str, ...] = ()
    # A line above the header starts with SIMULATED DATA.
    simulated: bool = False

    @property
    def started_at(self) -> datetime | None:
        """None if the file does not say. If its date can be read in several ways, a warning names them."""
        return self.possible_starts[0] if self.possible_starts else None

    @property
    def ended_at(self) -> datetime | None:
        duration_s = min(float(self.series.time_s[-1] - self.series.time_s[0]), _LONGEST_S)
        return self.started_at and self.started_at + timedelta(seconds=duration_s)


def read_log_file(path: str | containers.File, *, column_map: str | None = None, spec: CellSpec | None = None) -> Log:
    """Reads a cycler export from a path. A column map written as @FILE is taken from that file."""
    path = containers.as_file(path)
    if column_map and column_map.startswith("@"):
        column_map = containers.read_file(column_map[1:]).decode("utf-8-sig", "replace")
    entries = maps.entries_of(column_map)
    with suppress(NeedsWholeFile, OSError):
        if isinstance(path, Path) and (size := path.stat().st_size) > STREAM_FROM_BYTES:
            containers.check_size(size, path.name)
            return _read(
                lambda: ([open_on_disk(path, partial(sheets.is_header, entries))], None), path.name, entries, spec
            )
    return _read(lambda: _open(containers.read_file(path), path.name, entries), path.name, entries, spec)


def read_log(content: bytes, name: str, *, column_map: str | None = None, spec: CellSpec | None = None) -> Log:
    """Reads a cycler export from its bytes. The format is told from the content; `name` only appears in messages."""
    entries = maps.entries_of(column_map)
    return _read(lambda: _open(content, name, entries), name, entries, spec)


@contextmanager
def holds_in_errors(logs: Sequence[Log]) -> Iterator[None]:
    """Adds the first hold of the logs to an InputError raised inside, since a misread file is its likely cause."""
    try:
        yield
    except InputError as error:
        held = next((log for log in logs if log.holds), None)
        if held is None:
            raise
        raise InputError(f"{error} But {held.series.name} may have been misread. {held.holds[0]}") from error


def log_tables(content: bytes, name: str) -> list[Table]:
    """The table with the samples, and any sheets that continue it."""
    return sheets.choose(_open(content, name, {})[0], {}, name)


def tried_map(table: Table) -> str:
    """The likeliest map that reads the start of this table without a hold. Empty if none does."""
    if table.frame is not None:
        table = replace(table, frame=table.frame.head(_TRIAL_ROWS))
    elif table.on_disk or len(table.text) > table.start + _TRIAL_BYTES:
        table = replace(table, text=table.text[: table.start + _TRIAL_BYTES], on_disk=None, cut_off=True)
    with np.errstate(all="ignore"):
        likely = guesses.likely_maps(columns.recognise(table.labels), table.first_rows(_TRIAL_ROWS), table.labels)
        for column_map in islice(likely, _MOST_TRIALS):
            with suppress(InputError):
                if not _read(
                    lambda: ([table], None), table.name, maps.entries_of(column_map), None, suggest=False
                ).holds:
                    return column_map
    return ""


def _open(content: bytes, name: str, entries: dict[str, str]) -> _Opened:
    content = containers.unpack(content, name)
    if content.startswith(b"BIO-LOGIC MODULAR FILE"):
        raise InputError(f"{name} is a binary BioLogic file: export it as text (.mpt) from EC-Lab or BT-Lab.")
    if content[4:19] in (b"Standard Jet DB", b"Standard ACE DB"):
        raise InputError(f"{name} is an Arbin database (.res): export it as CSV or xlsx.")
    if special := testers.open_special(content, name, entries.get("only")):
        return [special[0]], special[1]
    binary = neware.binary_table(content, name)
    return [binary] if binary else tables_in(content, name, partial(sheets.is_header, entries), samples=True), None


def _read(
    opener: Callable[[], _Opened], name: str, entries: dict[str, str], spec: CellSpec | None, *, suggest: bool = True
) -> Log:
    """The file is opened through `opener` so that its text is freed before the samples are worked on."""
    with np.errstate(all="ignore"):
        builder, labels = _builder(*opener(), name, entries, spec, suggest=suggest)
        series = builder.build()
    layout, found = builder.layout, builder.found
    used = {column.position for column in (*layout.columns.values(), *builder.also_used)}
    ignored = tuple(label for at, label in enumerate(labels) if label and at not in used)
    found.warnings += ignored_note(ignored)
    if simulated := bool(_SIMULATED_MARK.search(builder.preamble)):
        found.warnings.append(ReadNote.MARKED_SIMULATED())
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
        ignored,
        simulated,
    )


def _builder(
    everything: list[Table],
    stated: Stated | None,
    name: str,
    entries: dict[str, str],
    spec: CellSpec | None,
    *,
    suggest: bool,
) -> tuple[SampleBuilder, list[str]]:
    tables = sheets.choose(everything, entries, name)
    first = tables[0]
    stated = stated or testers.stated_above(first, entries.get("only"))
    layout = _layout(first, stated.entries | entries, name, suggest=suggest)
    layout.format = stated.format or layout.format
    others = [table for table in everything if table.sheet not in {chosen.sheet for chosen in tables}]

    def load(more: list[int]) -> tuple[pd.DataFrame, list[int]]:
        frame, starts = sheets.load(tables, layout, more)
        sheets.add_temperature(frame, layout, others)
        return frame, starts

    builder, starts = _one_battery(load, first, layout, name, spec)
    builder.preamble, builder.steps_ah = f"{stated.start}\n{first.preamble}", stated.steps_ah
    builder.found.warnings += stated.warnings
    builder.counts_cycles = channels.counts_cycles(first.labels)
    if any(map(builder.restarts_at, starts[1:])):
        raise InputError(
            f"{name} has several sheets that each start a test ({', '.join(table.sheet for table in tables[:9])}): "
            "choose one with the column map sheet=NAME."
        )
    _note_tables(tables, others if "sheet" not in entries else [], builder.found)
    return builder, first.labels if first.has_header else []


def _one_battery(
    load: Callable[[list[int]], tuple[pd.DataFrame, list[int]]],
    table: Table,
    layout: Layout,
    name: str,
    spec: CellSpec | None,
) -> tuple[SampleBuilder, list[int]]:
    """The rows of the file's one battery, or of the one chosen, and the row that starts each sheet."""
    frame, starts = load([])
    chosen = channels.one_channel(frame, layout, name)
    builder = SampleBuilder(frame if chosen is None else chosen, layout.copy(), table.decimal, name, spec)
    wanted = layout.only_channel if chosen is None else None
    candidates = [] if layout.one_battery else channels.candidate_columns(table, layout.positions())
    if candidates and (wanted or channels.has_discontinuities(builder.time, builder.current, builder.voltage)):
        frame = load([column.position for column in candidates])[0]
        for column in candidates:
            codes, names = channels.names_of(frame[column.position].loc[builder.frame.index].ffill().bfill())
            if channels.separates_batteries(codes, builder.time, builder.current, builder.voltage):
                if wanted not in names:
                    raise channels.several_channels_error(
                        name, column, names, " If all are one battery's, give channel=none."
                    )
                layout.columns["channel"] = column
                rows = frame.loc[builder.frame.index[codes == names.index(wanted)]]
                return SampleBuilder(rows, layout, table.decimal, name, spec), starts
    if wanted:
        raise InputError(f"{name} has no channel {wanted!r}. If its column has another name, add channel=COLUMN.")
    return builder, starts


def _note_tables(tables: list[Table], others: list[Table], found: Findings) -> None:
    if len(tables) > 1:
        found.warnings.append(ReadNote.SHEETS_JOINED(count=len(tables)))
    size = sum(len(table.text) for table in tables)
    for other in others:
        if columns.is_log_header(other.labels) and len(other.text) > size / 4:
            found.holds.append(ReadHold.SHEET_NOT_READ(sheet=other.sheet))
    if tables[-1].cut_off:
        found.warnings.append(ReadNote.LAST_LINE_LEFT_OUT())
    if tables[0].nul_runs:
        found.warnings.append(ReadWarning.NUL_RUNS(count=tables[0].nul_runs))


def _layout(table: Table, entries: dict[str, str], name: str, *, suggest: bool) -> Layout:
    layout = columns.recognise(table.labels)
    if entries:
        maps.apply_map(entries, layout, table.labels, name)
    if missing := layout.missing():
        found = f"It has: {maps.list_columns(table.labels)}"
        if not table.has_header:
            found = f"It has no header, and its first row is: {maps.list_columns(next(iter(table.first_rows()), []))}"
        tried = tried_map(table) if suggest else ""
        advice = f"This one reads it, but check it: {tried}" if tried else f"Its form is {maps.EXAMPLE}"
        raise InputError(
            f"{name}: no column was recognised as {' or '.join(missing)}. {found}. If it is a test log, give a column "
            f"map with each column's name or number and unit. {advice}"
        )
    if "voltage" not in entries:
        columns.refuse_twin_columns(table.labels, name)
    return layout
