"""Where a battery goes next: into a bin, onto the bench, or back to a person."""

from dataclasses import dataclass
from typing import Any

from django.db.models import QuerySet

from grading.decision.grades import RECYCLE
from grading.decision.verdict import missing_keys_of
from grading.errors import Conflict
from grading.models import Battery, Lot, Operation
from grading.roles import Actor, Role, require
from grading.services import operations
from grading.services.batches import Batch, register
from instruments.models import Job
from instruments.models.jobs import OPEN
from instruments.services.dispatch import TESTABLE
from instruments.services.jobs import queue_job
from instruments.services.procedures import find_procedure
from instruments.services.triage import next_procedure
from reports.models import Certificate

Status = Battery.Status
QUARANTINE = "quarantine"
STEPS = ("none", "quarantine", "checklist", "test", "connect", "wait", "evidence", "recycle", "certify", "label")
_CHECKLIST = {"visual", "incident", "recall", "incoming_voltage", "insulation"}


@dataclass(frozen=True)
class NextStep:
    step: str
    text: str
    bin: str | None = None
    procedure: str | None = None
    job: int | None = None


def _on_the_bench(job: Job) -> NextStep:
    if job.state == Job.State.WAITING:
        return NextStep("connect", f"Connect it to {job.channel} and confirm.", procedure=job.procedure, job=job.pk)
    return NextStep("wait", f"Its {job.procedure} test is {job.state}. {job.message}", None, job.procedure, job.pk)


def _beyond_saving(result: dict[str, Any]) -> str | None:
    """A criterion that already allows only recycling, so that hours of testing could not help."""
    worst = (found for found in result["criteria"] if found["grade"] == RECYCLE and not found["in_doubt"])
    return next((found["text"] for found in worst), None)


def _toward_a_grade(battery: Battery, result: dict[str, Any]) -> NextStep:
    missing = missing_keys_of(result)
    if reason := not result["holds"] and _beyond_saving(result):
        return NextStep("recycle", f"{reason} No further test would save it.", bin=RECYCLE)
    if missing & _CHECKLIST:
        return NextStep("checklist", result["next_test"])
    if "soh" in missing and not result["holds"]:
        procedure = next_procedure(battery)
        return NextStep("test", f"Queue the {procedure} test, or upload a cycler's export.", procedure=procedure)
    if "self_discharge" in missing:
        return NextStep("test", "Queue the self-discharge test.", procedure="self-discharge")
    return NextStep("evidence", result["next_test"])


def next_step(battery: Battery) -> NextStep:
    if battery.status == Status.QUARANTINED:
        text = "Keep it in quarantine until it is recycled, or an engineer releases it."
        return NextStep("quarantine", text, bin=QUARANTINE)
    if battery.status not in TESTABLE:
        return NextStep("none", f"Nothing: it is {battery.status}.")
    if job := battery.jobs.filter(state__in=OPEN).select_related("channel__station").order_by("channel", "id").last():
        return _on_the_bench(job)
    if (assessment := battery.assessment) is None:
        return NextStep("checklist", "Go through the safety checklist.")
    if assessment.provisional:
        return _toward_a_grade(battery, assessment.result)
    if (document := assessment.certificates.first()) and document.status != Certificate.Status.VALID:
        text = (
            f"{document} is {document.status}: {document.status_reason} Test it again, or have an engineer reissue it."
        )
        return NextStep("evidence", text)
    if document:
        return NextStep("label", "Print its label and put it in its bin.", bin=assessment.grade)
    return NextStep("certify", "Approve the grade and issue the certificate.", bin=assessment.grade)


def start_queueing_lot(*, lot: Lot, procedure: str = "", actor: Actor) -> Operation:
    """Queue `procedure` for every battery that can be tested or, with none named, the test that each needs next."""
    require(actor, Role.OPERATOR)
    if procedure:
        find_procedure(procedure)
    return operations.start("queue_lot", actor=actor, lot_id=lot.pk, procedure=procedure)


def _queue(*, battery: Battery, procedure: str, actor: Actor) -> None:
    if procedure and battery.jobs.filter(procedure=procedure, state__in=OPEN).exists():
        return
    step = next_step(battery)
    if step.step == "checklist" or not (procedure or step.procedure):
        raise Conflict(step.text)
    if procedure or step.step == "test":
        queue_job(battery=battery, procedure=procedure or str(step.procedure), actor=actor)


def _testable(lot_id: int, procedure: str) -> QuerySet[Battery]:
    return Battery.objects.filter(lot=lot_id, status__in=TESTABLE if procedure else [Status.RECEIVED])


register("queue_lot", Batch(_testable, _queue, "queued", options=("procedure",)))
