"""Recording safety checks and readings, and voiding evidence of any kind."""

import io
import math
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from django.db import transaction
from django.utils import timezone
from PIL import Image

from estimation.errors import InputError
from grading import storage
from grading.decision.gates import MEASURED, judge_check, judge_leak
from grading.errors import Conflict
from grading.models import Battery, Photograph, Reading, SafetyCheck
from grading.models.base import Evidence
from grading.roles import Actor, Role, has_role, name_of, require
from grading.services import audit
from grading.services.assessments import assess
from grading.services.batteries import parts_of, set_status
from grading.services.inputs import INHERITED_CHECKS
from grading.services.policies import policy_for

CLOCKS_AGREE_WITHIN = timedelta(minutes=5)


def _content_type(photograph: bytes) -> str:
    try:
        with Image.open(io.BytesIO(photograph), formats=["JPEG", "PNG", "WEBP"]) as image:
            return Image.MIME[image.format or ""]
    except (OSError, Image.DecompressionBombError) as error:
        raise InputError("A photograph must be a JPEG, PNG or WebP image.") from error


def assess_with_parts(battery: Battery, actor: Actor) -> None:
    for part in parts_of(battery):
        assess_with_parts(part, actor)
    assess(battery=battery, actor=actor)


def _assess_affected(evidence: Evidence, actor: Actor) -> None:
    if (isinstance(evidence, SafetyCheck) and evidence.kind not in INHERITED_CHECKS) or isinstance(evidence, Reading):
        assess(battery=evidence.battery, actor=actor)
    else:
        assess_with_parts(evidence.battery, actor)


@transaction.atomic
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
    """A failed check puts the battery in quarantine."""
    require(actor, Role.OPERATOR)
    finding: dict[str, Any] = {"kind": kind, "passed": passed, "value": value, "note": note}
    check = SafetyCheck(battery=battery, simulated=simulated, recorded_by=name_of(actor), **finding)
    check.full_clean()
    if value is not None and not math.isfinite(value):
        raise InputError(f"{check.get_kind_display()}: the value must be a finite number.")
    if kind in MEASURED and value is None and passed is not False:
        raise InputError(f"{check.get_kind_display()}: give the measured value, in volts or ohms.")
    if kind not in MEASURED and passed is None:
        raise InputError(f"{check.get_kind_display()}: say whether it passed.")
    content_types = [_content_type(photograph) for photograph in photographs]
    check.save()
    for photograph, content_type in zip(photographs, content_types, strict=True):
        Photograph.objects.create(safety_check=check, sha256=storage.store(photograph), content_type=content_type)
    gate = judge_check(finding, battery.type.spec(), policy_for(battery).parsed_rules())
    audit.record("check.recorded", gate.text, actor=actor, battery=battery, check=check.pk, passed=gate.passed)
    if not gate.passed:
        set_status(battery=battery, status=Battery.Status.QUARANTINED, reason=gate.text, actor=actor)
    if reassess:
        _assess_affected(check, actor)
    return check


@transaction.atomic
def record_reading(
    *, battery: Battery, kind: str, value: float, reassess: bool = True, actor: Actor, **details: Any
) -> Reading:
    require(actor, Role.OPERATOR)
    reading = Reading(battery=battery, kind=kind, value=value, recorded_by=name_of(actor), **details)
    reading.by_engineer = actor is None or has_role(actor, Role.ENGINEER)
    reading.full_clean()
    for name, low, high in (("soc_percent", -50, 150), ("temperature_c", -60, 150)):
        if (condition := getattr(reading, name)) is not None and not low <= condition <= high:
            raise InputError(f"{name}: {condition} is not between {low} and {high}.")
    if not math.isfinite(reading.value) or (kind.endswith("_ohm") and reading.value <= 0):
        raise InputError(f"{reading.get_kind_display()}: {value} is not a possible reading.")
    if reading.uncertainty is not None and not 0 <= reading.uncertainty < math.inf:
        raise InputError("An uncertainty must be a finite number, zero or more.")
    if reading.taken_at > timezone.now() + CLOCKS_AGREE_WITHIN:
        raise InputError("taken_at lies in the future, where it would hide later readings. Check the clock and zone.")
    reading.save()
    summary = f"{reading.get_kind_display()}: {reading.value:.6g}"
    audit.record("reading.recorded", summary, actor=actor, battery=battery, reading=reading.pk)
    if kind == Reading.Kind.SELF_DISCHARGE and (gate := judge_leak(reading.value, policy_for(battery).parsed_rules())):
        set_status(battery=battery, status=Battery.Status.QUARANTINED, reason=gate.text, actor=actor)
    if reassess:
        _assess_affected(reading, actor)
    return reading


@transaction.atomic
def void(*, evidence: Evidence, reason: str, actor: Actor) -> None:
    """Withdraw mistaken evidence. It stays on record, and what feeds a safety gate takes an engineer."""
    leak = isinstance(evidence, Reading) and evidence.kind == Reading.Kind.SELF_DISCHARGE
    require(actor, Role.ENGINEER if leak or isinstance(evidence, SafetyCheck) else Role.OPERATOR)
    if not reason.strip():
        raise InputError("Say why it is void.")
    if evidence.voided_at is not None:
        raise Conflict(f"{evidence} is already void.")
    evidence.voided_at, evidence.voided_by, evidence.void_reason = timezone.now(), name_of(actor), reason.strip()
    evidence.save(update_fields=["voided_at", "voided_by", "void_reason"])
    audit.record("evidence.voided", f"{evidence} voided: {reason}", actor=actor, battery=evidence.battery)
    _assess_affected(evidence, actor)
