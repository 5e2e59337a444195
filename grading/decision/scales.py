"""A policy's limits for one quantity, and the criterion that a measured value earns on them.

For a value x with expanded (95 %) uncertainty U, and a lower limit L:

    guarded acceptance:  x - U >= L
    simple acceptance:   x >= L

For an upper limit the signs are reversed. The grade is the best one whose limit is met.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from estimation.messages import Message
from grading.decision.findings import Criterion, Undecided
from grading.decision.grades import RECYCLE, REUSE_GRADES, rank
from grading.decision.rules import Limits, Rules
from grading.decision.wording import Limit, LimitPhrase


class Bounded(NamedTuple):
    """A measured value with its bounds at 95 %. `high` is None where the test gives no upper bound."""

    value: float
    low: float
    high: float | None


@dataclass(frozen=True)
class Scale:
    limits: Limits
    unit: str
    higher_is_better: bool = False
    decimals: int = 1

    def grade(self, value: float) -> str:
        sign = 1 if self.higher_is_better else -1
        return next((grade for grade in REUSE_GRADES if sign * (value - self.limit(grade)) >= -1e-9), RECYCLE)

    def limit(self, grade: str) -> float:
        return getattr(self.limits, grade)

    def _bound(self, grade: str) -> Message:
        return (LimitPhrase.AT_LEAST if self.higher_is_better else LimitPhrase.AT_MOST)(limit=self.limit(grade))

    def judge(self, key: str, label: str, value: float, uncertainty: float, rules: Rules) -> Criterion:
        toward_worse = -uncertainty if self.higher_is_better else uncertainty
        measured = LimitPhrase.MEASURED(value=value, uncertainty=uncertainty, **self._quantity(label))
        return self._criterion(key, label, measured, value, value + toward_worse, value - toward_worse, rules)

    def judge_understated(
        self, key: str, label: str, found: Bounded, rules: Rules, *, because: str, retest: Message
    ) -> Criterion | Undecided:
        """For a value that the reference test may exceed, where higher is better.

        The lower bound gives the grade. That is recycle only if the upper bound fails too, and otherwise undecided.
        """
        phrase, high = (LimitPhrase.OPEN, math.inf) if found.high is None else (LimitPhrase.BOUNDED, found.high)
        measured = phrase(low=found.low, high=found.high, **self._quantity(label))
        criterion = self._criterion(key, label, measured, found.value, found.low, high, rules)
        if criterion.grade != RECYCLE or not criterion.in_doubt:
            return criterion
        lowest = REUSE_GRADES[-1]
        said = {"measured": measured, "criterion": key, "grade": lowest, "because": because}
        return Undecided(Limit.UNDECIDED(limit=self._bound(lowest), **said), retest)

    def _quantity(self, label: str) -> dict[str, Any]:
        return {"label": label, "unit": self.unit, "decimals": self.decimals}

    def _criterion(
        self, key: str, label: str, measured: Message, value: float, worst: float, best: float, rules: Rules
    ) -> Criterion:
        """`worst` and `best` are the ends of the value's uncertainty interval."""
        judged, uncertainty = worst if rules.decision_rule == "guarded" else value, abs(value - worst)
        grade, margin = self.grade(judged), None
        said = {"measured": measured, "criterion": key, "value": value, "uncertainty": uncertainty, "grade": grade}
        if grade == "A":
            text = Limit.MEETS(limit=self._bound(grade), **said)
        else:
            better = REUSE_GRADES[rank(grade) - 1]
            guard = LimitPhrase.GUARDED() if self.grade(value) != grade else ""
            said |= {"better": better, "better_limit": self._bound(better), "guard": guard}
            text = Limit.MISSES(**said) if grade == RECYCLE else Limit.MEETS_LOWER(limit=self._bound(grade), **said)
            margin = Limit.MARGIN(gap=abs(self.limit(better) - judged), better=better, **self._quantity(label))
        in_doubt = self.grade(best) != grade
        return Criterion(key, label, grade, text, value, uncertainty, self.unit, margin, in_doubt)
