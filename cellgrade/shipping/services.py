"""Making up a draft shipment."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import Any

from django.db.models import Exists, OuterRef, Q, QuerySet
from django.utils import timezone

from cellgrade.shipping.contents import (
    Refused,
    bring_up_to_date,
    described_items,
    lock_draft,
    locked_units,
    loose_ids,
    out_of_date,
    read_units,
    record_event,
    record_for_each,
    refusals_now,
)
from cellgrade.shipping.fitness import Unit
from cellgrade.shipping.models import Shipment, ShipmentItem
from estimation.errors import InputError
from grading.decision.grades import RECYCLE
from grading.errors import Conflict, require_reason
from grading.models import Battery, BatteryType, Customer, Lot
from grading.roles import Actor, Role, name_of, require
from grading.services import audit, stock
from grading.services.customers import save_customer
from grading.services.reviews import catch_up
from grading.statuses import AWAY
from grading.transactions import lock_row, write_transaction
from reports.numbering import next_number

# Not counting parts.
MOST_ITEMS = 5_000
MOST_WITH_PARTS = 20_000
_MOST_REVIEWED_FOR_A_PICK = 500
DECIDING_ROLE = Role.ENGINEER


@dataclass(frozen=True)
class Added:
    serials: list[str]
    already_there: list[str]
    # Why, by serial.
    refused: dict[str, str]


@write_transaction
def create_shipment(
    *, kind: str = Shipment.Kind.SALE, customer: Customer, reference: str = "", actor: Actor
) -> Shipment:
    require(actor, Role.OPERATOR)
    while not (number := next_number(f"SH-{timezone.localdate().year}")).take():
        pass
    shipment = Shipment(
        number=str(number), kind=kind, customer=customer, reference=reference, created_by=name_of(actor)
    )
    shipment.full_clean()
    shipment.save()
    record_event("created", f"{shipment} started: {kind}, to {customer}", shipment, actor, customer=customer.name)
    return shipment


@write_transaction
def amend_shipment(*, shipment: Shipment, actor: Actor, **details: Any) -> None:
    """`details` are a draft's customer and reference."""
    require(actor, Role.OPERATOR)
    lock_draft(shipment)
    for name, value in details.items():
        setattr(shipment, name, value)
    audit.save_record(shipment, actor=actor)


def _simulated(shipment: Shipment) -> bool | None:
    """Whether its batteries' data is simulated. None while it holds nothing that was assessed."""
    return shipment.items.filter(packed_in=None).exclude(assessment=None).values_list("simulated", flat=True).first()


def _refusals_of_mixed_data(shipment: Shipment, units: Sequence[Unit]) -> dict[int, str]:
    """Refusals that keep simulated batteries and real ones apart."""
    assessed = {unit.battery.pk: unit.battery.assessment.simulated for unit in units if unit.battery.assessment}
    if (simulated := _simulated(shipment)) is None:
        simulated = all(assessed.values())
    why = f"Its data is {'real' if simulated else 'simulated'}, unlike that of the rest of {shipment}."
    return {pk: why for pk, own in assessed.items() if own != simulated}


def _require_room(most: int, needed: int, counted: str) -> None:
    if needed > most:
        raise InputError(f"A shipment holds at most {most:,} batteries, {counted} their parts. Start another.")


@write_transaction
def add_items(*, shipment: Shipment, batteries: Sequence[Battery], partly: bool = False, actor: Actor) -> Added:
    """Add them all or none or, if `partly`, those that may go. One that is there already is no error."""
    require(actor, Role.OPERATOR)
    lock_draft(shipment)
    wanted = {battery.pk: battery.serial for battery in batteries}
    present = set(shipment.items.values_list("battery", flat=True))
    new = [pk for pk in wanted if pk not in present]
    _require_room(MOST_WITH_PARTS, len(new), "with")
    units = locked_units(new)
    refused = refusals_now(shipment, units)
    refused |= _refusals_of_mixed_data(shipment, [unit for unit in units if unit.battery.pk not in refused])
    going = [unit for unit in units if unit.battery.pk not in refused]
    along = {part.pk for unit in going for part in unit.parts}
    _require_room(MOST_ITEMS, len(loose_ids(shipment)) + len(going), "not counting")
    _require_room(MOST_WITH_PARTS, len(present) + len(going) + len(along), "with")
    reasons = {wanted[pk]: why for pk, why in refused.items() if pk not in along}
    if reasons and not partly:
        raise Refused(f"Nothing was added to {shipment}.", reasons)
    items = ShipmentItem.objects.bulk_create(described_items(shipment, going))
    record_for_each("shipment.item_added", f"Added to {shipment}", items, actor)
    already_there = [serial for pk, serial in wanted.items() if pk in present]
    return Added([unit.battery.serial for unit in going], already_there, reasons)


@write_transaction
def add_serials(*, shipment: Shipment, serials: Sequence[str], actor: Actor) -> None:
    """Add them all or none. A serial that is unknown, or there already, is refused too."""
    batteries = list(Battery.objects.filter(serial__in=serials).only("serial"))
    known, outcome = {battery.serial for battery in batteries}, f"Nothing was added to {shipment}."
    if unknown := [serial for serial in serials if serial not in known]:
        raise Refused(outcome, dict.fromkeys(unknown, "No battery has this serial."))
    if twice := add_items(shipment=shipment, batteries=batteries, actor=actor).already_there:
        raise Refused(outcome, dict.fromkeys(twice, f"It is already in {shipment}."))


@write_transaction
def add_to_any(
    *, battery_ids: Sequence[int], shipment: Shipment | None, kind: str, customer: Customer | None, actor: Actor
) -> tuple[Shipment, Added]:
    """Add those that may go to this draft, or else to a new one, which is not kept if none may."""
    if customer and not shipment:
        if customer.pk is None:
            save_customer(customer=customer, actor=actor)
        shipment = create_shipment(kind=kind, customer=customer, actor=actor)
    elif customer or not shipment:
        raise InputError("Choose either a shipment, or the customer of a new one.")
    batteries = list(Battery.objects.filter(pk__in=battery_ids).order_by("id").only("serial"))
    added = add_items(shipment=shipment, batteries=batteries, partly=True, actor=actor)
    if customer and not added.serials:
        raise Refused("None of them may go, so no shipment was started.", added.refused)
    return shipment, added


def _on_offer(shipment: Shipment, among: QuerySet[Battery], grade: str) -> QuerySet[Battery]:
    free = among.exclude(Exists(ShipmentItem.objects.filter(battery=OuterRef("pk"), returned_at=None)))
    if shipment.kind == Shipment.Kind.SALE:
        catch_up(stock.graded_for_reuse(free), most=_MOST_REVIEWED_FOR_A_PICK)
        return stock.for_sale(free)
    # One that is marked as recycled may have left long ago, so it goes only if it is scanned.
    here = free.exclude(status__in=AWAY)
    if shipment.kind == Shipment.Kind.HANDBACK:
        return here.filter(lot__customer=shipment.customer)
    return here if grade else here.filter(grade=RECYCLE, assessment__provisional=False)


@write_transaction
def pick_items(
    *,
    shipment: Shipment,
    type: BatteryType,
    quantity: int,
    grade: str = "",
    lot: Lot | None = None,
    min_soh_percent: float | None = None,
    actor: Actor,
) -> Added:
    """Add that many, oldest first, or none. Another customer's lot is picked from only if it is named."""
    require(actor, Role.OPERATOR)
    if not 1 <= quantity <= MOST_ITEMS:
        raise InputError(f"The quantity must be from 1 to {MOST_ITEMS:,}.")
    lock_draft(shipment)
    alike = type.batteries.filter(Q(grade=grade, assessment__provisional=False) if grade else Q())
    alike = alike.filter(Q() if min_soh_percent is None else Q(soh_percent__gte=min_soh_percent))
    ours = Q(lot=lot) if lot else Q(lot__customer=None) | Q(lot__customer=shipment.customer)
    offered = _on_offer(shipment, alike.filter(ours), grade)
    real = offered.exclude(assessment__simulated=True)
    if (simulated := _simulated(shipment)) is None:
        simulated = not real.exists()
    offered = (offered.filter(assessment__simulated=True) if simulated else real).order_by("id").only("serial")
    picked: list[str] = []
    last = 0
    while len(picked) < quantity and (more := list(offered.filter(pk__gt=last)[: quantity - len(picked)])):
        picked += add_items(shipment=shipment, batteries=more, partly=True, actor=actor).serials
        last = more[-1].pk
    if len(picked) < quantity:
        others = not lot and _on_offer(shipment, alike.exclude(ours), grade).exists()
        advice = " Others are in another customer's lot: name the lot to pick from it." if others else ""
        what = f"{type}{f', grade {grade},' if grade else ''}"
        raise Conflict(f"Only {len(picked)} of {what} may go in {shipment}, not {quantity}. None was added.{advice}")
    return Added(picked, [], {})


def take_out(items: QuerySet[ShipmentItem], summary: str, actor: Actor) -> None:
    """Removes items from a draft. The audit trail keeps that they were in it."""
    record_for_each("shipment.item_removed", summary, items.select_related("battery", "shipment"), actor)
    items.delete()


@write_transaction
def remove_item(*, shipment: Shipment, battery: Battery, actor: Actor) -> None:
    require(actor, Role.OPERATOR)
    lock_draft(shipment)
    if (item := shipment.items.filter(battery=battery).first()) is None:
        raise Conflict(f"{battery} is not in {shipment}.")
    if item.packed_in:
        raise Conflict(f"{battery} goes as a part of {item.packed_in}. Remove that.")
    take_out(shipment.items.filter(Q(battery=battery) | Q(packed_in=battery)), f"Removed from {shipment}", actor)


@write_transaction
def cancel_shipment(*, shipment: Shipment, actor: Actor) -> None:
    """Give up a draft, which frees its batteries."""
    require(actor, Role.OPERATOR)
    lock_draft(shipment)
    take_out(shipment.items.all(), f"Removed from {shipment}, which was cancelled", actor)
    shipment.status = Shipment.Status.CANCELLED
    shipment.save(update_fields=["status"])
    record_event("cancelled", f"{shipment} cancelled", shipment, actor)


@write_transaction
def _refresh_draft(shipment: Shipment, battery_ids: Container[int]) -> None:
    lock_row(shipment)
    if shipment.status == Shipment.Status.DRAFT:
        bring_up_to_date(shipment, read_units(pk for pk in loose_ids(shipment) if pk in battery_ids))


def inspect_draft(shipment: Shipment) -> dict[int, str]:
    """Bring a draft's figures up to date, and say by battery id what would stop its dispatch."""
    if shipment.status != Shipment.Status.DRAFT:
        return {}
    units = read_units(loose_ids(shipment))
    refused = refusals_now(shipment, units)
    if behind := out_of_date(shipment, [unit for unit in units if unit.battery.pk not in refused]):
        _refresh_draft(shipment, behind)
    return refused


@write_transaction
def decide_damage(
    *, shipment: Shipment, decision: str, note: str = "", serials: Sequence[str] = (), actor: Actor
) -> int:
    """The actor's decision on these batteries or, with none named, on all that await one. Returns how many."""
    require(actor, DECIDING_ROLE)
    if decision not in ShipmentItem.Decision.values:
        raise InputError(f"The decision is one of {', '.join(ShipmentItem.Decision.values)}.")
    if decision == ShipmentItem.Decision.NOT_DAMAGED:
        require_reason(note, "they count as not damaged, in spite of the findings")
    lock_row(shipment)
    if shipment.kind == Shipment.Kind.SALE:
        raise Conflict("A sale holds nothing damaged. Remove the battery, and record a failed check on it.")
    loose = shipment.items.filter(packed_in=None).select_related("battery")
    items = list(loose.filter(battery__serial__in=serials) if serials else loose.filter(decision="").exclude(damage=""))
    if unknown := sorted(set(serials) - {item.battery.serial for item in items}):
        raise Conflict(f"{unknown[0]} is not in {shipment}, or only as a part of something.")
    if not items:
        raise Conflict(f"No battery in {shipment} awaits a decision.")
    if shipment.status != Shipment.Status.DRAFT and any(item.decision for item in items):
        raise Conflict(f"{shipment} has left, so a decision that was made stands.")
    made = {"decision": decision, "decision_note": note.strip(), "decided_by": name_of(actor)}
    loose.filter(pk__in=[item.pk for item in items]).update(**made, decided_at=timezone.now())
    summary = f"For {shipment}: {ShipmentItem.Decision(decision).label.lower()}. {note.strip()}".strip()
    record_for_each("shipment.damage_decided", summary, items, actor, decision=decision)
    return len(items)
