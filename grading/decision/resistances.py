"""Each kind of resistance that was measured, with its uncertainty and its own kind of baseline."""

from collections.abc import Iterator
from typing import Any

from estimation.budgets import resistance_budget
from grading.decision.facts import Facts, Record

RESISTANCES = {
    "acir_ohm": "1 kHz resistance",
    "dcr_two_tier_ohm": "Two-tier DC resistance",
    "dcr_10s_ohm": "10 s pulse resistance",
    "r0_ohm": "Fitted R0",
}


def _from_reading(reading: Record) -> dict[str, Any]:
    ohm, role = reading["value"], "meter" if reading["kind"] == "acir_ohm" else "cycler"
    if stated := reading.get("uncertainty"):
        return {
            "ohm": ohm,
            "uncertainty_ohm": stated,
            "budget": [{"source": "as stated", "percent": 100 * stated / ohm}],
        }
    instrument: Record = next((used for used in reading.get("instruments") or () if used.get("role") == role), {})
    conditions: dict[str, Any] = {name: reading.get(name) for name in ("temperature_c", "soc_percent")}
    budget = resistance_budget(reading["kind"], ohm, accuracy_percent=instrument.get("accuracy_percent"), **conditions)
    return {"ohm": ohm, "uncertainty_ohm": budget.of(ohm), "budget": budget.rows()}


def _from_analysis(kind: str, analysis: Record) -> dict[str, Any] | None:
    if not (ohm := analysis.get(kind)):
        return None
    if kind == "r0_ohm" and analysis.get("r0_uncertainty_ohm"):
        return {"ohm": ohm, "uncertainty_ohm": analysis["r0_uncertainty_ohm"], "budget": analysis["resistance_budget"]}
    conditions = (analysis.get("dcr_conditions") or {}).get(kind) or {}
    return _from_reading({"kind": kind, "value": ohm, **conditions})


def measured_resistances(facts: Facts) -> Iterator[dict[str, Any]]:
    for kind, label in RESISTANCES.items():
        reading = facts.latest_reading(kind)
        # A reading and a test's log may each give it, and the worse counts.
        candidates = filter(None, [reading and _from_reading(reading), _from_analysis(kind, facts.analysis)])
        if found := max(candidates, key=lambda one: one["ohm"], default=None):
            yield {"kind": kind, "label": label, "new_ohm": facts.baselines.get(kind), **found}
