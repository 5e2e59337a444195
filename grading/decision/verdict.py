"""Released ways to grade `Facts` and to read a stored result."""

from typing import Any

from grading.decision.facts import Facts, Record
from grading.decision.rules import Rules
from grading.decision.uncoded import stored_missing_keys
from grading.decision.wording import DecisionRule, Wanted
from grading.evidence.kinds import judge

CAPACITY_TEST = Wanted.SOH()
DECISION_RULES = {rule.name.lower(): rule() for rule in DecisionRule}


def missing_keys_of(result: Record) -> set[str]:
    return set(stored_missing_keys(result))


def wanted_text(keys: set[str]) -> str:
    return " and ".join(wanted() for wanted in Wanted if wanted.name.lower() in keys)


def decide(facts: Facts, rules: Rules) -> dict[str, Any]:
    """The whole assessment as plain data. The grade is None while nothing can be told."""
    return {**facts.analysis, **judge(facts.as_case(), rules).as_json()}
