"""Judging one safety check as it is recorded, and the released way to list the gates of `Facts`."""

from estimation.restoring import restore
from estimation.spec import CellSpec
from grading.decision.facts import Facts, Record
from grading.decision.findings import Gate as Gate
from grading.decision.rules import Rules
from grading.evidence.checks import CHECKS, Check
from grading.evidence.kinds import findings_of
from grading.evidence.readings import judge_leak as judge_leak
from grading.evidence.wording import Label

LABELS = {key: str(Label[key.upper()]()) for key in (*CHECKS, "expiry")}
MEASURED = ("incoming_voltage", "insulation")


def judge_check(check: Record, spec: CellSpec, rules: Rules) -> Gate:
    return restore(Check, check, {}).gate(spec, rules)


def judge_gates(facts: Facts, rules: Rules) -> list[Gate]:
    return [found for found in findings_of(facts.as_case(), rules) if isinstance(found, Gate)]
