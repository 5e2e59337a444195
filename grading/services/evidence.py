"""Recording safety checks and readings, and voiding evidence of any kind."""

import io
import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from django.core.exceptions import PermissionDenied
from django.utils import timezone

from estimation.errors import InputError
from estimation.extremes import Extremes
from grading import storage
from grading.errors import Conflict, require_reason
from grading.evidence.checks import MEASURED, judge_check, mistyped_voltage
from grading.evidence.limits import damage_in, extremes_of_reading
from grading.evidence.readings import judge_leak
from grading.models import Battery, Photograph, Reading, SafetyCheck
from grading.models.base import Evidence, stored_relations
from grading.roles import Actor, Role, acts_as, name_of, require
from grading.services import audit
from grading.services.adverse import only_engineer_may_improve
from grading.services.assessments import assess
from grading.services.batteries import contents_of, lock, parts_of, quarantine_if_here
from grading.services.inputs import INHERITED_CHECKS, analyse_ahead
from grading.services.policies import policy_for
from grading.services.reviews import review_parts_soon
from grading.transactions import before_a_restart, write_transaction

CLOCKS_AGREE_WITHIN = timedelta(minutes=5)


def require_not_future(taken_at: datetime) -> None:
    if taken_at > timezone.now() + CLOCKS_AGREE_WITHIN:
        raise InputError("taken_at lies in the future, where it would hide later readings. Check the clock and zone.")


def _content_type(photograph: bytes) -> str:
    from PIL import Image

    try:
        with Image.open(io.BytesIO(photograph), formats=["JPEG", "PNG", "WEBP"]) as image:
            return Image.MIME[image.format or ""]
    except (OSError, Image.DecompressionBombError) as error:
        raise InputError("A photograph must be a JPEG, PNG or WebP image.") from error


def _analyse_parts_ahead(battery: Battery) -> None:
    for part in contents_of(battery):
        analyse_ahead(part)


def assess_with_parts(battery: Battery, actor: Actor) -> None:
    with before_a_restart(lambda: _analyse_parts_ahead(battery)):
        for part in parts_of(battery):
            assess_with_parts(part, actor)
    assess(battery=battery, actor=actor)


def _assess_affected(evidence: Evidence, actor: Actor) -> None:
    """A reading bears on a battery's parts only where it breaches, or breached, a limit."""
    battery = evidence.battery
    if isinstance(evidence, SafetyCheck) and evidence.kind not in INHERITED_CHECKS:
        assess(battery=battery, actor=actor)
        if evidence.passed is False:
            review_parts_soon(battery)
        return
    if isinstance(evidence, Reading):
        either = (battery.assessment, assess(battery=battery, actor=actor))
        if not any(assessment and assessment.inputs.get("breaches") for assessment in either):
            return
    assess_with_parts(battery, actor)


def quarantine_if_damaged(battery: Battery, name: str, extremes: Extremes, actor: Actor) -> None:
    """For a breach that damages cells; a lesser one only holds the grade. A battery that has left keeps its status."""
    if (damage := damage_in(name, extremes, battery.type)) is None:
        return
    lock(battery)
    if battery.status != Battery.Status.RECYCLED:
        quarantine_if_here(battery=battery, reason=damage, actor=actor)


def quarantine_if_dangerous(reading: Reading, actor: Actor) -> None:
    """For a self-discharge that points to an internal short, or a temperature or voltage that damages cells."""
    battery, kind, spec = reading.battery, reading.kind, reading.battery.type.spec()
    if kind == Reading.Kind.SELF_DISCHARGE and (gate := judge_leak(reading.value, policy_for(battery).parsed_rules())):
        quarantine_if_here(battery=battery, reason=gate.text, actor=actor)
    if not (kind == Reading.Kind.VOLTAGE and mistyped_voltage(reading.value, spec)):
        quarantine_if_damaged(battery, *extremes_of_reading(reading, spec), actor)


def _require_may_close_recall(battery: Battery, actor: Actor) -> None:
    lock(battery)
    last = battery.safetychecks.filter(kind=SafetyCheck.Kind.RECALL, voided_at=None).last()
    if last and not last.passed and not acts_as(actor, Role.ENGINEER):
        raise PermissionDenied(f"{battery} has an open recall on record. Closing it takes an engineer.")


@write_transaction
def record_check(
    *,
    battery: Battery,
    kind: str,
    passed: bool | None = None,
    value: float | None = None,
    note: str = "",
    photographs: Sequence[bytes] = (),
    simulated: bool = False,
    reassess: bool = True,
    actor: Actor,
) -> SafetyCheck:
    """A failed check puts the battery in quarantine, unless it has left the site."""
    require(actor, Role.OPERATOR)
    finding: dict[str, Any] = {"kind": kind, "passed": passed, "value": value, "note": note}
    check = SafetyCheck(battery=battery, simulated=simulated, recorded_by=name_of(actor), **finding)
    check.full_clean(exclude=stored_relations(check))
    if value is not None and not math.isfinite(value):
        raise InputError(f"{check.get_kind_display()}: the value must be a finite number.")
    if kind in MEASURED and value is None and passed is not False:
        raise InputError(f"{check.get_kind_display()}: give the measured value.")
    if kind not in MEASURED and passed is None:
        raise InputError(f"{check.get_kind_display()}: say whether it passed.")
    if kind == SafetyCheck.Kind.RECALL and passed:
        _require_may_close_recall(battery, actor)
    content_types = [_content_type(photograph) for photograph in photographs]
    check.save()
    for photograph, content_type in zip(photographs, content_types, strict=True):
        Photograph.objects.create(safety_check=check, sha256=storage.store(photograph), content_type=content_type)
    gate = judge_check(finding, battery.type.spec(), policy_for(battery).parsed_rules())
    audit.record("check.recorded", gate.text, actor=actor, battery=battery, check=check.pk, passed=gate.passed)
    if not gate.passed:
        quarantine_if_here(battery=battery, reason=gate.text, actor=actor)
    if reassess:
        _assess_affected(check, actor)
    return check


@write_transaction
def record_reading(
    *, battery: Battery, kind: str, value: float, reassess: bool = True, actor: Actor, **details: Any
) -> Reading:
    require(actor, Role.OPERATOR)
    reading = Reading(battery=battery, kind=kind, value=value, recorded_by=name_of(actor), **details)
    reading.by_engineer = acts_as(actor, Role.ENGINEER)
    reading.full_clean(exclude=stored_relations(reading))
    for name, low, high in (("soc_percent", -50, 150), ("temperature_c", -60, 150)):
        if (condition := getattr(reading, name)) is not None and not low <= condition <= high:
            raise InputError(f"{name}: {condition} is not between {low} and {high}.")
    if not math.isfinite(reading.value) or (kind.endswith("_ohm") and reading.value <= 0):
        raise InputError(f"{reading.quantity}: {reading.with_unit(value)} is not a possible reading.")
    if reading.uncertainty is not None and not 0 <= reading.uncertainty < math.inf:
        raise InputError("An uncertainty must be a finite number, zero or more.")
    require_not_future(reading.taken_at)
    reading.save()
    audit.record("reading.recorded", reading.summary, actor=actor, battery=battery, reading=reading.pk)
    quarantine_if_dangerous(reading, actor)
    if reassess:
        _assess_affected(reading, actor)
    return reading


def _feeds_a_gate(evidence: Evidence) -> bool:
    leak = isinstance(evidence, Reading) and evidence.kind == Reading.Kind.SELF_DISCHARGE
    return leak or isinstance(evidence, SafetyCheck)


def withdraw(evidence: Evidence, reason: str, actor: Actor) -> dict[str, Any]:
    """Voids the stored row with no check, and returns the fields that changed. The caller assesses the battery."""
    withdrawal = {"voided_at": timezone.now(), "voided_by": name_of(actor), "void_reason": reason.strip()}
    type(evidence)._default_manager.filter(pk=evidence.pk, voided_at=None).update(**withdrawal)
    audit.record("evidence.voided", f"{evidence} voided: {reason}", actor=actor, battery=evidence.battery)
    return withdrawal


@write_transaction
def void(*, evidence: Evidence, reason: str, actor: Actor) -> None:
    """Withdraw mistaken evidence. It stays on record, and what speaks against the battery takes an engineer."""
    require(actor, Role.ENGINEER if _feeds_a_gate(evidence) else Role.OPERATOR)
    require_reason(reason, "it is void")
    lock(battery := evidence.battery)
    if type(evidence)._default_manager.filter(pk=evidence.pk).exclude(voided_at=None).exists():
        raise Conflict(f"{evidence} is already void.")
    refusal = f"{evidence} speaks against {battery}, so voiding it takes an engineer."
    with only_engineer_may_improve(battery, actor, refusal):
        withdrawal = withdraw(evidence, reason, actor)
    vars(evidence).update(withdrawal)
    _assess_affected(evidence, actor)
