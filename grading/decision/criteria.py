"""The released way to list the criteria of `Facts`."""

from grading.decision.facts import Facts
from grading.decision.findings import Criterion as Criterion
from grading.decision.rules import Rules
from grading.evidence.kinds import findings_of
from grading.evidence.resistance import RESISTANCES as RESISTANCES


def judge_criteria(facts: Facts, rules: Rules) -> list[Criterion]:
    return [found for found in findings_of(facts.as_case(), rules) if isinstance(found, Criterion)]
