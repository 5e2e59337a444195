"""Finds the column of a header that holds each quantity, and its rivals: others named for the same quantity."""

import re
from dataclasses import dataclass, field, replace
from functools import cache

from estimation.errors import InputError
from grading.readers.labels import QUANTITIES, REQUIRED, TIMES, parse_label
from grading.readers.units import Units
from grading.readers.vendors import OTHER, VENDORS, Vendor

# A name that only contains one of these words counts if it is the only such column and is nothing of the second kind.
_PARTIAL_NAMES = {
    "current": "current|电流|전류",
    "voltage": "volt|potential|电压|전압",
    "time": "time",
    "temperature": r"temp|tu1t|温度|온도|^aux\d+$",
}
_NOT_MEASURED = re.compile(
    "set|limit|max|min|start|end|target|range|ocv|open|nominal|rated|circuit|cpu|step|cycle|delta|shunt"
)
_TAP = re.compile(
    r"cellvoltage[a-z]?(\d+)|cell(\d+)(?:voltage|volts?|v)?|tapvoltage(\d+)|vcell(\d+)|(?:单体电压|셀전압)(\d+)"
)
_AUXILIARY = re.compile(r"(?:auxvoltage|auxvolt|voltage|v)(\d+)")
_NUMBERED = re.compile(r"(?:(?:ch|channel|cell)\d+)?(current|voltage)(?:ch|channel)?\d*")
_BDF_TIME = ("test time / s", "test_time_second")
_MEASURED = re.compile("actual|measured|meas|sensed|readback|^ist|ist$|^real|^act|act$|实际|실측")
_SETPOINT = re.compile("set(?:point)?|target|command(?:ed)?|cmd|soll|programmed|demand|设定|설정")
_OF_THE_BATTERY = re.compile("batt?(?:ery)?|pack|cell|module|load|dut|avg|akku")
# Readings of something else than the battery, or of its extremes.
_OF_OTHER_THINGS = re.compile(
    "supply|input|aux|fan|bal|leak|limit|max|min|range|peak|rms|ripple|offset|abs|delta|diff|phase|ambient|amb|chamber|"
    "env|room|air|int|cpu|circuit|board|pcb|mos|fet|sink|station|charger|chiller|cool|oil|set|target|dt$"
)
_BARE_CURRENT = re.compile(r"(?:load|shunt|dmm|meter|out(?:put)?|batt(?:ery)?|cell|pack)(?:current|i)|current\d|iload")
_NOT_MOVED = re.compile("rated|nom|design|full|remain|left|spec|esti|life")
_THERMOMETER = re.compile(r"(?:tc|ntc|rtd|pt|therm[a-z]*|probe|sensor|surface|cell|batt[a-z]*)\d*")
_MOST_RIVALS = 2
_MOST_SENSORS = 16


@dataclass(frozen=True)
class Column:
    position: int
    label: str
    unit: str = ""
    # How many of the unit one count is, as the 10 of 10mA.
    factor: float = 1.0

    def scale(self, units: Units) -> float:
        return self.factor * units.get(self.unit, 1.0)


@dataclass
class Layout:
    """Where each quantity is in a table, and what the user has said about it."""

    format: str
    columns: dict[str, Column]
    taps: list[Column] = field(default_factory=list)
    discharge_sign: int | None = None
    only_channel: str | None = None
    vendor: Vendor = OTHER
    # Other columns that name a quantity, best first.
    rivals: dict[str, list[Column]] = field(default_factory=dict)
    # Voltage inputs that are cell taps only if they add up to the terminal voltage.
    auxiliary: list[Column] = field(default_factory=list)
    # Quantities whose unit the user gave, and those whose column was found by part of its name.
    stated: set[str] = field(default_factory=set)
    guessed: set[str] = field(default_factory=set)
    date_order: str | None = None
    # The user has said that no column tells batteries apart.
    one_battery: bool = False
    # Columns of charge whose names do not say what they count.
    other_charges: list[Column] = field(default_factory=list)

    def copy(self) -> "Layout":
        return replace(self, columns=dict(self.columns), guessed=set(self.guessed))

    def missing(self) -> list[str]:
        timed = {"step_time", "clock"} & self.columns.keys()
        return [name for name in REQUIRED if name not in self.columns and not (name == "time" and timed)]

    def scale(self, quantity: str) -> float:
        return self.columns[quantity].scale(QUANTITIES[quantity][0])

    def options(self, quantity: str) -> list[Column]:
        return [self.columns[quantity], *self.rivals.get(quantity, ())] if quantity in self.columns else []

    def positions(self) -> list[int]:
        used = [column for quantity in self.columns for column in self.options(quantity)]
        return sorted({column.position for column in (*used, *self.taps, *self.auxiliary, *self.other_charges)})


@cache
def _ranks(quantity: str, vendor: Vendor) -> dict[str, int]:
    """The vendor's own names, then the common ones, then those that other vendors give to nothing else."""
    own = vendor.names.get(quantity, "")
    common = {name for _, names in QUANTITIES.values() for name in names.split()} | {"cell"}
    others = [name for other in VENDORS for name in other.names.get(quantity, "").split() if name not in common]
    others = [] if quantity in REQUIRED[1:] else others
    return {
        key: rank for rank, key in enumerate(dict.fromkeys([*own.split(), *QUANTITIES[quantity][1].split(), *others]))
    }


def _fits(quantity: str, unit: str) -> bool:
    written_out = quantity in TIMES and (":" in unit or unit in ("utc", "local", "iso", "hhmmss", "hms"))
    return not unit or unit in QUANTITIES[quantity][0] or written_out


def _candidates(columns: list[tuple[str, Column]], quantity: str, vendor: Vendor) -> list[Column]:
    ranks = _ranks(quantity, vendor)
    found = [
        ((ranks[key], not column.unit), column)
        for key, column in columns
        if key in ranks and _fits(quantity, column.unit)
        # Bare "T" may be time or temperature, bare "Test" is a test's number, and E and Q may be anything.
        if column.unit
        or not (key in ("test", "e", "q", "im") or (key == "t" and (quantity, column.label) != ("time", "t")))
    ]
    return [column for _, column in sorted(found, key=lambda candidate: candidate[0])]


def _partial_matches(columns: list[tuple[str, Column]], quantity: str) -> list[Column]:
    """Those that have the quantity's word in their name, or else are the battery's and have its unit."""
    units = QUANTITIES[quantity][0]
    fitting = [
        (key, column)
        for key, column in columns
        if not _NOT_MEASURED.search(key.replace("terminal", ""))
        if column.unit in units or (quantity == "temperature" and not column.unit and not key[3:].isdigit())
    ]
    named = [column for key, column in fitting if re.search(_PARTIAL_NAMES[quantity], key)]
    if named or quantity not in REQUIRED[1:]:
        return named
    return [column for key, column in fitting if _OF_THE_BATTERY.fullmatch(key)]


def is_measured(column: Column) -> bool:
    """Whether its name sets it apart from a setpoint."""
    return bool(_MEASURED.search(parse_label(column.label)[0]))


def is_setpoint(column: Column) -> bool:
    return bool(_SETPOINT.search(parse_label(column.label)[0]))


def _measured(columns: list[tuple[str, Column]], quantity: str) -> list[Column]:
    """Columns that are named as the measured value of the quantity, such as 'Actual Current' and 'I_meas'."""
    names = _ranks(quantity, OTHER)
    return [
        column
        for key, column in columns
        if key not in names and _MEASURED.sub("", key) in names and _fits(quantity, column.unit)
    ]


def _numbered(columns: list[tuple[str, Column]], pattern: re.Pattern[str]) -> list[Column]:
    found = [
        (int(next(filter(None, match.groups()))), column)
        for key, column in columns
        if (match := pattern.fullmatch(key)) and _fits("voltage", column.unit)
    ]
    return [column for _, column in sorted(found, key=lambda tap: tap[0])]


def _parsed(labels: list[str]) -> list[tuple[str, Column]]:
    return [
        (parse_label(label)[0], Column(at, label, parse_label(label)[1])) for at, label in enumerate(labels) if label
    ]


def is_log_header(labels: list[str]) -> bool:
    return not recognise(labels).missing()


def recognise(labels: list[str]) -> Layout:
    parsed = _parsed(labels)
    keys = {key for key, _ in parsed}
    vendor = next((one for one in VENDORS if any(keys >= set(words.split()) for words in one.signatures)), OTHER)
    is_bdf = any(label.lower() in _BDF_TIME for label in labels)
    layout = Layout("BDF" if is_bdf else vendor.name, {}, _numbered(parsed, _TAP), vendor=vendor)
    for quantity in QUANTITIES:
        found = _candidates(parsed, quantity, vendor)
        if quantity in REQUIRED[1:] and not vendor.names.get(quantity):
            found = sorted(found + _measured(parsed, quantity), key=lambda one: not is_measured(one))
        if found:
            layout.columns[quantity] = found[0]
            layout.rivals[quantity] = found[1:][:_MOST_RIVALS] if quantity in ("counter", "state", "channel") else []
        parsed = [(key, column) for key, column in parsed if column not in found[:1]]
    for quantity in [*layout.missing(), *({"temperature"} - layout.columns.keys())]:
        found = _partial_matches(parsed, quantity)
        if len(found) == 1 or (found and quantity == "temperature"):
            layout.columns[quantity] = found[0]
            layout.guessed.add(quantity)
    names_a_current = "current" in layout.columns or any(re.search(_PARTIAL_NAMES["current"], key) for key, _ in parsed)
    if not names_a_current and "discharge_current" in layout.columns:
        layout.columns["current"] = layout.columns.pop("discharge_current")
        layout.guessed.add("current")
    layout.auxiliary = [] if layout.taps else _numbered(parsed, _AUXILIARY)
    unused = [(key, column) for key, column in parsed if column not in layout.columns.values()]
    if vendor is OTHER:
        layout.other_charges = _other_charges(unused)
    for quantity in ("current", "voltage", "temperature"):
        if quantity in layout.columns:
            layout.rivals[quantity] = _rivals(unused, quantity, layout)
    return layout


def _other_charges(columns: list[tuple[str, Column]]) -> list[Column]:
    found = []
    for key, column in columns:
        word = re.search(r"(?i)(?<![a-z])m?ah(?![a-z/])", column.label)
        unit = column.unit or (word[0].lower() if word else "")
        if unit in QUANTITIES["counter"][0] and of_the_battery(column) and not _NOT_MOVED.search(key):
            found.append(replace(column, unit=unit))
    return found[: 2 * _MOST_RIVALS]


def _rivals(columns: list[tuple[str, Column]], quantity: str, layout: Layout) -> list[Column]:
    """The other columns that are named for the same quantity."""
    names, units = _ranks(quantity, layout.vendor), QUANTITIES[quantity][0]
    if quantity == "temperature":
        sensors = [*_candidates(columns, quantity, layout.vendor), *_partial_matches(columns, quantity)]
        sensors += [one for key, one in columns if re.fullmatch(r"(?:temp\w*|t)\d+", key) and _fits(quantity, one.unit)]
        sensors += [one for key, one in columns if _THERMOMETER.fullmatch(key) and one.unit in units]
        return list(dict.fromkeys(sensors))[:_MOST_SENSORS]
    own = _MEASURED.sub("", parse_label(layout.columns[quantity].label)[0])
    alike = [one for key, one in columns if _MEASURED.sub("", key) == own and _fits(quantity, one.unit)]
    if quantity == "current":
        alike += [
            one
            for key, one in columns
            if (one.unit in units and of_the_battery(one) and not re.search("charg", key))
            or (not one.unit and layout.vendor is OTHER and _BARE_CURRENT.fullmatch(key))
            or (_SETPOINT.sub("", key) in names and key not in ("a", "im") and _fits(quantity, one.unit))
        ]
    return list(dict.fromkeys(alike))[: 2 * _MOST_RIVALS]


def of_the_battery(column: Column) -> bool:
    return not _OF_OTHER_THINGS.search(parse_label(column.label)[0].replace("terminal", "").replace("point", ""))


def refuse_twin_columns(labels: list[str], name: str) -> None:
    parsed, layout = _parsed(labels), recognise(labels)
    voltage = layout.columns["voltage"]
    numbered = [(match[1], column.unit) for key, column in parsed if (match := _NUMBERED.fullmatch(key))]
    in_pairs = all(numbered.count((key, layout.columns[key].unit)) > 1 for key in layout.columns.keys() & REQUIRED[1:])
    if in_pairs or (labels.count(voltage.label) > 1 and layout.vendor is OTHER):
        raise InputError(
            f"{name} has several columns like {voltage.label!r}, as if it held several channels. "
            f"Choose by number with a column map, such as voltage={voltage.position + 1}:V,current=..."
        )
