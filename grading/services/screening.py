"""Training, activating and suspending screening models, and watching their estimates for drift."""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from django.db import transaction
from django.db.models import Max, QuerySet
from django.utils import timezone

from estimation.errors import InputError
from estimation.plain import plain
from estimation.screening.model import require_enough
from estimation.screening.validation import find_drift
from grading import storage
from grading.errors import Conflict, require_reason
from grading.evidence.estimate import Estimate
from grading.models import Assessment, Battery, BatteryType, Measurement, Operation
from grading.models.screening import Screening, ScreeningModel
from grading.roles import Actor, Role, name_of, require
from grading.services import audit, operations
from grading.services.confirmations import note_both_tests
from grading.services.estimates import capacity_tests, estimates_from, short_test_estimates
from grading.services.screening_examples import candidates, measured_soh, train_curve_model, train_pulse_model
from grading.services.verification import DayVerification, Verification, checks_of
from grading.statuses import AWAY
from grading.transactions import write_transaction

State, Kind = ScreeningModel.State, ScreeningModel.Kind
# A model whose intervals held less often than this on held-out cells must not grade.
LOWEST_COVERAGE_PERCENT = 80
# Batteries tested because their estimate was inconclusive are the harder ones, so they may miss twice as often.
_MISS_CHANCE_WHEN_INCONCLUSIVE = 0.2
_GONE = (*AWAY, Battery.Status.DISASSEMBLED)


def train_model(*, type: BatteryType, simulated: bool = False, kind: str = Kind.PULSES, actor: Actor) -> ScreeningModel:
    """The type's next version, as a draft. It grades nothing until it is activated."""
    require(actor, Role.ENGINEER)
    training = (train_curve_model if kind == Kind.CURVES else train_pulse_model)(type, simulated)
    curve, setups = plain(training.learning_curve), training.setups
    temperatures_c = [found for found in training.temperatures_c if found is not None]
    sha256 = storage.store(json.dumps(training.trained.to_document()).encode())
    with transaction.atomic():
        _lock_models_of(type)
        model = ScreeningModel.objects.create(
            type=type,
            version=(type.screening_models.aggregate(newest=Max("version"))["newest"] or 0) + 1,
            kind=kind,
            simulated=simulated,
            sha256=sha256,
            training_cells=len({one.battery_id for one in training.measurements}),
            training_measurements=[one.pk for one in training.measurements],
            training_setups=setups,
            temperatures_c=[min(temperatures_c), max(temperatures_c)] if temperatures_c else [],
            uses_acir=training.trained.uses_acir,
            learning_curve=curve,
            trained_by=name_of(actor),
        )
        audit.record("screening_model.trained", f"{model} trained", actor=actor, model=model.pk, accuracy=curve[-1])
    return model


def start_training(*, type: BatteryType, simulated: bool = False, kind: str = Kind.PULSES, actor: Actor) -> Operation:
    require(actor, Role.ENGINEER)
    count = candidates(type, simulated, with_pulses=kind == Kind.PULSES).count()
    require_enough(count, needed="a pulse test" if kind == Kind.PULSES else "a two-stage test")
    return operations.start(
        "train_screening_model", actor=actor, type_id=type.pk, simulated=simulated, model_kind=str(kind)
    )


@operations.handles("train_screening_model")
def _train(operation: Operation, type_id: int, simulated: bool, model_kind: str = Kind.PULSES) -> dict[str, Any]:
    model = train_model(
        type=BatteryType.objects.get(pk=type_id), simulated=simulated, kind=model_kind, actor=operation.requested_by
    )
    return {"model": model.pk, "version": model.version}


def _lock_models_of(type: BatteryType) -> None:
    BatteryType.objects.select_for_update(no_key=True).get(pk=type.pk)


def _assess_again(batteries: QuerySet[Battery], but_for: Sequence[str] = _GONE) -> None:
    if ids := list(batteries.exclude(status__in=but_for).values_list("pk", flat=True)):
        operations.start("assess_batteries", actor=None, battery_ids=ids)


def why_not_activate(model: ScreeningModel) -> str | None:
    if model.state == State.SUSPENDED:
        return f"{model} was suspended. Train a new version, which also learns from the batteries tested since."
    if (coverage := model.accuracy["coverage_percent"] or 0) < LOWEST_COVERAGE_PERCENT:
        return (
            f"The intervals of {model} held for only {coverage:.0f} % of held-out tests. "
            "Give more batteries both tests, then train again."
        )
    return None


@write_transaction
def activate_model(
    *, model: ScreeningModel, check_share_percent: float | None = None, full_test: str | None = None, actor: Actor
) -> None:
    """Replace the type's active model. Screened batteries that still await a grade are assessed with this one."""
    require(actor, Role.ENGINEER)
    _lock_models_of(model.type)
    model.refresh_from_db()
    if refusal := why_not_activate(model):
        raise Conflict(refusal)
    if check_share_percent is not None:
        if math.isnan(check_share_percent):
            raise InputError("The share checked must be a number.")
        model.check_share_percent = check_share_percent
    model.full_test = full_test or model.full_test
    model.clean_fields(exclude=["temperatures_c"])
    model.type.screening_models.filter(simulated=model.simulated, kind=model.kind, state=State.ACTIVE).update(
        state=State.REPLACED
    )
    model.state, model.activated_at, model.activated_by = State.ACTIVE, timezone.now(), name_of(actor)
    model.save(update_fields=list(model.mutable_fields))
    settings: dict[str, Any] = {"check_share_percent": model.check_share_percent, "full_test": model.full_test}
    audit.record("screening_model.activated", f"{model} activated", actor=actor, model=model.pk, **settings)
    logs = Measurement.objects.filter(
        purpose=Measurement.Purpose.CHARACTERISATION, voided_at=None, simulated=model.simulated
    )
    waiting = model.type.batteries.filter(pk__in=logs.values("battery")).exclude(assessment__provisional=False)
    _assess_again(waiting.exclude(pk__in=capacity_tests().values("battery")))


@write_transaction
def suspend_model(*, model: ScreeningModel, reason: str, even_a_draft: bool = False, actor: Actor) -> None:
    """Every battery on site whose grade rests on this model is assessed again."""
    require(actor, Role.ENGINEER)
    require_reason(reason, "the model is suspended")
    _lock_models_of(model.type)
    model.refresh_from_db()
    if model.state == State.SUSPENDED or (model.state == State.DRAFT and not even_a_draft):
        raise Conflict(f"{model} is {model.state}, so there is nothing to suspend.")
    model.state, model.suspension_reason = State.SUSPENDED, reason.strip()
    model.save(update_fields=["state", "suspension_reason"])
    resting_on_it = model.type.batteries.filter(assessment__inputs__estimate__model_id=model.pk)
    shipped = list(resting_on_it.filter(status=Battery.Status.SHIPPED).values_list("serial", flat=True))
    summary = f"{model} suspended: {model.suspension_reason}"
    audit.record("screening_model.suspended", summary, actor=actor, model=model.pk, already_shipped=shipped)
    # Shipped ones too: their new assessment is what flags their certificates.
    _assess_again(resting_on_it, but_for=[Battery.Status.RECYCLED])


def _drift(model: ScreeningModel) -> str | None:
    def newest(checks: QuerySet[Screening]) -> list[Any]:
        return list(checks.reverse().values_list("low", "high", "measured_soh_percent")[:100])[::-1]

    # A reference's estimate is uncorrected, and its error is already part of the correction. So is a day's shift.
    checks = checks_of(model).filter(reference=False, day_check=False)
    return find_drift(newest(checks.filter(drawn_for_check=True))) or find_drift(
        newest(checks), _MISS_CHANCE_WHEN_INCONCLUSIVE
    )


def _keep(battery: Battery, estimate: Estimate) -> None:
    kept = {
        "measurement_id": estimate.measurement,
        "soh_percent": estimate.soh_percent,
        "low": estimate.low,
        "high": estimate.high,
        "uncorrected_percent": estimate.uncorrected_percent,
        "uncorrected_high": estimate.uncorrected_high,
        "drawn_for_check": estimate.drawn_for_check,
        "setup": estimate.setup,
        "reference": estimate.awaits_references,
        "tested_on": estimate.day or None,
        "conditions": estimate.conditions,
        "day_check": estimate.awaits_checks,
    }
    Screening.objects.update_or_create(model_id=estimate.model_id, battery=battery, defaults=kept)


def _keep_those_of_the_full_test(assessment: Assessment) -> None:
    """A ladder that ran to its end holds the short tests too, so it checks their models at no cost."""
    battery = assessment.battery
    stored = set(battery.measurements.values_list("pk", flat=True))
    unseen = battery.type.screening_models.filter(state=State.ACTIVE).exclude(screenings__battery=battery)
    if wanted := [model.pk for model in unseen if stored.isdisjoint(model.training_measurements)]:
        logs = battery.measurements.filter(pk__in=[test["id"] for test in assessment.inputs["measurements"]])
        for estimate in estimates_from(battery, list(logs.order_by("id"))):
            if estimate.model_id in wanted:
                _keep(battery, estimate)


def _verifications_of(screening: Screening) -> tuple[Verification, Verification]:
    """That of its set-up, and that of its day. A mere count of checks changes no estimate."""
    verification = DayVerification.of(screening.model, screening.setup, screening.tested_on)
    of_day = verification.under(screening.conditions)
    return verification.of_setup, replace(of_day, checks_wanted=min(of_day.checks_wanted, 1))


def _note_measured(screening: Screening, measured: float | None) -> None:
    model = screening.model
    _lock_models_of(model.type)
    before = _verifications_of(screening)
    # A reference keeps its place among the first when its SOH is measured again.
    if screening.measured_soh_percent is None or not (screening.reference or screening.day_check):
        screening.measured_at = timezone.now()
    screening.measured_soh_percent = measured
    screening.save()
    if (after := _verifications_of(screening)) != before:
        estimated = model.screenings.filter(setup=screening.setup, measured_soh_percent=None)
        if after[0] == before[0]:
            estimated = estimated.filter(tested_on=screening.tested_on, conditions=screening.conditions)
        _assess_again(
            model.type.batteries.filter(pk__in=estimated.values("battery")), but_for=[Battery.Status.RECYCLED]
        )
    model.refresh_from_db()
    if measured is not None and model.state in (State.ACTIVE, State.REPLACED) and (reason := _drift(model)):
        suspend_model(model=model, reason=reason, actor=None)


def follow_assessment(assessment: Assessment) -> None:
    """Keep the estimates that an assessment had, or hold a measured SOH against the battery's estimates."""
    battery, measured = assessment.battery, measured_soh(assessment)
    note_both_tests(assessment)
    if measured is not None:
        _keep_those_of_the_full_test(assessment)
    for screening in (
        battery.screenings.select_related("model__type", "measurement") if battery.may_have("screenings") else ()
    ):
        comparable = assessment.simulated == screening.model.simulated
        counted = None if screening.measurement.voided_at else measured
        if (counted is None or comparable) and screening.measured_soh_percent != counted:
            _note_measured(screening, counted)
    # Last, so that a reference whose capacity test was voided no longer counts toward its own correction.
    if assessment.inputs.get("estimate"):
        for estimate in short_test_estimates(battery):
            _keep(battery, estimate)
