"""After a screening test: queue the full test only where the estimate cannot give the grade."""

from collections import Counter
from typing import Any

from django.db import transaction
from django.db.models import Sum

from estimation.errors import InputError
from grading.decision.verdict import missing_keys_of
from grading.models import Assessment, Battery, BatteryType, Lot, Measurement
from grading.models.screening import Screening, ScreeningModel
from grading.services import audit
from grading.services.estimates import capacity_tests
from grading.services.pulse_tests import SCREENING_PROCEDURE, pulse_tests_of
from grading.services.screening import follow_assessment
from instruments.models import Channel, Job
from instruments.models.jobs import OPEN
from instruments.services.dispatch import TESTABLE
from instruments.services.jobs import abort_job, queue_job
from instruments.services.procedures import find_procedure, plan_for

_QUEUED = "screening.full_test_queued"
_WITHDRAWN = "screening.full_test_withdrawn"


def _planned_s(procedure: str, kind: BatteryType) -> float:
    """Zero if the type's limits do not let the bench run it."""
    try:
        return plan_for(find_procedure(procedure)[1], kind).expected_s
    except InputError:
        return 0.0


def next_procedure(battery: Battery) -> str:
    """Screening if the type has an active model and the battery has had neither test, else the full test."""
    model = battery.type.screening_models.filter(state=ScreeningModel.State.ACTIVE).order_by("simulated").first()
    if model is None:
        return ScreeningModel.FullTest.CAPACITY.value
    tested = capacity_tests().filter(battery=battery).exists() or any(pulse_tests_of(battery))
    return model.full_test if tested or not _planned_s(SCREENING_PROCEDURE, battery.type) else SCREENING_PROCEDURE


def _queue_full_test(battery: Battery, estimate: dict[str, Any]) -> None:
    last = battery.events.filter(kind__in=(_QUEUED, _WITHDRAWN)).first()
    # Once for each pulse test, so that an operator's abort stands.
    if last and last.kind == _QUEUED and last.data["measurement"] == estimate["measurement"]:
        return
    if battery.jobs.filter(procedure__in=ScreeningModel.FullTest.values, state__in=OPEN).exists():
        return
    model = ScreeningModel.objects.get(pk=estimate["model_id"])
    # A simulated battery exists only behind its virtual channel, and must never be called to a real one.
    channel = Channel.objects.filter(simulates=battery, enabled=True).first() if model.simulated else None
    if model.simulated and channel is None:
        return
    why = estimate["needs_capacity_test"] or "Its estimated SOH could fall in more than one grade."
    try:
        with transaction.atomic():
            job = queue_job(battery=battery, procedure=model.full_test, channel=channel, actor=None)
    except InputError as error:
        summary = f"The full test could not be queued: {error}"
        audit.record("screening.full_test_refused", summary, actor=None, battery=battery)
    else:
        audit.record(_QUEUED, why, actor=None, battery=battery, job=job.pk, measurement=estimate["measurement"])


def _withdraw_full_test(battery: Battery) -> None:
    """Only one that triage queued and that has not started."""
    ours = [event.data["job"] for event in battery.events.filter(kind=_QUEUED)]
    for job in battery.jobs.filter(pk__in=ours, state__in=(Job.State.QUEUED, Job.State.WAITING)):
        abort_job(job=job, actor=None)
        audit.record(_WITHDRAWN, "The full test is no longer needed.", actor=None, battery=battery, job=job.pk)


def triage(assessment: Assessment, **_: Any) -> None:
    battery, estimate = assessment.battery, assessment.inputs.get("estimate")
    follow_assessment(assessment)
    if "soh" not in missing_keys_of(assessment.result):
        _withdraw_full_test(battery)
    elif estimate and battery.status in TESTABLE:
        _queue_full_test(battery, estimate)


def channel_hours_saved(lot: Lot) -> float | None:
    """The full tests that final estimated grades made needless, less all screening. None if nothing was screened."""
    screened = Measurement.objects.filter(pk__in=Screening.objects.filter(battery__lot=lot).values("measurement"))
    spent_s = screened.aggregate(total=Sum("duration_s"))["total"]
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
