"""Whether withdrawing evidence would improve a battery's result, which only an engineer may do."""

from dataclasses import dataclass
from typing import Self

from estimation.messages import Message
from estimation.wording import CapacityHold
from grading.decision.grades import rank
from grading.decision.result import Result
from grading.evidence.limits import LimitBreaches
from grading.evidence.wording import CapacityTestHold, DateHold, Leak, ResistanceHold
from grading.models import Battery
from grading.readers.wording import ReadHold
from grading.services.inputs import fresh_result
from grading.services.policies import policy_for
from grading.services.validity import soh_exceeds

# Holds that blame the entry or the file, not the battery.
_SLIPS = {
    hold.code
    for hold in (*ReadHold, *ResistanceHold, CapacityTestHold.UNANALYSED, CapacityTestHold.TOO_HIGH, Leak.IMPLAUSIBLE)
}
# Holds that say nothing either way.
_NEUTRAL = {hold.code for hold in (*DateHold, CapacityTestHold.RATED_ENERGY)}
# Milliohms given as ohms are a thousand times too high. Ten times may be the truth.
_LEAST_SLIP_RATIO = 100
_ROUNDING_POINTS = 0.01


@dataclass(frozen=True)
class AdverseFindings:
    """All that speaks against a battery at one moment. A failed gate hides breaches from its result."""

    result: Result
    breaches: int

    @classmethod
    def of(cls, battery: Battery) -> Self:
        result = fresh_result(battery, policy_for(battery).parsed_rules())
        return cls(result, len(LimitBreaches.gather(battery).breaches))

    @property
    def failed_gates(self) -> set[str]:
        return {gate.key for gate in self.result.gates if gate.passed is False}


def _is_slip(hold: Message) -> bool:
    if hold.code == ResistanceHold.TOO_HIGH.code:
        return hold.values["ratio"] >= _LEAST_SLIP_RATIO
    return hold.code in _SLIPS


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


def improves_result(earlier: AdverseFindings, later: AdverseFindings) -> bool:
    """Whether `later` is more favourable. Having no grade counts, or a bad test could be voided before a retest."""
    before, after = earlier.result, later.result
    if earlier.failed_gates - later.failed_gates or later.breaches < earlier.breaches:
        return True
    if before.grade and after.grade and rank(after.grade) > rank(before.grade):
        return False
    neutral = _NEUTRAL | ({CapacityHold.CONTRADICTED.code} if _worse_test_kept(before, after) else set())
    lifted = [hold for hold in before.holds if hold not in after.holds and hold.code not in neutral]
    if lifted:
        return not any(map(_is_slip, lifted))
    return _criterion_eased(before, after) or _health_raised(before, after)
