"""Correcting the date of a test."""

from datetime import datetime

from django.utils import timezone

from estimation.errors import InputError
from estimation.messages import Message
from grading.errors import Conflict, require_reason
from grading.evidence.dating import dated, start_in_file
from grading.evidence.wording import UploadWarning
from grading.models import Measurement
from grading.models.evidence import Source
from grading.roles import Actor, Role, require
from grading.services import audit
from grading.services.adverse import only_engineer_may_improve
from grading.services.assessments import assess
from grading.services.batteries import lock
from grading.transactions import write_transaction

_YEARS = range(1990, 2200)


def require_a_date(taken_at: datetime) -> None:
    if taken_at.year not in _YEARS:
        raise InputError(f"No battery was tested in the year {taken_at.year}. Write the date as 2024-03-31.")


def contradiction(name: str, stated_at: datetime, file_at: datetime | None) -> list[Message]:
    """A warning if the stated date is not the file's own."""
    stated_on = timezone.localdate(stated_at)
    if file_at is None or file_at.date() == stated_on:
        return []
    return [UploadWarning.DATE_STATED(name=name, stated_on=stated_on.isoformat(), file_on=file_at.date().isoformat())]


def _note_contradiction(measurement: Measurement) -> None:
    """A certificate says so where the stated date is not the file's own."""
    outdated = [said["text"] for said in measurement.messages if said["code"] == UploadWarning.DATE_STATED.code]
    measurement.warnings = [text for text in measurement.warnings if text not in outdated]
    measurement.messages = [said for said in measurement.messages if said["text"] not in outdated]
    for warning in contradiction(measurement.name, measurement.taken_at, start_in_file(measurement)):
        measurement.warnings.append(warning)
        measurement.messages.append(warning.as_json())


@write_transaction
def correct_test_date(*, measurement: Measurement, taken_at: datetime, reason: str, actor: Actor) -> None:
    """Dates decide which tests count, so one that sets a worse test aside takes an engineer."""
    require(actor, Role.OPERATOR)
    require_reason(reason, "the date is corrected")
    require_a_date(taken_at)
    lock(battery := measurement.battery)
    measurement.refresh_from_db()
    if measurement.voided_at is not None:
        raise Conflict(f"{measurement} is void.")
    if measurement.source == Source.BENCH:
        require(actor, Role.ENGINEER)
    old = dated(measurement).at
    with only_engineer_may_improve(battery, actor, "That date would set a worse test aside, which takes an engineer."):
        measurement.taken_at, measurement.dated_by = taken_at, Measurement.DatedBy.STATED
        _note_contradiction(measurement)
        measurement.save(update_fields=["taken_at", "dated_by", "warnings", "messages"])
    summary = f"The date of {measurement} changed from {old:%Y-%m-%d} to {timezone.localdate(taken_at)}: {reason}"
    change = {"measurement": measurement.pk, "before": old.isoformat(), "taken_at": taken_at.isoformat()}
    audit.record("measurement.redated", summary, actor=actor, battery=battery, **change)
    assess(battery=battery, actor=actor)
