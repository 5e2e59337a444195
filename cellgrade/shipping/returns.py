"""Batteries that come back, and keeping shipments true when a status is changed by hand."""

from collections.abc import Sequence
from typing import Any

from django.db.models import QuerySet
from django.utils import timezone

from cellgrade.shipping.contents import record_for_each
from cellgrade.shipping.fitness import Unit, refusals
from cellgrade.shipping.models import Shipment, ShipmentItem
from cellgrade.shipping.services import take_out
from grading.errors import Conflict, require_reason
from grading.models import Battery, Operation
from grading.roles import Actor, Role, require
from grading.services import audit, operations
from grading.services.batches import Batch, listed_batteries, register
from grading.services.batteries import contents_of, lock, move_battery, set_status, set_statuses, shipped_with
from grading.services.inputs import gate_failed
from grading.services.reviews import current_standing, review, review_parts_soon
from grading.services.standing import as_stored
from grading.statuses import AWAY
from grading.transactions import write_transaction

# Each is judged afresh, so more would keep other writers waiting.
MOST_RETURNED_AT_ONCE = 100
RETURNING = "return_items"


def _open_item(battery: Battery) -> ShipmentItem | None:
    return battery.shipment_items.filter(returned_at=None).select_related("shipment").first()


def _rows_with_parts(shipment: Shipment, battery: Battery) -> QuerySet[ShipmentItem]:
    return shipment.items.filter(battery__in=[battery, *contents_of(battery, even_if_apart=True)])


def _status_on_return(battery: Battery) -> str:
    """What failed a safety check while it was away, or was sent for recycling, does not go on the shelf."""
    found = battery.assessment
    unsafe = found is not None and (gate_failed(found) or found.result.get("unsafe"))
    return (
        Battery.Status.QUARANTINED if unsafe or battery.status == Battery.Status.RECYCLED else Battery.Status.RECEIVED
    )


def _take_back(item: ShipmentItem, reason: str, actor: Actor) -> None:
    """Close its row and those of its parts, and bring the parts back. The caller changes its own status."""
    battery, shipment, now = item.battery, item.shipment, timezone.now()
    rows = _rows_with_parts(shipment, battery).filter(returned_at=None)
    items = list(rows.select_related("battery__assessment"))
    rows.update(returned_at=now, return_reason=reason)
    parts = [one.battery for one in items if one.battery != battery and one.battery.status in AWAY]
    new_status = {part: _status_on_return(part) for part in parts}
    for status in (Battery.Status.RECEIVED, Battery.Status.QUARANTINED):
        alike = [part for part in parts if new_status[part] == status]
        set_statuses(batteries=alike, status=status, reason=f"returned in {battery}", actor=actor)
    Battery.objects.filter(pk__in=[one.battery_id for one in items]).update(returned_at=now)
    summary = f"Returned by {shipment.consignee_name}, from {shipment}: {reason}"
    record_for_each("battery.returned", summary, items, actor, reason=reason)
    review_parts_soon(battery)


@write_transaction
def return_battery(*, battery: Battery, reason: str, location: str = "", actor: Actor) -> None:
    """Take it back with its parts. Its certificate is flagged, and it needs a new inspection and a new test."""
    require(actor, Role.OPERATOR)
    require_reason(reason, "it came back")
    reason = reason.strip()
    lock(battery)
    status, item = _status_on_return(battery), _open_item(battery)
    if item and item.shipment.status == Shipment.Status.DISPATCHED:
        _take_back(item, reason, actor)
    elif battery.status == Battery.Status.SHIPPED:
        audit.record("battery.returned", f"Returned: {reason}", actor=actor, battery=battery, reason=reason)
    elif whole := shipped_with(battery):
        raise Conflict(f"{battery} left as a part of {whole}, in no shipment. Record the return of {whole}.")
    else:
        raise Conflict(f"{battery} has not been shipped, so it cannot come back. It is {battery.status}.")
    set_status(battery=battery, status=status, reason=f"returned: {reason}", actor=actor)
    if location.strip():
        move_battery(battery=battery, location=location, actor=actor)


@write_transaction
def return_items(
    *, shipment: Shipment, reason: str, serials: Sequence[str] = (), location: str = "", actor: Actor
) -> int | Operation:
    """Take back these batteries of a shipment or, with none named, all that are still out.

    Returns how many or, where they are left to a worker, its operation.
    """
    require(actor, Role.OPERATOR)
    if shipment.status != Shipment.Status.DISPATCHED:
        raise Conflict(f"{shipment} has not been dispatched.")
    out = shipment.items.filter(returned_at=None).select_related("battery").order_by("battery")
    items = list(out.filter(battery__serial__in=serials) if serials else out.filter(packed_in=None))
    if unknown := sorted(set(serials) - {item.battery.serial for item in items}):
        raise Conflict(f"{unknown[0]} did not leave in {shipment}, or is back already. Nothing was returned.")
    if not items:
        raise Conflict(f"All of {shipment} is back already.")
    require_reason(reason, "it came back")
    details: dict[str, Any] = {"shipment_id": shipment.pk, "reason": reason.strip(), "location": location}
    if len(items) > MOST_RETURNED_AT_ONCE:
        return operations.start(RETURNING, actor=actor, battery_ids=[item.battery_id for item in items], **details)
    for item in items:
        _return_if_out(battery=item.battery, **details, actor=actor)
    return len(items)


def _return_if_out(*, battery: Battery, shipment_id: int, reason: str, location: str, actor: Actor) -> None:
    """Skips a part that has just come back with its whole."""
    if battery.shipment_items.filter(shipment=shipment_id, returned_at=None).exists():
        return_battery(battery=battery, reason=reason, location=location, actor=actor)


register(RETURNING, Batch(listed_batteries, _return_if_out, "returned", options=("shipment_id", "reason", "location")))


def follow_status(battery: Battery, before: str, actor: Actor = None, **_: Any) -> None:
    """A status set by hand takes a battery out of a draft that it can no longer go in, or counts as its return."""
    if before not in AWAY and battery.status not in (*AWAY, Battery.Status.DISASSEMBLED):
        return
    if (item := _open_item(battery)) is None:
        return
    shipment = item.shipment
    if shipment.status == Shipment.Status.DISPATCHED:
        if before == shipment.leaves_as:
            _take_back(item, f"Its status was changed to {battery.status}.", actor)
            review(battery)
    elif battery.status in (Battery.Status.SHIPPED, Battery.Status.DISASSEMBLED) or (
        battery.status == Battery.Status.RECYCLED and shipment.kind != Shipment.Kind.RECYCLING
    ):
        take_out(
            _rows_with_parts(shipment, battery), f"Removed from {shipment}, since {battery} is {battery.status}", actor
        )


def status_warnings(battery: Battery, status: str, **_: Any) -> list[str]:
    """What a shipment would have said of this change by hand."""
    found, item = [], _open_item(battery)
    if item and item.shipment.status == Shipment.Status.DISPATCHED:
        return [f"It left in {item.shipment}, so this counts as its return."]
    if item and status == Battery.Status.DISASSEMBLED:
        found.append(f"It is taken out of {item.shipment}.")
    if status in AWAY:
        kind = Shipment.Kind.SALE if status == Battery.Status.SHIPPED else Shipment.Kind.RECYCLING
        standings = {battery.pk: current_standing(battery)} if kind == Shipment.Kind.SALE else {}
        for why in refusals(Shipment(kind=kind), Unit.of_each([as_stored(battery)]), standings).values():
            found.append(
                f"A {'sale' if kind == Shipment.Kind.SALE else 'recycling shipment'} would have refused it. {why}"
            )
    return found
