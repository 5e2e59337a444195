"""Dispatching a shipment: every battery is checked again, and all leave or none."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

from django.core.exceptions import PermissionDenied
from django.db.models import Exists, Max, OuterRef, QuerySet
from django.utils import timezone

from cellgrade.shipping.contents import (
    Refused,
    bring_up_to_date,
    lock_draft,
    locked_units,
    loose_ids,
    read_units,
    record_event,
    refusals_now,
    start_unless_under_way,
)
from cellgrade.shipping.fitness import Unit
from cellgrade.shipping.models import Shipment, ShipmentItem
from cellgrade.shipping.papers.archive import keep_papers
from estimation.version import VERSION
from grading.errors import Conflict
from grading.models import Battery, Event, Operation
from grading.roles import Actor, Role, acts_as, name_of, require
from grading.services import operations
from grading.services.batches import Batch, register
from grading.services.batteries import set_statuses
from grading.services.moves import leave_locations
from grading.services.reviews import current_standing, review, review_soon
from grading.statuses import SET_ASIDE
from grading.transactions import write_transaction
from reports.models import Certificate
from reports.passports import history
from reports.services import issue_document

# A request waits for that many batteries and certificates. A larger dispatch runs in the background.
MOST_SENT_AT_ONCE, MOST_ISSUED_AT_DISPATCH = 500, 100
# More are judged before the locks are taken, since on SQLite every other writer waits meanwhile.
_MOST_JUDGED_UNDER_LOCK = 25
_STEPS_A_REPORT = 20
DISPATCHING = "dispatch_shipment"


@dataclass(frozen=True)
class _Order:
    """What a person asked to have dispatched, and to whom."""

    battery_ids: list[int]
    customer_id: int

    @classmethod
    def of(cls, shipment: Shipment) -> "_Order":
        return cls(sorted(loose_ids(shipment)), shipment.customer_id)

    def require_unchanged(self, shipment: Shipment) -> None:
        if self != self.of(shipment):
            raise Conflict(f"{shipment} was changed while it was being checked. Look at it, and dispatch it again.")


def _uncertified(shipment_id: int) -> QuerySet[Battery]:
    items = ShipmentItem.objects.filter(shipment=shipment_id, packed_in=None)
    valid = Certificate.objects.filter(assessment=OuterRef("assessment"), status=Certificate.Status.VALID)
    return Battery.objects.filter(~Exists(valid), pk__in=items.values("battery")).order_by("id")


@write_transaction
def start_certifying(*, shipment: Shipment, actor: Actor) -> Operation:
    """Issue the documents that a draft's batteries lack, in the background."""
    require(actor, Role.OPERATOR)
    lock_draft(shipment)
    return operations.start("certify_shipment", actor=actor, shipment_id=shipment.pk)


def _require_ready(shipment: Shipment, units: Sequence[Unit], refused: dict[int, str], actor: Actor) -> None:
    if not units:
        raise Conflict(f"{shipment} is empty.")
    if reasons := {unit.battery.serial: refused[unit.battery.pk] for unit in units if unit.battery.pk in refused}:
        raise Refused(f"{shipment} was not dispatched.", reasons)
    held = [battery for unit in units for battery in unit.batteries if battery.status in SET_ASIDE]
    if held and shipment.kind == Shipment.Kind.HANDBACK and not acts_as(actor, Role.ENGINEER):
        raise PermissionDenied(f"{held[0]} is {SET_ASIDE[held[0].status]}, so handing it back takes an engineer.")


def _certify(shipment: Shipment, count_step: Callable[[], None], actor: Actor) -> None:
    """Issues the missing certificates before the locks are taken, unless the sale would be refused."""
    if not (lacking := list(_uncertified(shipment.pk).values_list("pk", flat=True))):
        return
    units = read_units(loose_ids(shipment))
    _require_ready(shipment, units, refusals_now(shipment, units), actor)
    for pk in lacking:
        issue_document(battery=Battery.objects.get(pk=pk), actor=actor)
        count_step()


def _judge_ahead(ids: Sequence[int], count_step: Callable[[], None]) -> int:
    """Renew each review in a transaction of its own. Returns the newest event from before that."""
    newest = Event.objects.aggregate(newest=Max("id"))["newest"] or 0
    for battery in Battery.objects.filter(pk__in=ids).select_related("assessment").only("assessment__software_version"):
        if battery.assessment and battery.assessment.software_version != VERSION:
            review(battery, changed=False)
        else:
            current_standing(battery)
        count_step()
    return newest


def _touched_since(event_id: int, units: Sequence[Unit]) -> set[int]:
    """The ids of the units with a later event on themselves, a part, or what they arrived in.

    Wider changes need no event here, since they void the reviews.
    """
    touched = set(Event.objects.filter(pk__gt=event_id).values_list("battery", flat=True)) - {None}
    return {
        unit.battery.pk
        for unit in units
        if not touched.isdisjoint([*(one.pk for one in unit.batteries), *_donor_ids(unit.battery)])
    }


def _donor_ids(battery: Battery) -> list[int | None]:
    return [battery.parent_id, battery.parent.parent_id] if battery.parent else []


def _send_off(shipment: Shipment, units: Sequence[Unit], actor: Actor) -> None:
    status, reason = shipment.leaves_as, f"dispatched in {shipment} to {shipment.customer}"
    ids = [battery.pk for unit in units for battery in unit.batteries]
    leave_locations(battery_ids=ids, actor=actor)
    review_soon(ids)
    set_statuses(batteries=[unit.battery for unit in units], status=status, reason=reason, actor=actor)
    for unit in units:
        set_statuses(batteries=unit.parts, status=status, reason=f"{reason}, in {unit.battery}", actor=actor)


def enter_in_passports(shipment: Shipment, actor: Actor) -> None:
    """Batteries that go back to their owner keep their passport status."""
    batteries = list(Battery.objects.filter(shipment_items__shipment=shipment).only("serial").order_by("id"))
    if shipment.kind == Shipment.Kind.SALE:
        history.record_sale(batteries=batteries, shipment=shipment.number, actor=actor)
    elif shipment.kind == Shipment.Kind.RECYCLING:
        history.record_waste(batteries=batteries, reason=f"Sent for recycling, in shipment {shipment}.", actor=actor)


@write_transaction
def _dispatch(shipment: Shipment, ordered: _Order, judged_at: int | None, actor: Actor) -> None:
    lock_draft(shipment)
    ordered.require_unchanged(shipment)
    units = locked_units(ordered.battery_ids)
    afresh = set(ordered.battery_ids) if judged_at is None else _touched_since(judged_at, units)
    refused = refusals_now(shipment, units, afresh=afresh)
    if shipment.kind == Shipment.Kind.SALE:
        lacking = _uncertified(shipment.pk).values_list("pk", flat=True)
        refused = dict.fromkeys(lacking, "It has no valid certificate. Dispatch again to issue one.") | refused
    _require_ready(shipment, units, refused, actor)
    bring_up_to_date(shipment, units)
    shipment.status, shipment.dispatched_by = Shipment.Status.DISPATCHED, name_of(actor)
    shipment.consignee_name, shipment.consignee_address = shipment.customer.name, shipment.customer.address
    shipment.dispatched_at = timezone.now()
    shipment.save()
    _send_off(shipment, units, actor)
    summary, serials = f"{shipment} dispatched to {shipment.customer}", [unit.battery.serial for unit in units]
    record_event("dispatched", summary, shipment, actor, customer=shipment.consignee_name, serials=serials)
    enter_in_passports(shipment, actor)
    keep_papers(shipment, actor)


def _carry_out(shipment: Shipment, ordered: _Order, count_step: Callable[[], None], actor: Actor) -> None:
    judged_at = None
    if shipment.kind == Shipment.Kind.SALE and shipment.status == Shipment.Status.DRAFT:
        ordered.require_unchanged(shipment)
        _certify(shipment, count_step, actor)
        if len(ordered.battery_ids) > _MOST_JUDGED_UNDER_LOCK:
            judged_at = _judge_ahead(ordered.battery_ids, count_step)
    _dispatch(shipment, ordered, judged_at, actor)


def dispatch(*, shipment: Shipment, actor: Actor) -> Operation | None:
    """Check every battery again and send them all, or none. A sale first gets the certificates that it lacks.

    A large one is left to a worker, and its operation is returned.
    """
    require(actor, Role.OPERATOR)
    shipment.refresh_from_db()
    ordered = _Order.of(shipment)
    lacking = _uncertified(shipment.pk).count() if shipment.kind == Shipment.Kind.SALE else 0
    if len(ordered.battery_ids) > MOST_SENT_AT_ONCE or lacking > MOST_ISSUED_AT_DISPATCH:
        return _start_dispatch(shipment, ordered, actor)
    _carry_out(shipment, ordered, lambda: None, actor)
    return None


@write_transaction
def _start_dispatch(shipment: Shipment, ordered: _Order, actor: Actor) -> Operation:
    lock_draft(shipment)
    return start_unless_under_way(DISPATCHING, shipment, actor, **vars(ordered))


@operations.handles(DISPATCHING)
def _dispatch_in_background(operation: Operation, shipment_id: int, **ordered: Any) -> dict[str, Any]:
    shipment, order = Shipment.objects.get(pk=shipment_id), _Order(**ordered)
    batteries, steps = len(order.battery_ids), count(1)
    in_all = batteries + _uncertified(shipment_id).count()

    def count_step() -> None:
        if (done := next(steps)) % _STEPS_A_REPORT == 0:
            operations.report_progress(operation, done * batteries // in_all, batteries)

    operations.report_progress(operation, 0, batteries)
    # An earlier attempt may have dispatched it, and then died.
    if shipment.status != Shipment.Status.DISPATCHED:
        _carry_out(shipment, order, count_step, operation.requested_by)
    operations.report_progress(operation, batteries, batteries)
    return {"shipment": shipment.number, "dispatched": batteries}


register("certify_shipment", Batch(_uncertified, issue_document, "issued"))
