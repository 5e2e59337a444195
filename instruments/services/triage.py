"""Which test comes next: a longer one is queued only where a shorter one cannot give the grade."""

from collections import Counter
from functools import cache
from typing import Any

from django.db import transaction
from django.db.models import Exists, OuterRef, QuerySet, Subquery, Sum

from estimation.errors import InputError
from grading.decision.grades import REUSE_GRADES
from grading.decision.uncoded import missing_keys_of
from grading.evidence.ladder_wording import TwoStageVerification
from grading.evidence.two_stage import REFUTED
from grading.models import Assessment, Battery, BatteryType, Lot, Measurement
from grading.models.screening import Screening, ScreeningModel, TwoStageCheck
from grading.prepared import prepared
from grading.services import audit
from grading.services.batteries import lock
from grading.services.confirmations import confirmation_of, resting_on_two_stages
from grading.services.estimates import has_capacity_test
from grading.services.pulse_tests import LADDER_PROCEDURE, SCREENING_PROCEDURE
from grading.services.screening import follow_assessment
from instruments.models import Channel, Job
from instruments.models.jobs import OPEN
from instruments.procedures.plan import Plan
from instruments.services.day_checks import waits_for_checks
from instruments.services.dispatch import TESTABLE, why_unfit
from instruments.services.jobs import abort_job, queue_job
from instruments.services.ladder import enabled_channels
from instruments.services.procedures import find_procedure, plan_for

FullTest = ScreeningModel.FullTest
_QUEUED = "screening.full_test_queued"
_WITHDRAWN = "screening.full_test_withdrawn"
_STAGED = (f"{LADDER_PROCEDURE} v", f"{FullTest.TWO_STAGE} v")


def _plan(procedure: str, kind: BatteryType) -> Plan | None:
    """None if the type's limits do not let the bench run it."""
    try:
        return plan_for(find_procedure(procedure).definition, kind)
    except InputError:
        return None


def _planned_s(procedure: str, kind: BatteryType) -> float:
    return plan.expected_s if (plan := _plan(procedure, kind)) else 0.0


def _fastest_on_the_bench(battery: Battery) -> str:
    """The ladder needs a channel that the station drives, and two stages one whose temperature it guards."""
    plan, offered = cache(lambda procedure: _plan(procedure, battery.type)), set[str]()

    def fits(procedure: str, channel: Channel) -> bool:
        return bool((planned := plan(procedure)) and not why_unfit(channel, planned, battery))

    for channel in enabled_channels():
        if not channel.cycler.scheduled and fits(LADDER_PROCEDURE, channel):
            return LADDER_PROCEDURE
        guarded = channel.temperature_input and not channel.cycler.uncontrolled
        tried = {FullTest.TWO_STAGE.value, FullTest.CAPACITY.value} if guarded else {FullTest.CAPACITY.value}
        offered |= {procedure for procedure in tried - offered if fits(procedure, channel)}
    return next((test.value for test in (FullTest.TWO_STAGE, FullTest.CAPACITY) if test in offered), LADDER_PROCEDURE)


def _full_test(battery: Battery, wanted: str, *, checked: bool = True) -> str:
    """If the two-stage test is wanted, the ladder takes its place where the bench can run it."""
    if wanted != FullTest.TWO_STAGE:
        return wanted
    if has_capacity_test(battery) or (checked and confirmation_of(battery.type).verdict == REFUTED):
        return FullTest.CAPACITY.value
    return _fastest_on_the_bench(battery)


def _after_screening(full_test: str) -> str:
    return FullTest.TWO_STAGE.value if full_test == LADDER_PROCEDURE else full_test


@prepared
def _ladder_facts(type_id: int) -> QuerySet[Any, Any]:
    """In one query: the preferred model's kind and full test, and whether two stages were ever checked."""
    active = ScreeningModel.objects.filter(type=OuterRef("pk"), state=ScreeningModel.State.ACTIVE)
    preferred = active.order_by("simulated", "-kind")[:1]
    # With a join, SQLite would walk every battery of the type instead of the few checks.
    its_type = Subquery(Battery.objects.filter(pk=OuterRef("battery")).values("type"))
    checked = Exists(TwoStageCheck.objects.alias(its_type=its_type).filter(its_type=OuterRef("pk")))
    facts = Subquery(preferred.values("kind")), Subquery(preferred.values("full_test")), checked
    return BatteryType.objects.filter(pk=type_id).values_list(*facts)


def next_procedure(battery: Battery) -> str:
    """The ladder for a battery that has had no test, else the full test."""
    kind, wanted, checked = next(_ladder_facts(battery.type_id))
    full_test = _full_test(battery, wanted or FullTest.TWO_STAGE.value, checked=checked)
    if has_capacity_test(battery) or (
        battery.may_have("screenings") and battery.screenings.filter(measurement__voided_at=None).exists()
    ):
        return _after_screening(full_test)
    if full_test in (LADDER_PROCEDURE, FullTest.TWO_STAGE):
        return full_test
    screens = kind == ScreeningModel.Kind.PULSES and _planned_s(SCREENING_PROCEDURE, battery.type)
    return SCREENING_PROCEDURE if screens else full_test


def _queue_full_test(battery: Battery, procedure: str, why: str, *, after: int, simulated: bool) -> None:
    last = battery.events.filter(kind__in=(_QUEUED, _WITHDRAWN)).first()
    # Once after each measurement, so that an operator's abort stands.
    if last and last.kind == _QUEUED and last.data["measurement"] == after:
        return
    open_jobs = battery.jobs.filter(procedure__in=[*FullTest.values, LADDER_PROCEDURE], state__in=OPEN)
    # The job whose results are being assessed is still open.
    if any(job.attempt not in job.stored_attempts for job in open_jobs):
        return
    # A simulated battery exists only behind its virtual channel, and must never be called to a real one.
    channel = Channel.objects.filter(simulates=battery, enabled=True).first() if simulated else None
    if simulated and channel is None:
        return
    try:
        with transaction.atomic():
            job = queue_job(battery=battery, procedure=procedure, channel=channel, actor=None)
    except InputError as error:
        summary = f"The full test could not be queued: {error}"
        audit.record("screening.full_test_refused", summary, actor=None, battery=battery)
    else:
        audit.record(_QUEUED, why, actor=None, battery=battery, job=job.pk, measurement=after)


def _two_stages_inconclusive(assessment: Assessment) -> bool:
    """Its measurement cannot tell, or its understated energy alone keeps the grade down."""
    result = assessment.result
    if result["holds"] or result.get("test_too_old") or any(gate["passed"] is False for gate in result["gates"]):
        return False
    deciding = [criterion for criterion in result["criteria"] if criterion["grade"] == result["grade"]]
    by_energy = [(criterion["key"], criterion["in_doubt"]) for criterion in deciding] == [("energy", True)]
    return by_energy or "soh" in missing_keys_of(result)


def _withdraw_full_test(battery: Battery) -> None:
    """Cancels a full test that triage queued and that has not started."""
    ours = [event.data["job"] for event in battery.events.filter(kind=_QUEUED)]
    for job in battery.jobs.filter(pk__in=ours, state__in=(Job.State.QUEUED, Job.State.WAITING)):
        abort_job(job=job, actor=None)
        audit.record(_WITHDRAWN, "The full test is no longer needed.", actor=None, battery=battery, job=job.pk)


def _confirms_two_stages(assessment: Assessment) -> bool:
    """Whether it is one of the first real batteries of its type to earn a grade for reuse in two stages."""
    battery = assessment.battery
    if assessment.simulated or assessment.provisional or assessment.grade not in REUSE_GRADES:
        return False
    comparable = len(assessment.inputs["measurements"]) == 1 and not assessment.result["understated_because"]
    if not (comparable and (wanted := confirmation_of(battery.type).wanted)):
        return False
    slow = Job.objects.filter(procedure=FullTest.CAPACITY, state__in=OPEN, battery__status__in=TESTABLE)
    staged = slow.filter(battery__in=resting_on_two_stages(battery.type))
    return staged.exclude(battery=battery).count() < wanted


def _why_slow_test(assessment: Assessment) -> str | None:
    """Why a battery that had the two-stage test on the bench needs the 0.2C test too, or None."""
    result, tests = assessment.result, assessment.inputs["measurements"]
    if not (result.get("first_stage_c_rate") and tests[-1]["procedure"].startswith(_STAGED)):
        return None
    if result.get("two_stage_method") == REFUTED and result["holds"]:
        return TwoStageVerification.REFUTED()
    if _two_stages_inconclusive(assessment):
        return "The two-stage test left its grade in doubt."
    return "Its 0.2C test checks the two-stage test for its type." if _confirms_two_stages(assessment) else None


def _queue_what_is_needed(assessment: Assessment) -> None:
    battery, estimate = assessment.battery, assessment.inputs.get("estimate")
    if why := _why_slow_test(assessment):
        if battery.status in TESTABLE:
            test = assessment.inputs["measurements"][-1]
            _queue_full_test(battery, FullTest.CAPACITY.value, why, after=test["id"], simulated=test["simulated"])
    elif "soh" not in missing_keys_of(assessment.result):
        _withdraw_full_test(battery)
    elif estimate and battery.status in TESTABLE and not waits_for_checks(assessment):
        model = ScreeningModel.objects.get(pk=estimate["model_id"])
        why = estimate["needs_capacity_test"] or "Its estimated SOH could fall in more than one grade."
        procedure = _after_screening(_full_test(battery, model.full_test))
        _queue_full_test(battery, procedure, why, after=estimate["measurement"], simulated=model.simulated)


def triage(assessment: Assessment, **_: Any) -> None:
    follow_assessment(assessment)
    _queue_what_is_needed(assessment)


def replace_lost_checks() -> None:
    """A check that was aborted or declined leaves others waiting, and one of them takes its place."""
    waiting = Screening.objects.filter(day_check=True, measured_soh_percent=None).values("battery")
    busy = Job.objects.filter(state__in=OPEN).values("battery")
    for battery in Battery.objects.filter(pk__in=waiting, status=Battery.Status.RECEIVED).exclude(pk__in=busy):
        with transaction.atomic():
            lock(battery)
            if battery.assessment:
                _queue_what_is_needed(battery.assessment)


def channel_hours_saved(lot: Lot) -> float | None:
    """The full tests that final estimated grades made needless, less all screening. None if nothing was screened."""
    screened = Measurement.objects.filter(pk__in=Screening.objects.filter(battery__lot=lot).values("measurement"))
    spent_s = screened.exclude(purpose=Measurement.Purpose.CAPACITY).aggregate(total=Sum("duration_s"))["total"]
    if spent_s is None:
        return None
    estimated = Assessment.objects.filter(current_for__lot=lot, provisional=False, result__soh_estimated=True)
    # A battery that failed a gate would not have had the full test anyway.
    spared = Counter(
        model_id
        for model_id, gates in estimated.values_list("inputs__estimate__model_id", "result__gates")
        if not any(gate["passed"] is False for gate in gates)
    )
    models = ScreeningModel.objects.filter(pk__in=spared).select_related("type")
    saved_s = sum(spared[model.pk] * _planned_s(model.full_test, model.type) for model in models)
    return (saved_s - spent_s) / 3600
