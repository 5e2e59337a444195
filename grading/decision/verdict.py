"""Gates and criteria put together into a grade, with its reasons."""

from collections.abc import Iterator
from typing import Any

from estimation.history.comparison import compare_soh
from estimation.plain import plain
from grading.decision.criteria import Criterion, judge_criteria
from grading.decision.facts import Facts, Record
from grading.decision.gates import Gate, judge_gates
from grading.decision.grades import RECYCLE, rank
from grading.decision.resistances import RESISTANCES, measured_resistances
from grading.decision.rules import Rules

DECISION_RULES = {
    "guarded": "Guarded acceptance: a value must clear a limit by its expanded (95 %) uncertainty.",
    "simple": "Simple acceptance: the measured value is compared with the limit, with no guard band.",
}
CAPACITY_TEST = "a capacity test"
_WANTED = {
    "soh": CAPACITY_TEST,
    "visual": "a visual inspection",
    "incident": "a check of crash, flood and fire history",
    "recall": "a check for open recalls",
    "incoming_voltage": "the incoming voltage",
    "insulation": "an insulation test",
    "resistance": "a resistance reading, with the type's value when new",
    "self_discharge": "a self-discharge test",
    "expiry": "the date of manufacture, with the type's calendar life",
    "usage": "a usage log",
    "cell_spread": "a capacity test with cell taps",
}
_REFERENCE_TEST = "test its capacity again at 0.2C and 25 °C, from full to empty"
_SETTLED_BY = {
    "soh": _REFERENCE_TEST,
    "energy": _REFERENCE_TEST,
    "cell_spread": "balance the cells, then run a capacity test with cell taps",
    "self_discharge": "run a self-discharge test over more days",
}
# Beyond this factor from the type's normal R0 to AC-IR ratio, one of the two is suspect.
_USUAL_RATIO_FACTOR = 1.5
_LEAST_OF_NEW = 0.3
_MOST_GAIN_POINTS = 3.0
# Milliohms given as ohms are a thousand times too high.
_MOST_OF_NEW = 100


def _missing(facts: Facts, rules: Rules, gates: list[Gate], criteria: list[Criterion]) -> list[str]:
    known = {gate.key for gate in gates if gate.passed is not None} | {criterion.key for criterion in criteria}
    if known & RESISTANCES.keys():
        known.add("resistance")
    if facts.usage and facts.usage["stress"] != "unknown":
        known.add("usage")
    if facts.level == "cell":
        known |= {"insulation", "cell_spread"}
    settled = any(criterion.key == "soh_estimate" and not criterion.in_doubt for criterion in criteria)
    if settled and facts.screened and not facts.screened["needs_capacity_test"]:
        known.add("soh")
    return [_WANTED[key] for key in dict.fromkeys(("soh", *rules.required)) if key not in known]


def _acir(facts: Facts) -> dict[str, Any] | None:
    reading, new = facts.latest_reading("acir_ohm"), facts.baselines.get("acir_ohm")
    if reading is None:
        return None
    ohm, r0 = reading["value"], facts.analysis.get("r0_ohm")
    model_ohm = facts.analysis.get("impedance_1khz_ohm")
    return {"ohm": ohm, "new_ohm": new, "ratio": new and ohm / new, "r0_ratio": r0 and r0 / ohm, "model_ohm": model_ohm}


def _warnings(facts: Facts, rules: Rules, acir: dict[str, Any] | None) -> Iterator[str]:
    yield from (*facts.warnings, *facts.analysis.get("warnings", ()))
    insulation = [check["value"] for check in facts.checks if check["kind"] == "insulation" and check.get("value")]
    if insulation and min(insulation) < rules.warn_insulation_ohm:
        yield f"Insulation of {min(insulation) / 1e3:,.0f} kΩ is low: a healthy unit reads megohms."
    for found in measured_resistances(facts):
        if found["new_ohm"] and found["ohm"] > _MOST_OF_NEW * found["new_ohm"]:
            yield f"{found['label']} is {found['ohm']:g} Ω. If milliohms were meant, void it and record it again."
    normal = facts.baselines.get("r0_acir_ratio")
    if acir and acir["r0_ratio"] and normal:
        factor = acir["r0_ratio"] / normal
        if max(factor, 1 / factor) > _USUAL_RATIO_FACTOR:
            yield (
                f"Fitted R0 is {acir['r0_ratio']:.1f} times the 1 kHz resistance, where {normal:g} is normal for "
                "the type: look for a bad contact or a bad cell."
            )


def _doubts(facts: Facts) -> Iterator[str]:
    """Figures that are too good to be true."""
    for found in measured_resistances(facts):
        if found["new_ohm"] and found["ohm"] < _LEAST_OF_NEW * found["new_ohm"]:
            share = found["ohm"] / found["new_ohm"]
            yield f"{found['label']} is {share:.2g} times its value when new. Check the units of both."
    if facts.analysis and (older := facts.older_test):
        gain = facts.analysis["soh_percent"] - older["soh_percent"]
        if gain > _MOST_GAIN_POINTS + facts.analysis["soh_uncertainty_percent"] + older["soh_uncertainty_percent"]:
            yield (
                f"An earlier test gave an SOH of {older['soh_percent']:.1f} %, so the uploaded one may be older still. "
                "Void whichever does not describe the battery today."
            )


def _next_test(missing: list[str], holds: list[str], deciding: list[Criterion]) -> str | None:
    if missing:
        return f"Record {'; '.join(missing)}."
    if holds:
        return (
            "Settle what holds the grade. For a file: void it, then test again or upload it with the right column map."
        )
    if deciding and all(criterion.in_doubt for criterion in deciding):
        remedy = _SETTLED_BY.get(deciding[0].key, "measure it again at 25 °C, near half charge, with clean contacts")
        return f"{deciding[0].label} is within its uncertainty of a better grade: {remedy}."
    return None


def _lapsed_downgrade(facts: Facts, grade: str | None) -> list[str]:
    if not (facts.override and facts.override.get("lapsed") and grade and rank(facts.override["grade"]) > rank(grade)):
        return []
    text = "{engineer} had lowered it to {grade} ({reason}). An engineer must set the grade again, on the new evidence."
    return [text.format(**facts.override)]


def missing_keys_of(result: Record) -> set[str]:
    return {key for key, wanted in _WANTED.items() if wanted in result["missing"]}


def wanted_text(keys: set[str]) -> str:
    return " and ".join(wanted for key, wanted in _WANTED.items() if key in keys)


def _estimated_figures(facts: Facts) -> dict[str, Any]:
    if not (estimate := facts.screened):
        return {}
    return {
        "soh_percent": estimate["soh_percent"],
        "soh_uncertainty_percent": (estimate["high"] - estimate["low"]) / 2,
        "capacity_ah": estimate["soh_percent"] * facts.spec.rated_ah / 100,
        "soh_basis": f"Estimated from a pulse test by {estimate['model']}, over the rated {facts.spec.rated_ah:g} Ah.",
    }


def decide(facts: Facts, rules: Rules) -> dict[str, Any]:
    """The whole assessment as plain data. The grade is None while nothing can be told."""
    gates, criteria = judge_gates(facts, rules), judge_criteria(facts, rules)
    criteria.sort(key=lambda criterion: -rank(criterion.grade))
    failed = [gate for gate in gates if gate.passed is False]
    # A failed gate is final: no further test could change the outcome, and cycling the battery may be unsafe.
    missing = [] if failed else _missing(facts, rules, gates, criteria)
    holds = [] if failed else list(dict.fromkeys([*facts.holds, *facts.analysis.get("holds", ()), *_doubts(facts)]))
    grade = RECYCLE if failed else criteria[0].grade if facts.analysis or facts.screened else None
    holds += _lapsed_downgrade(facts, grade)
    deciding = [] if failed else [criterion for criterion in criteria if criterion.grade == grade]
    reasons = [gate.text for gate in failed] or [criterion.text for criterion in criteria]
    override = None
    if facts.override and grade and not failed and not facts.override.get("lapsed"):
        override = {**facts.override, "computed_grade": grade}
        reasons.insert(0, f"{override['engineer']} changed the grade from {grade} to {override['grade']}.")
        grade = override["grade"]
    if missing:
        reasons.append(f"{'The grade is provisional' if grade else 'Cannot tell yet'}. Missing: {'; '.join(missing)}.")
    if CAPACITY_TEST in missing and facts.estimate and facts.estimate["needs_capacity_test"]:
        reasons.append(facts.estimate["needs_capacity_test"])
    reasons += [f"The grade is held: {hold}" for hold in holds]
    acir = _acir(facts)
    bench = facts.analysis.get("soh_percent"), facts.analysis.get("soh_uncertainty_percent")
    comparison = compare_soh(facts.usage, *bench) if facts.usage else None
    warnings = [*_warnings(facts, rules, acir), *(comparison["disagreements"] if comparison else ())]
    return plain(
        {
            "capacity_ah": None,
            "soh_percent": None,
            "soh_uncertainty_percent": None,
            **facts.analysis,
            **_estimated_figures(facts),
            "soh_estimated": bool(facts.screened),
            "estimate": facts.estimate,
            "grade": grade,
            "provisional": bool(missing or holds),
            "reasons": reasons,
            "missing": missing,
            "holds": holds,
            "warnings": list(dict.fromkeys(warnings)),
            "deciding_criterion": failed[0].key if failed else deciding[0].key if deciding else None,
            "margin": deciding[0].margin if deciding else None,
            "next_test": _next_test(missing, holds, deciding),
            "uses": next((uses for name, uses in rules.uses.items() if name == grade), ()),
            "decision_rule": DECISION_RULES[rules.decision_rule],
            "gates": gates,
            "criteria": criteria,
            "acir": acir,
            "resistances": list(measured_resistances(facts)),
            "soh_comparison": comparison,
            "usage": facts.usage,
            "override": override,
        }
    )
