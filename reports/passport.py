"""What the site knows of a battery, under the member names of the Battery Pass data model, and what it does not."""

from typing import Any

from grading.decision.grades import RECYCLE
from grading.models import Assessment, Battery
from grading.services.reviews import current_standing
from grading.services.standing import Standing
from grading.services.standing_wording import Doubt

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
_LIFETIME = "It covers the whole first life, which only the battery's management system knows."
_REASONS = {
    "batteryPassportIdentifier": "Whoever puts the battery back on the market issues it.",
    "batteryStatus": "It depends on the use that the battery is put to.",
    "stateOfCertifiedEnergy": "It takes a vehicle test under UN GTR 22, which a bench capacity is not.",
    **dict.fromkeys(
        ("energyThroughput", "capacityThroughput", "numberOfFullCycles", "temperatureInformation"), _LIFETIME
    ),
}
UNITS = {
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


def _general(battery: Battery, standing: Standing) -> dict[str, Any]:
    waste = battery.status == Battery.Status.RECYCLED or (standing.stands and standing.grade == RECYCLE)
    return {
        "productIdentifier": battery.serial,
        "manufacturingDate": battery.manufactured_on and f"{battery.manufactured_on}T00:00:00Z",
        "batteryStatus": "Waste" if waste else None,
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


def _condition(assessment: Assessment, standing: Standing) -> dict[str, Any]:
    result = assessment.result
    updated = {"lastUpdate": assessment.created_at.isoformat(timespec="seconds")}
    leak = next((found["value"] for found in result["criteria"] if found["key"] == "self_discharge"), None)
    values = {"currentSelfDischargingRate": leak}
    # An estimate, or a measurement in doubt, is not a known capacity.
    if result.get("discharges") and not result["holds"] and not standing.doubt(Doubt.TYPE_CHANGED):
        values |= {
            "remainingCapacity": result["capacity_ah"],
            "remainingEnergy": result["energy_wh"] / 1000,
            "capacityFade": 100 - result["soh_percent"],
        }
    known: dict[str, Any] = {
        name: {f"{name}Value": value, **updated} for name, value in values.items() if value is not None
    }
    if ratio := (result["acir"] or {}).get("ratio"):
        increase = {"internalResistanceIncreaseValue": 100 * (ratio - 1), "batteryComponent": assessment.battery.level}
        known["internalResistanceIncrease"] = [increase | updated]
    # No failed gate is not proof of no harmful event, so the list is given only when it has an entry.
    harms = [gate["text"] for gate in result["gates"] if gate["passed"] is False]
    harms += [breach["finding"] for breach in assessment.inputs.get("breaches", ())]
    events = [{"negativeEvent": harm, **updated} for harm in harms]
    return known | {"negativeEvents": events or None}


def passport_of(battery: Battery) -> dict[str, Any]:
    unknown: list[dict[str, str]] = []

    def section(name: str, members: tuple[str, ...], values: dict[str, Any], reason: str) -> dict[str, Any]:
        known = {member: value for member, value in values.items() if value is not None}
        lacking = (member for member in members if member not in known)
        unknown.extend(
            {"section": name, "member": member, "reason": _REASONS.get(member, reason)} for member in lacking
        )
        return {name: known}

    assessment, unstated = battery.assessment, "The maker's figure is not on record at this site."
    standing = current_standing(battery)
    general = _general(battery, standing)
    condition = _condition(assessment, standing) if assessment else {}
    return {
        "modelledOn": "Battery Pass data model: General Product Information 1.2.0, Performance and Durability 1.2.1",
        "simulated": bool(assessment and assessment.simulated),
        "standing": {"stands": standing.stands, "doubts": [doubt.as_json() for doubt in standing.doubts]},
        **section("generalProductInformation", _GENERAL, general, "It is not on record at this site."),
        "performanceAndDurability": {
            **section("batteryTechicalProperties", _TECHNICAL, _technical(battery), unstated),
            **section("batteryCondition", _CONDITION, condition, "It has not been measured at this site."),
        },
        "units": UNITS,
        "unknown": unknown,
    }
