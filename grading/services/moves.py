"""Moving batteries between locations. A module or pack takes its parts along."""

from collections.abc import Iterable
from dataclasses import dataclass

from django.db import transaction

from estimation.errors import InputError
from grading.chunks import chunked
from grading.models import Battery, Event
from grading.models.batteries import Level
from grading.models.packs import PackMember
from grading.roles import Actor, Role, require
from grading.services import audit
from grading.services.locations import location_name
from grading.statuses import NOT_TAKEN_APART

Status = Battery.Status
_TAKEN_OUT = (Status.SHIPPED, Status.QUARANTINED, Status.RECYCLED)


@dataclass(frozen=True)
class Moved:
    location: str
    # Counts of the chosen batteries that moved, of the parts that went with them, and of those that were there before.
    moved: int
    parts: int
    already_there: int
    # Why, by serial.
    refused: dict[str, str]
    warnings: list[str]


def _parts_inside(ids: Iterable[int]) -> set[int]:
    """At any depth. A part that was shipped or set aside, and is kept apart from its whole, is no longer inside."""
    found: set[int] = set()
    for _ in Level.values:
        parts: set[int] = set()
        for chunk in chunked(sorted(ids)):
            wholes = Battery.objects.filter(NOT_TAKEN_APART, pk__in=chunk).exclude(type__level=Level.CELL).order_by()
            places = dict(wholes.values_list("pk", "location"))
            built = PackMember.objects.filter(pack__in=places, released_at=None)
            rows = [
                *Battery.objects.filter(parent__in=places).values_list("pk", "parent", "status", "location"),
                *built.values_list("cell", "pack", "cell__status", "cell__location"),
            ]
            parts |= {pk for pk, whole, status, at in rows if status not in _TAKEN_OUT or at == places[whole]}
        ids = parts - found
        found |= parts
    return found


def _holders(ids: Iterable[int]) -> dict[int, Battery]:
    """By part: the module or pack that it is still in."""
    pairs: list[tuple[int, int]] = []
    for chunk in chunked(sorted(ids)):
        pairs += Battery.objects.filter(pk__in=chunk).exclude(parent=None).values_list("pk", "parent")
        pairs += PackMember.objects.filter(cell__in=chunk, released_at=None).values_list("cell", "pack")
    wholes = Battery.objects.filter(NOT_TAKEN_APART).in_bulk({whole for _, whole in pairs})
    return {part: wholes[whole] for part, whole in pairs if whole in wholes}


def _locked(ids: Iterable[int]) -> list[Battery]:
    """In order of id, so that two moves cannot deadlock."""
    rows = (
        Battery.objects.select_for_update(no_key=True)
        .only("serial", "location", "status", "returned_at")
        .order_by("id")
    )
    return [battery for chunk in chunked(sorted(ids)) for battery in rows.filter(pk__in=chunk)]


def came_back_without(part: Battery, holder: Battery) -> bool:
    """Whether a part was returned by itself, from a module or pack that is still away."""
    if holder.status != Status.SHIPPED or not (part.returned_at and holder.shipped_at):
        return False
    return part.returned_at > holder.shipped_at


def why_gone(batteries: list[Battery]) -> dict[int, str]:
    """By id, for those that have left the site by themselves or inside something."""
    gone = {battery.pk: "It has been shipped." for battery in batteries if battery.status == Status.SHIPPED}
    away = Battery.objects.filter(shipment_items__returned_at=None, shipment_items__shipment__status="dispatched")
    for chunk in chunked(sorted(battery.pk for battery in batteries if battery.status == Status.RECYCLED)):
        gone |= dict.fromkeys(away.filter(pk__in=chunk).values_list("pk", flat=True), "It has gone to a recycler.")
    outermost = {battery: battery.pk for battery in batteries}
    while outermost:
        holders = _holders(set(outermost.values()))
        inside = {part: holders[inner] for part, inner in outermost.items() if inner in holders}
        for part, whole in inside.items():
            if whole.status == Status.SHIPPED and not came_back_without(part, whole):
                gone[part.pk] = f"It was shipped in {whole}."
        outermost = {part: whole.pk for part, whole in inside.items()}
    return gone


def _put(batteries: list[Battery], location: str, actor: Actor) -> list[Battery]:
    """Returns those that were elsewhere."""
    moving = [battery for battery in batteries if battery.location != location]
    for chunk in chunked(sorted(battery.pk for battery in moving)):
        Battery.objects.filter(pk__in=chunk).update(location=location)
    events = (
        audit.event(
            "battery.moved",
            f"Moved to {location}" if location else f"Taken out of {battery.location}",
            actor=actor,
            battery=battery,
            location=location,
            before=battery.location,
        )
        for battery in moving
    )
    Event.objects.bulk_create(events, batch_size=2000)
    return moving


@transaction.atomic
def move_batteries(
    *, battery_ids: Iterable[int], location: str, create: bool = False, even_if_shipped: bool = False, actor: Actor
) -> Moved:
    """`location` is a name or a label's code; an unknown name is refused unless `create` is set."""
    require(actor, Role.OPERATOR)
    if not (name := location_name(location, create=create, actor=actor)):
        raise InputError("Name or scan the location.")
    chosen = set(battery_ids)
    parts = _parts_inside(chosen)
    rows = _locked(chosen | parts)
    gone = why_gone(rows)
    if even_if_shipped:
        gone = {pk: why for pk, why in gone.items() if pk not in chosen}
    elif not chosen.isdisjoint(gone):
        parts &= _parts_inside(chosen - gone.keys())
    here = [row for row in rows if row.pk not in gone and (row.pk in chosen or row.pk in parts)]
    moved = _put(here, name, actor)
    own = [row for row in moved if row.pk in chosen]
    holders = _holders(row.pk for row in own)
    return Moved(
        location=name,
        moved=len(own),
        parts=len(moved) - len(own),
        already_there=sum(row.pk in chosen for row in here) - len(own),
        refused={row.serial: gone[row.pk] for row in rows if row.pk in gone and row.pk in chosen},
        warnings=[
            f"{row} is on record as a part of {whole}, which did not move."
            for row in own
            if (whole := holders.get(row.pk)) and whole.location != name and whole.status != Status.SHIPPED
        ],
    )


@transaction.atomic
def leave_locations(*, battery_ids: Iterable[int], actor: Actor) -> None:
    """Take these and their parts out of their locations. The audit trail keeps where each one was."""
    require(actor, Role.OPERATOR)
    chosen = set(battery_ids)
    _put(_locked(chosen | _parts_inside(chosen)), "", actor)
