"""Column maps: the user's word on a file that does not explain itself."""

import re

from estimation.errors import InputError
from grading.readers.columns import QUANTITIES, Column, Layout, clean_unit, parse_label

EXAMPLE = "time=1:s,current=2:A,voltage=3:V,sign=discharge-negative"
_SIGNS = {"discharge-negative": -1, "charge-positive": -1, "discharge-positive": 1, "charge-negative": 1}
_KEYS = (*QUANTITIES, "cells", "sign", "only")


def parse_map(column_map: str) -> dict[str, str]:
    """The entries of 'time=1:s,current=I:mA'. Only the syntax is checked, so no file is needed."""
    entries = {}
    for entry in re.split(r"[,;\n]\s*(?=\w+\s*=)", column_map.strip(" ,;\n")):
        key, _, value = (part.strip() for part in entry.partition("="))
        key = key.lower()
        if key not in _KEYS or not value:
            raise InputError(
                f"The column map entry {entry!r} is not understood. Write {EXAMPLE}; the keys are {', '.join(_KEYS)}."
            )
        if key in entries:
            raise InputError(f"The column map gives {key} twice.")
        if key == "sign" and value not in _SIGNS:
            raise InputError(f"The sign must be discharge-negative or discharge-positive, not {value!r}.")
        entries[key] = value
    return entries


def apply_map(entries: dict[str, str], layout: Layout, labels: list[str], name: str) -> None:
    for key, value in entries.items():
        if key == "sign":
            layout.discharge_sign = _SIGNS[value]
        elif key == "only":
            layout.only_channel = value
        elif key == "cells":
            layout.taps = [_column(part.strip(), "voltage", labels, name) for part in value.split("+")]
        else:
            layout.columns[key] = _column(value, key, labels, name)
    used = [layout.columns[key].position for key in ("time", "current", "voltage") if key in layout.columns]
    if len(set(used)) < len(used):
        raise InputError(f"{name}: the column map uses one column for two quantities.")
    if layout.format == "table":
        layout.format = "column map"


def _column(value: str, quantity: str, labels: list[str], name: str) -> Column:
    folded = [label.casefold() for label in labels]
    reference, unit = value, ""
    if value.casefold() not in folded and ":" in value:
        reference, unit = (part.strip() for part in value.rsplit(":", 1))
    if reference.casefold() in folded:
        position = folded.index(reference.casefold())
    elif re.fullmatch(r"[0-9]{1,5}", reference) and 1 <= int(reference) <= len(labels):
        position = int(reference) - 1
    else:
        raise InputError(f"{name} has no column {reference!r} (they count from 1). It has: {list_columns(labels)}.")
    units = QUANTITIES[quantity][0]
    if unit and clean_unit(unit) not in units:
        raise InputError(f"The column map gives {quantity} the unit {unit!r}; it takes {', '.join(units) or 'none'}.")
    own_unit = parse_label(labels[position])[1]
    return Column(position, labels[position], clean_unit(unit) or (own_unit if own_unit in units else ""))


def list_columns(labels: list[str]) -> str:
    listed = ", ".join(f"{position} {label[:40]!r}" for position, label in enumerate(labels[:40], 1) if label)
    return listed + (", ..." if len(labels) > 40 else "")


def suggest_map(layout: Layout, rows: list[list[str]]) -> str:
    return EXAMPLE
