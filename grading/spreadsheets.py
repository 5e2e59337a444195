"""Keeps users' text from being run as a formula by a spreadsheet."""

from typing import Any


def inert(value: Any) -> Any:
    if isinstance(value, str) and (value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))):
        return f"'{value}"
    return value
