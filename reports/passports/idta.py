"""What the site knows of a battery as the JSON payloads of IDTA 02035, and what it does not."""

from typing import Any

from grading.evidence.lineage import made_on
from grading.models import Battery
from grading.services.site import issuer
from reports.models import PassportEntry
from reports.passports.idta_members import AREAS, GENERAL, PARTS, RATINGS, RESISTANCE, Part
from reports.passports.record import Record, record_of
from reports.passports.values import negative_events

_CHEMISTRIES = {
    "nmc": "Lithium nickel manganese cobalt oxide",
    "nca": "Lithium nickel cobalt aluminium oxide",
    "lco": "Lithium cobalt oxide",
    "lmo": "Lithium manganese oxide",
    "lfp": "Lithium iron phosphate",
    "lto": "Lithium titanate",
}


def _manufacturer(battery: Battery, status: str | None) -> str | None:
    """Under Article 38(11), whoever gives a battery a second life is its manufacturer."""
    if status in (None, PassportEntry.Status.ORIGINAL, PassportEntry.Status.WASTE):
        return battery.type.manufacturer or None
    site = issuer()
    return site.name if site.named else None


def _technical(battery: Battery, record: Record, maker: str | None) -> dict[str, Any]:
    kind, spec, level, values = battery.type, battery.type.spec(), battery.level.capitalize(), record.values
    return {
        f"{GENERAL}ManufacturerName": maker,
        f"{GENERAL}BatteryMass": kind.mass_kg,
        f"{RATINGS}MinVoltage": spec.v_min * spec.series,
        f"{RATINGS}MaxVoltage": spec.v_max * spec.series,
        f"{RATINGS}RatedCapacity": kind.rated_capacity_ah,
        f"{RATINGS}CapacityFade": values and values.capacity_fade_percent,
        f"{RESISTANCE}InitialInternalResistanceAtBattery{level}Level": kind.new_acir_ohm,
        f"{RESISTANCE}InternalResistanceIncreaseAtBattery{level}Level": values and values.acir_increase_percent,
        f"{AREAS}Lifetime.ExpectedLifetimeInCalendarYears": kind.calendar_life_years,
    }


def _condition(battery: Battery, record: Record) -> dict[str, Any]:
    if not (battery.assessment and (values := record.values)):
        return {}
    updated = {"LastUpdate": values.assessed_at}
    figures = {"RemainingCapacity": values.energy_kwh, "CurrentSelfDischargingRate": values.self_discharge_percent}
    events = [{"NegativeEventValue": harm, **updated} for harm in negative_events(battery.assessment)]
    known = {name: {f"{name}Value": value, **updated} for name, value in figures.items() if value is not None}
    return {**known, "NegativeEvents": events or None}


def _known(battery: Battery, record: Record) -> dict[str, dict[str, Any]]:
    """By part and path. None is not known."""
    maker, made, chemistry = _manufacturer(battery, record.status), made_on(battery), battery.type.chemistry
    return {
        "DppMetadata": {"granularity": "Item"},
        "Nameplate": {
            "ManufacturerName": maker and [{"en": maker}],
            "SerialNumber": battery.serial,
            "DateOfManufacture": made and made.isoformat(),
            "LifeCycleStage": record.status,
        },
        "TechnicalData": _technical(battery, record, maker),
        "ProductCondition": _condition(battery, record),
        "MaterialComposition": {
            "BatteryChemistry": {"ShortName": chemistry.upper(), "ClearName": _CHEMISTRIES[chemistry]}
        },
    }


def _submodel(part: Part, known: dict[str, Any]) -> dict[str, Any]:
    payload: dict[str, Any] = {}
    given = [member for member in part.members if known.get(member.path) is not None]
    for member in given:
        *groups, name = member.path.split(".")
        inner = payload
        for group in groups:
            inner = inner.setdefault(group, {})
        inner[name] = known[member.path]
    return {
        "semanticId": part.semantic_id,
        "payload": payload,
        "semanticIds": {member.path: member.semantic_id for member in given},
        "units": {member.path: member.unit for member in given if member.unit},
    }


def idta_passport_of(battery: Battery) -> dict[str, Any]:
    record = record_of(battery)
    known = _known(battery, record)
    return {
        "modelledOn": "IDTA 02035 Digital Battery Passport, parts 1 to 7, and DPP Metadata",
        **record.shared_members(),
        "submodels": {part.name: _submodel(part, known.get(part.name, {})) for part in PARTS},
        "missing": [
            {"submodel": part.name, "member": member.path, "required": member.required, "reason": member.reason}
            for part in PARTS
            for member in part.members
            if known.get(part.name, {}).get(member.path) is None
        ],
    }
