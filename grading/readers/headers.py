"""Finds the header of a text table among title rows and settings, with its delimiter and its row of units."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, zip_longest
from typing import NamedTuple

from estimation.errors import InputError
from grading.readers import containers
from grading.readers.cells import split_line
from grading.readers.labels import parse_label
from grading.readers.notation import parse_number, unguarded
from grading.readers.units import clean_unit, family_of

HeaderTest = Callable[[list[str]], bool]

DELIMITERS = ("\t", ";", ",", "|", " ")
_VALUE = re.compile(r"[-+−:]?[.,]?\d[-+\d.,:/ eEdTZ]*(?:[AP]M)?")
_OTHER_UNIT = re.compile(r"[\[(].{0,20}[\])]|[mk]?Wh?|[hms:.]{5,12}|-+|#", re.IGNORECASE)
# Spaces separate cells, but not a date from its time or a name from its unit.
_SPACED_CELL = re.compile(r'"[^"]*"|\d+[-/.]\d+[-/.]\d+ \d+:\S+(?: [AP]M)?|\S+(?: [(\[][^\s\d]*[)\]](?!\S))?')


class Header(NamedTuple):
    labels: list[str]
    delimiter: str
    # The index of the first line under it.
    body: int
    present: bool = True


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in _SPACED_CELL.findall(line.removeprefix("# "))]
    return split_line(line, delimiter)


def is_value(cell: str) -> bool:
    return bool(cell) and bool(_VALUE.fullmatch(unguarded(cell)) or parse_number(cell))


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _rows_from(lines: list[str], first: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    rows = ((index, split(lines[index], delimiter)) for index in range(first, len(lines)))
    return ((index, row) for index, row in rows if any(row))


def find_header(
    lines: list[str], name: str, is_header: HeaderTest | None, *, samples: bool, delimiters: Sequence[str] = DELIMITERS
) -> Header:
    """A row that passes `is_header` is preferred. With `samples`, rows of numbers must follow it."""
    header = next(_recognised_headers(lines, delimiters, is_header, samples), None) if is_header else None
    if header and samples:
        _refuse_samples_above(header, lines, name)
    header = header or _header_by_shape(lines, delimiters)
    if len(header.labels) > containers.MAX_COLUMNS:
        raise InputError(f"{name} has {len(header.labels)} columns; the limit is {containers.MAX_COLUMNS}.")
    return _with_units(header, lines, name) if header.present else header


def _recognised_headers(
    lines: list[str], delimiters: Sequence[str], is_header: HeaderTest, samples: bool
) -> Iterator[Header]:
    # Rows of bare numbers are most of the file and cannot be the header.
    worded = [index for index, line in enumerate(lines) if len(re.findall(r"[^\W\deE]", line[:400])) >= 2]
    marks = [delimiter for delimiter in delimiters if delimiter != " "]
    # Spaces come last, as they also align the tables of settings in a preamble.
    for spaced, two_rows in ((False, False), (False, True), (True, False))[: 2 + (" " in delimiters)]:
        for index in worded:
            present = [mark for mark in marks if mark in lines[index]]
            for delimiter in ([] if "\t" in present else [" "]) if spaced else present or marks[: not samples]:
                labels = split(lines[index], delimiter)
                if len(labels) > containers.MAX_COLUMNS or 2 * sum(map(is_value, labels[:12])) > _filled(labels[:12]):
                    continue
                if two_rows:
                    below = split(lines[index + 1], delimiter) if index + 1 < len(lines) else []
                    if any(map(is_value, below[:12])):
                        continue
                    alone = Header(labels, delimiter, index + 1)
                    if _named_by_units(alone, lines, is_header) and (not samples or _samples_follow(alone, lines)):
                        yield alone
                    labels = [" ".join(pair).strip() for pair in zip_longest(labels, below, fillvalue="")]
                header = Header(labels, delimiter, index + 1 + two_rows)
                if is_header(labels) and (not samples or _samples_follow(header, lines)):
                    yield header


def _named_by_units(header: Header, lines: list[str], is_header: HeaderTest) -> bool:
    """Whether a row is a header only together with the row of units under it, as with names such as T and Im."""
    try:
        labels = _with_units(header, lines, "").labels
    except InputError:
        return False
    return labels != header.labels and is_header(labels)


def _refuse_samples_above(header: Header, lines: list[str], name: str) -> None:
    """Refuses rows of samples above the header. They belong to an export whose own header is missing or damaged."""
    above = (split(line, header.delimiter) for line in lines[: header.body - 1])
    alike = [row for row in above if len(row) == len(header.labels) and sum(map(is_value, row)) > max(2, len(row) / 2)]
    if len(alike) >= 5:
        raise InputError(f"{name} has samples above its header in row {header.body}: give them a header too.")


def _samples_follow(header: Header, lines: list[str]) -> bool:
    """Whether rows of numbers follow, which tells a header from a line of settings that names the same quantities."""
    below = [row for _, row in islice(_rows_from(lines, header.body, header.delimiter), 7)]
    wide = (row for row in below if len(row) * 2 > len(header.labels))
    return not below or any(sum(map(is_value, row)) >= 2 for row in wide)


def _header_by_shape(lines: list[str], delimiters: Sequence[str]) -> Header:
    """The first row about as wide as the body, under the delimiter that splits the body most evenly."""
    body = [line for line in lines if line.strip(" \t,;|")][-60:] or lines

    def evenness(delimiter: str) -> float:
        width, count = Counter(len(split(line, delimiter)) for line in body).most_common(1)[0]
        # Commas and spaces also occur inside values, so they must do clearly better.
        return (width > 1) * count * {",": 0.6, " ": 0.2}.get(delimiter, 1)

    delimiter = max(delimiters, key=evenness)
    width = sorted(_filled(split(line, delimiter)) for line in body)[len(body) // 2]
    least = min(width, max(2, 0.7 * width))
    wide = list(islice((row for row in _rows_from(lines, 0, delimiter) if _filled(row[1]) >= least), 30))
    # A row of samples may have empty cells, where a header has none.
    fitting = (row for row in wide if _filled(row[1]) >= width or 2 * sum(map(is_value, row[1])) > width)
    index, cells = next(fitting, wide[0] if wide else (0, [""]))
    if sum(map(is_value, cells)) * 3 < _filled(cells):
        return Header(cells, delimiter, index + 1)
    # pandas writes its index first, with no name above it.
    first = split(lines[0], delimiter)
    if index == 1 and len(first) == width and not first[0] and all(first[1:]) and not any(map(is_value, first)):
        return Header(first, delimiter, 1)
    return Header([f"Column {position + 1}" for position in range(len(cells))], delimiter, index, present=False)


def _with_units(header: Header, lines: list[str], name: str) -> Header:
    following = list(islice(_rows_from(lines, header.body, header.delimiter), 6))
    if not following or any(map(is_value, following[0][1])):
        return header
    (index, cells), below = following[0], [row for _, row in following[1:]]
    units = {
        at: cell.strip("[]()")
        for at, cell in enumerate(cells[: len(header.labels)])
        if _OTHER_UNIT.fullmatch(cell)
        or (len(cell) < 12 and family_of(clean_unit(cell)) and not re.search(r"\d", cell))
    }
    over_numbers = any(is_value(row[at]) for row in below for at in units if at < len(row) and units[at].strip("-"))
    if not over_numbers or len(units) * 2 < _filled(cells) + (len(units) == 1):
        return header
    labels = list(header.labels)
    for at, unit in units.items():
        own, given = parse_label(labels[at])[1], clean_unit(unit)
        if not own and given:
            labels[at] = f"{labels[at]} [{unit}]"
        elif (family := family_of(own)) and family.get(given, family[own]) != family[own]:
            raise InputError(f"{name}, row {index + 1} gives {labels[at]!r} the unit {unit!r}: keep the right one.")
    return Header(labels, header.delimiter, index + 1)
