"""Safety gates. A failed one means recycle, whatever the performance."""

from dataclasses import dataclass

from estimation.spec import CellSpec
from grading.decision.facts import Facts, Record
from grading.decision.rules import Rules

LABELS = {
    "visual": "Visual inspection",
    "incident": "Crash, flood or fire history",
    "recall": "Recall status",
    "incoming_voltage": "Incoming voltage",
    "insulation": "Insulation",
    "bench_stop": "Safety stop on the bench",
    "expiry": "Calendar expiry",
}
MEASURED = ("incoming_voltage", "insulation")


@dataclass(frozen=True)
class Gate:
    key: str
    label: str
    passed: bool | None
    text: str


def judge_check(check: Record, spec: CellSpec, rules: Rules) -> Gate:
    kind, value = check["kind"], check.get("value")
    passed, finding = check.get("passed") is not False, check.get("note", "")
    if kind == "incoming_voltage" and value is not None:
        low = (spec.v_min - rules.max_undervoltage_v) * spec.series
        high = (spec.v_max + rules.max_overvoltage_v) * spec.series
        passed &= low <= value <= high
        finding = f"{value:g} V, where {low:.4g} to {high:.4g} V is allowed. {finding}"
    elif kind == "insulation" and value is not None:
        least = rules.min_insulation_ohm_per_v * spec.v_max * spec.series
        passed &= value >= least
        finding = f"{value / 1e3:,.1f} kΩ, where at least {least / 1e3:,.1f} kΩ is needed. {finding}"
    finding = finding.strip().rstrip(".")
    text = f"{LABELS[kind]} {'passed' if passed else 'failed'}{f': {finding}' if finding else ''}."
    return Gate(kind, LABELS[kind], passed, text)


def _gate_from_checks(kind: str, facts: Facts, rules: Rules) -> Gate:
    checks = [check for check in facts.checks if check["kind"] == kind]
    if kind == "recall":
        # A recall can be closed, on the battery that it was recorded for. Any other failure stands until it is voided.
        checks = list({check.get("battery"): check for check in checks}.values())
    if not (judged := [judge_check(check, facts.spec, rules) for check in checks]):
        return Gate(kind, LABELS[kind], None, f"{LABELS[kind]}: none recorded.")
    return next((gate for gate in judged if not gate.passed), judged[-1])


def judge_leak(percent_a_month: float, rules: Rules) -> Gate | None:
    """The failed gate, if it fails."""
    text = f"It loses {percent_a_month:.1f} % a month at rest, which points to an internal short."
    failed = percent_a_month > rules.max_self_discharge_percent.C
    return Gate("self_discharge", "Self-discharge", False, text) if failed else None


def judge_gates(facts: Facts, rules: Rules) -> list[Gate]:
    gates = [_gate_from_checks(kind, facts, rules) for kind in LABELS if kind != "expiry"]
    expiry = {
        None: "Calendar expiry: the date of manufacture or the type's calendar life is not known.",
        False: "It is within the maker's calendar life.",
        True: "It is past the maker's calendar life.",
    }[facts.expired]
    gates.append(Gate("expiry", LABELS["expiry"], None if facts.expired is None else not facts.expired, expiry))
    leaks = (reading["value"] for reading in facts.readings if reading["kind"] == "self_discharge_percent")
    if leaking := judge_leak(max(leaks, default=0.0), rules):
        gates.append(leaking)
    for module in facts.modules:
        if module["gate_failed"]:
            gates.append(Gate("modules", "Parts", False, f"Its part {module['serial']} failed a safety gate."))
    return gates
