"""Findings put together into a grade, with its reasons."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import TypeVar

from estimation.messages import Message
from grading.decision.findings import (
    AtBest,
    AtWorst,
    Caution,
    Covers,
    Criterion,
    Expiry,
    Figures,
    Finding,
    Gate,
    Health,
    Hold,
    Origin,
    Remark,
    Undecided,
)
from grading.decision.grades import GRADES, RECYCLE, rank
from grading.decision.result import AppliedOverride, Result
from grading.decision.rules import Rules
from grading.decision.wording import (
    DecisionRule,
    Inconclusive,
    NextTest,
    Overdue,
    OverrideHold,
    Reason,
    Retest,
    Wanted,
    coded,
)

_Found = TypeVar("_Found")
_SETTLED_BY = {
    "soh": Retest.CAPACITY,
    "energy": Retest.CAPACITY,
    "cell_spread": Retest.CELL_SPREAD,
    "self_discharge": Retest.SELF_DISCHARGE,
}


@dataclass(frozen=True)
class Override:
    """An engineer's grade. It has lapsed if the evidence or the policy has changed since."""

    grade: str
    engineer: str
    reason: str
    lapsed: bool = False


def _all(kind: type[_Found], findings: Sequence[Finding]) -> list[_Found]:
    return [finding for finding in findings if isinstance(finding, kind)]


def best_grade(findings: Sequence[Finding]) -> str:
    """The best grade that is still possible, whatever the SOH turns out to be."""
    if any(gate.passed is False for gate in _all(Gate, findings)):
        return RECYCLE
    return max((found.grade for found in _all(AtBest, findings)), key=rank, default=GRADES[0])


def _needless(findings: Sequence[Finding], override: Override | None) -> list[Covers]:
    """The requirements whose tests could not change the grade. None is waived if an override raises the grade."""
    best = best_grade(findings)
    if override and not override.lapsed and rank(override.grade) < rank(best):
        return []
    if best == RECYCLE:
        return [Covers("soh"), Covers("cell_spread"), Covers("self_discharge")]
    return [Covers("soh") for worst in _all(AtWorst, findings) if rank(worst.grade) <= rank(best)]


def _last_fresh_day(health: Health | None, rules: Rules) -> date | None:
    if health is None or health.tested_on is None:
        return None
    return health.tested_on + min(timedelta(days=rules.max_test_age_days), date.max - health.tested_on)


def _missing(findings: Sequence[Finding], rules: Rules, too_old: Health | None) -> dict[str, Message]:
    """The evidence that is still needed, by the key of its requirement."""
    known = {gate.key for gate in _all(Gate, findings) if gate.passed is not None}
    known |= {found.key for found in _all(Criterion, findings)} | {met.requirement for met in _all(Covers, findings)}
    missing = {key: Wanted[key.upper()]() for key in ("soh", *rules.required) if key not in known}
    if too_old and too_old.tested_on:
        missing["soh"] = Overdue.TEST(days=rules.max_test_age_days, tested_on=too_old.tested_on.isoformat())
    return missing


def _stands_until(findings: Sequence[Finding], last_fresh_day: date | None, today: date | None) -> date | None:
    days = [expiry.on - timedelta(days=1) for expiry in _all(Expiry, findings)]
    days += [last_fresh_day] if last_fresh_day and today else []
    return min((day for day in days if today is None or day >= today), default=None)


def holds_that_matter(findings: Sequence[Finding]) -> list[Hold]:
    """All holds, less those on a criterion when another criterion, which is not held, gives recycle anyway."""
    holds = _all(Hold, findings)
    held = {hold.criterion for hold in holds}
    condemned = any(found.grade == RECYCLE and found.key not in held for found in _all(Criterion, findings))
    return [hold for hold in holds if not (hold.criterion and condemned)]


def _open_holds(holds: list[Hold], failed: list[Gate], override: Override | None) -> list[Hold]:
    """The holds that remain. A failed gate ends them, unless every failure is itself held as a possible entry error."""
    if failed:
        all_held = {gate.key for gate in failed} <= {hold.gate for hold in holds}
        return [hold for hold in holds if hold.outlasts_gates or (hold.gate and all_held)]
    return [hold for hold in holds if not (override and not override.lapsed and override.grade in hold.lifted_by)]


def _lapsed_downgrade(override: Override | None, grade: str | None) -> list[Hold]:
    if not (override and override.lapsed and grade and rank(override.grade) > rank(grade)):
        return []
    lapsed = OverrideHold.LAPSED(engineer=override.engineer, grade=override.grade, reason=override.reason)
    return [Hold(lapsed, NextTest.OVERRIDE_AGAIN())]


def _next_test(missing: list[Message], holds: list[Hold], deciding: list[Criterion]) -> Message | None:
    # Nobody should be sent to test a battery that may be dangerous.
    if urgent := next((hold for hold in holds if hold.unsafe), None):
        return urgent.remedy or NextTest.SETTLE()
    if missing:
        return NextTest.RECORD(missing="; ".join(missing))
    if holds:
        return holds[0].remedy or NextTest.SETTLE()
    if deciding and all(criterion.in_doubt for criterion in deciding):
        remedy = _SETTLED_BY.get(deciding[0].key, Retest.RESISTANCE)
        return NextTest.IN_DOUBT(label=deciding[0].label, remedy=remedy())
    return None


def _uses(grade: str | None, gates: list[Gate], rules: Rules) -> tuple[str, ...]:
    """No battery suits a vehicle while it is not known whether it has been in a crash."""
    crash_free = any(gate.key == "incident" and gate.passed for gate in gates)
    uses = next((uses for name, uses in rules.uses.items() if name == grade), ())
    return tuple(use for use in uses if crash_free or use != "vehicle")


def _described(result: Result, findings: Sequence[Finding], health: Health | None) -> Result:
    """The result with the warnings, origin, figures and SOH that the findings give."""
    origins = _all(Origin, findings)
    result = replace(
        result,
        warnings=tuple(dict.fromkeys(coded(caution.message) for caution in _all(Caution, findings))),
        simulated=any(origin.simulated for origin in origins),
        customer_supplied=any(origin.customer_supplied for origin in origins),
        figures={figures.key: figures.record for figures in _all(Figures, findings)},
    )
    if health is None:
        return result
    return replace(
        result,
        capacity_ah=health.capacity_ah,
        soh_percent=health.soh_percent,
        soh_uncertainty_percent=health.uncertainty_percent,
        soh_basis=health.basis,
        soh_estimated=health.estimated,
        tested_on=health.tested_on,
        dated_by=health.dated_by,
    )


def conclude(
    findings: Sequence[Finding], rules: Rules, override: Override | None = None, today: date | None = None
) -> Result:
    """Without `today`, no test is too old."""
    gates, criteria = _all(Gate, findings), sorted(_all(Criterion, findings), key=lambda found: -rank(found.grade))
    failed = [gate for gate in gates if gate.passed is False]
    health = next(iter(_all(Health, findings)), None)
    last_fresh_day = _last_fresh_day(health, rules)
    too_old = bool(not failed and today and last_fresh_day and today > last_fresh_day)
    # After a failed gate no further test could change the outcome, and cycling the battery may be unsafe.
    needless = _needless(findings, override)
    wanted = {} if failed else _missing([*findings, *needless], rules, health if too_old else None)
    grade = RECYCLE if failed else criteria[0].grade if criteria and (health or needless) else None
    if (undecided := _all(Undecided, findings)) and grade != RECYCLE:
        grade, wanted["soh"] = None, Inconclusive.TEST(retest=undecided[0].retest)
    elif undecided and not too_old:
        wanted.pop("soh", None)
    missing = list(wanted.values())
    holds = _open_holds(holds_that_matter(findings), failed, override) + _lapsed_downgrade(override, grade)
    held = tuple(dict.fromkeys(coded(hold.message) for hold in holds))
    deciding = [] if failed else [criterion for criterion in criteria if criterion.grade == grade]
    performance = [criterion.text for criterion in criteria]
    unknown = [one.text for one in undecided]
    reasons = [gate.text for gate in failed] or (performance + unknown if grade else unknown + performance)
    applied = None
    if override and grade and not failed and not override.lapsed:
        applied = AppliedOverride(override.grade, override.engineer, override.reason, computed_grade=grade)
        reasons.insert(0, Reason.OVERRIDDEN(engineer=override.engineer, computed_grade=grade, grade=override.grade))
        grade = override.grade
    if missing:
        reasons.append((Reason.PROVISIONAL if grade else Reason.CANNOT_TELL)(missing="; ".join(missing)))
        reasons += [coded(remark.message) for remark in _all(Remark, findings)]
    result = Result(
        grade=grade,
        provisional=bool(missing or holds),
        reasons=(*reasons, *(Reason.HELD(hold=hold, hold_code=hold.code) for hold in held)),
        missing=tuple(missing),
        missing_keys=tuple(wanted),
        test_too_old=too_old,
        stands_until=None if failed else _stands_until(findings, last_fresh_day, today),
        holds=held,
        unsafe=any(hold.unsafe for hold in holds),
        deciding_criterion=failed[0].key if failed else deciding[0].key if deciding else None,
        margin=deciding[0].margin if deciding else None,
        next_test=_next_test(missing, holds, deciding),
        uses=_uses(grade, gates, rules),
        decision_rule=DecisionRule[rules.decision_rule.upper()](),
        gates=tuple(gates),
        criteria=tuple(criteria),
        override=applied,
    )
    return _described(result, findings, health)
