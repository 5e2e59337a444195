"""Registering batteries and moving them through their statuses."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from django.db import transaction
from django.db.models import QuerySet
from django.dispatch import Signal

from estimation.errors import InputError
from grading.errors import Conflict
from grading.models import Battery, BatteryType
from grading.roles import Actor, Role, require
from grading.services import audit

SET_ASIDE: dict[str, str] = {Battery.Status.QUARANTINED: "in quarantine", Battery.Status.RECYCLED: "marked as recycled"}
# Sent with `battery` when it gets one of those statuses.
set_aside = Signal()


def lock(battery: Battery) -> None:
    """Hold the battery's row until the transaction ends, and bring this object up to date."""
    battery.refresh_from_db(from_queryset=Battery.objects.select_for_update(no_key=True))


def parts_of(battery: Battery) -> QuerySet[Battery]:
    """Those that arrived in it, or that it was built from here."""
    built_from = Battery.objects.filter(memberships__pack=battery, memberships__released_at=None)
    return Battery.objects.filter(
        pk__in=[*battery.children.values_list("pk", flat=True), *built_from.values_list("pk", flat=True)]
    )


def wholes_of(battery: Battery) -> list[Battery]:
    """What it is still a part of."""
    built_into = Battery.objects.filter(members__cell=battery, members__released_at=None)
    return [whole for whole in (battery.parent, *built_into) if whole and whole.status != Battery.Status.DISASSEMBLED]


def resting_status(battery: Battery) -> str:
    """The status of a battery that is neither on the bench nor set aside."""
    final = battery.assessment is not None and not battery.assessment.provisional
    return Battery.Status.GRADED if final else Battery.Status.RECEIVED


@transaction.atomic
def register_battery(*, serial: str, type: BatteryType, actor: Actor, **details: Any) -> Battery:
    """`details` are lot, parent, position, origin, location and manufactured_on. A part joins its parent's lot."""
    require(actor, Role.OPERATOR)
    if Battery.objects.filter(serial=serial).exists():
        raise Conflict(f"A battery with the serial {serial} is already registered.")
    battery = Battery(serial=serial, type=type, **details)
    if battery.lot is None and battery.parent is not None:
        battery.lot = battery.parent.lot
    battery.full_clean()
    battery.save()
    audit.record("battery.registered", f"{serial} registered as {type}", actor=actor, battery=battery)
    return battery


@transaction.atomic
def set_status(*, battery: Battery, status: str, reason: str = "", actor: Actor) -> None:
    require(actor, Role.OPERATOR)
    if status not in Battery.Status.values:
        raise InputError(f"Unknown status {status!r}: choose one of {', '.join(Battery.Status.values)}.")
    lock(battery)
    before = battery.status
    if before == status:
        return
    if before in SET_ASIDE and status not in SET_ASIDE:
        require(actor, Role.ENGINEER)
        if not reason.strip():
            raise Conflict(f"{battery} is {SET_ASIDE[before]}. Releasing it takes a reason.")
    if status == Battery.Status.GRADED and resting_status(battery) != status:
        raise Conflict(f"{battery} has no final grade yet.")
    battery.status = status
    battery.save(update_fields=["status"])
    summary = f"Status changed from {before} to {status}{f': {reason}' if reason else ''}"
    audit.record("battery.status_changed", summary, actor=actor, battery=battery, before=before, status=status)
    if status in SET_ASIDE:
        set_aside.send(sender=Battery, battery=battery)


@transaction.atomic
def move_battery(*, battery: Battery, location: str, actor: Actor) -> None:
    require(actor, Role.OPERATOR)
    lock(battery)
    battery.location = location
    battery.full_clean()
    battery.save(update_fields=["location"])
    audit.record("battery.moved", f"Moved to {location}", actor=actor, battery=battery, location=location)


@transaction.atomic
def disassemble(*, battery: Battery, type: BatteryType, serials: Sequence[str], actor: Actor) -> list[Battery]:
    """Register the parts of a module or pack, in order, as its children."""
    lock(battery)
    if battery.status == Battery.Status.TESTING:
        raise Conflict(f"{battery} is on the bench. Finish or abort its test first.")
    if not serials:
        raise InputError("Give the serial of each part.")
    if twice := [serial for serial, count in Counter(serials).items() if count > 1]:
        raise InputError(f"{twice[0]} is in the list more than once.")
    inherited = {"origin": battery.origin, "location": battery.location, "manufactured_on": battery.manufactured_on}
    parts = [
        register_battery(serial=serial, type=type, parent=battery, position=position, actor=actor, **inherited)
        for position, serial in enumerate(serials, start=battery.children.count() + 1)
    ]
    set_status(battery=battery, status=Battery.Status.DISASSEMBLED, reason=f"{len(parts)} parts", actor=actor)
    return parts
