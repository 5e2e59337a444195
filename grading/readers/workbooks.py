"""Workbooks as tab-separated text, so that they share every later rule with text files."""

import csv
import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta

from estimation.errors import InputError
from grading.readers import containers

MAX_CELLS = 40_000_000
_BASE_27 = bytes.maketrans(b"ABCDEFGHIJKLMNOPQRSTUVWXYZ", b"123456789ABCDEFGHIJKLMNOPQ")
# The record of an xls number format that is nothing but zeros.
_XLS_PADDING = re.compile(
    b"|".join(
        rb"\x1e\x04%s\x00..%s" % (re.escape(bytes([5 + n])), re.escape(bytes([n, 0, 0]) + b"0" * n))
        for n in range(2, 21)
    ),
    re.DOTALL,
)
Sheets = Iterator[tuple[str, Iterable[Iterable[object]]]]


def is_workbook(content: bytes, name: str) -> bool:
    return bool(containers.zip_members(content, name)) or content.startswith(b"\xd0\xcf\x11\xe0")


def sheets_as_text(content: bytes, name: str, *, as_shown: bool = False) -> dict[str, bytes]:
    """With `as_shown`, a number keeps the leading zeros that only its cell's format adds."""
    sheets = {}
    try:
        if as_shown and not content.startswith(b"PK") and _XLS_PADDING.search(content):
            raise InputError(f"{name} pads numbers with zeros, which cannot be read from xls: save it as xlsx.")
        padded = content.startswith(b"PK") and _inspect(zipfile.ZipFile(io.BytesIO(content)), name)
        for sheet, rows in _shown_values(content) if padded and as_shown else _values(content):
            text = io.StringIO()
            csv.writer(text, delimiter="\t", lineterminator="\n").writerows(map(cell_text, row) for row in rows)
            sheets[sheet] = text.getvalue().encode(errors="replace")
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # The decoders have many error types, and a panic in one is no Exception.
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"{name} is not a readable workbook ({cause}). If it is an archive, unpack it.") from error
    return sheets


def _inspect(archive: zipfile.ZipFile, name: str) -> bool:
    """Whether any format pads numbers with zeros. Refuses a sheet too large to lay out, however few cells it fills."""
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and member.endswith(".xml"):
            xml = archive.read(member)
            # Only cells with content count: a format applied to a whole row or column takes no room.
            letters = set(re.findall(rb'<c r="([A-Z]{2,3})[0-9]+"[^>]*[^/]>', xml))
            width = max((int(column.translate(_BASE_27), 27) for column in letters), default=26)
            last = re.match(rb'<c r="[A-Z]+([0-9]+)', xml[xml.rfind(b"<c ", 0, xml.rfind(b"</c>")) :][:40])
            if last and width * int(last[1]) > MAX_CELLS:
                raise InputError(f"{name} has a sheet that spans more than the limit of {MAX_CELLS:,} cells.")
    styles = archive.read("xl/styles.xml") if "xl/styles.xml" in archive.namelist() else b""
    return bool(re.search(rb'formatCode="00+"', styles))


def _values(content: bytes) -> Sheets:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    workbook = CalamineWorkbook.from_filelike(io.BytesIO(content))
    for about in workbook.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet and (sheet := workbook.get_sheet_by_name(about.name)).height:
            yield about.name, sheet.iter_rows()


def _shown_values(content: bytes) -> Sheets:
    import openpyxl

    def shown(value: object, form: str | None) -> object:
        return str(value).zfill(len(form)) if isinstance(value, int) and form and not form.strip("0") else value

    for sheet in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
        sheet.reset_dimensions()
        yield sheet.title, ([shown(cell.value, cell.number_format) for cell in row] for row in sheet.iter_rows())


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(float(cell)).removesuffix(".0")
    if isinstance(cell, date) and cell.year <= 1900:
        # A duration of over a day in a cell formatted as a time. Excel counts a 29 February 1900.
        moment = cell if isinstance(cell, datetime) else datetime.combine(cell, time())
        cell = moment - datetime.combine(date(1899, 12, 30 if (cell.year, cell.month) > (1900, 2) else 31), time())
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(cell, datetime | time):
        return cell.isoformat(timespec="milliseconds")
    return "" if cell is None else str(cell).replace("\n", " ").replace("\r", "")
