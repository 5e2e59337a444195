"""Registering batteries and moving them through their statuses."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from django.db.models import QuerySet
from django.dispatch import Signal
from django.utils import timezone

from estimation.errors import InputError
from grading import read_cache
from grading.errors import Conflict
from grading.models import Battery, BatteryType, Event
from grading.models.base import stored_relations
from grading.models.batteries import Level
from grading.models.packs import PackMember
from grading.prepared import prepared
from grading.roles import Actor, Role, require
from grading.services import audit
from grading.services.locations import location_name
from grading.services.locked import locked_battery, note_absent_records, note_locked
from grading.services.moves import Moved, came_back_without, leave_locations, move_batteries
from grading.statuses import SET_ASIDE, require_change
from grading.transactions import lock_row, write_transaction

Status = Battery.Status
_ON_THE_SHELF = (Status.RECEIVED, Status.GRADED)
# Sent with `battery`, `before` and `actor`, inside the transaction that changes it.
status_changed = Signal()
# Sent with `battery` and `status` before a person changes it. A receiver answers with a list of warnings.
changing_by_hand = Signal()
# Sent with `battery` when it is quarantined or recycled.
set_aside = Signal()


def lock(battery: Battery) -> None:
    """`lock_row`, unless this very object is known to be locked and as stored."""
    if locked_battery(battery.pk) is not battery:
        lock_row(battery)
        read_cache.clear()
        note_locked(battery)


@prepared
def _by_serial(serial: str) -> QuerySet[Battery]:
    return Battery.objects.filter(serial=serial)


def with_serial(serial: str) -> Battery | None:
    return read_cache.read_once(("serial", serial), lambda: next(_by_serial(serial), None), Battery)


def parts_of(battery: Battery) -> QuerySet[Battery]:
    """Those that arrived in it, or that it was built from here."""
    built_from = Battery.objects.filter(memberships__pack=battery, memberships__released_at=None)
    return Battery.objects.filter(
        pk__in=[*battery.children.values_list("pk", flat=True), *built_from.values_list("pk", flat=True)]
    )


def wholes_of(battery: Battery) -> list[Battery]:
    """What it is still a part of."""
    built_into: Iterable[Battery] = ()
    if battery.may_have("memberships"):
        built_into = Battery.objects.filter(members__cell=battery, members__released_at=None)
    return [whole for whole in (battery.parent, *built_into) if whole and not whole.taken_apart]


def contents_of(battery: Battery, *, even_if_apart: bool = False) -> list[Battery]:
    """Its parts and theirs, with their types. What was taken apart contains nothing."""
    found: list[Battery] = []
    holders = [battery]
    while holders := [one for one in holders if one.level != Level.CELL and (even_if_apart or not one.taken_apart)]:
        built_in = PackMember.objects.filter(pack__in=holders, released_at=None).values("cell")
        parts = Battery.objects.select_related("type").order_by("id")
        holders = [*parts.filter(parent__in=holders), *parts.filter(pk__in=built_in)]
        found += holders
    return found


def contents_of_each(batteries: Sequence[Battery]) -> dict[int, list[Battery]]:
    """`contents_of`, by id, in a few queries for all. Each layer of parts is ordered by holder, not by id."""
    found: dict[int, list[Battery]] = {battery.pk: [] for battery in batteries}
    layer = [(battery, battery.pk) for battery in batteries]
    parts = Battery.objects.select_related("type").order_by("id")
    while layer := [(one, whole) for one, whole in layer if one.level != Level.CELL and not one.taken_apart]:
        ids, inside = {one.pk for one, _ in layer}, defaultdict(list)
        built_in = dict(PackMember.objects.filter(pack__in=ids, released_at=None).values_list("cell", "pack"))
        for part in parts.filter(parent__in=ids):
            inside[part.parent_id].append(part)
        for part in parts.filter(pk__in=built_in):
            inside[built_in[part.pk]].append(part)
        layer = [(part, whole) for one, whole in layer for part in inside[one.pk]]
        for part, whole in layer:
            found[whole].append(part)
    return found


def holders_of(battery: Battery) -> list[Battery]:
    """What it is still a part of, and what that is a part of."""
    return [holder for whole in wholes_of(battery) for holder in (whole, *holders_of(whole))]


def has_left(battery: Battery) -> bool:
    """Whether it is shipped, or has been dispatched to a recycler."""
    if battery.status == Status.RECYCLED:
        return battery.shipment_items.filter(returned_at=None, shipment__status="dispatched").exists()
    return battery.status == Status.SHIPPED


def shipped_with(battery: Battery) -> Battery | None:
    """The battery if it is shipped, or else the shipped module or pack that it is in."""
    if battery.status == Status.SHIPPED:
        return battery
    away = (one for one in holders_of(battery) if one.status == Status.SHIPPED)
    return next((holder for holder in away if not came_back_without(battery, holder)), None)


def resting_status(battery: Battery) -> str:
    """The status of a battery that is neither on the bench nor set aside."""
    final = battery.assessment is not None and not battery.assessment.provisional
    return Battery.Status.GRADED if final else Battery.Status.RECEIVED


def location_of_whole(part: Battery) -> str:
    """Where a part is that was registered with no location of its own."""
    return part.parent.location if part.parent and not part.parent.taken_apart else ""


@write_transaction
def register_battery(*, serial: str, type: BatteryType, actor: Actor, **details: Any) -> Battery:
    """`details` are lot, parent, position, origin, location and manufactured_on. A part joins its parent's lot."""
    require(actor, Role.OPERATOR)
    if with_serial(serial):
        raise Conflict(f"A battery with the serial {serial} is already registered.")
    battery = Battery(serial=serial, type=type, **details)
    if battery.lot is None and battery.parent is not None:
        battery.lot = battery.parent.lot
    battery.full_clean(exclude=stored_relations(battery), validate_unique=False)
    battery.location = location_name(battery.location, actor=actor) or location_of_whole(battery)
    battery.save()
    note_locked(battery)
    note_absent_records(battery, new=True)
    audit.record("battery.registered", f"{serial} registered as {type}", actor=actor, battery=battery)
    return battery


def _in_built_pack(battery: Battery) -> bool:
    return battery.memberships.filter(released_at=None).exists()


def _landing_status(battery: Battery, wanted: str) -> str:
    """A release or a return cannot put on the shelf what is in pieces, or in a pack built here."""
    if wanted not in _ON_THE_SHELF or battery.status not in (*SET_ASIDE, Status.SHIPPED):
        return wanted
    if battery.taken_apart:
        return Status.DISASSEMBLED
    return Status.RESERVED if _in_built_pack(battery) else wanted


def _require_possible(battery: Battery, status: str) -> None:
    if status == Status.GRADED and resting_status(battery) != status:
        raise Conflict(f"{battery} has no final grade yet.")
    if status not in _ON_THE_SHELF:
        return
    if battery.status == Status.RESERVED and _in_built_pack(battery):
        raise Conflict(f"{battery} belongs to a pack that was built here. Give the pack up first.")
    if battery.status == Status.TESTING and battery.jobs.filter(state="running").exists():
        raise Conflict(f"{battery} is on the bench. Finish or abort its test first.")


def _note_milestones(battery: Battery, before: str, now: datetime) -> None:
    reassembled = before == Status.DISASSEMBLED and battery.status == Status.RECEIVED
    if battery.status == Status.SHIPPED:
        battery.shipped_at = now
    if battery.status == Status.DISASSEMBLED or before == Status.DISASSEMBLED:
        battery.disassembled_at = None if reassembled else battery.disassembled_at or now
    if before == Status.SHIPPED or reassembled:
        battery.returned_at = now
    if before == Status.SHIPPED:
        for part in contents_of(battery):
            Battery.objects.filter(pk=part.pk).update(returned_at=now)


def _change_event(battery: Battery, before: str, reason: str, actor: Actor) -> Event:
    summary = f"Status changed from {before} to {battery.status}{f': {reason}' if reason else ''}"
    change: dict[str, Any] = {"before": before, "status": battery.status}
    return audit.event("battery.status_changed", summary, actor=actor, battery=battery, **change)


@write_transaction
def set_status(*, battery: Battery, status: str, reason: str = "", actor: Actor) -> None:
    """Make one of the changes that `grading.statuses.CHANGES` allows."""
    require(actor, Role.OPERATOR)
    if status not in Status.values:
        raise InputError(f"Unknown status {status!r}: choose one of {', '.join(Status.values)}.")
    lock(battery)
    before = battery.status
    if before == status:
        return
    require_change(subject=battery, before=before, status=status, reason=reason, actor=actor)
    _require_possible(battery, status)
    battery.status = status = _landing_status(battery, status)
    _note_milestones(battery, before, timezone.now())
    battery.save(update_fields=["status", "shipped_at", "returned_at", "disassembled_at"])
    _change_event(battery, before, reason, actor).save()
    if status == Status.SHIPPED:
        leave_locations(battery_ids=[battery.pk], actor=actor)
        battery.location = ""
    status_changed.send(sender=Battery, battery=battery, before=before, actor=actor)
    if status in SET_ASIDE:
        set_aside.send(sender=Battery, battery=battery)


@write_transaction
def set_status_by_hand(*, battery: Battery, status: str, reason: str = "", actor: Actor) -> list[str]:
    """`set_status` for a person or a line system. Returns what a shipment would have objected to."""
    require(actor, Role.OPERATOR)
    lock(battery)
    answers = changing_by_hand.send(sender=Battery, battery=battery, status=status) if status != battery.status else []
    warnings = [warning for _, found in answers for warning in found or ()]
    set_status(battery=battery, status=status, reason=reason, actor=actor)
    if warnings:
        audit.record("battery.status_warned", " ".join(warnings), actor=actor, battery=battery, status=status)
    return warnings


def set_statuses(*, batteries: Sequence[Battery], status: str, reason: str, actor: Actor) -> None:
    """For many that leave or come back at once. No signal is sent: the caller checks them, and has them reviewed."""
    changing, events = [battery for battery in batteries if battery.status != status], []
    fields, now, alike = ("status", "shipped_at", "returned_at", "disassembled_at"), timezone.now(), defaultdict(list)
    for battery in changing:
        before, battery.status = battery.status, _landing_status(battery, status)
        _note_milestones(battery, before, now)
        alike[tuple(getattr(battery, name) for name in fields)].append(battery.pk)
        events.append(_change_event(battery, before, reason, actor))
    for values, ids in alike.items():
        Battery.objects.filter(pk__in=ids).update(**dict(zip(fields, values, strict=True)))
    Event.objects.bulk_create(events)


@write_transaction
def quarantine_if_here(*, battery: Battery, reason: str, actor: Actor) -> None:
    """A finding does not bring back a battery that has left. It is quarantined when it is returned."""
    lock(battery)
    if not (has_left(battery) or shipped_with(battery)):
        set_status(battery=battery, status=Status.QUARANTINED, reason=reason, actor=actor)


@write_transaction
def move_battery(*, battery: Battery, location: str, actor: Actor) -> Moved | None:
    """An unknown location is created, and an empty one takes the battery out of its own."""
    moved = None
    if location.strip():
        moved = move_batteries(
            battery_ids=[battery.pk], location=location, create=True, even_if_shipped=True, actor=actor
        )
    else:
        leave_locations(battery_ids=[battery.pk], actor=actor)
    lock(battery)
    return moved


@write_transaction
def disassemble(*, battery: Battery, type: BatteryType, serials: Sequence[str], actor: Actor) -> list[Battery]:
    """Register the parts of a module or pack, in order, as its children. Those that are its children already stay."""
    lock(battery)
    if battery.status == Battery.Status.TESTING:
        raise Conflict(f"{battery} is on the bench. Finish or abort its test first.")
    if not serials:
        raise InputError("Give the serial of each part.")
    if twice := [serial for serial, count in Counter(serials).items() if count > 1]:
        raise InputError(f"{twice[0]} is in the list more than once.")
    inherited = {"origin": battery.origin, "location": battery.location, "manufactured_on": battery.manufactured_on}
    known = {part.serial: part for part in battery.children.all()}
    if other := next((known[serial] for serial in serials if serial in known and known[serial].type != type), None):
        raise Conflict(f"{other} is registered as {other.type}, not {type}.")
    last = max([len(known), *(part.position or 0 for part in known.values())])
    for position, serial in enumerate([serial for serial in serials if serial not in known], start=last + 1):
        known[serial] = register_battery(
            serial=serial, type=type, parent=battery, position=position, actor=actor, **inherited
        )
    parts = [known[serial] for serial in serials]
    set_status(battery=battery, status=Battery.Status.DISASSEMBLED, reason=f"{len(parts)} parts", actor=actor)
    return parts
