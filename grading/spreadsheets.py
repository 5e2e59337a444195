"""Keeps users' text from being run as a formula by a spreadsheet."""

import csv
import io
from collections.abc import Iterable
from typing import Any


def escape_formula(value: Any) -> Any:
    if isinstance(value, str) and (value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))):
        return f"'{value}"
    return value


def csv_file(rows: Iterable[Iterable[Any]], encoding: str = "utf-8-sig") -> bytes:
    """By default with the byte order mark, without which Excel reads UTF-8 as the local code page."""
    text = io.StringIO()
    csv.writer(text).writerows(map(escape_formula, row) for row in rows)
    return text.getvalue().encode(encoding)
