"""The released way to list the resistances of `Facts`."""

from collections.abc import Iterator
from typing import Any

from estimation.plain import plain
from grading.decision.facts import Facts
from grading.evidence.resistance import RESISTANCES as RESISTANCES
from grading.evidence.resistance import resistances_of


def measured_resistances(facts: Facts) -> Iterator[dict[str, Any]]:
    return map(plain, resistances_of(facts.as_case()).values())
