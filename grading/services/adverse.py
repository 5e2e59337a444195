"""Whether withdrawing evidence would improve a battery's result, which only an engineer may do."""

from collections.abc import Iterator
from contextlib import contextmanager

from django.core.exceptions import PermissionDenied

from estimation.messages import Message
from estimation.wording import CapacityHold
from grading.decision.grades import rank
from grading.decision.result import Result
from grading.evidence.limits import LimitBreaches
from grading.evidence.wording import CapacityTestHold, DateHold, Leak, ResistanceHold
from grading.models import Battery
from grading.readers.wording import ReadHold
from grading.roles import Actor, Role, acts_as
from grading.services.inputs import fresh_result
from grading.services.policies import policy_for
from grading.services.validity import soh_exceeds

# Holds that blame the entry or the file, not the battery.
_ENTRY_ERRORS = {
    hold.code
    for hold in (*ReadHold, *ResistanceHold, CapacityTestHold.UNANALYSED, CapacityTestHold.TOO_HIGH, Leak.IMPLAUSIBLE)
}
# Holds that say nothing either way.
_NEUTRAL = {hold.code for hold in (*DateHold, CapacityTestHold.RATED_ENERGY)}
# Milliohms given as ohms are a thousand times too high. Ten times may be the truth.
_LEAST_UNIT_ERROR_RATIO = 100
_ROUNDING_POINTS = 0.01


def _result_and_breaches(battery: Battery) -> tuple[Result, int]:
    """Breaches of the type's limits are counted apart, since a failed gate hides them from the result."""
    return fresh_result(battery, policy_for(battery).parsed_rules()), len(LimitBreaches.gather(battery).breaches)


def _is_entry_error(hold: Message) -> bool:
    if hold.code == ResistanceHold.TOO_HIGH.code:
        return hold.values["ratio"] >= _LEAST_UNIT_ERROR_RATIO
    return hold.code in _ENTRY_ERRORS


def _criterion_eased(before: Result, after: Result) -> bool:
    now = {criterion.key: rank(criterion.grade) for criterion in after.criteria}
    return any(now.get(criterion.key, 0) < rank(criterion.grade) for criterion in before.criteria)


def _health_raised(before: Result, after: Result) -> bool:
    if after.soh_estimated and not before.soh_estimated and after.soh_percent and before.soh_percent:
        return after.soh_percent > before.soh_percent
    return soh_exceeds(after, before)


def _worse_test_kept(before: Result, after: Result) -> bool:
    """While tests contradict each other, the lower bound of the SOH is that of the worst."""
    if before.analysis is None or after.analysis is None:
        return False
    return after.analysis.soh_low_percent <= before.analysis.soh_low_percent + _ROUNDING_POINTS


def _improved(before: Result, after: Result) -> bool:
    """Losing the grade counts as an improvement, or a bad test could be voided before a retest."""
    still_failed = {gate.key for gate in after.gates if gate.passed is False}
    if any(gate.passed is False and gate.key not in still_failed for gate in before.gates):
        return True
    if before.grade and after.grade and rank(after.grade) > rank(before.grade):
        return False
    neutral = _NEUTRAL | ({CapacityHold.CONTRADICTED.code} if _worse_test_kept(before, after) else set())
    if lifted := [hold for hold in before.holds if hold not in after.holds and hold.code not in neutral]:
        return not any(map(_is_entry_error, lifted))
    return _criterion_eased(before, after) or _health_raised(before, after)


@contextmanager
def only_engineer_may_improve(battery: Battery, actor: Actor, refusal: str) -> Iterator[None]:
    """Around a change of evidence, in its transaction. Raises `PermissionDenied` if the result improves."""
    if acts_as(actor, Role.ENGINEER):
        yield
        return
    before, breaches_before = _result_and_breaches(battery)
    yield
    after, breaches_after = _result_and_breaches(battery)
    if breaches_after < breaches_before or _improved(before, after):
        raise PermissionDenied(refusal)
