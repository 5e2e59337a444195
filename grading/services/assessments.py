"""Assessing a battery, and approving, overriding or recomputing the result."""

from typing import Any

from django.contrib.auth.models import User
from django.db.models import QuerySet
from django.dispatch import Signal

from estimation.errors import InputError
from estimation.version import VERSION
from grading.decision.grades import GRADES
from grading.decision.result import Result
from grading.errors import Conflict
from grading.models import Approval, Assessment, Battery, Lot, Operation, Policy
from grading.read_cache import caching_reads
from grading.roles import Actor, Role, name_of, require
from grading.services import audit, operations
from grading.services.batches import Batch, listed_batteries, register
from grading.services.batteries import lock, resting_status, set_status, wholes_of
from grading.services.inputs import compute, gate_failed, gather_inputs, same_evidence
from grading.services.locked import note_absent_records, save_locked
from grading.services.policies import policy_for
from grading.services.standing import require_supported
from grading.services.stock import in_doubt
from grading.transactions import write_transaction

# Sent with `assessment`, inside the transaction that stores it.
assessed = Signal()


def _store(battery: Battery, policy: Policy, inputs: dict[str, Any], actor: Actor) -> Assessment:
    result = compute(inputs, policy.parsed_rules(), earlier=battery.assessment)
    assessment = Assessment.objects.create(
        battery=battery,
        policy=policy,
        grade=result["grade"] or "",
        acir_ohm=result["acir"] and result["acir"]["ohm"],
        inputs=inputs,
        result=result,
        software_version=VERSION,
        **{key: result[key] for key in ("provisional", "simulated", "soh_percent", "capacity_ah")},
    )
    battery.assessment, battery.grade, battery.soh_percent = assessment, assessment.grade, assessment.soh_percent
    save_locked(battery, ["assessment", "grade", "soh_percent"])
    summary = f"Graded {assessment.grade}" if assessment.grade else "Assessed: cannot tell yet"
    audit.record(
        "battery.assessed",
        summary + (" (provisional)" if assessment.grade and assessment.provisional else ""),
        actor=actor,
        battery=battery,
        assessment=assessment.pk,
        grade=result["grade"],
        provisional=assessment.provisional,
    )
    if battery.status in {Battery.Status.RECEIVED, Battery.Status.GRADED} - {resting_status(battery)}:
        set_status(battery=battery, status=resting_status(battery), actor=actor)
    assessed.send(sender=Assessment, assessment=assessment)
    for whole in wholes_of(battery):
        if whole.assessment_id:
            assess(battery=whole, actor=actor)
    return assessment


def _nothing_has_changed(present: Assessment, policy: Policy, inputs: dict[str, Any]) -> bool:
    if (present.policy_id, present.software_version) != (policy.pk, VERSION):
        return False
    if not same_evidence(present.inputs, inputs):
        return False
    today = compute(inputs | {"override": present.inputs["override"]}, policy.parsed_rules(), earlier=present)
    return Result.from_json(today).same_outcome(Result.from_json(present.result))


@write_transaction
@caching_reads()
def assess(*, battery: Battery, actor: Actor) -> Assessment:
    """Grade the battery on its present evidence. If nothing has changed, the present assessment stands."""
    require(actor, Role.OPERATOR)
    lock(battery)
    note_absent_records(battery)
    policy, inputs, present = policy_for(battery), gather_inputs(battery), battery.assessment
    if present and _nothing_has_changed(present, policy, inputs):
        return present
    return _store(battery, policy, inputs, actor)


@write_transaction
def override_grade(*, battery: Battery, grade: str, reason: str, actor: User) -> Assessment:
    """A named engineer's grade in place of the computed one. It lapses when the evidence or the policy changes."""
    require(actor, Role.ENGINEER)
    if grade not in GRADES or not reason.strip():
        raise InputError(f"An override takes a grade ({', '.join(GRADES)}) and a reason.")
    present = assess(battery=battery, actor=actor)
    if gate_failed(present):
        raise Conflict(f"{battery} failed a safety gate, which no override can lift.")
    if not present.grade:
        raise Conflict(f"{battery} has no grade to override yet.")
    override = {"grade": grade, "engineer": name_of(actor), "reason": reason.strip()}
    audit.record("battery.overridden", f"Grade set to {grade}: {reason}", actor=actor, battery=battery, **override)
    return _store(battery, present.policy, present.inputs | {"override": override}, actor)


@write_transaction
def approve(*, assessment: Assessment, actor: Actor) -> Approval:
    require(actor, Role.OPERATOR)
    lock(battery := assessment.battery)
    if battery.assessment_id != assessment.pk:
        raise Conflict(f"{battery} has a newer assessment. Review that one.")
    if assessment.provisional:
        raise Conflict(f"The grade of {battery} is provisional. {assessment.result['next_test']}")
    require_supported(battery)
    if approval := Approval.objects.filter(assessment=assessment).first():
        return approval
    audit.record("assessment.approved", f"Grade {assessment.grade} approved", actor=actor, battery=battery)
    return Approval.objects.create(assessment=assessment, approved_by=name_of(actor))


def awaiting_approval() -> QuerySet[Battery]:
    return Battery.objects.filter(status=Battery.Status.GRADED, assessment__approval=None).exclude(review__stands=False)


def start_assessing_lot(*, lot: Lot, actor: Actor) -> Operation:
    require(actor, Role.OPERATOR)
    return operations.start("assess_lot", actor=actor, lot_id=lot.pk)


def start_approving_lot(*, lot: Lot, actor: Actor) -> Operation:
    require(actor, Role.OPERATOR)
    return operations.start("approve_lot", actor=actor, lot_id=lot.pk)


def start_assessing_doubted(*, actor: Actor) -> Operation:
    require(actor, Role.ENGINEER)
    return operations.start("assess_doubted", actor=actor)


def _unapproved(lot_id: int) -> QuerySet[Battery]:
    return Battery.objects.filter(lot=lot_id, status=Battery.Status.GRADED, assessment__approval=None)


def _approve_present(*, battery: Battery, actor: Actor) -> None:
    assert battery.assessment is not None
    approve(assessment=battery.assessment, actor=actor)


register("assess_lot", Batch(lambda lot_id: Battery.objects.filter(lot=lot_id), assess, "assessed"))
register("assess_batteries", Batch(listed_batteries, assess, "assessed"))
register("assess_doubted", Batch(in_doubt, assess, "assessed"))
register("approve_lot", Batch(_unapproved, _approve_present, "approved"))
