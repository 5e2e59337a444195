"""The one table reader, for text files, workbooks and Parquet."""

from __future__ import annotations

import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from estimation.errors import InputError
from grading.deferred import pa, parquet, pd
from grading.readers import code_pages, containers, workbooks
from grading.readers.cells import Body, FileSpan, split_line
from grading.readers.headers import DELIMITERS, HeaderTest, find_header, split
from grading.readers.notation import decimal_mark, parse_number
from grading.readers.values import plain_number

_HEADER_SEARCH_LINES = 3000
_TAIL_BYTES = 100_000


class NeedsWholeFile(Exception):
    """A table that was opened on disk is not regular enough to be read from there."""


@dataclass(frozen=True)
class Table:
    """A table whose columns are parsed only when asked for, since exports carry dozens that nobody needs."""

    name: str
    labels: list[str]
    has_header: bool
    text: bytes = b""
    start: int = 0
    delimiter: str = ","
    # Empty if no number near the top shows it.
    decimal: str = "."
    cut_off: bool = False
    frame: pd.DataFrame | None = None
    # The number, as an editor shows it, of the row that a loaded frame's index calls 0.
    first_row: int = 1
    width: int = 0
    # Columns whose first cells are all plain numbers.
    numeric: frozenset[int] = frozenset()
    sheet: str = ""
    # Where the body lies, if it stays on disk. `text` then holds only its two ends.
    on_disk: FileSpan | None = None
    code_page: code_pages.Guess | None = None
    # The lines above the rows.
    preamble: str = ""
    # Runs of zero bytes that were taken out of the text.
    nul_runs: int = 0

    def load(self, positions: Sequence[int], *, as_text: bool = False) -> pd.DataFrame:
        """The columns at `positions`, keyed by position, without empty rows."""
        if self.frame is not None:
            frame = self.frame.iloc[:, list(positions)].set_axis(list(positions), axis=1)
            return frame.map(workbooks.cell_text, na_action="ignore").astype(str) if as_text else frame
        end = _last_line(self.text) if self.cut_off else len(self.text)
        quoted = self.text.find(b'"', self.start) >= 0
        source = self.on_disk or memoryview(self.text)[self.start : end]
        body = Body(source, self.delimiter, self.width or len(self.labels), quoted)
        frame = None if as_text else body.typed(positions, self.numeric, self.decimal)
        if frame is None and self.on_disk:
            raise NeedsWholeFile
        try:
            frame = body.as_text(positions) if frame is None else frame
        except pa.ArrowException as error:
            raise InputError(f"{self.name} is not a well-formed table: {str(error)[:200]!r}.") from error
        if quoted and not self.on_disk:
            self._check_quotes(len(frame), end)
        return frame.dropna(how="all", subset=list(positions)) if frame[positions[0]].hasnans else frame

    def _check_quotes(self, rows: int, end: int) -> None:
        """Refuses a quote that is never closed, which would swallow the rows under it."""
        if rows < self.text.count(b"\n", self.start, end - 1) + 1 and self.text.count(b'"', self.start, end) % 2:
            lines = enumerate(io.BytesIO(self.text[self.start :]), self.first_row)
            row = next(number for number, line in lines if line.count(b'"') % 2)
            raise InputError(f"{self.name}, row {row} opens a quote that is never closed.")

    def first_rows(self, count: int = 200) -> list[list[str]]:
        if self.frame is not None:
            return [list(map(workbooks.cell_text, row)) for row in self.frame.head(count).itertuples(index=False)]
        lines = self.text[self.start : self.start + containers.SAMPLE_BYTES].decode(errors="replace").split("\n", count)
        return [row for line in lines[:count] if any(row := split_line(line, self.delimiter))]


def open_tables(content: bytes, name: str, is_header: HeaderTest | None = None, *, samples: bool = True) -> list[Table]:
    """One table for a text file, one for each sheet of a workbook. A row that passes `is_header` is preferred.

    With `samples` it is a log: numbers follow the header, and a last line that was cut off is left out.
    """
    return tables_in(containers.unpack(content, name), name, is_header, samples=samples)


def tables_in(content: bytes, name: str, is_header: HeaderTest | None, *, samples: bool) -> list[Table]:
    """As `open_tables`, for what has been unpacked and so may be larger than a file."""
    if content.startswith(b"PAR1"):
        return [_parquet(content, name)]
    if not workbooks.is_workbook(content, name):
        nul_runs = containers.nul_runs(content)
        content, code_page = containers.decode(content, name)
        return [replace(_text_table(content, name, is_header, samples), code_page=code_page, nul_runs=nul_runs)]
    tables = [
        replace(_text_table(text, f"{name}, sheet {sheet}", is_header, samples, ("\t",)), sheet=sheet, cut_off=False)
        for sheet, text in workbooks.sheets_as_text(content, name, as_shown=not samples).items()
        if text.strip()
    ]
    if not tables:
        raise InputError(f"{name} has no sheet with a table on it.")
    return tables


def open_on_disk(path: Path, is_header: HeaderTest) -> Table:
    """A large text log, judged by its two ends so that it is never in memory whole."""
    with path.open("rb") as file:
        head = file.read(2 * containers.SAMPLE_BYTES).rpartition(b"\n")[0] + b"\n"
        size = file.seek(-_TAIL_BYTES, io.SEEK_END) + _TAIL_BYTES
        ends = head + file.read().partition(b"\n")[2]
    if (
        ends.startswith((b"\x1f\x8b", b"PK", b"PAR1", b"\xd0\xcf", b"NEWARE", b"BIO-LOGIC", b"$", b"@"))
        or b"<CBATest" in head
    ):
        raise NeedsWholeFile
    table = _text_table(containers.as_utf8(ends, path.name), path.name, is_header, samples=True)
    body = table.text[table.start :]
    if not ends.endswith(body):
        raise NeedsWholeFile
    offset, left_out = len(ends) - len(body), (len(body) - _last_line(body)) * table.cut_off
    return replace(table, on_disk=FileSpan(path, offset, size - offset - left_out))


def _parquet(content: bytes, name: str) -> Table:
    try:
        file = parquet.ParquetFile(io.BytesIO(content), pre_buffer=False)
        about = file.metadata
        stored = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        containers.check_unpacked(max(stored, about.num_rows * about.num_columns * 8), name)
        if about.num_columns > containers.MAX_COLUMNS:
            raise InputError(f"{name} has {about.num_columns} columns; the limit is {containers.MAX_COLUMNS}.")
        table = file.read(use_threads=False)
        table.validate(full=True)
        flat = [at for at, field in enumerate(table.schema) if not pa.types.is_nested(field.type)]
        frame = table.select(flat).replace_schema_metadata().to_pandas()
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{name} is a damaged or cut-off Parquet file.") from error
    if frame.empty:
        raise InputError(f"{name} is empty.")
    return Table(name, [str(label) for label in frame.columns], has_header=True, frame=frame)


def _check_line_lengths(text: bytes, name: str) -> None:
    start = 0
    while start + containers.MAX_LINE_BYTES < len(text):
        end = text.rfind(b"\n", start, start + containers.MAX_LINE_BYTES)
        if end < 0:
            raise InputError(f"{name} has a line longer than the limit of {containers.MAX_LINE_BYTES >> 20} MB.")
        start = end + 1


def _requoted(text: bytes) -> bytes:
    head = text[:100_000]
    if len(re.findall(rb'(?m)^"[^"\n,;\t]*(?:[,;\t][^"\n,;\t]*){2,}"\r?$', head)) > max(1, head.count(b"\n") / 4):
        # A spreadsheet that took each line for one cell has quoted it whole.
        return re.sub(rb'(?m)^"([^"\n]*)"\r?$', rb"\1", text)
    return re.sub(rb'([,;]) +"(?![,;\r\n])', rb'\1"', text) if re.search(rb'[,;] +"', head) else text


def _text_table(
    text: bytes, name: str, is_header: HeaderTest | None, samples: bool, delimiters: Sequence[str] = DELIMITERS
) -> Table:
    _check_line_lengths(text, name)
    text = _requoted(text)
    raw = text[: containers.SAMPLE_BYTES].split(b"\n", _HEADER_SEARCH_LINES)
    if len(raw) > _HEADER_SEARCH_LINES or len(text) > containers.SAMPLE_BYTES:
        raw.pop()
    lines = [line.decode(errors="replace").rstrip("\r") for line in raw]
    if not any(line.strip() for line in lines):
        raise InputError(f"{name} is empty.")
    labels, delimiter, first, present = find_header(lines, name, is_header, samples=samples, delimiters=delimiters)
    rows = [row for line in lines[first : first + 400] if any(row := split(line, delimiter))]
    start = sum(len(line) + 1 for line in raw[:first])
    if delimiter == " ":
        spaced = text[start:].decode(errors="replace").split("\n")
        text, start, delimiter = "\n".join("\t".join(split(line, " ")) for line in spaced).encode(), 0, "\t"
    decimal = _decimal(rows, delimiter)
    plain = re.compile(plain_number(decimal) + "|-|N/A|")
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else len(labels)
    overfull = sum(any(row[len(labels) :]) for row in rows) > len(rows) / 2
    return Table(
        name,
        labels,
        present,
        text=text,
        start=min(start, len(text)),
        delimiter=delimiter,
        decimal=decimal,
        cut_off=samples
        and is_header is not None
        and _is_cut_off(text[max(start, len(text) - _TAIL_BYTES) :], delimiter),
        first_row=first + 1,
        preamble="\n".join(lines[:first]),
        width=len(labels) if overfull or not samples else width,
        numeric=frozenset(
            at for at in range(len(labels)) if all(plain.fullmatch(row[at]) for row in rows[:50] if at < len(row))
        ),
    )


def _decimal(rows: list[list[str]], delimiter: str) -> str:
    cells = [cell for row in rows[:: max(1, sum(map(len, rows)) // 2000)] for cell in row if "," in cell or "." in cell]
    if proven := decimal_mark(map(parse_number, cells)):
        return proven
    return "," if delimiter == ";" and any("," in cell and parse_number(cell) for cell in cells) else ""


def _last_line(text: bytes) -> int:
    tail = text[-_TAIL_BYTES:]
    return text.rfind(b"\n", 0, len(text) - len(tail) + len(tail.rstrip())) + 1


def _is_cut_off(tail: bytes, delimiter: str) -> bool:
    """Whether a last line without a line end lacks cells, or ends in what is left of a number like those above it."""
    *before, last = (split_line(line, delimiter) for line in tail.decode(errors="replace").split("\n")[-9:])
    before = [row for row in before if any(row)]
    if len(before) < 2 or not any(last) or tail.endswith(b"\r"):
        return False
    if len(last) < min(len(row) for row in before[-2:]) or last[-1].count('"') % 2:
        return True
    cell, above = last[-1], [row[-1] for row in before]
    if len(cell) >= len(above[-1]):
        return False
    decimals = [len(re.split("[.,]", one + ".")[1]) for one in (*above, cell)]
    # Where every number has as many decimals, one with fewer is cut. Elsewhere it may just be round.
    return above[-1].startswith(cell) or (len(set(decimals[:-1])) == 1 and decimals[-1] < decimals[0] > 1)
