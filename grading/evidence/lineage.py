"""What a battery has been part of."""

from collections.abc import Iterable, Iterator
from datetime import date, datetime
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from django.db.models import QuerySet

    from grading.models import Battery


def arrived_in(battery: "Battery") -> list["Battery"]:
    """The battery itself, then its module, then that module's pack."""
    lineage = [battery]
    while lineage[-1].parent is not None:
        lineage.append(lineage[-1].parent)
    return lineage


def made_on(battery: "Battery") -> date | None:
    """A part without a date of its own is no younger than what it arrived in."""
    return next(filter(None, (holder.manufactured_on for holder in arrived_in(battery))), None)


def holders(battery: "Battery") -> Iterator[tuple["Battery", datetime | None]]:
    """Whatever it has been in and, of a pack built here, when it was taken out."""
    lineage = arrived_in(battery)
    yield from ((holder, None) for holder in lineage[1:])
    for inner in (one for one in lineage if one.may_have("memberships")):
        for membership in inner.memberships.select_related("pack__type"):
            yield membership.pack, membership.released_at


def live(battery: "Battery", relation: str, released_at: datetime | None = None) -> Iterable[Any]:
    """Its evidence of one kind that is not void, by date."""
    return until(getattr(battery, relation).filter(voided_at=None), released_at) if battery.may_have(relation) else ()


def live_as_stored(battery: "Battery", relation: str, **filters: Any) -> Iterable[Any]:
    """The same in the order of storing, which a corrected date does not change."""
    known = battery.may_have(relation)
    return getattr(battery, relation).filter(voided_at=None, **filters).order_by("id") if known else ()


def until(evidence: "QuerySet[Any]", released_at: datetime | None) -> "QuerySet[Any]":
    return evidence.filter(taken_at__lte=released_at) if released_at else evidence
