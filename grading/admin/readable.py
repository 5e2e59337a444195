"""Stored JSON as tables and lists, with the units that its keys name and times on the site's clock."""

import re
from contextlib import suppress
from datetime import datetime
from typing import Any

from django.utils import timezone
from django.utils.formats import date_format
from django.utils.html import format_html, format_html_join
from django.utils.text import Truncator, capfirst

from grading.admin.units import prefixed_for

_MOST_ITEMS = 200
_LONGEST_TEXT = 2000
_NOTHING = "–"
_UNITS = {"v": "V", "mv": "mV", "a": "A", "ah": "Ah", "w": "W", "wh": "Wh", "s": "s", "kg": "kg", "percent": "%"}
_ABBREVIATIONS = {"acir": "AC-IR", "sha256": "SHA-256"} | {
    word: word.upper() for word in ("soh", "soc", "dcr", "bms", "r0")
}
_TIMESTAMP = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d[0-9:.+Z-]*")
# Keys whose values are of the quantity that their parent names.
_SIDES = ("before", "after", "old", "new")


def _unit(key: str) -> str:
    stem, _, suffix = key.rpartition("_")
    if prefixed := prefixed_for(key):
        return prefixed.symbol
    if suffix == "c" and re.search("temperature|ambient", stem):
        return "°C"
    return _UNITS.get(suffix, "") if stem and not stem.endswith("_per") else ""


def _heading(key: str) -> str:
    words = key.split("_")[: -1 if _unit(key) else None]
    return str(capfirst(" ".join(_ABBREVIATIONS.get(word, word) for word in words)))


def field_label(name: str) -> str:
    """For a field that has no label of its own: duration_s is "Duration (s)"."""
    return f"{_heading(name)} ({unit})" if (unit := _unit(name)) else _heading(name)


def _scalar(value: Any, key: str) -> str:
    if isinstance(value, bool):
        return "Yes" if value else "No"
    if isinstance(value, str):
        with suppress(ValueError, OverflowError):
            if _TIMESTAMP.fullmatch(value):
                moment = datetime.fromisoformat(value)
                return date_format(timezone.localtime(moment) if moment.tzinfo else moment, "DATETIME_FORMAT")
            # The audit trail keeps a changed number as text.
            if _unit(key):
                return _scalar(float(value), key)
        return Truncator(value).chars(_LONGEST_TEXT)
    if prefixed := prefixed_for(key):
        return prefixed.text(value)
    return f"{value if isinstance(value, int) else format(value, '.7g')} {_unit(key)}".strip()


def _table(headings: list[str], rows: list[list[str]]) -> str:
    head = format_html_join("", "<th>{}</th>", zip(headings))
    body = format_html_join("", "<tr>{}</tr>", ([format_html_join("", "<td>{}</td>", zip(row))] for row in rows))
    return format_html("<table><tr>{}</tr>{}</table>", head, body)


def _changes(changes: dict[str, list[Any]]) -> str:
    rows = [
        [_heading(key), *(readable(None if side in ("None", "[]", "{}") else side, key) for side in sides)]
        for key, sides in changes.items()
    ]
    return _table(["Field", "Before", "After"], rows)


def _mapping(values: dict[str, Any], parent: str) -> str:
    if parent == "changes" and all(isinstance(sides, list) and len(sides) == 2 for sides in values.values()):
        return _changes(values)
    rows = ((_heading(key), readable(item, parent if key in _SIDES else key)) for key, item in values.items())
    return format_html("<table>{}</table>", format_html_join("", "<tr><th>{}</th><td>{}</td></tr>", rows))


def _sequence(items: list[Any], key: str) -> str:
    if len(items) > _MOST_ITEMS:
        rest = f"{len(items) - _MOST_ITEMS:,}"
        return format_html("{}<p>And {} more, which the API lists.</p>", _sequence(items[:_MOST_ITEMS], key), rest)
    if all(isinstance(item, dict) for item in items):
        keys = list(dict.fromkeys(name for item in items for name in item if item[name] not in (None, "")))
        return _table([*map(_heading, keys)], [[readable(item.get(name), name) for name in keys] for item in items])
    shown = [readable(item, key) for item in items]
    if all(len(text) < 30 for text in shown):
        return format_html_join(", ", "{}", zip(shown))
    return format_html("<ul>{}</ul>", format_html_join("", "<li>{}</li>", zip(shown)))


def readable(value: Any, key: str = "") -> str:
    """Escaped HTML. `key` is the name under which the value is kept."""
    if value is None or value in ("", [], {}):
        return _NOTHING
    if isinstance(value, dict):
        return _mapping(value, key)
    return _sequence(value, key) if isinstance(value, list) else format_html("{}", _scalar(value, key))
