"""Training, activating and suspending screening models, and watching their estimates for drift."""

import json
import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from django.db import transaction
from django.db.models import Max, QuerySet
from django.utils import timezone

from estimation.errors import InputError
from estimation.plain import plain
from estimation.screening.model import require_enough, train, usable_for_training
from estimation.screening.validation import find_drift, learning_curve
from grading import storage
from grading.errors import Conflict
from grading.models import Assessment, Battery, BatteryType, Measurement, Operation
from grading.models.evidence import Source
from grading.models.screening import Screening, ScreeningModel
from grading.roles import Actor, Role, name_of, require
from grading.services import audit, operations
from grading.services.estimates import capacity_tests
from grading.services.policies import policy_for
from grading.services.pulse_tests import SAME_STATE_WITHIN, PulseTest, as_arrays, pulse_tests_of

State = ScreeningModel.State
# A model whose intervals held less often than this on held-out cells must not grade.
LOWEST_COVERAGE_PERCENT = 80
# Batteries tested because their estimate was in doubt are the harder ones, so they may miss twice as often.
_MISS_CHANCE_WHEN_IN_DOUBT = 0.2
_GONE = (Battery.Status.SHIPPED, Battery.Status.RECYCLED, Battery.Status.DISASSEMBLED)


def _measured_soh(assessment: Assessment | None) -> float | None:
    """The SOH, if this site measured it and nothing casts doubt on it."""
    if assessment is None or assessment.result.get("soh_estimated") or assessment.result["holds"]:
        return None
    supplied = any(test["source"] == Source.CUSTOMER for test in assessment.inputs["measurements"])
    return None if supplied else assessment.soh_percent


def _with_pulse_logs(type: BatteryType, simulated: bool) -> QuerySet[Battery]:
    logs = Measurement.objects.filter(purpose=Measurement.Purpose.CHARACTERISATION, voided_at=None, simulated=simulated)
    return type.batteries.filter(pk__in=logs.values("battery"))


def _with_both_tests(type: BatteryType, simulated: bool) -> QuerySet[Battery]:
    return _with_pulse_logs(type, simulated).filter(pk__in=capacity_tests().values("battery"))


def _examples(type: BatteryType, simulated: bool) -> list[tuple[PulseTest, float]]:
    examples = []
    for battery in _with_both_tests(type, simulated).select_related("assessment").order_by("id").iterator():
        assessment = battery.assessment
        if assessment is None or (soh_percent := _measured_soh(assessment)) is None:
            continue
        labels = assessment.inputs["measurements"]
        if any(label["simulated"] != simulated for label in labels):
            continue
        measured_at = datetime.fromisoformat(labels[-1]["taken_at"])
        examples += [
            (test, soh_percent)
            for test in pulse_tests_of(battery)
            if not test.flaw
            and test.measurement.simulated == simulated
            and test.measurement.source != Source.CUSTOMER
            and abs(test.measurement.taken_at - measured_at) <= SAME_STATE_WITHIN
        ]
    return examples


def train_model(*, type: BatteryType, simulated: bool = False, actor: Actor) -> ScreeningModel:
    """The type's next version, as a draft. It grades nothing until it is activated."""
    require(actor, Role.ENGINEER)
    examples = _examples(type, simulated)
    tests = as_arrays([test for test, _ in examples], [soh_percent for _, soh_percent in examples])
    usable = usable_for_training(tests)
    used, tests = [test for (test, _), kept in zip(examples, usable, strict=True) if kept], tests.take(usable)
    trained = train(tests)
    limits = policy_for(used[-1].measurement.battery).parsed_rules().min_soh_percent
    curve = plain(learning_curve(tests, [limits.A, limits.B, limits.C]))
    temperatures_c = [test.temperature_c for test in used if test.temperature_c is not None]
    sha256 = storage.store(json.dumps(trained.to_document()).encode())
    with transaction.atomic():
        _lock_models_of(type)
        model = ScreeningModel.objects.create(
            type=type,
            version=(type.screening_models.aggregate(newest=Max("version"))["newest"] or 0) + 1,
            simulated=simulated,
            sha256=sha256,
            training_cells=tests.cell_count,
            training_measurements=[test.measurement.pk for test in used],
            temperatures_c=[min(temperatures_c), max(temperatures_c)] if temperatures_c else [],
            uses_acir=trained.with_acir is not None,
            learning_curve=curve,
            trained_by=name_of(actor),
        )
        audit.record("screening_model.trained", f"{model} trained", actor=actor, model=model.pk, accuracy=curve[-1])
    return model


def start_training(*, type: BatteryType, simulated: bool = False, actor: Actor) -> Operation:
    require(actor, Role.ENGINEER)
    require_enough(_with_both_tests(type, simulated).count())
    return operations.start("train_screening_model", actor=actor, type_id=type.pk, simulated=simulated)


@operations.handles("train_screening_model")
def _train(operation: Operation, type_id: int, simulated: bool) -> dict[str, Any]:
    model = train_model(type=BatteryType.objects.get(pk=type_id), simulated=simulated, actor=operation.requested_by)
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


@transaction.atomic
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
    model.type.screening_models.filter(simulated=model.simulated, state=State.ACTIVE).update(state=State.REPLACED)
    model.state, model.activated_at, model.activated_by = State.ACTIVE, timezone.now(), name_of(actor)
    model.save(update_fields=list(model.mutable_fields))
    settings: dict[str, Any] = {"check_share_percent": model.check_share_percent, "full_test": model.full_test}
    audit.record("screening_model.activated", f"{model} activated", actor=actor, model=model.pk, **settings)
    waiting = _with_pulse_logs(model.type, model.simulated).exclude(assessment__provisional=False)
    _assess_again(waiting.exclude(pk__in=capacity_tests().values("battery")))


@transaction.atomic
def suspend_model(*, model: ScreeningModel, reason: str, actor: Actor) -> None:
    """Every battery on site whose grade rests on this model is assessed again."""
    require(actor, Role.ENGINEER)
    if not reason.strip():
        raise InputError("Say why the model is suspended.")
    _lock_models_of(model.type)
    model.refresh_from_db()
    if model.state not in (State.ACTIVE, State.REPLACED):
        raise Conflict(f"{model} is {model.state}, so there is nothing to suspend.")
    model.state, model.suspension_reason = State.SUSPENDED, reason.strip()
    model.save(update_fields=["state", "suspension_reason"])
    resting_on_it = model.type.batteries.filter(assessment__inputs__estimate__model_id=model.pk)
    shipped = list(resting_on_it.filter(status=Battery.Status.SHIPPED).values_list("serial", flat=True))
    summary = f"{model} suspended: {model.suspension_reason}"
    audit.record("screening_model.suspended", summary, actor=actor, model=model.pk, already_shipped=shipped)
    # Shipped ones too: their new assessment is what flags their certificates.
    _assess_again(resting_on_it, but_for=[Battery.Status.RECYCLED])


def checks_of(model: ScreeningModel) -> QuerySet[Screening]:
    """Its estimates that a capacity test followed, oldest first."""
    return model.screenings.exclude(measured_soh_percent=None).exclude(soh_percent=None).order_by("measured_at", "id")


def _drift(model: ScreeningModel) -> str | None:
    def newest(checks: QuerySet[Screening]) -> list[Any]:
        return list(checks.reverse().values_list("low", "high", "measured_soh_percent")[:100])[::-1]

    checks = checks_of(model)
    return find_drift(newest(checks.filter(drawn_for_check=True))) or find_drift(
        newest(checks), _MISS_CHANCE_WHEN_IN_DOUBT
    )


def follow_assessment(assessment: Assessment) -> None:
    """Keep the estimate that an assessment used, or hold a measured SOH against the battery's earlier estimates."""
    battery = assessment.battery
    if estimate := assessment.inputs.get("estimate"):
        kept = {key: estimate[key] for key in ("soh_percent", "low", "high", "drawn_for_check")}
        kept["measurement_id"] = estimate["measurement"]
        Screening.objects.update_or_create(model_id=estimate["model_id"], battery=battery, defaults=kept)
    measured = _measured_soh(assessment)
    for screening in battery.screenings.filter(measurement__voided_at=None).select_related("model__type"):
        model = screening.model
        comparable = measured is None or assessment.simulated == model.simulated
        if not comparable or screening.measured_soh_percent == measured:
            continue
        screening.measured_soh_percent, screening.measured_at = measured, timezone.now()
        screening.save()
        if measured is not None:
            _lock_models_of(model.type)
            model.refresh_from_db()
            if model.state in (State.ACTIVE, State.REPLACED) and (reason := _drift(model)):
                suspend_model(model=model, reason=reason, actor=None)
