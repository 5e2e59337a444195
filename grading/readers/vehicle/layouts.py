"""Which app wrote a log, and which of its signals to use."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from estimation.errors import InputError
from grading.readers.maps import list_columns, split_entry
from grading.readers.units import HOURS_MINUTES, MINUTES_SECONDS, split_factor
from grading.readers.vehicle.signals import ENGINE_PARTS, QUANTITIES, Signal, readings_of, split_label

EXAMPLE = "time=1:s,current=2:A,voltage=3:V,soc=4,temperature=5:C"
MAP_KEYS = (*QUANTITIES, "sign", "only", "dates", "channel")


class SeveralVehicles(InputError):
    """A fleet's table, which no reader may take for one battery's log."""


class NoPackCurrent(InputError):
    """A log whose only current is another part's, which no reader may take for the battery's."""


@dataclass(frozen=True)
class App:
    name: str
    # A pattern for the header in lower case, with "|" between labels and at both ends.
    header: str = ""
    # The sign that it is thought to give discharge, used only if the log itself does not show it.
    discharge_sign: int | None = None


class LongColumns(NamedTuple):
    """The positions of the columns of a table in long format, which has one reading a row."""

    signal: int
    value: int
    unit: int | None


LEAFSPY = App("LeafSpy", r"\|pack amps\|", 1)
APPS = (
    App("Torque Pro", r"\|device time\|", 1),
    App("Car Scanner", r"\|seconds\|pid\||\[bms\]", 1),
    LEAFSPY,
    App("SoulEVSpy", r"\|battery\.dc_current_a\|", 1),
    App("BDF", r"\|test time / s\|", -1),
    App("telematics table"),
)
_SIGNAL_COLUMN = ("pid", "signal", "signal name", "parameter", "name", "metric")
_VEHICLE = re.compile(
    "vin|vid|vehicle|car|serial|fahrzeug|imei|(licen[cs]e|number)?plate|registration|"
    "(veh|vehicle|car|bus|truck|unit|asset|device|battery|pack)(id|no|number|serial|name)"
)


def app_of(labels: Sequence[str]) -> App:
    header = f"|{'|'.join(label.strip().lower() for label in labels)}|"
    return next(app for app in APPS if re.search(app.header, header))


def has_engine_sensors(labels: Sequence[str]) -> bool:
    return any(re.fullmatch(ENGINE_PARTS, word) for label in labels for word in split_label(label)[0])


def long_columns(labels: Sequence[str]) -> LongColumns | None:
    """None for a table in wide format, which has a column for each signal."""
    folded = [label.strip().lower().replace("_", " ") for label in labels]

    def find(*names: str) -> int | None:
        return next((folded.index(name) for name in names if name in folded), None)

    signal, value = find(*_SIGNAL_COLUMN), find("value")
    return None if signal is None or value is None else LongColumns(signal, value, find("units", "unit"))


def vehicle_column(labels: Sequence[str], mapped: str = "") -> int | None:
    """The column that tells vehicles apart, in a table that may hold a whole fleet."""
    if mapped:
        names = [label.strip().casefold() for label in labels]
        numbers = {str(at + 1): at for at in range(len(labels))}
        return names.index(mapped.casefold()) if mapped.casefold() in names else numbers.get(mapped)
    if app_of(labels).discharge_sign is not None:
        return None
    return next((at for at, label in enumerate(labels) if _VEHICLE.fullmatch("".join(split_label(label)[0]))), None)


def candidates(labels: Sequence[str], entries: dict[str, str]) -> dict[str, list[tuple[Signal, int]]]:
    """For each quantity its possible signals with their positions, most likely first. A mapped one stands alone."""
    mapped = {key: _mapped(labels, key, value) for key, value in entries.items() if key in QUANTITIES}
    taken = {choice[1] for choice in mapped.values() if choice}
    if len(taken) < sum(map(bool, mapped.values())):
        raise InputError("The column map uses one column for two quantities.")
    found = defaultdict(list)
    for position, label in enumerate(labels):
        for signal in readings_of(label):
            if signal.quantity not in mapped and position not in taken:
                found[signal.quantity].append((signal, position))
    ranked = {
        key: sorted(choices, key=lambda choice: (choice[0].unknown_words, choice[0].rank))
        for key, choices in found.items()
    }
    return ranked | {key: [choice] for key, choice in mapped.items() if choice}


def _mapped(labels: Sequence[str], quantity: str, value: str) -> tuple[Signal, int] | None:
    names = [label.strip().casefold() for label in labels]
    reference, unit = value.casefold(), ""
    if reference not in names and ":" in value:
        reference, unit = split_entry(reference)
    without_units = [re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", name) for name in names]
    position = next((known.index(reference) for known in (names, without_units) if reference in known), None)
    if position is None and re.fullmatch("[0-9]{1,5}", reference) and 1 <= int(reference) <= len(labels):
        position = int(reference) - 1
    if position is None:
        return None
    units = QUANTITIES[quantity].units
    factor, given = split_factor(unit)
    if given and given not in units and not (quantity == "time" and given in HOURS_MINUTES + MINUTES_SECONDS):
        raise InputError(f"The column map gives {quantity} the unit {unit!r}; it takes {', '.join(units) or 'none'}.")
    own_unit = split_label(labels[position])[1]
    return Signal(0, 0, quantity, labels[position], given or own_unit * (own_unit in units), factor), position


def is_vehicle_header(entries: dict[str, str], labels: list[str]) -> bool:
    if sum(bool(re.search(r"[^\W\d]", label)) for label in labels) * 2 < sum(map(bool, labels)):
        return False
    found = candidates(labels, {key: value for key, value in entries.items() if not value[0].isdigit()})
    return bool({"time", "date"} & found.keys()) and bool({"current", "power"} & found.keys() or long_columns(labels))


def not_found(name: str, what: str, labels: Sequence[str]) -> InputError:
    return InputError(
        f"{name}: {what}. It has: {list_columns(list(labels))}. "
        f"Give a column map with each one's name or number and unit, such as {EXAMPLE}"
    )
