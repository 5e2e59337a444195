"""The SOH that a screening model estimates from a short test. It stands in only where there is no capacity test."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Self

from estimation.messages import Message
from grading.decision.findings import AtWorst, Covers, Criterion, Figures, Finding, Health, Origin, Remark
from grading.decision.grades import REUSE_GRADES, rank
from grading.decision.rules import Rules
from grading.decision.scales import Scale
from grading.evidence.base import Case, Evidence
from grading.evidence.ladder_wording import CurveEstimated
from grading.evidence.wording import Estimated, Label

if TYPE_CHECKING:
    from grading.models import Battery


@dataclass(frozen=True)
class Estimate:
    # With its 90 % interval. None where the model declined.
    soh_percent: float | None
    low: float | None
    high: float | None
    needs_capacity_test: Message | None
    model: str
    model_id: int | None = None
    model_sha256: str = ""
    mape_percent: float | None = None
    coverage_percent: float | None = None
    training_cells: int | None = None
    measurement: int | None = None
    samples_sha256: str = ""
    taken_at: str = ""
    dated_by: str | None = None
    source: str = "site"
    simulated: bool = False
    drawn_for_check: bool = False
    # 1 for a pulse test, 2 for a short curve.
    rung: int = 1
    setup: str = ""
    awaits_references: bool = False
    # How many measured batteries its correction rests on.
    reference_cells: int = 0
    # The day and the conditions whose checks it needs.
    day: str = ""
    conditions: str = ""
    awaits_checks: bool = False
    uncorrected_percent: float | None = None
    uncorrected_high: float | None = None


def _wording(rung: int) -> type[Estimated] | type[CurveEstimated]:
    return CurveEstimated if rung == 2 else Estimated


def judge_interval(soh_percent: float, low: float, high: float, rules: Rules, rung: int = 1) -> Criterion:
    """Under either decision rule an estimate earns only the grade of its interval's lower end."""
    scale = Scale(rules.min_soh_percent, "%", higher_is_better=True)
    grade, best, margin = scale.grade(low), scale.grade(high), None
    wording = _wording(rung).IN_ONE_GRADE if grade == best else _wording(rung).SPANS_GRADES
    text = wording(soh_percent=soh_percent, low=low, high=high, grade=grade, best=best)
    if grade != "A":
        better = REUSE_GRADES[rank(grade) - 1]
        margin = Estimated.MARGIN(gap=scale.limit(better) - low, better=better)
    label = Label.SOH_ESTIMATE()
    return Criterion("soh_estimate", label, grade, text, soh_percent, (high - low) / 2, "%", margin, grade != best)


@dataclass(frozen=True)
class PulseEstimate(Evidence):
    estimate: Estimate | None = None

    @classmethod
    def gather(cls, battery: "Battery") -> Self:
        from grading.services.estimates import estimate_of

        return cls(estimate_of(battery))

    def judge(self, case: Case, rules: Rules) -> Iterator[Finding]:
        yield Figures("estimate", self.estimate)
        if case.analysis or not (found := self.estimate):
            return
        if found.needs_capacity_test:
            yield Remark(found.needs_capacity_test)
        if found.soh_percent is None or found.low is None or found.high is None:
            return
        yield (criterion := judge_interval(found.soh_percent, found.low, found.high, rules, found.rung))
        if not found.needs_capacity_test:
            yield AtWorst(criterion.grade) if criterion.in_doubt else Covers("soh")
        yield Origin(found.simulated, found.source == "customer")
        yield Health(
            found.soh_percent,
            (found.high - found.low) / 2,
            found.soh_percent * case.spec.rated_ah / 100,
            _wording(found.rung).BASIS(model=found.model, rated_ah=case.spec.rated_ah),
            estimated=True,
            tested_on=date.fromisoformat(found.taken_at[:10]) if found.taken_at else None,
            dated_by=found.dated_by,
        )
