"""Numbers as text."""

from typing import Any

Result = dict[str, Any]
Rows = list[list[str]]


def figure(value: float | None, unit: str = "", digits: int = 4, scale: float = 1) -> str:
    if value is None:
        return "–"
    value *= scale
    return f"{value:,.0f} {unit}".strip() if abs(value) >= 10 ** (digits - 1) else f"{value:#.{digits}g} {unit}".strip()


def milliohms(ohm: float | None) -> str:
    return figure(ohm, "mΩ", 3, 1000)
