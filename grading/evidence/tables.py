"""Figures as text, in tables that a page and a certificate show alike."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

# A result as it was stored, by any release.
Stored = Mapping[str, Any]
MOST_ROWS = 20


@dataclass(frozen=True)
class Table:
    """One without rows is not shown. `widths` are the columns' shares."""

    title: str
    header: list[str]
    rows: list[list[str]]
    widths: list[int]
    note: str = ""
    narrow: bool = False


def figure(value: float | None, unit: str = "", digits: int = 4, scale: float = 1) -> str:
    if value is None:
        return "–"
    value *= scale
    return f"{value:,.0f} {unit}".strip() if abs(value) >= 10 ** (digits - 1) else f"{value:#.{digits}g} {unit}".strip()


def milliohms(ohm: float | None) -> str:
    return figure(ohm, "mΩ", 3, 1000)


def budget_table(title: str, parts: list[dict[str, Any]]) -> Table:
    rows = [[part["source"] + " *" * part.get("added_in_full", False), f"{part['percent']:.2f} %"] for part in parts]
    note = "At 95 %, added as a root sum of squares."
    if any(part.get("added_in_full") for part in parts):
        note += " * Flatters the battery, so it is added in full."
    return Table(f"Uncertainty: {title}", ["Source", "Contribution"], rows, [3, 2], note, narrow=True)
