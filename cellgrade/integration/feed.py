"""The audit trail in an order that a reader can follow without missing anything.

Ids are drawn before a transaction commits, so a reader that follows ids would skip a slow writer's events. Positions
are given only to events that have committed, by one process at a time.
"""

from typing import Any

from django.db import transaction
from django.db.models import F

from cellgrade.integration.models import FeedHead
from grading.models import Event

BATCH = 5000


@transaction.atomic
def _number_a_batch() -> int:
    head = FeedHead.objects.select_for_update().get_or_create(pk=1)[0]
    ids = list(Event.objects.filter(position=None).order_by("id").values_list("id", flat=True)[:BATCH])
    if ids:
        shift = head.position + 1 - ids[0]
        Event.objects.filter(id__in=ids).update(position=F("id") + shift)
        head.position = ids[-1] + shift
        head.save()
    return len(ids)


def _number_new_events() -> bool:
    """Gives a batch of events their positions, and says whether there were any."""
    return Event.objects.filter(position=None).exists() and bool(_number_a_batch())


def newest_position() -> int:
    while _number_new_events():
        pass
    return FeedHead.objects.values_list("position", flat=True).first() or 0


def events_after(position: int, limit: int) -> list[dict[str, Any]]:
    """Oldest first. Positions rise, but may skip numbers."""
    _number_new_events()
    events = Event.objects.filter(position__gt=position).order_by("position")
    fields = events.values("position", "id", "kind", "at", "actor", "summary", "data", serial=F("battery__serial"))
    return [dict(event) for event in fields[:limit]]
