"""Where a battery is: on site, or with the customer that it was shipped to."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from datetime import datetime

from django.db.models import QuerySet

from cellgrade.shipping.models import Shipment, ShipmentItem
from grading.models import Battery
from grading.models.packs import PackMember
from grading.services.batteries import holders_of
from grading.services.moves import came_back_without


@dataclass(frozen=True)
class Whereabouts:
    on_site: bool
    location: str = ""
    # The one that it left in or, on site, the draft that it is in. None if its status was set by hand.
    shipment: Shipment | None = None
    packed_in: Battery | None = None
    left_at: datetime | None = None

    @property
    def customer(self) -> str | None:
        return self.shipment.customer.name if self.shipment and not self.on_site else None

    def __str__(self) -> str:
        if self.on_site:
            return f"On site, at {self.location}" if self.location else "On site"
        return self.customer or "Shipped, with no record of to whom"


def items_away() -> QuerySet[ShipmentItem]:
    return ShipmentItem.objects.filter(returned_at=None, shipment__status=Shipment.Status.DISPATCHED)


def built_in_among(ids: Sequence[int]) -> set[int]:
    """Those that belong to a pack that was built here."""
    return set(PackMember.objects.filter(cell__in=ids, released_at=None).values_list("cell", flat=True))


def present_holders(battery: Battery, built_in: Container[int]) -> list[Battery]:
    """What it is physically inside, outermost last. `built_in`, from `built_in_among`, spares a loose one a query."""
    inside = battery.pk in built_in or (battery.parent and not battery.parent.taken_apart)
    return [one for one in holders_of(battery) if not came_back_without(battery, one)] if inside else []


def _not_dispatched(battery: Battery, holders: Sequence[Battery], draft: Shipment | None) -> Whereabouts:
    if shipped := next((one for one in (battery, *holders) if one.status == Battery.Status.SHIPPED), None):
        return Whereabouts(on_site=False, packed_in=None if shipped is battery else shipped, left_at=shipped.shipped_at)
    return Whereabouts(
        on_site=True, location=battery.location, shipment=draft, packed_in=holders[-1] if holders else None
    )


def whereabouts_of(batteries: Sequence[Battery]) -> dict[int, Whereabouts]:
    """Where each battery is, by its id."""
    rows = ShipmentItem.objects.filter(battery__in=batteries, returned_at=None)
    items = {item.battery_id: item for item in rows.select_related("shipment__customer", "packed_in")}
    built_in = built_in_among([battery.pk for battery in batteries])
    found = {}
    for battery in batteries:
        item = items.get(battery.pk)
        if item and (left_at := item.shipment.dispatched_at):
            found[battery.pk] = Whereabouts(
                on_site=False, shipment=item.shipment, packed_in=item.packed_in, left_at=left_at
            )
        else:
            found[battery.pk] = _not_dispatched(
                battery, present_holders(battery, built_in), item.shipment if item else None
            )
    return found
