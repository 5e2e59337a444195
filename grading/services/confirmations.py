"""Confirming or refuting the two-stage test for a type, by batteries that had the 0.2C test as well."""

from dataclasses import dataclass
from math import isclose

from django.db.models import QuerySet

from estimation.messages import Message
from estimation.spec import CellSpec
from estimation.two_stage import SLOW_C_RATE
from grading.derived import cached_result
from grading.evidence.capacity import CapacityTest, CapacityTests, analyse_stored
from grading.evidence.kinds import inputs_from
from grading.evidence.two_stage import CONFIRMED, REFUTED
from grading.models import Assessment, Battery, BatteryType
from grading.models.evidence import Source
from grading.models.screening import TwoStageCheck
from grading.prepared import prepared
from grading.services import audit, operations

CONFIRMING_BATTERIES, CONFIRMED_WITHIN_PERCENT = 5, 1.0
# One battery that disagrees may be failing.
_REFUTING_BATTERIES = 2


@dataclass(frozen=True)
class Confirmation:
    type: str
    batteries: int
    disagreeing: int
    largest_difference_percent: float | None

    @property
    def wanted(self) -> int:
        """How many more must agree. Each that does not asks for as many again."""
        return max(CONFIRMING_BATTERIES * (1 + self.disagreeing) - (self.batteries - self.disagreeing), 0)

    @property
    def verdict(self) -> str | None:
        if self.disagreeing >= _REFUTING_BATTERIES and self.wanted > CONFIRMING_BATTERIES:
            return REFUTED
        return None if self.wanted else CONFIRMED


@prepared
def _checks(type_id: int) -> QuerySet[TwoStageCheck]:
    return TwoStageCheck.objects.filter(battery__type=type_id, staged__voided_at=None, slow__voided_at=None)


def confirmation_of(kind: BatteryType) -> Confirmation:
    differences = [abs(check.difference_percent) for check in _checks(kind.pk)]
    disagreeing = sum(found > CONFIRMED_WITHIN_PERCENT for found in differences)
    return Confirmation(kind.name, len(differences), disagreeing, max(differences, default=None))


def resting_on_two_stages(kind: BatteryType) -> QuerySet[Battery]:
    # SQLite ranks a JSON null above every number.
    staged = kind.batteries.filter(assessment__result__first_stage_c_rate__gt=0)
    return staged.exclude(assessment__result__first_stage_c_rate=None)


def _is_slow(c_rate: float) -> bool:
    return isclose(c_rate, SLOW_C_RATE, rel_tol=0.1)


def _capacity(test: CapacityTest, spec: CellSpec) -> tuple[bool, float] | None:
    """Whether it had two stages, and what it gave. None if it is no sound test at 0.2C."""

    def measure() -> tuple[bool, float] | None:
        found = analyse_stored([test], spec)
        if isinstance(found, Message) or found.understated_because or found.holds:
            return None
        slow = any(_is_slow(one.c_rate) and one.capacity_ah == found.capacity_ah for one in found.discharges)
        return (bool(found.first_stage_c_rate), found.capacity_ah) if slow else None

    return cached_result(["slow capacity", spec, test.samples_sha256], measure)


def _keep_check(assessment: Assessment) -> None:
    if sum(_is_slow(found["c_rate"]) for found in assessment.result.get("discharges") or ()) < 2:
        return
    inputs = inputs_from(assessment.inputs)
    tests = inputs.of(CapacityTests).measurements
    sound = [test for test in tests if not (test.simulated or test.holds or test.source == Source.CUSTOMER)]
    # The last test of each method, by whether it had two stages.
    latest = {
        found[0]: (test.id, found[1]) for test in sound if len(sound) > 1 and (found := _capacity(test, inputs.spec))
    }
    if len(latest) == 2:
        (staged, staged_ah), (slow, slow_ah) = latest[True], latest[False]
        kept = {"staged_id": staged, "slow_id": slow, "difference_percent": 100 * (staged_ah / slow_ah - 1)}
        TwoStageCheck.objects.update_or_create(battery=assessment.battery, defaults=kept)


def note_both_tests(assessment: Assessment) -> None:
    """If that refutes the method, or lifts its refutation, every grade that rests on it is assessed again."""
    battery, kind = assessment.battery, assessment.battery.type
    _keep_check(assessment)
    if not battery.may_have("measurements") or not TwoStageCheck.objects.filter(battery=battery).exists():
        return
    refuted = confirmation_of(kind).verdict == REFUTED
    staged = resting_on_two_stages(kind).exclude(status=Battery.Status.RECYCLED)
    held = staged.filter(assessment__result__two_stage_method=REFUTED)
    if ids := list((staged.exclude(pk__in=held.values("pk")) if refuted else held).values_list("pk", flat=True)):
        summary = f"The two-stage test is {'refuted' if refuted else 'no longer refuted'} for {kind}"
        audit.record("two_stage.refuted" if refuted else "two_stage.restored", summary, actor=None, batteries=len(ids))
        operations.start("assess_batteries", actor=None, battery_ids=ids)
