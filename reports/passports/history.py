"""A battery's status under the EU battery regulation, and the history of it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from django.db import transaction

from estimation.errors import InputError
from estimation.plain import plain
from grading.chunks import chunked
from grading.errors import Conflict
from grading.models import Assessment, Battery, Event
from grading.roles import Actor, Role, name_of, require
from grading.services import audit
from grading.services.batteries import contents_of, lock
from grading.statuses import AWAY
from reports.models import PassportEntry
from reports.passports.values import Values

Status, Basis = PassportEntry.Status, PassportEntry.Basis
# From a battery's history so far, the status of its next entry: empty if it is not known, and None for no entry.
_Rule = Callable[[list[PassportEntry]], str | None]
_SECOND_LIFE = (Status.REPURPOSED, Status.REUSED, Status.REMANUFACTURED)
_BATTERIES_A_QUERY = 100


def _initial_entry(battery: Battery) -> PassportEntry:
    """Follows from its registration, so it is not stored."""
    if battery.members.exists():
        status, reason = "", "Built here. It has no status until it is sold or declared."
    else:
        status, reason = Status.ORIGINAL, "Registered. It is taken to have come from its first use."
    return PassportEntry(battery=battery, status=status, basis=Basis.ASSUMED, reason=reason, at=battery.registered_at)


def history_of(battery: Battery) -> list[PassportEntry]:
    """Oldest first, and never empty."""
    return [_initial_entry(battery), *battery.passport_entries.all()]


def _append(batteries: Sequence[Battery], rule: _Rule, basis: str, reason: str, actor: Actor) -> None:
    """The caller holds the batteries' locks. `rule` sees only the stored entries."""
    for some in chunked(batteries, _BATTERIES_A_QUERY):
        earlier = defaultdict(list)
        for entry in PassportEntry.objects.filter(battery__in=some).defer("values"):
            earlier[entry.battery_id].append(entry)
        assessments = Assessment.objects.filter(current_for__in=some).defer("inputs")
        values = {assessment.battery_id: plain(Values.of(assessment)) for assessment in assessments}
        common = {"basis": basis, "reason": reason, "by": name_of(actor)}
        entries = PassportEntry.objects.bulk_create(
            PassportEntry(battery=battery, status=status, values=values.get(battery.pk), **common)
            for battery in some
            if (status := rule(earlier[battery.pk])) is not None
        )
        Event.objects.bulk_create(
            audit.event(
                "passport.status_recorded",
                f"Passport status {entry.status or 'not known'}: {reason}",
                actor=actor,
                battery=entry.battery,
                status=entry.status or None,
            )
            for entry in entries
        )


def _second_life(entries: list[PassportEntry]) -> str | None:
    return entries[-1].status if entries and entries[-1].status in _SECOND_LIFE else None


def record_sale(*, batteries: Sequence[Battery], shipment: str, actor: Actor) -> None:
    """They are placed on the market: as repurposed, unless another second life was declared."""
    reason = f"Sold, in shipment {shipment}."
    _append(batteries, lambda entries: _second_life(entries) or Status.REPURPOSED, Basis.RECORDED, reason, actor)


def record_waste(*, batteries: Sequence[Battery], reason: str, actor: Actor) -> None:
    def unless_waste(entries: list[PassportEntry]) -> str | None:
        return None if entries and entries[-1].status == Status.WASTE else Status.WASTE

    _append(batteries, unless_waste, Basis.RECORDED, reason, actor)


def _undo_waste(battery: Battery, actor: Actor) -> None:
    """Undoes a waste status that came from marking the battery as recycled. A declared one stays."""
    *earlier, last = history_of(battery)
    if last.status == Status.WASTE and last.basis != Basis.DECLARED:
        _append([battery], lambda _: earlier[-1].status, Basis.RECORDED, "No longer marked as recycled.", actor)


def follow_status(battery: Battery, before: str, actor: Actor = None, **_: Any) -> None:
    """For changes outside a shipment. A dispatch records its own, since it knows why the battery leaves."""
    recycled, shipped = Battery.Status.RECYCLED, Battery.Status.SHIPPED
    if before != recycled and battery.status not in AWAY:
        return
    items = battery.shipment_items.filter(shipment__status="dispatched")
    to_recycler = items.filter(shipment__kind="recycling")
    leaving = to_recycler if battery.status == recycled else items.exclude(shipment__kind="recycling")
    if battery.status in AWAY and leaving.filter(returned_at=None).exists():
        return
    with_parts = [battery, *contents_of(battery)]
    # What has been with a recycler is waste until it is sold, or declared otherwise.
    if before == recycled and not to_recycler.exists():
        for one in with_parts:
            if one is battery or one.status != recycled:
                _undo_waste(one, actor)
    if battery.status == recycled:
        record_waste(batteries=with_parts, reason=f"{battery} was marked as recycled.", actor=actor)
    elif battery.status == shipped:
        reason = f"{battery} was marked as shipped, with no shipment to say what for."
        _append(with_parts, lambda entries: _declared_or_second_life(entries) or "", Basis.RECORDED, reason, actor)


def _declared_or_second_life(entries: list[PassportEntry]) -> str | None:
    return entries[-1].status if entries and entries[-1].basis == Basis.DECLARED else _second_life(entries)


@transaction.atomic
def declare_status(*, battery: Battery, status: str, reason: str, actor: Actor) -> None:
    """For what the site cannot know, such as that it arrived as waste. Its parts take the same status."""
    require(actor, Role.ENGINEER)
    if status not in Status.values:
        raise InputError(f"Unknown passport status {status!r}: choose one of {', '.join(Status.values)}.")
    if not reason.strip():
        raise InputError("Say what the status rests on.")
    lock(battery)
    if battery.status == Battery.Status.RECYCLED and status != Status.WASTE:
        raise Conflict(f"{battery} is marked as recycled, so it is waste. Release it first.")
    _append([battery, *contents_of(battery)], lambda _: status, Basis.DECLARED, reason.strip(), actor)
