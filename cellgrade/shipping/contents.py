"""Locking a shipment, and keeping its rows true to the batteries in it.

Each step locks the shipment, then its batteries in order of id, so that two of them cannot deadlock.
"""

from collections.abc import Container, Iterable, Sequence
from typing import Any

from django.db.models import F

from cellgrade.shipping.fitness import MOST_NAMED, Unit, damage_of, refusals
from cellgrade.shipping.models import Shipment, ShipmentItem
from grading.decision.grades import REUSE_GRADES
from grading.errors import Conflict
from grading.listing import abridged_sentences
from grading.models import Assessment, Battery, Event, Operation
from grading.roles import Actor
from grading.services import audit, operations
from grading.services.batteries import contents_of_each
from grading.services.reviews import recorded_standings, review
from grading.transactions import lock_row
from reports.models import Certificate

_FIGURES = (
    "grade", "soh_percent", "capacity_ah", "energy_wh", "rated_energy_wh", "mass_kg", "simulated", "assessment_id",
    "certificate_id", "damage",
)  # fmt: skip
_RESULT_KEYS = ("energy_wh", "gates", "holds", "unsafe")
_UNDECIDED = {"decision": "", "decision_note": "", "decided_by": "", "decided_at": None}


class Refused(Conflict):
    """Names the first few batteries, each with its reason."""

    def __init__(self, outcome: str, reasons: dict[str, str]) -> None:
        told = [f"{serial}: {why}" for serial, why in reasons.items()]
        super().__init__(" ".join([outcome, *abridged_sentences(told, MOST_NAMED, "{} more are refused.")]))


def lock_draft(shipment: Shipment) -> None:
    lock_row(shipment)
    if shipment.status != Shipment.Status.DRAFT:
        raise Conflict(f"{shipment} has been {shipment.status}, so it cannot be changed.")


def read_units(ids: Iterable[int]) -> list[Unit]:
    """Their assessments hold only the `_RESULT_KEYS` of each result, since whole ones would fill the memory."""
    rows = Battery.objects.filter(pk__in=list(ids)).select_related("type", "lot", "parent")
    units = Unit.of_each(list(rows.order_by("id")))
    assessed = [one for unit in units for one in unit.batteries if one.assessment_id]
    keys = {f"of_{key}": F(f"result__{key}") for key in _RESULT_KEYS}
    found = (
        Assessment.objects.defer("inputs", "result").annotate(**keys).in_bulk({one.assessment_id for one in assessed})
    )
    for one in found.values():
        one.result = {key: value for key in _RESULT_KEYS if (value := getattr(one, f"of_{key}")) is not None}
    for battery in assessed:
        battery.assessment = found[battery.assessment_id]
    return units


def lock_batteries(ids: Sequence[int]) -> None:
    list(Battery.objects.filter(pk__in=ids).select_for_update(no_key=True).order_by("id").values_list("pk"))


def locked_units(ids: Sequence[int]) -> list[Unit]:
    """Reads the parts twice: once to learn what to lock, and again since they may have changed before the lock."""
    contents = contents_of_each(list(Battery.objects.filter(pk__in=ids).select_related("type")))
    lock_batteries([*contents, *(part.pk for parts in contents.values() for part in parts)])
    return read_units(ids)


def loose_ids(shipment: Shipment) -> list[int]:
    return list(shipment.items.filter(packed_in=None).values_list("battery", flat=True))


def record_event(kind: str, summary: str, shipment: Shipment, actor: Actor, **data: Any) -> None:
    audit.record(f"shipment.{kind}", summary, actor=actor, shipment=shipment.number, **data)


def record_for_each(kind: str, summary: str, items: Iterable[ShipmentItem], actor: Actor, **data: Any) -> None:
    Event.objects.bulk_create(
        audit.event(kind, summary, actor=actor, battery=item.battery, shipment=item.shipment.number, **data)
        for item in items
    )


def start_unless_under_way(kind: str, shipment: Shipment, actor: Actor, **arguments: Any) -> Operation:
    under_way = Operation.objects.filter(kind=kind, arguments__shipment_id=shipment.pk, finished_at=None)
    return under_way.first() or operations.start(kind, actor=actor, shipment_id=shipment.pk, **arguments)


def described_items(shipment: Shipment, units: Sequence[Unit]) -> list[ShipmentItem]:
    """Unsaved rows for these batteries and their parts, as they are now."""
    assessments = [battery.assessment_id for unit in units for battery in unit.batteries]
    valid = Certificate.objects.filter(assessment__in=assessments, status=Certificate.Status.VALID).order_by("id")
    documents, items = dict(valid.values_list("assessment", "pk")), []
    # A sale refuses a grade that does not stand. A handback goes all the same, and its papers must not vouch for it.
    handed_back = [unit.battery for unit in units if shipment.kind == Shipment.Kind.HANDBACK]
    standings = recorded_standings(battery for battery in handed_back if battery.grade in REUSE_GRADES)
    for unit in units:
        damage = {} if shipment.kind == Shipment.Kind.SALE else damage_of(unit)
        for battery in unit.batteries:
            item = ShipmentItem(
                shipment=shipment,
                battery=battery,
                packed_in=None if battery is unit.battery else unit.battery,
                rated_energy_wh=battery.type.rated_energy_wh,
                mass_kg=battery.type.mass_kg,
                damage=damage.get(battery.pk, ""),
            )
            if found := battery.assessment:
                item.assessment, item.certificate_id, item.simulated = found, documents.get(found.pk), found.simulated
                in_doubt = battery.pk in standings and not standings[battery.pk].stands
                item.grade = "" if found.provisional or in_doubt else found.grade
                item.soh_percent, item.capacity_ah = found.soh_percent, found.capacity_ah
                item.energy_wh = found.result.get("energy_wh")
            if battery.taken_apart:
                # What is left of it is not what its type and its test describe.
                item.mass_kg = item.rated_energy_wh = item.energy_wh = None
            items.append(item)
    return items


def refusals_now(shipment: Shipment, units: Sequence[Unit], *, afresh: Container[int] = ()) -> dict[int, str]:
    """Why, by battery id, for each that may not go. The ids in `afresh` are reviewed again, whatever is on record."""
    batteries = [unit.battery for unit in units] if shipment.kind == Shipment.Kind.SALE else []
    standings = {one.pk: review(one, changed=False) for one in batteries if one.pk in afresh}
    standings |= recorded_standings(one for one in batteries if one.pk not in afresh)
    return refusals(shipment, units, standings)


def _changes(before: ShipmentItem, now: ShipmentItem) -> dict[str, Any]:
    return {name: getattr(now, name) for name in _FIGURES if getattr(now, name) != getattr(before, name)}


def bring_up_to_date(shipment: Shipment, units: Sequence[Unit]) -> None:
    """Rewrites the rows of these units. A change in the signs of damage clears the decision made on them."""
    stored = {item.battery_id: item for item in shipment.items.all()}
    for now in described_items(shipment, units):
        if (before := stored.pop(now.battery_id, None)) is None:
            now.save()
        elif changes := _changes(before, now):
            shipment.items.filter(pk=before.pk).update(**changes, **(_UNDECIDED if "damage" in changes else {}))
    wholes = {unit.battery.pk for unit in units}
    shipment.items.filter(pk__in=[item.pk for item in stored.values() if item.packed_in_id in wholes]).delete()


def out_of_date(shipment: Shipment, units: Sequence[Unit]) -> set[int]:
    """The ids of the units whose rows, or whose parts' rows, differ from the batteries as they are."""
    stored, behind = {item.battery_id: item for item in shipment.items.all()}, []
    for now in described_items(shipment, units):
        if (before := stored.pop(now.battery_id, None)) is None or _changes(before, now):
            behind.append(now)
    found = {item.packed_in_id or item.battery_id for item in (*behind, *stored.values())}
    return found & {unit.battery.pk for unit in units}
