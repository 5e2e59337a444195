"""A policy's limits for one quantity, and the criterion that a measured value earns on them."""

from dataclasses import dataclass

from estimation.messages import Message
from grading.decision.findings import Criterion
from grading.decision.grades import RECYCLE, REUSE_GRADES, rank
from grading.decision.rules import Limits, Rules
from grading.decision.wording import Limit, LimitPhrase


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
        judged = value + toward_worse if rules.decision_rule == "guarded" else value
        grade, margin = self.grade(judged), None
        quantity = {"label": label, "unit": self.unit, "decimals": self.decimals}
        measured = LimitPhrase.MEASURED(value=value, uncertainty=uncertainty, **quantity)
        said = {"measured": measured, "criterion": key, "value": value, "uncertainty": uncertainty, "grade": grade}
        if grade == "A":
            text = Limit.MEETS(limit=self._bound(grade), **said)
        else:
            better = REUSE_GRADES[rank(grade) - 1]
            guard = LimitPhrase.GUARDED() if self.grade(value) != grade else ""
            said |= {"better": better, "better_limit": self._bound(better), "guard": guard}
            text = Limit.MISSES(**said) if grade == RECYCLE else Limit.MEETS_LOWER(limit=self._bound(grade), **said)
            margin = Limit.MARGIN(gap=abs(self.limit(better) - judged), better=better, **quantity)
        in_doubt = self.grade(value - toward_worse) != grade
        return Criterion(key, label, grade, text, value, uncertainty, self.unit, margin, in_doubt)
