"""What an intake sheet would add, worked out without writing anything."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from django.core.exceptions import ValidationError

from estimation.errors import InputError
from grading.listing import abridged_names
from grading.models import Battery, BatteryType, Lot, Operation
from grading.models.batteries import Level
from grading.readers.intake import Entry
from grading.roles import Actor
from grading.services.bulk import problems_in
from grading.services.intake_findings import SheetFindings
from grading.services.intake_locations import SheetLocations

DETAILS = ("position", "origin", "location", "manufactured_on")


@dataclass
class Report:
    """What a sheet adds, or in a dry run would add."""

    dry_run: bool
    rows: int
    batteries: int = 0
    already_registered: int = 0
    checks: int = 0
    readings: int = 0
    lots: list[str] = field(default_factory=list)
    new_lots: list[str] = field(default_factory=list)
    # {"serial", "reason"} for each failed check and each dangerous reading.
    quarantined: list[dict[str, str]] = field(default_factory=list)
    # {"row", "serial", "problems"}, with rows numbered as a spreadsheet shows them.
    bad_rows: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # Assesses the batteries that got a check or a reading.
    operation: Operation | None = None
    # Registered batteries that the sheet puts in another location.
    moved: int = 0
    new_locations: list[str] = field(default_factory=list)


class Plan:
    """The unsaved records that a sheet calls for. Building it writes nothing."""

    def __init__(self, entries: list[Entry], default_lot: str, default_type: str, supplier: str, actor: Actor) -> None:
        self.entries, self.default_lot = entries, default_lot
        self.passed_over: dict[str, list[str]] = defaultdict(list)
        self.types = BatteryType.objects.in_bulk(field_name="name")
        for entry in entries:
            if "type" in entry.cells and entry.cells["type"] not in self.types:
                alike = [name for name in self.types if name.casefold() == entry.cells["type"].casefold()]
                entry.cells["type"] = alike[0] if len(alike) == 1 else entry.cells["type"]
        codes = {entry.cells.get("lot", default_lot) for entry in entries}
        self.lots = Lot.objects.select_related("customer").in_bulk(codes, field_name="code")
        serials = {entry.cells[key] for entry in entries for key in ("serial", "parent") if key in entry.cells}
        known = Battery.objects.select_related("type", "lot__customer", "parent")
        self.batteries = known.prefetch_related("safetychecks", "readings").in_bulk(serials, field_name="serial")
        parts = Battery.objects.filter(parent__in=[one for one in self.batteries.values() if one.level != Level.CELL])
        self.places = {(at, of): serial for at, of, serial in parts.values_list("position", "parent__serial", "serial")}
        self.locations = SheetLocations(self.batteries.values())
        self.new: list[Battery] = []
        self.given_origin: list[Battery] = []
        self.findings = SheetFindings(actor, self.passed_over)
        self.rows_of: dict[str, list[int]] = defaultdict(list)
        for entry in entries:
            self.rows_of[entry.cells.get("serial", "")].append(entry.row)
        # Packs first, so that a part may stand above its parent in the sheet.
        rank = {name: -Level.values.index(kind.level) for name, kind in self.types.items()}
        for entry in sorted(entries, key=lambda entry: rank.get(entry.cells.get("type", default_type), 0)):
            try:
                if battery := self._battery(entry, default_type):
                    self.locations.add(battery, entry.cells.get("location", ""))
                    self.findings.add(entry, battery)
            except (InputError, ValidationError) as error:
                entry.problems += problems_in(error)
        self.supplied = self._supplied_by(supplier) if supplier else []

    def _listed(self) -> list[Battery]:
        return [battery for serial, battery in self.batteries.items() if serial in self.rows_of]

    def _supplied_by(self, supplier: str) -> list[Lot]:
        """The lots that gain their supplier. Each is spelt as on record, so that its yield is not split."""
        codes = {battery.lot.code for battery in self._listed() if battery.lot}
        if not codes and not any(entry.problems for entry in self.entries):
            raise InputError("A supplier belongs to a lot. Give the lot too.")
        stored = Lot.objects.in_bulk(codes, field_name="code")
        lots = [self.lots.get(code) or stored[code] for code in sorted(codes)]
        if other := next((lot for lot in lots if lot.supplier.casefold() not in ("", supplier.casefold())), None):
            raise InputError(f"Lot {other} is from {other.supplier}, not {supplier}.")
        spelt = Lot.objects.filter(supplier__iexact=supplier).values_list("supplier", flat=True).first() or supplier
        lots = [lot for lot in lots if not lot.supplier]
        for lot in lots:
            lot.supplier = spelt
        return lots

    def _battery(self, entry: Entry, default_type: str) -> Battery | None:
        cells, serial = entry.cells, entry.cells.get("serial")
        if serial is None:
            entry.problems = entry.problems or ["The serial is empty."]
            return None
        if (first := self.rows_of[serial][0]) != entry.row:
            raise InputError(f"The serial {serial} is also in row {first}.")
        if known := self.batteries.get(serial):
            self._compare(known, {"lot": self.default_lot or None} | cells)
            self._take_origin(known, cells.get("origin", known.origin))
            return known
        kind = cells.get("type", default_type)
        if kind not in self.types:
            cause = f"There is no battery type {kind!r}" if kind else "It names no battery type"
            raise InputError(f"{cause}. Known: {', '.join(list(self.types)[:10]) or 'none'}.")
        parent = self.batteries.get(cells.get("parent", ""))
        if "parent" in cells and parent is None:
            cause = "is in a bad row, or is no larger a unit" if cells["parent"] in self.rows_of else "is not known"
            raise InputError(f"Its parent {cells['parent']} {cause}.")
        lot = self._lot(cells.get("lot", self.default_lot)) or (parent.lot if parent else None)
        details = {key: cells[key] for key in DETAILS if key in cells}
        battery = Battery(serial=serial, type=self.types[kind], lot=lot, parent=parent, **details)
        battery.clean_fields(exclude=["type", "lot", "parent"])
        battery.clean()
        self.batteries[serial] = battery
        self.new.append(battery)
        place = (battery.position, cells.get("parent", ""))
        if all(place) and self.places.setdefault(place, serial) != serial:
            raise InputError(f"Position {battery.position} in {parent} is taken by {self.places[place]}.")
        return battery

    def _take_origin(self, known: Battery, origin: str) -> None:
        if origin == known.origin:
            return
        if known.origin:
            self.passed_over["An origin that is on record is not changed"].append(known.serial)
            return
        known.origin = origin
        known.clean_fields(exclude=[field.name for field in Battery._meta.fields if field.name != "origin"])
        self.given_origin.append(known)

    @staticmethod
    def _compare(known: Battery, cells: dict[str, Any]) -> None:
        for key in ("type", "lot", "parent", "position", "manufactured_on"):
            stored = getattr(known, key)
            if cells.get(key) is not None and str(cells[key]) != str(stored):
                raise InputError(f"{known} is already registered with {key} {stored or 'empty'}, not {cells[key]}.")

    def _lot(self, code: str) -> Lot | None:
        if code and code not in self.lots:
            lot = Lot(code=code)
            lot.clean_fields()
            self.lots[code] = lot
        return self.lots.get(code)

    def report(self, dry_run: bool, warnings: list[str]) -> Report:
        listed = self._listed()
        passed_over = [f"{why}: {abridged_names(serials, 10)}." for why, serials in self.passed_over.items()]
        origins = [f"Registered batteries that gain an origin: {len(self.given_origin)}."] * bool(self.given_origin)
        return Report(
            dry_run=dry_run,
            rows=len(self.entries),
            batteries=len(self.new),
            already_registered=len(listed) - len(self.new),
            checks=len(self.findings.checks),
            readings=len(self.findings.readings),
            lots=sorted({battery.lot.code for battery in listed if battery.lot}),
            new_lots=sorted(code for code, lot in self.lots.items() if lot.pk is None),
            quarantined=[
                {"serial": check.battery.serial, "reason": gate.text}
                for check, gate in self.findings.checks
                if not gate.passed
            ]
            + [{"serial": reading.battery.serial, "reason": why} for reading, why in self.findings.dangerous],
            bad_rows=[
                {"row": entry.row, "serial": entry.cells.get("serial", ""), "problems": entry.problems}
                for entry in self.entries
                if entry.problems
            ],
            warnings=[*warnings, *self.locations.warnings, *passed_over, *origins],
            moved=self.locations.moved,
            new_locations=self.locations.new_names,
        )
