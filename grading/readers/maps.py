"""Column maps: the columns and units that the user states for a file whose header does not give them."""

import re
from collections.abc import Sequence

from estimation.errors import InputError
from grading.readers import days
from grading.readers.columns import Column, Layout
from grading.readers.labels import QUANTITIES, REQUIRED, TIMES, parse_label
from grading.readers.units import HOURS_MINUTES, MINUTES_SECONDS, PERCENT, split_factor

EXAMPLE = "time=1:s,current=2:A,voltage=3:V,sign=discharge-negative"
SIGNS = {"discharge-negative": -1, "charge-positive": -1, "discharge-positive": 1, "charge-negative": 1}
# A cycler log's SOC is never read, but one map serves every command.
_UNITS = {quantity: units for quantity, (units, _) in QUANTITIES.items()} | {"soc": PERCENT | {"fraction": 100.0}}
_KEYS = (*_UNITS, "cells", "sign", "only", "sheet", "dates")
_TWO_PARTS = (*HOURS_MINUTES, *MINUTES_SECONDS)
_LONGEST = 4000


def parse_map(column_map: str, *, more_keys: Sequence[str] = ()) -> dict[str, str]:
    """The entries of 'time=1:s,current=I:mA'. Only the syntax is checked, so no file is needed."""
    if len(column_map) > _LONGEST:
        raise InputError(f"The column map is longer than the limit of {_LONGEST} characters.")
    entries, keys = {}, dict.fromkeys((*_KEYS, *more_keys))
    for entry in re.split(r"[,;\n]\s*(?=\w+\s*=)", column_map.strip(" ,;\r\n")):
        key, _, value = (part.strip() for part in entry.partition("="))
        key = key.lower()
        if key not in keys or not value:
            raise InputError(
                f"The column map entry {entry!r} is not understood. Write {EXAMPLE}; the keys are {', '.join(keys)}."
            )
        if key in entries:
            raise InputError(f"The column map gives {key} twice.")
        if key == "sign" and value.lower() not in SIGNS:
            raise InputError(f"The sign must be discharge-negative or discharge-positive, not {value!r}.")
        if key == "dates" and value.lower() not in days.ORDERS:
            raise InputError(f"The order of dates must be {' or '.join(days.ORDERS)}, not {value!r}.")
        entries[key] = value
    return entries


def entries_of(column_map: str | None, *, more_keys: Sequence[str] = ()) -> dict[str, str]:
    """As `parse_map`, but a map that is missing or blank has no entries."""
    return parse_map(column_map, more_keys=more_keys) if column_map and column_map.strip() else {}


def names_columns_of(entries: dict[str, str], labels: list[str]) -> bool:
    """Whether the map gives columns by name, and these labels have them all."""
    named = [entries[key] for key in REQUIRED if key in entries and not entries[key].partition(":")[0].isdigit()]
    return bool(named) and all(_position(value, labels)[0] is not None for value in named)


def apply_map(entries: dict[str, str], layout: Layout, labels: list[str], name: str) -> None:
    mapped: dict[str, Column] = {}
    for key, value in entries.items():
        if key == "sign":
            layout.discharge_sign = SIGNS[value.lower()]
        elif key == "dates":
            layout.date_order = value.lower()
        elif key == "only":
            layout.only_channel = value
        elif key == "cells":
            parts = [] if value.lower() == "none" else value.split("+")
            layout.taps, layout.auxiliary = [_column(part.strip(), "voltage", labels, name) for part in parts], []
        elif value.lower() == "none" and key != "sheet":
            for quantity in ("counter", "charged", "discharged") if key == "counter" else (key,):
                layout.columns.pop(quantity, None)
            layout.one_battery |= key == "channel"
            layout.other_charges *= key != "counter"
        elif key != "sheet":
            mapped[key] = _column(value, key, labels, name)
            layout.rivals.pop(key, None)
            layout.guessed.discard(key)
            layout.stated |= {key} if _position(value, labels)[1] else set()
    mapped.pop("soc", None)
    taken = {column.position for column in mapped.values()}
    replaced = {"counter": ("charged", "discharged"), "clock": ("time",) if "time" in layout.guessed else ()}
    dropped = {other for key in mapped for other in replaced.get(key, ())}
    kept = {key: one for key, one in layout.columns.items() if key not in dropped}
    layout.columns = {key: one for key, one in kept.items() if key in REQUIRED or one.position not in taken} | mapped
    used = [layout.columns[key].position for key in REQUIRED if key in layout.columns]
    if len(set(used)) < len(used):
        raise InputError(f"{name}: the column map uses one column for two quantities.")
    if layout.format == "table":
        layout.format = "column map"


def split_entry(value: str) -> tuple[str, str]:
    """The column and the unit of 'COLUMN:UNIT'. The unit of a time may hold a colon itself."""
    form = next((form for form in _TWO_PARTS if value.lower().endswith(f":{form}")), "")
    reference, unit = (value[: -len(form) - 1], form) if form else value.rsplit(":", 1)
    return reference.strip(), unit.strip()


def _position(value: str, labels: list[str]) -> tuple[int | None, str]:
    """The column that 'COLUMN' or 'COLUMN:UNIT' means, and the unit."""
    folded = [label.casefold() for label in labels]
    reference, unit = value, ""
    if value.casefold() not in folded and ":" in value:
        reference, unit = split_entry(value)
    if reference.casefold() in folded:
        return labels.index(reference) if reference in labels else folded.index(reference.casefold()), unit
    if re.fullmatch(r"[0-9]{1,5}", reference):
        return int(reference) - 1 if 1 <= int(reference) <= len(labels) else None, unit
    key, own_unit = parse_label(reference)
    alike = [
        at
        for at, (other, its_unit) in enumerate(map(parse_label, labels))
        if key == other and own_unit in ("", its_unit)
    ]
    return alike[0] if key and len(alike) == 1 else None, unit


def _column(value: str, quantity: str, labels: list[str], name: str) -> Column:
    position, unit = _position(value, labels)
    if position is None:
        reference = split_entry(value)[0] if unit else value
        raise InputError(f"{name} has no column {reference!r} (they count from 1). It has: {list_columns(labels)}.")
    units = _UNITS[quantity]
    factor, given = split_factor(unit)
    if given and given not in units and not (quantity in TIMES and given in _TWO_PARTS):
        shortest = {factor: spelling for spelling, factor in reversed(units.items())}
        taken = "C, F, K" if "degc" in units else ", ".join(reversed(shortest.values())) or "none"
        raise InputError(f"{name}: the column map gives {quantity} the unit {unit!r}; it takes {taken}.")
    own_unit = parse_label(labels[position])[1]
    known = own_unit in units or (quantity in TIMES and own_unit in _TWO_PARTS)
    return Column(position, labels[position], given or (own_unit if known else ""), factor)


def list_columns(labels: list[str]) -> str:
    listed = ", ".join(f"{position} {label[:40]!r}" for position, label in enumerate(labels[:60], 1) if label)
    return listed + (", ..." if len(labels) > 60 else "")
