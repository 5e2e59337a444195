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


def soh_text(result: Stored) -> str:
    if not result.get("understated_because"):
        return f"{result['soh_percent']:.1f} ± {result['soh_uncertainty_percent']:.1f} %"
    at_most = "" if result["soh_high_percent"] is None else f", at most {result['soh_high_percent']:.1f} %"
    return f"at least {result['soh_low_percent']:.1f} %{at_most} (measured {result['soh_percent']:.1f} %)"


def r0_place(result: Stored) -> str:
    """Earlier releases measured it at full charge alone."""
    soc_percent = result.get("r0_soc_percent") or 100
    return "at full charge" if soc_percent == 100 else f"at {soc_percent:.0f} % SOC"


def r0_measured(ecm: Stored) -> list[bool]:
    """For each SOC of a circuit, whether R0 was measured at or on both sides of it."""
    lowest = (ecm.get("r0_measured_at_percent") or [100])[0]
    return [soc_percent >= lowest - 2 for soc_percent in ecm.get("soc_percent", ())]


def budget_table(title: str, parts: list[dict[str, Any]]) -> Table:
    marks = ["†" if part.get("upper_bound_only") else "*" if part.get("added_in_full") else "" for part in parts]
    rows = [
        [f"{part['source']} {mark}".strip(), f"{part['percent']:.2f} %"]
        for part, mark in zip(parts, marks, strict=True)
    ]
    note = "At 95 %, added as a root sum of squares."
    if "*" in marks:
        note += " * A bias that overstates the capacity, so it is added in full."
    if "†" in marks:
        note += " † Can only understate it, so it raises the upper bound alone."
    return Table(f"Uncertainty: {title}", ["Source", "Contribution"], rows, [3, 2], note, narrow=True)
