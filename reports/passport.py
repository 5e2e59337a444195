"""What the site knows of a battery, under the member names of the Battery Pass data model, and what it does not."""

from typing import Any

from grading.models import Assessment, Battery
from reports.models import PassportEntry
from reports.passports.idta_members import NEEDS_FIRST_LIFE, NO_MAKERS_FIGURE, NOT_ON_RECORD, UNMEASURED
from reports.passports.record import record_of
from reports.passports.values import Values, negative_events

_GENERAL = (
    "productIdentifier", "batteryPassportIdentifier", "batteryCategory", "batteryStatus", "batteryMass",
    "manufacturerInformation", "manufacturingDate", "manufacturingPlace", "operatorInformation", "puttingIntoService",
    "warrentyPeriod",
)  # fmt: skip
_TECHNICAL = (
    "ratedCapacity", "ratedEnergy", "nominalVoltage", "minimumVoltage", "maximumVoltage", "originalPowerCapability",
    "ratedMaximumPower", "powerCapabilityRatio", "powerFade", "initialInternalResistance", "initialSelfDischarge",
    "roundtripEfficiency", "roundTripEfficiencyFade", "roundTripEfficiencyat50PerCentCycleLife",
    "expectedNumberOfCycles", "expectedLifetime", "capacityThresholdForExhaustion", "lifetimeReferenceTest",
    "cRateLifeCycleTest", "temperatureRangeIdleState",
)  # fmt: skip
_CONDITION = (
    "remainingCapacity", "remainingEnergy", "capacityFade", "stateOfCertifiedEnergy", "stateOfCharge",
    "remainingPowerCapability", "remainingRoundTripEnergyEfficiency", "internalResistanceIncrease",
    "currentSelfDischargingRate", "evolutionOfSelfDischarge", "energyThroughput", "capacityThroughput",
    "numberOfFullCycles", "temperatureInformation", "negativeEvents",
)  # fmt: skip
_REASONS = {
    "batteryPassportIdentifier": "Whoever puts the battery back on the market issues it.",
    "batteryStatus": "It left the site without one. An engineer can declare it.",
    "stateOfCertifiedEnergy": "It takes a vehicle test under UN GTR 22, which a bench capacity is not.",
    **dict.fromkeys(
        ("energyThroughput", "capacityThroughput", "numberOfFullCycles", "temperatureInformation"), NEEDS_FIRST_LIFE
    ),
}
UNITS = {
    "batteryMass": "kg",
    "ratedCapacity": "Ah",
    "ratedEnergy": "kWh",
    "minimumVoltage": "V",
    "maximumVoltage": "V",
    "initialInternalResistance": "ohm, at 1 kHz",
    "expectedLifetime": "years",
    "remainingCapacity": "Ah, as in DIN DKE SPEC 99100",
    "remainingEnergy": "kWh",
    "capacityFade": "% of the rated capacity",
    "internalResistanceIncrease": "%, at 1 kHz",
    "currentSelfDischargingRate": "% a month",
}


def _general(battery: Battery, status: str | None) -> dict[str, Any]:
    return {
        "productIdentifier": battery.serial,
        "manufacturingDate": battery.manufactured_on and f"{battery.manufactured_on}T00:00:00Z",
        "batteryStatus": status and ("Reused" if status == PassportEntry.Status.REUSED else status.capitalize()),
        "batteryMass": battery.type.mass_kg,
    }


def _technical(battery: Battery) -> dict[str, Any]:
    kind, spec = battery.type, battery.type.spec()
    new_ohm = kind.new_acir_ohm
    return {
        "ratedCapacity": kind.rated_capacity_ah,
        "ratedEnergy": kind.rated_energy_wh and kind.rated_energy_wh / 1000,
        "minimumVoltage": spec.v_min * spec.series,
        "maximumVoltage": spec.v_max * spec.series,
        "initialInternalResistance": new_ohm and [{"ohmicResistance": new_ohm, "batteryComponent": kind.level}],
        "expectedLifetime": kind.calendar_life_years,
    }


def _condition(assessment: Assessment, found: Values) -> dict[str, Any]:
    updated = {"lastUpdate": assessment.created_at.isoformat(timespec="seconds")}
    values = {
        "currentSelfDischargingRate": found.self_discharge_percent,
        "remainingCapacity": found.capacity_ah,
        "remainingEnergy": found.energy_kwh,
        "capacityFade": found.capacity_fade_percent,
    }
    known: dict[str, Any] = {
        name: {f"{name}Value": value, **updated} for name, value in values.items() if value is not None
    }
    if found.acir_increase_percent is not None:
        increase = {"internalResistanceIncreaseValue": found.acir_increase_percent}
        known["internalResistanceIncrease"] = [increase | {"batteryComponent": assessment.battery.level} | updated]
    return known | {
        "negativeEvents": [{"negativeEvent": harm, **updated} for harm in negative_events(assessment)] or None
    }


def passport_of(battery: Battery) -> dict[str, Any]:
    unknown: list[dict[str, str]] = []

    def section(name: str, members: tuple[str, ...], values: dict[str, Any], reason: str) -> dict[str, Any]:
        known = {member: value for member, value in values.items() if value is not None}
        lacking = (member for member in members if member not in known)
        unknown.extend(
            {"section": name, "member": member, "reason": _REASONS.get(member, reason)} for member in lacking
        )
        return {name: known}

    assessment = battery.assessment
    record = record_of(battery)
    general = _general(battery, record.status)
    condition = _condition(assessment, record.values) if assessment and record.values else {}
    return {
        "modelledOn": "Battery Pass data model: General Product Information 1.2.0, Performance and Durability 1.2.1",
        **record.shared_members(),
        **section("generalProductInformation", _GENERAL, general, NOT_ON_RECORD),
        "performanceAndDurability": {
            **section("batteryTechicalProperties", _TECHNICAL, _technical(battery), NO_MAKERS_FIGURE),
            **section("batteryCondition", _CONDITION, condition, UNMEASURED),
        },
        "units": UNITS,
        "unknown": unknown,
    }
