"""Where a battery goes next: into a bin, onto the bench, or back to a person."""

from dataclasses import dataclass
from typing import Any

from django.db.models import Q, QuerySet

from estimation.plain import plain
from grading.decision.grades import RECYCLE
from grading.decision.uncoded import missing_keys_of
from grading.decision.wording import wanted_text
from grading.errors import Conflict
from grading.evidence.baselines import BaselineSources
from grading.evidence.ladder_wording import LoneReading
from grading.evidence.resistance import RESISTANCES
from grading.evidence.type_wording import Unconfirmed
from grading.evidence.wording import CapacityTestHold, Remedy
from grading.models import Assessment, Battery, Lot, Operation, Reading
from grading.models.evidence import Source
from grading.roles import Actor, Role, require
from grading.services import operations
from grading.services.batches import Batch, listed_batteries, register
from grading.services.batteries import holders_of
from grading.services.estimates import capacity_tests
from grading.services.inputs import baselines_of
from grading.services.pulse_tests import LADDER_PROCEDURE
from grading.services.reviews import current_standing
from grading.services.standing import Standing, settled_by_assessing
from grading.services.standing_wording import Doubt
from grading.services.validity import type_changes
from grading.statuses import AWAY
from instruments.models import Job
from instruments.models.jobs import OPEN
from instruments.procedures.shipped import SHIPPED
from instruments.services.day_checks import waits_for_checks
from instruments.services.dispatch import TESTABLE
from instruments.services.jobs import queue_job
from instruments.services.ladder import runs_somewhere
from instruments.services.procedures import find_procedure
from instruments.services.triage import next_procedure
from reports.models import Certificate

Status = Battery.Status
QUARANTINE = "quarantine"
STEPS = ("none", "quarantine", "checklist", "test", "connect", "wait", "evidence", "recycle", "certify", "label")
_CHECKLIST = {"visual", "incident", "recall", "incoming_voltage", "insulation"}
_LONE_READING = {sentence.code for sentence in LoneReading}
_UNLIKE_ITS_RATING = {CapacityTestHold.TOO_HIGH.code, CapacityTestHold.RATED_ENERGY.code}
_READ_ONLY = "incoming"


@dataclass(frozen=True)
class NextStep:
    step: str
    text: str
    bin: str | None = None
    procedure: str | None = None
    job: int | None = None
    # What the battery's page offers where the step leaves that open: reading, baseline, limits, assess, void, queue or
    # cancel.
    remedy: str | None = None


def _superseded_by_upload(job: Job, battery: Battery) -> bool:
    """It has not started, and a capacity test that was uploaded meanwhile has given a final grade."""
    if job.state == Job.State.RUNNING or battery.status != Status.GRADED or job.procedure == "self-discharge":
        return False
    return (
        capacity_tests().filter(battery=battery, recorded_at__gt=job.created_at).exclude(source=Source.BENCH).exists()
    )


def _on_the_bench(job: Job, battery: Battery) -> NextStep:
    if _superseded_by_upload(job, battery):
        text = (
            f"An upload has given its grade since its {job.procedure} test was queued. Cancel that test, or let it run."
        )
        step = "connect" if job.state == Job.State.WAITING else "wait"
        return NextStep(step, text, procedure=job.procedure, job=job.pk, remedy="cancel")
    if job.state == Job.State.WAITING:
        return NextStep("connect", f"Connect it to {job.channel} and confirm.", procedure=job.procedure, job=job.pk)
    return NextStep("wait", f"Its {job.procedure} test is {job.state}. {job.message}", None, job.procedure, job.pk)


def _recycling_reason(result: dict[str, Any]) -> str | None:
    """A criterion that already allows only recycling, so that hours of testing could not help."""
    if "soh" in missing_keys_of(result):
        return None
    worst = (found for found in result["criteria"] if found["grade"] == RECYCLE and not found["in_doubt"])
    return next((found["text"] for found in worst), None)


def _toward_a_resistance(battery: Battery) -> NextStep:
    kind, baselines = battery.type, baselines_of(battery.type)
    if not (judged := [label for name, label in RESISTANCES.items() if baselines[name] or name == kind.stand_in_kind]):
        text = f"The type {kind} gives no resistance when new to compare with. An engineer must choose how to judge it."
        return NextStep("evidence", text, remedy="baseline")
    text = f"Record a resistance that its type can judge: {', or '.join(judged)}."
    return NextStep("evidence", text, remedy="reading")


def _baselines_changed(battery: Battery, assessment: Assessment) -> bool:
    kind, inputs = battery.type, assessment.inputs
    stand_in = plain(BaselineSources.of_type(kind).stand_in)
    return inputs["baselines"] != baselines_of(kind) or inputs.get("stand_in") != stand_in


def _after_a_lone_reading(battery: Battery, assessment: Assessment) -> NextStep:
    """The bench reads the AC-IR up to twice, where it has a meter. Otherwise a person must."""
    result = assessment.result
    hold = result["messages"]["holds"][0]
    contradicted = hold["code"] == LoneReading.CONTRADICTED.code
    text = f"{result['holds'][0]} {LoneReading.OTHER_METER() if contradicted else LoneReading.MEASURE_AGAIN()}"
    by_acir = hold["values"]["label"] == RESISTANCES[Reading.Kind.ACIR]
    readings = (one for one in assessment.inputs["readings"] if one["kind"] == Reading.Kind.ACIR)
    read_twice = sum(one["source"] == Source.BENCH for one in readings) > 1
    if read_twice or not (by_acir and runs_somewhere(SHIPPED[_READ_ONLY].definition, battery)):
        return NextStep("evidence", text, remedy="reading")
    needs_ladder = "soh" in missing_keys_of(result) and next_procedure(battery) == LADDER_PROCEDURE
    return NextStep("test", text, procedure=LADDER_PROCEDURE if needs_ladder else _READ_ONLY)


def _toward_a_grade(battery: Battery, assessment: Assessment) -> NextStep:
    result = assessment.result
    missing = missing_keys_of(result)
    if changed := next(type_changes(assessment, battery), None):
        return NextStep("evidence", f"{changed} Assess it again.", remedy="assess")
    if result.get("unsafe"):
        return NextStep("evidence", result["next_test"], bin=QUARANTINE, remedy="void")
    if battery.type.limits_unconfirmed and not missing & _CHECKLIST:
        return NextStep("evidence", Unconfirmed.CONFIRM(type=battery.type.name), remedy="limits")
    if assessment.inputs.get("unconfirmed_type") and not battery.type.limits_unconfirmed:
        return NextStep("evidence", "Its type's limits have been confirmed. Assess it again.", remedy="assess")
    if reason := not result["holds"] and _recycling_reason(result):
        return NextStep("recycle", f"{reason} No further test would save it.", bin=RECYCLE)
    if missing & _CHECKLIST:
        return NextStep("checklist", f"Its safety checklist still needs {wanted_text(missing & _CHECKLIST)}.")
    if (holds := {hold["code"] for hold in result.get("messages", {}).get("holds", ())}) and holds <= _LONE_READING:
        return _after_a_lone_reading(battery, assessment)
    if "soh" in missing and not result["holds"] and waits_for_checks(assessment):
        return NextStep("wait", "Set it aside: its estimate waits for the day's checks, which are under way.")
    if "soh" in missing and not result["holds"]:
        procedure = next_procedure(battery)
        return NextStep("test", f"Queue the {procedure} test, or upload a cycler's export.", procedure=procedure)
    if "self_discharge" in missing:
        return NextStep("test", "Queue the self-discharge test.", procedure="self-discharge")
    if _baselines_changed(battery, assessment):
        return NextStep("evidence", "Its type's values when new have changed. Assess it again.", remedy="assess")
    if holds & _UNLIKE_ITS_RATING and missing:
        text = f"Its capacity or energy does not fit its type's rating. {Remedy.CORRECT_ENTRY()}"
        return NextStep("evidence", text, remedy="void")
    if "resistance" in missing:
        return _toward_a_resistance(battery)
    return NextStep("evidence", result["next_test"], remedy=None if missing else "void")


def _out_of_doubt(battery: Battery, standing: Standing) -> NextStep:
    text = " ".join(standing.doubts)
    if standing.doubt(Doubt.RETURNED):
        inspected = battery.safetychecks.filter(kind="visual", voided_at=None, recorded_at__gte=battery.returned_at)
        if not inspected.exists():
            return NextStep("checklist", text)
        return NextStep("test", text, procedure=next_procedure(battery))
    if standing.doubt(Doubt.WHOLE_FAILED_INSPECTION) or standing.doubt(Doubt.WHOLE_REVOKED):
        return NextStep("checklist", text)
    if standing.doubt(Doubt.TEST_TOO_OLD):
        return NextStep("test", text, procedure=next_procedure(battery))
    if settled_by_assessing(standing.doubts):
        return NextStep("evidence", f"{text} Assess it again.", remedy="assess")
    return NextStep("evidence", text, remedy="queue" if standing.doubt(Doubt.FLAGGED) else None)


def _with_a_final_grade(battery: Battery, assessment: Assessment, standing: Standing) -> NextStep:
    if not standing.stands:
        return _out_of_doubt(battery, standing)
    if assessment.certificates.filter(status=Certificate.Status.VALID).exists():
        return NextStep("label", "Print its label and put it in its bin.", bin=assessment.grade)
    return NextStep("certify", "Approve the grade and issue the certificate.", bin=assessment.grade)


def _with_its_holder(battery: Battery) -> NextStep | None:
    """A part goes where its module or pack has gone, until that is disassembled."""
    for holder in holders_of(battery):
        if holder.status == Status.QUARANTINED:
            return NextStep("quarantine", f"It is part of {holder}, which is in quarantine.", bin=QUARANTINE)
        if holder.status in AWAY:
            return NextStep("none", f"Nothing: it is part of {holder}, which is {holder.status}.")
    return None


def _open_job(battery: Battery) -> Job | None:
    if not battery.may_have("jobs"):
        return None
    return battery.jobs.filter(state__in=OPEN).select_related("channel__station").order_by("channel", "id").last()


def next_step(battery: Battery, standing: Standing | None = None) -> NextStep:
    """Pass its `standing` if that is already at hand."""
    if battery.status == Status.QUARANTINED:
        text = "Keep it in quarantine until it is recycled, or an engineer releases it."
        return NextStep("quarantine", text, bin=QUARANTINE)
    if battery.status not in TESTABLE:
        return NextStep("none", f"Nothing: it is {battery.status}.")
    if step := _with_its_holder(battery):
        return step
    if job := _open_job(battery):
        return _on_the_bench(job, battery)
    if (assessment := battery.assessment) is None:
        return NextStep("checklist", "Go through the safety checklist.")
    if assessment.provisional:
        return _toward_a_grade(battery, assessment)
    return _with_a_final_grade(battery, assessment, standing or current_standing(battery))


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
    testable = Battery.objects.filter(lot=lot_id, status__in=TESTABLE)
    return testable if procedure else testable.filter(Q(status=Status.RECEIVED) | Q(review__in_doubt=True))


register("queue_lot", Batch(_testable, _queue, "queued", options=("procedure",)))


def start_queueing(*, battery_ids: list[int], procedure: str = "", actor: Actor) -> Operation:
    """As for a lot, but each battery that gets no test is named with the reason."""
    require(actor, Role.OPERATOR)
    if procedure:
        find_procedure(procedure)
    return operations.start("queue_batteries", actor=actor, battery_ids=battery_ids, procedure=procedure)


register("queue_batteries", Batch(listed_batteries, _queue, "queued", options=("procedure",)))
