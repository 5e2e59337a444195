"""Which test comes next: a longer one is queued only where a shorter one cannot give the grade."""

from collections import Counter
from contextlib import suppress
from typing import Any

from django.db import transaction
from django.db.models import Sum

from estimation.errors import InputError
from grading.decision.verdict import missing_keys_of
from grading.models import Assessment, Battery, BatteryType, Lot, Measurement
from grading.models.screening import Screening, ScreeningModel
from grading.services import audit
from grading.services.estimates import capacity_tests
from grading.services.pulse_tests import LADDER_PROCEDURE, SCREENING_PROCEDURE
from grading.services.screening import follow_assessment
from instruments.models import Channel, Job
from instruments.models.jobs import OPEN
from instruments.services.dispatch import TESTABLE, why_unfit
from instruments.services.jobs import abort_job, queue_job
from instruments.services.ladder import runs_somewhere
from instruments.services.procedures import find_procedure, plan_for

FullTest = ScreeningModel.FullTest
_QUEUED = "screening.full_test_queued"
_WITHDRAWN = "screening.full_test_withdrawn"


def _planned_s(procedure: str, kind: BatteryType) -> float:
    """Zero if the type's limits do not let the bench run it."""
    try:
        return plan_for(find_procedure(procedure)[1], kind).expected_s
    except InputError:
        return 0.0


def _too_much_for_the_bench(battery: Battery) -> bool:
    """Its channels can run the 0.2C test, but not the ladder: they are too small, or run their own schedules."""
    if runs_somewhere(find_procedure(LADDER_PROCEDURE)[1], battery):
        return False
    with suppress(InputError):
        plan = plan_for(find_procedure(FullTest.CAPACITY)[1], battery.type)
        return any(not why_unfit(channel, plan, battery) for channel in Channel.objects.filter(enabled=True))
    return False


def _full_test(battery: Battery, model: ScreeningModel | None) -> str:
    wanted = model.full_test if model else FullTest.TWO_STAGE.value
    if wanted == FullTest.TWO_STAGE and (
        capacity_tests().filter(battery=battery).exists() or _too_much_for_the_bench(battery)
    ):
        return FullTest.CAPACITY.value
    return wanted


def next_procedure(battery: Battery) -> str:
    """The ladder for a battery that has had no test, else the full test."""
    model = (
        battery.type.screening_models.filter(state=ScreeningModel.State.ACTIVE).order_by("simulated", "-kind").first()
    )
    full_test = _full_test(battery, model)
    if (
        capacity_tests().filter(battery=battery).exists()
        or battery.screenings.filter(measurement__voided_at=None).exists()
    ):
        return full_test
    if full_test == FullTest.TWO_STAGE:
        return LADDER_PROCEDURE
    screens = model and model.kind == ScreeningModel.Kind.PULSES and _planned_s(SCREENING_PROCEDURE, battery.type)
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


def _two_stages_left_doubt(assessment: Assessment) -> bool:
    """The ladder's measurement cannot tell, or its understated energy alone keeps the grade down."""
    result, tests = assessment.result, assessment.inputs["measurements"]
    if not (result.get("first_stage_c_rate") and tests[-1]["procedure"].startswith(f"{LADDER_PROCEDURE} v")):
        return False
    if result["holds"] or result.get("test_too_old") or any(gate["passed"] is False for gate in result["gates"]):
        return False
    deciding = [criterion for criterion in result["criteria"] if criterion["grade"] == result["grade"]]
    by_energy = [(criterion["key"], criterion["in_doubt"]) for criterion in deciding] == [("energy", True)]
    return by_energy or "soh" in missing_keys_of(result)


def _withdraw_full_test(battery: Battery) -> None:
    """Only one that triage queued and that has not started."""
    ours = [event.data["job"] for event in battery.events.filter(kind=_QUEUED)]
    for job in battery.jobs.filter(pk__in=ours, state__in=(Job.State.QUEUED, Job.State.WAITING)):
        abort_job(job=job, actor=None)
        audit.record(_WITHDRAWN, "The full test is no longer needed.", actor=None, battery=battery, job=job.pk)


def triage(assessment: Assessment, **_: Any) -> None:
    battery, estimate = assessment.battery, assessment.inputs.get("estimate")
    follow_assessment(assessment)
    if _two_stages_left_doubt(assessment):
        if battery.status in TESTABLE:
            test = assessment.inputs["measurements"][-1]
            why = "The two-stage test left its grade in doubt."
            _queue_full_test(battery, FullTest.CAPACITY.value, why, after=test["id"], simulated=test["simulated"])
    elif "soh" not in missing_keys_of(assessment.result):
        _withdraw_full_test(battery)
    elif estimate and battery.status in TESTABLE:
        model = ScreeningModel.objects.get(pk=estimate["model_id"])
        why = estimate["needs_capacity_test"] or "Its estimated SOH could fall in more than one grade."
        _queue_full_test(
            battery, _full_test(battery, model), why, after=estimate["measurement"], simulated=model.simulated
        )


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
