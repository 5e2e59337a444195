"""What a battery's passport links back to: its own earlier passports, its donors, and the parts it was built from."""

import re
from collections import defaultdict
from dataclasses import dataclass

from django.db import transaction
from django.db.models import Q
from django.utils import timezone

from estimation.errors import InputError
from grading.errors import Conflict, require_reason
from grading.models import Battery
from grading.roles import Actor, Role, name_of, require
from grading.services import audit
from grading.services.batteries import lock
from reports.models import OriginalPassport

MOST_CHARACTERS, MOST_PASSPORTS = 2000, 20
RELATIONS = ("original", "donor", "part")
_URI = re.compile(r"[A-Za-z][A-Za-z0-9+.-]*:\S+")


@dataclass(frozen=True)
class Predecessor:
    """One without a passport is known by its maker, model and serial."""

    relation: str
    serial: str
    manufacturer: str | None
    model: str
    passports: tuple[str, ...]
    # The serial of the battery that it is a donor or a part of. Of many that share a donor, the first.
    of: str


def predecessors_of(battery: Battery) -> list[Predecessor]:
    """A pack that was given up still lists the parts that it was built from."""
    batteries = Battery.objects.select_related("type", "parent__type", "parent__parent__type")
    related = batteries.filter(Q(pk=battery.pk) | Q(pk__in=battery.members.values("cell"))).order_by("id")
    links: dict[int, tuple[str, Battery, Battery]] = {}
    for one in related:
        links[one.pk] = ("original" if one.pk == battery.pk else "part", one, battery)
        while one.parent:
            links.setdefault(one.parent.pk, ("donor", one.parent, one))
            one = one.parent
    passports = defaultdict(list)
    for passport in OriginalPassport.objects.filter(battery__in=list(links), withdrawn_at=None):
        passports[passport.battery_id].append(passport.identifier)
    found = [
        Predecessor(relation, one.serial, one.type.manufacturer or None, one.type.name, tuple(passports[pk]), of.serial)
        for pk, (relation, one, of) in links.items()
        if relation != "original" or passports[pk]
    ]
    return sorted(found, key=lambda predecessor: RELATIONS.index(predecessor.relation))


@transaction.atomic
def link_passport(*, battery: Battery, identifier: str, actor: Actor) -> None:
    """Its parts inherit the link. Giving the same one again changes nothing."""
    require(actor, Role.OPERATOR)
    identifier = identifier.strip()
    if len(identifier) > MOST_CHARACTERS or not (identifier.isprintable() and _URI.fullmatch(identifier)):
        raise InputError(
            f"A passport's identifier is a web address or a URN of up to {MOST_CHARACTERS} characters, with no spaces. "
            "Scan the QR code on the battery."
        )
    lock(battery)
    linked = list(battery.original_passports.filter(withdrawn_at=None).values_list("identifier", flat=True))
    if identifier in linked:
        return
    if len(linked) >= MOST_PASSPORTS:
        raise Conflict(f"{battery} is already linked to {MOST_PASSPORTS} passports, which is the most.")
    OriginalPassport.objects.create(battery=battery, identifier=identifier, recorded_by=name_of(actor))
    summary = f"Linked to the original passport {identifier}"
    audit.record("passport.linked", summary, actor=actor, battery=battery, identifier=identifier)


@transaction.atomic
def withdraw_link(*, battery: Battery, identifier: str, reason: str, actor: Actor) -> None:
    require(actor, Role.ENGINEER)
    require_reason(reason, "the link is withdrawn")
    linked = battery.original_passports.filter(identifier=identifier, withdrawn_at=None)
    if not linked.update(withdrawn_at=timezone.now()):
        raise Conflict(f"{battery} is not linked to that passport.")
    summary = f"Link to the passport {identifier} withdrawn: {reason.strip()}"
    audit.record("passport.link_withdrawn", summary, actor=actor, battery=battery, identifier=identifier)
