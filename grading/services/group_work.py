"""Inspecting or disassembling many batteries in one background operation."""

from collections.abc import Sequence

from django.db.models import Exists, OuterRef, Q

from grading.errors import Conflict
from grading.models import Battery, Operation, SafetyCheck
from grading.roles import Actor, Role, require
from grading.services import operations
from grading.services.batches import Batch, listed_batteries, register
from grading.services.batteries import lock, set_status
from grading.services.evidence import record_check
from grading.services.moves import why_gone
from grading.statuses import NOT_TAKEN_APART, SET_ASIDE
from grading.transactions import write_transaction

Status = Battery.Status


def _lock_on_the_shelf(battery: Battery) -> None:
    """Locks the battery, and refuses one that has left the site or is set aside."""
    lock(battery)
    if gone := why_gone([battery]):
        raise Conflict(gone[battery.pk])
    if battery.status in SET_ASIDE:
        raise Conflict(f"It is {SET_ASIDE[battery.status]}.")


def start_inspecting(*, battery_ids: Sequence[int], note: str = "", actor: Actor) -> Operation:
    """Record in the actor's name that each was looked at, and showed no damage."""
    require(actor, Role.OPERATOR)
    return operations.start("inspect_batteries", actor=actor, battery_ids=list(battery_ids), note=note)


@write_transaction
def _pass_inspection(*, battery: Battery, note: str, actor: Actor) -> None:
    _lock_on_the_shelf(battery)
    if battery.safetychecks.filter(kind=SafetyCheck.Kind.VISUAL, passed=False, voided_at=None).exists():
        raise Conflict("It has failed an inspection, which stands until an engineer voids it.")
    record_check(battery=battery, kind=SafetyCheck.Kind.VISUAL, passed=True, note=note, actor=actor)


def outermost_wholes(battery_ids: Sequence[int]) -> list[int]:
    """Those among them that hold registered parts, and are themselves inside nothing."""
    whole = listed_batteries(battery_ids).filter(NOT_TAKEN_APART)
    loose = Q(parent=None) | Q(parent__disassembled_at__isnull=False) | Q(parent__status=Status.DISASSEMBLED)
    found = whole.filter(loose, Exists(Battery.objects.filter(parent=OuterRef("pk"))))
    if not (ids := list(found.order_by("id").values_list("pk", flat=True))):
        raise Conflict("None of them holds registered parts. Register the parts by an intake sheet, or on its page.")
    return ids


def start_disassembling(*, battery_ids: Sequence[int], actor: Actor) -> Operation:
    """One level at a time, so that choosing a whole lot opens its packs and leaves their modules whole."""
    require(actor, Role.OPERATOR)
    return operations.start("disassemble_batteries", actor=actor, battery_ids=outermost_wholes(battery_ids))


@write_transaction
def _take_apart(*, battery: Battery, actor: Actor) -> None:
    _lock_on_the_shelf(battery)
    set_status(battery=battery, status=Status.DISASSEMBLED, reason=f"{battery.children.count()} parts", actor=actor)


register("inspect_batteries", Batch(listed_batteries, _pass_inspection, "inspected", options=("note",)))
register("disassemble_batteries", Batch(listed_batteries, _take_apart, "disassembled"))
