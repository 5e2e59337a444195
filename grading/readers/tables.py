"""The one table reader: finds the delimiter, the header, a units row and the decimal mark."""

import io
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa

from estimation.errors import InputError
from grading.readers import containers
from grading.readers.cells import Body, split_line
from grading.readers.notation import decimal_mark, parse_number
from grading.readers.values import plain_number
from grading.readers.workbooks import cell_text, sheets_as_text

HeaderTest = Callable[[list[str]], bool]

_HEADER_SEARCH_LINES = 3000
_DELIMITERS = ("\t", ";", ",", "|", " ")
_VALUE = re.compile(r"[-+−]?[.,]?\d[-+\d.,:/ eEdTZ]*(?:[AP]M)?")
_UNIT = re.compile(r"[\[(].{0,12}[\])]|[mµuk]?(?:A|V|Ah|Wh|W|s|Ω)|sec|min|h|°C|degC|%", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """A table whose columns are parsed only when asked for, since exports carry dozens that nobody needs."""

    name: str
    labels: list[str]
    has_header: bool
    text: bytes = b""
    start: int = 0
    delimiter: str = ","
    decimal: str = "."
    cut_off: bool = False
    frame: pd.DataFrame | None = None
    # The number, as an editor shows it, of the row that a loaded frame's index calls 0.
    first_row: int = 1
    width: int = 0
    # Columns whose first cells are all plain numbers.
    numeric: frozenset[int] = frozenset()

    def load(self, positions: Sequence[int], *, as_text: bool = False) -> pd.DataFrame:
        """The columns at `positions`, keyed by position, without empty rows."""
        if self.frame is not None:
            frame = self.frame.iloc[:, list(positions)].set_axis(list(positions), axis=1)
            return frame.map(cell_text, na_action="ignore").astype(str) if as_text else frame
        end = self.text.rstrip().rfind(b"\n") + 1 if self.cut_off else len(self.text)
        body = Body(memoryview(self.text)[self.start : end], self.delimiter, self.width or len(self.labels))
        try:
            frame = None if as_text else body.typed(positions, self.numeric, self.decimal)
            frame = body.as_text(positions) if frame is None else frame
        except pa.ArrowException as error:
            raise InputError(f"{self.name} is not a well-formed table: {str(error)[:200]!r}.") from error
        return frame.dropna(how="all", subset=list(positions)) if frame[positions[0]].hasnans else frame

    def first_rows(self, count: int = 200) -> list[list[str]]:
        if self.frame is not None:
            return [[cell_text(cell) for cell in row] for row in self.frame.head(count).itertuples(index=False)]
        lines = self.text[self.start : self.start + containers.SAMPLE_BYTES].decode(errors="replace").split("\n", count)
        return [row for line in lines[:count] if any(row := split_line(line, self.delimiter))]


def open_tables(content: bytes, name: str, is_header: HeaderTest | None = None, *, samples: bool = True) -> list[Table]:
    """One table for a text file, one for each sheet of a workbook. A row that passes `is_header` is preferred."""
    content = containers.unpack(content, name)
    if content.startswith(b"PAR1"):
        return [_parquet(content, name)]
    if not (containers.zip_members(content, name) or content.startswith(b"\xd0\xcf\x11\xe0")):
        return [_text_table(containers.as_utf8(content, name), name, is_header, samples)]
    tables = [
        _text_table(text, f"{name}, sheet {sheet}", is_header, samples, ("\t",))
        for sheet, text in sheets_as_text(content, name, as_shown=not samples).items()
        if text.strip()
    ]
    if not tables:
        raise InputError(f"{name} has no sheet with a table on it.")
    return tables


def _parquet(content: bytes, name: str) -> Table:
    from pyarrow import ArrowException, parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        if file.metadata.num_rows * file.metadata.num_columns * 8 > containers.MAX_UNPACKED_BYTES:
            raise InputError(f"{name} unpacks to more than the limit of {containers.MAX_UNPACKED_BYTES >> 20} MB.")
        frame = file.read().to_pandas(ignore_metadata=True)
    except (ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"{name} is a damaged or cut-off Parquet file.") from error
    return Table(name, [str(label) for label in frame.columns], has_header=True, frame=frame)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    return split_line(line, delimiter)


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _has_values(cells: list[str]) -> bool:
    return any(map(_VALUE.fullmatch, cells))


def _likely_header(lines: list[str], delimiters: Sequence[str]) -> tuple[int, str]:
    """The first row about as wide as the body, under the delimiter that splits the body most evenly."""
    body = [line for line in lines if line.strip()][-60:]

    def evenness(delimiter: str) -> float:
        width, count = Counter(len(_split(line, delimiter)) for line in body).most_common(1)[0]
        # Commas and spaces also occur inside values, so they must do clearly better.
        return (width > 1) * count * {",": 0.6, " ": 0.2}.get(delimiter, 1)

    delimiter = max(delimiters, key=evenness)
    counts = sorted(_filled(_split(line, delimiter)) for line in body)
    width = counts[len(counts) // 2]
    rows = [_split(line, delimiter) for line in lines]
    wide = [index for index, cells in enumerate(rows) if _filled(cells) >= min(width, max(2, 0.7 * width))]
    return next((index for index in wide[:30] if _filled(rows[index]) >= width), wide[0]), delimiter


def _known_header(
    lines: list[str], delimiters: Sequence[str], is_header: HeaderTest, samples: bool
) -> tuple[int, str] | None:
    for index, line in enumerate(lines):
        # Rows of bare numbers are most of the file and cannot be the header.
        if len(re.findall(r"[^\W\d]", line[:400])) < 3:
            continue
        for delimiter in delimiters:
            if delimiter in line and (delimiter != " " or not re.search("[,;\t]", line)):
                cells = _split(line, delimiter)
                if len(cells) > containers.MAX_COLUMNS or not is_header(cells):
                    continue
                # A line of settings in the preamble can name the same quantities, but no samples follow it.
                below = (_split(following, delimiter) for following in lines[index + 1 : index + 8])
                if not samples or any(
                    len(row) * 2 > len(cells) and sum(bool(_VALUE.fullmatch(cell)) for cell in row) >= 2
                    for row in below
                ):
                    return index, delimiter
    return None


def _text_table(
    text: bytes, name: str, is_header: HeaderTest | None, samples: bool, delimiters: Sequence[str] = _DELIMITERS
) -> Table:
    if len(text) > containers.MAX_LINE_BYTES and b"\n" not in text[: containers.MAX_LINE_BYTES]:
        raise InputError(f"{name} has a line longer than the limit of {containers.MAX_LINE_BYTES >> 20} MB.")
    if re.search(rb'(?m)^"[^"\n,]*(?:,[^"\n,]*){3,}"\r?\n"[^"\n]*"\r?$', text[: containers.SAMPLE_BYTES]):
        # A spreadsheet that took each line for one cell has quoted it whole.
        text = re.sub(rb'(?m)^"([^"\n]*)"\r?$', rb"\1", text)
    raw = text[: containers.SAMPLE_BYTES].split(b"\n", _HEADER_SEARCH_LINES)
    if len(raw) > _HEADER_SEARCH_LINES or len(text) > containers.SAMPLE_BYTES:
        raw.pop()
    lines = [line.decode(errors="replace").rstrip("\r") for line in raw]
    if not any(line.strip() for line in lines):
        raise InputError(f"{name} is empty.")
    # Spaces come last, as they also align the tables of settings in a preamble.
    attempts = ([delimiter for delimiter in delimiters if delimiter != " "], delimiters)
    known = (
        next(filter(None, (_known_header(lines, tried, is_header, samples) for tried in attempts)), None)
        if is_header
        else None
    )
    first, delimiter = known or _likely_header(lines, delimiters)
    labels = _split(lines[first], delimiter)
    if len(labels) > containers.MAX_COLUMNS:
        raise InputError(f"{name} has {len(labels)} columns; the limit is {containers.MAX_COLUMNS}.")
    has_header = bool(known) or sum(bool(_VALUE.fullmatch(label)) for label in labels) * 3 < _filled(labels)
    if has_header:
        first += 1
        while first < len(lines) and not _filled(_split(lines[first], delimiter)):
            first += 1
        units = _split(lines[first], delimiter) if first < len(lines) else []
        if not _has_values(units) and sum(bool(_UNIT.fullmatch(unit)) for unit in units) >= max(2, _filled(units) / 2):
            units = [unit.strip("[]()") for unit in units] + [""] * len(labels)
            labels = [f"{label} [{unit}]" if unit else label for label, unit in zip(labels, units, strict=False)]
            first += 1
    else:
        labels = [f"Column {position + 1}" for position in range(len(labels))]
    rows = [_split(line, delimiter) for line in lines[first : first + 400] if line.strip()]
    numbers = [parse_number(cell) for row in rows[:: max(1, len(rows) * len(labels) // 2000)] for cell in row]
    decimal = decimal_mark(numbers) or ("," if delimiter == ";" and "." not in "".join(map("".join, rows)) else "")
    plain = re.compile(plain_number(decimal) + "|")
    widths = Counter(len(row) for row in rows if samples or not any(row[len(labels) :]))
    start = sum(len(line) + 1 for line in raw[:first])
    if delimiter == " ":
        text, start, delimiter = re.sub(rb"[ \t]+", b"\t", re.sub(rb"(?m)^ +| +(?=\r?$)", b"", text[start:])), 0, "\t"
    return Table(
        name,
        labels,
        has_header,
        text=text,
        start=start,
        delimiter=delimiter,
        decimal=decimal,
        cut_off=samples and is_header is not None and _is_cut_off(text, delimiter),
        first_row=first + 1,
        width=max(widths.most_common(1)[0][0] if widths else 0, 0 if samples and widths else len(labels)),
        numeric=frozenset(
            at for at in range(len(labels)) if all(plain.fullmatch(row[at]) for row in rows[:50] if at < len(row))
        ),
    )


def _is_cut_off(text: bytes, delimiter: str) -> bool:
    """Whether the last line lacks fields, or ends in a number with fewer decimals than all before it."""
    lines = text[-100_000:].decode(errors="replace").rstrip("\r\n").split("\n")[-9:]
    *before, last = (_split(line, delimiter) for line in lines)
    if len(before) < 2 or not _filled(last):
        return False
    if len(last) < min(len(row) for row in before[-2:]) - 1 + (not text.endswith(b"\n")):
        return True
    decimals = [len(re.split("[.,]", row[-1] + ".")[1]) if row else 0 for row in (*before, last)]
    return not text.endswith(b"\n") and decimals[-1] < min(decimals[:-1]) - 1
