"""Plain tables, such as intake sheets and stock lists: columns by name, and errors that name row and column."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from functools import partial
from itertools import islice

import numpy as np

from estimation.errors import InputError
from estimation.series import FloatArray
from grading.deferred import pd
from grading.readers import containers, values
from grading.readers.cells import MISFIT
from grading.readers.findings import ignored_note
from grading.readers.labels import parse_label
from grading.readers.maps import list_columns
from grading.readers.notation import unguarded
from grading.readers.tables import Table, open_tables
from grading.readers.units import DEGREES, OHMS, family_of
from grading.readers.wording import ReadNote, ReadWarning

_NO_VALUE = ("", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none")
_SUMMARY = r"(?:(?:grand |sub)?totals?|sum|summe|gesamt|average|mean|合计|总计|平均|합계|평균) ?:?|[-=_]{3,}|```.*"
_UNIT_NAMES = {"ah": "Ah", "ohm": "Ω", "v": "V", "c": "°C"}
_OTHER_NAMES = {
    "serial": "serialnumber serialno sn 序列号 编号 条码 일련번호 시리얼 시리얼번호 seriennummer",
    "capacity": "容量 용량 kapazität capacité",
    "grade": "finalgrade cellgrade sortgrade 等级 등급",
    "cycle": "cyclenumber cycleindex cyclecount 循环 循环号 循环次数 사이클 zyklus",
    "resistance": "internalresistance innenwiderstand 内阻 电阻 저항 내부저항 widerstand",
}


class PlainTable:
    """Columns are named as in 'capacity_ah', which also finds 'Capacity (Ah)', 'CAPACITY' and 'Capacity [mAh]'."""

    def __init__(self, table: Table, preload: Sequence[int] = ()) -> None:
        self.table, self.name, self.labels, self.has_header = table, table.name, table.labels, table.has_header
        self._cells = table.load(list(preload) or range(len(self.labels)))
        self.warnings: list[str] = []
        self._used: set[int] = set()
        # The unit that was taken for each column which states none.
        self._assumed: dict[str, str] = {}
        if table.nul_runs:
            self.warnings.append(ReadWarning.NUL_RUNS(count=table.nul_runs))
        first = self._cells.columns[0]
        if not pd.api.types.is_numeric_dtype(self._cells[first]):
            opening = self._cells[first].astype(str)
            summary = opening.str.fullmatch(_SUMMARY, case=False)
            if summary.any():
                rows = ", ".join(map(str, opening.index[summary][:10] + table.first_row))
                self.warnings.append(ReadNote.SUMMARY_ROWS(name=self.name, rows=rows))
            self._cells = self._cells[~summary & (opening != self.labels[first])]
        # The number of each row as an editor or spreadsheet shows it.
        self.row_numbers = self._cells.index.to_numpy() + table.first_row
        self.long_rows = np.flatnonzero(self._cells.get(MISFIT, pd.Series([], dtype=int)) > 0).tolist()

    def __len__(self) -> int:
        return len(self._cells)

    def account(self) -> list[str]:
        """The warnings, and notes on the columns that nothing has read so far and on units that were assumed."""
        ignored = [label for position, label in enumerate(self.labels) if label and position not in self._used]
        notes = [*self.warnings, *ignored_note(ignored)]
        if self._assumed:
            labels, units = ", ".join(self._assumed), " and ".join(dict.fromkeys(self._assumed.values()))
            notes.append(ReadNote.COLUMN_UNITS_ASSUMED(name=self.name, labels=labels, units=units))
        return notes

    def find(self, *names: str) -> str | None:
        """The label of the first of these columns that the table has."""
        found = next(filter(None, (_positions(self.labels, name) for name in names)), None)
        return self.labels[found[0]] if found else None

    def position(self, column: str | int) -> int:
        if isinstance(column, int):
            return column
        found = _required_positions(self.table, column)
        if len(found) > 1:
            raise InputError(f"{self.name}: columns {found[0] + 1} and {found[1] + 1} are both {column!r}. Keep one.")
        return found[0]

    def place(self, row: int, column: str | int) -> str:
        """Where a cell is, for a message. `row` counts the table's rows from 0."""
        return f"{self.name}, row {self.row_numbers[row]}, column {self.labels[self.position(column)]!r}"

    def text(self, column: str | int, *, required: bool = False) -> list[str]:
        """The cells as written, without surrounding space: '007' stays '007'."""
        position = self.position(column)
        self._used.add(position)
        cells = self.table.load([position], as_text=True)[position].reindex(self._cells.index)
        codes, distinct = pd.factorize(cells)
        spaced = (cell.replace("\xa0", " ").strip("\u200b\ufeff").strip() for cell in distinct)
        tidy = [unicodedata.normalize("NFC", unguarded(cell)) for cell in spaced]
        texts: list[str] = np.array([*tidy, ""], dtype=object)[codes].tolist()
        if required and "" in texts:
            raise InputError(f"{self.place(texts.index(''), position)} is empty.")
        if (
            required
            and (damaged := next((row for row, text in enumerate(texts) if "\ufffd" in text), None)) is not None
        ):
            raise InputError(
                f"{self.place(damaged, position)} has characters that cannot be decoded: save it as UTF-8."
            )
        self._check_code_page(texts, position, required)
        return texts

    def _check_code_page(self, texts: list[str], position: int, required: bool) -> None:
        """Warns of text decoded by a guessed code page. A required text names a row, so an ambiguous one is refused."""
        code_page = self.table.code_page
        if not code_page or code_page.proven:
            return
        if (row := next((row for row, text in enumerate(texts) if not text.isascii()), None)) is None:
            return
        warning = ReadWarning.CODE_PAGE_GUESSED(
            place=self.place(row, position), text=texts[row][:40], doubt=code_page.ambiguity(texts[row])
        )
        if required and code_page.rivals:
            raise InputError(warning)
        if warning not in self.warnings:
            self.warnings.append(warning)

    def numbers(self, column: str | int, *, required: bool = True, lenient: bool = False) -> FloatArray:
        """In the unit that `column` names. An empty cell is NaN unless `required`; with `lenient` any bad cell is."""
        position = self.position(column)
        found = self._convert(position, parse_label(self.labels[position] if isinstance(column, int) else column)[1])
        if not lenient and np.isnan(found).any():
            texts = self.text(position)
            for row in np.flatnonzero(np.isnan(found)).tolist():
                if required or not is_blank(texts[row]):
                    cause = f"{texts[row][:40]!r} is not a number" if texts[row] else "the cell is empty"
                    raise InputError(f"{self.place(row, position)}: {cause}.")
        return found

    def numbers_or_nan(self, name: str, *, required: bool = False) -> FloatArray:
        """As `numbers`, but NaN throughout if the table has no such column."""
        return self.numbers(name, required=required) if self.find(name) else np.full(len(self), np.nan)

    def seconds(self, column: str | int, scale: float = 1.0) -> tuple[FloatArray, str]:
        """Seconds, NaN where unreadable, and whether they were a "number" (times `scale`), "duration" or "date"."""
        return values.seconds(self._column(self.position(column)), scale, self.table.decimal)

    def _column(self, position: int) -> pd.Series:
        self._used.add(position)
        if position not in self._cells:
            self._cells[position] = self.table.load([position])[position]
        return self._cells[position]

    def _convert(self, position: int, wanted: str) -> FloatArray:
        written = parse_label(self.labels[position])[1] or wanted
        units = family_of(written) or {}
        if wanted in _UNIT_NAMES and not parse_label(self.labels[position])[1]:
            cells = values.sample_of(self._column(position))
            if cells.str.contains("[0-9]$").any():
                self._assumed[self.labels[position]] = _UNIT_NAMES[wanted]
        if units is OHMS:
            # Changing a header's case turns mΩ into MΩ, but only insulation has millions of ohms.
            is_insulation = re.search("insul|isol|绝缘|절연", self.labels[position], re.IGNORECASE)
            units = OHMS | dict.fromkeys(("mohm", "mohms", "megohm"), 1e6 if is_insulation else 1e-3)
        with values.naming_column(self.name, self.labels[position]):
            found = values.numbers(self._column(position), self.table.decimal, units or None, units.get(written, 1.0))
        if units is DEGREES and written != wanted:
            return values.to_celsius(found, written)
        return found / units.get(wanted, units.get(written, 1.0))


def is_blank(text: str) -> bool:
    return text.lower() in _NO_VALUE


def _far_longer_than(most_rows: int, table: Table) -> bool:
    """Whether the table has ten times `most_rows` lines that are not blank, told without parsing it."""
    filled_lines = re.compile(rb'[^\s,;|"][^\n]*').finditer(table.text, table.start)
    return next(islice(filled_lines, 10 * most_rows, None), None) is not None


def read_table(
    content: bytes,
    name: str,
    *,
    expect: Sequence[str] = (),
    only: bool = False,
    keep_long_rows: bool = False,
    most_rows: int | None = None,
) -> PlainTable:
    """The table that has the `expect`ed columns, under any title rows and on any sheet.

    With `only`, other columns are parsed when first asked for, which is quicker for a large file. A row with more
    cells than the header is refused, unless the caller will deal with the table's `long_rows`.
    """
    is_header = partial(_has_all, expect) if expect else None
    tables = open_tables(content, name, is_header, samples=False)
    fitting = [table for table in tables if _has_all(expect, table.labels)] if expect else []
    if len(fitting) > 1:
        raise InputError(f"{fitting[0].name} and {fitting[1].name} both hold such a table: save each as its own file.")
    table = fitting[0] if fitting else max(tables, key=lambda table: len(table.text))
    if not table.has_header and expect:
        raise InputError(f"{table.name} has no header row: add one that names {', '.join(expect)}.")
    expected = {_required_positions(table, column)[0] for column in expect}
    if most_rows and _far_longer_than(most_rows, table):
        raise InputError(f"{name} has far more rows than the limit for one sheet, which is {most_rows:,}. Split it.")
    plain = PlainTable(table, sorted(expected) if only else ())
    if most_rows and len(plain) > most_rows:
        raise InputError(f"{name} has {len(plain):,} rows; the limit for one sheet is {most_rows:,}. Split it.")
    if not len(plain):
        raise InputError(f"{table.name} has a header but no rows.")
    if plain.long_rows and not keep_long_rows:
        raise InputError(
            f"{table.name}, row {plain.row_numbers[plain.long_rows[0]]} has more cells than the header: "
            f"put quotes around a value that contains {table.delimiter!r}."
        )
    return plain


def read_table_file(path: str | containers.File, *, expect: Sequence[str] = (), only: bool = False) -> PlainTable:
    return read_table(containers.read_file(path), containers.as_file(path).name, expect=expect, only=only)


def _has_all(names: Sequence[str], labels: list[str]) -> bool:
    return all(_positions(labels, name) for name in names)


def _required_positions(table: Table, name: str) -> list[int]:
    if found := _positions(table.labels, name):
        return found
    raise InputError(f"{table.name} has no column {name!r}. It has: {list_columns(table.labels)}.")


def _positions(labels: list[str], name: str) -> list[int]:
    """The columns spelled as `name` is, or else those of the same name whose unit converts to its unit."""
    if name in labels:
        return [position for position, label in enumerate(labels) if label == name]
    if same := [position for position, label in enumerate(labels) if label and _squeezed(label) == _squeezed(name)]:
        return same
    key, unit = parse_label(name)
    keys = {key, *_OTHER_NAMES.get(key, "").split()}
    return [
        position
        for position, (own_key, own_unit) in enumerate(map(parse_label, labels))
        if own_key in keys and (not own_unit or own_unit in (family_of(unit) or ()))
    ]


def _squeezed(label: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", label[:120]).casefold())
