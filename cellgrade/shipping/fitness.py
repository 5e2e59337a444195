"""Whether a battery may go in a shipment, what goes with it, and what whoever packs it should know."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from cellgrade.shipping.models import Shipment, ShipmentItem
from cellgrade.shipping.recalls import unmarked_among
from cellgrade.shipping.whereabouts import built_in_among, present_holders
from grading.decision.grades import REUSE_GRADES
from grading.listing import abridged_names
from grading.models import Battery
from grading.services.batteries import contents_of_each, has_left
from grading.services.site import issuer
from grading.services.standing import Standing
from grading.services.standing_wording import Bar
from grading.statuses import SET_ASIDE
from instruments.models import Channel, Job
from instruments.models.jobs import OPEN

# A message names this many batteries, and counts the rest.
MOST_NAMED = 5
# Age is no damage, and a failed part reports its own.
_GATES_NOT_OF_DAMAGE = ("expiry", "modules")


@dataclass(frozen=True)
class Unit:
    """A battery that is packed as one piece, and the parts in it."""

    battery: Battery
    parts: tuple[Battery, ...]

    @classmethod
    def of_each(cls, batteries: Sequence[Battery]) -> list["Unit"]:
        """A part that left by itself is no longer in it, nor is what that part holds."""
        contents = contents_of_each(batteries)
        left = [part for parts in contents.values() for part in parts if has_left(part)]
        gone = {part.pk for parts in (left, *contents_of_each(left).values()) for part in parts}
        return [cls(one, tuple(part for part in contents[one.pk] if part.pk not in gone)) for one in batteries]

    @property
    def batteries(self) -> tuple[Battery, ...]:
        return (self.battery, *self.parts)


class _Claims:
    """The other shipments, tests and recalls that tie up these batteries, read for all of them at once."""

    def __init__(self, units: Sequence[Unit], shipment: Shipment) -> None:
        ids = [battery.pk for unit in units for battery in unit.batteries]
        items = ShipmentItem.objects.filter(battery__in=ids, returned_at=None).select_related("shipment")
        self.elsewhere = {item.battery_id: item.shipment for item in items if item.shipment != shipment}
        self.jobs = dict(Job.objects.filter(battery__in=ids, state__in=OPEN).values_list("battery", "state"))
        self.built_in = built_in_among(ids)
        self.recalled = unmarked_among(ids) if shipment.kind == Shipment.Kind.SALE else {}

    def on(self, unit: Unit) -> Iterator[str]:
        for battery in unit.batteries:
            subject = "It" if battery is unit.battery else f"Its part {battery}"
            if other := self.elsewhere.get(battery.pk):
                yield f"{subject} {'is already in' if other.status == Shipment.Status.DRAFT else 'left in'} {other}."
            elif state := self.jobs.get(battery.pk):
                yield f"{subject} has a test that is {state}. Let it finish, or abort it."
            elif battery.status == Battery.Status.TESTING:
                yield f"{subject} is on the bench."
            elif notice := self.recalled.get(battery.pk):
                yield f"{subject} falls under notice {notice.pk}, a recall: {notice.reason.rstrip('.')}."


def _owner_id(battery: Battery) -> int | None:
    return battery.lot.customer_id if battery.lot else None


def _why_not(unit: Unit, shipment: Shipment, standing: Standing | None, claims: _Claims) -> str:
    battery = unit.battery
    if claim := next(claims.on(unit), ""):
        return claim
    if battery.status == Battery.Status.SHIPPED:
        return "It is marked as shipped. If it is here, record its return first."
    if holders := present_holders(battery, claims.built_in):
        return f"It is part of {holders[-1]}. Add that, which takes its parts along, or take it apart first."
    if standing is not None and not standing.may_sell:
        # "Received" only repeats the doubt about its grade.
        bars = [bar for bar in standing.bars if not (standing.doubts and bar.code == Bar.NOT_ON_THE_SHELF.code)]
        return " ".join([*standing.doubts, *bars])
    if shipment.kind == Shipment.Kind.HANDBACK and _owner_id(battery) != shipment.customer_id:
        return f"It is in no lot of {shipment.customer}."
    return ""


def refusals(shipment: Shipment, units: Sequence[Unit], standings: Mapping[int, Standing]) -> dict[int, str]:
    """Why, by battery id, for each that may not go in it. A sale needs the standing of every one."""
    claims, sale = _Claims(units, shipment), shipment.kind == Shipment.Kind.SALE
    found = {
        unit.battery.pk: _why_not(unit, shipment, standings[unit.battery.pk] if sale else None, claims)
        for unit in units
    }
    return {pk: why for pk, why in found.items() if why}


def _signs_of_damage(battery: Battery) -> Iterator[str]:
    result = battery.assessment.result if battery.assessment else {}
    failed = [gate for gate in result.get("gates", ()) if gate["passed"] is False]
    own = [gate["text"] for gate in failed if gate["key"] not in _GATES_NOT_OF_DAMAGE]
    yield from own
    yield from result["holds"] if result.get("unsafe") else ()
    if own or result.get("unsafe") or battery.status not in SET_ASIDE:
        return
    # Quarantine counts until an engineer's release, which marking it as recycled is not.
    last = battery.events.filter(kind="battery.status_changed").exclude(data__status=Battery.Status.RECYCLED).first()
    if last and last.data["status"] == Battery.Status.QUARANTINED:
        reason = last.summary.partition(": ")[2].rstrip(".")
        yield f"It was put in quarantine{f': {reason}' if reason else ''}."
    elif battery.status == Battery.Status.QUARANTINED:
        yield "It is in quarantine."


def damage_of(unit: Unit) -> dict[int, str]:
    """What suggests damage, by battery id. The whole's text includes its parts'. Low capacity is no damage."""
    found = {battery.pk: " ".join(_signs_of_damage(battery)) for battery in unit.batteries}
    own = found[unit.battery.pk]
    of_parts = [f"Its part {part}: {found[part.pk]}" for part in unit.parts if found[part.pk] not in own]
    return found | {unit.battery.pk: " ".join([own, *of_parts]).strip()}


def cautions(shipment: Shipment) -> list[str]:
    """Warnings for whoever dispatches it. None of them stops the dispatch."""
    items = list(shipment.items.filter(packed_in=None).select_related("battery__lot"))
    draft, sale = shipment.status == Shipment.Status.DRAFT, shipment.kind == Shipment.Kind.SALE
    others = [item for item in items if _owner_id(item.battery) not in (None, shipment.customer_id)]
    reusable = [item for item in items if item.grade in REUSE_GRADES and not item.damage]
    ungraded = [item for item in items if not (item.grade or item.damage or item.battery.taken_apart)]
    recycling = draft and shipment.kind == Shipment.Kind.RECYCLING
    connected = Channel.objects.filter(awaiting_unload__in=shipment.items.values("battery"))
    found: dict[str, Sequence[object]] = {
        "Graded on simulated data": [item.battery for item in items if item.simulated],
        "Perhaps damaged, and awaiting a named person's decision": [
            item.battery for item in items if item.damage and not item.decision
        ],
        "In another customer's lot, so perhaps not yours to dispose of": [item.battery for item in others if draft],
        "Graded for reuse": [item.battery for item in reusable if recycling],
        "Not graded, so perhaps fit for reuse": [item.battery for item in ungraded if recycling],
        "Not yet marked as taken off the bench": [channel.awaiting_unload for channel in connected if draft],
        "Without a certificate, which dispatch issues in your name": [
            item.battery for item in items if draft and sale and item.certificate_id is None
        ],
    }
    said = [f"{what}: {abridged_names(serials, MOST_NAMED)}." for what, serials in found.items() if serials]
    if draft and items and not issuer().address:
        said.append("Its papers will lack this site's address. Enter it under Set-up > Site before dispatch.")
    return said
