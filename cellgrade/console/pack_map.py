"""A pack's cells by module, with what its BMS read and what its test found."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from grading.bms.modules import suspect_cells
from grading.bms.reading import Reading
from grading.bms.summary import numbers_in_ranges
from grading.evidence.modules import soh_with_bounds
from grading.models import Battery
from grading.models.bms import BmsReading
from grading.services.bms import readings_shown

_CELLS_IN_A_ROW = 8


@dataclass(frozen=True)
class MappedCell:
    number: int
    voltage_v: float | None
    soh_percent: float | None
    finding: str


@dataclass(frozen=True)
class MappedGroup:
    name: str
    cells: list[MappedCell]
    verdict: str = ""
    soh: str = ""


@dataclass(frozen=True)
class PackMap:
    groups: list[MappedGroup]
    has_modules: bool
    # The newest reading, and the newest that has cells.
    latest: BmsReading | None
    with_cells: BmsReading | None
    suspects: list[tuple[str, str]]


def _cells(battery: Battery, reading: Reading, result: Mapping[str, Any]) -> dict[int, MappedCell]:
    volts, suspects = dict(enumerate(reading.cells_v or (), 1)), suspect_cells(reading)
    tested = {cell["number"]: cell for cell in result.get("cells") or ()}
    cells = {}
    for number in range(1, battery.type.series + 1):
        found = tested.get(number, {})
        findings = [found.get("finding"), suspects.get(number)]
        finding = ", ".join(finding for finding in findings if finding not in (None, "normal"))
        cells[number] = MappedCell(number, volts.get(number), found.get("soh_percent"), finding)
    return cells


def pack_map(battery: Battery, result: Mapping[str, Any]) -> PackMap | None:
    latest, with_cells = readings_shown(battery)
    verdicts = {module["number"]: module for module in result.get("module_verdicts") or ()}
    if not (latest or verdicts):
        return None
    reading, modules, groups = with_cells.reading if with_cells else Reading(), battery.type.modules(), []
    if with_cells or result.get("cells"):
        cells = _cells(battery, reading, result)
        rows = [range(1, len(cells) + 1)[start:][:_CELLS_IN_A_ROW] for start in range(0, len(cells), _CELLS_IN_A_ROW)]
        for number, numbers in enumerate(modules or rows, 1):
            name = f"Module {number}" if modules else f"Cells {numbers_in_ranges(numbers)}"
            found = (module["verdict"], soh_with_bounds(module)) if (module := verdicts.get(number)) else ()
            groups.append(MappedGroup(name, [cells[cell] for cell in numbers], *found))
    suspects = suspect_cells(reading)
    by_finding = [
        (finding, numbers_in_ranges(cell for cell in suspects if suspects[cell] == finding))
        for finding in dict.fromkeys(suspects.values())
    ]
    return PackMap(groups, bool(modules), latest, with_cells, by_finding)
