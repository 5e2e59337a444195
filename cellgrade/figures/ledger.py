"""Keeps the ledger up with the audit trail, a few batteries at a time."""

import time
from collections.abc import Iterator

from celery import shared_task
from django.db import transaction
from django.db.models import Max
from django.utils import timezone

from cellgrade.figures.counting import count
from cellgrade.figures.histories import affected_by, histories_around, rows_among
from cellgrade.figures.models import ChannelRun, Entry, LedgerHead
from cellgrade.integration.feed import newest_position
from grading.chunks import chunked
from grading.models import Battery, Event
from instruments.models import Job
from instruments.models.jobs import OPEN

_BATTERIES_A_STEP, _EVENTS_A_STEP = 250, 1000
_SWEEP_S = 60
_RUN_ENDS = {"job.held", "job.shelved", *(f"job.{state}" for state in Job.State.values if state not in OPEN)}


def _entries(ids: set[int]) -> Iterator[Entry]:
    for one in count(histories_around(ids), timezone.get_default_timezone()):
        if (battery := one.battery).id in ids:
            yield Entry(
                line=one.line,
                battery_id=battery.id,
                type_id=battery.type,
                lot_id=battery.lot,
                day=one.day,
                since=one.since,
                until=one.until,
                **vars(one.facts),
            )


def _runs(ids: set[int]) -> Iterator[ChannelRun]:
    """Each test's time on its channel, from the audit trail: a job keeps only the times of its last attempt."""
    last_channels = dict(rows_among(Job.objects.all(), "battery", ids, "id", "channel"))
    tested = {pk for (pk,) in rows_among(Job.objects.all(), "battery", ids, "battery")}
    events = rows_among(Event.objects.all(), "battery", tested, "id", "battery", "kind", "at", "data")
    running: dict[int, ChannelRun] = {}
    for _, pk, kind, at, data in sorted(events):
        # Earlier releases did not record the channel.
        if kind == "job.confirmed" and (channel := data.get("channel") or last_channels.get(data["job"])):
            running[data["job"]] = ChannelRun(battery_id=pk, channel_id=channel, start_s=at.timestamp())
        elif kind in _RUN_ENDS and (run := running.pop(data["job"], None)):
            run.end_s = at.timestamp()
            yield run
    yield from running.values()


def _enter(changed: set[int], before: LedgerHead, **reached: int) -> None:
    """Count outside the transaction, and store the result unless another process has done so meanwhile."""
    ids = affected_by(changed)
    entries, runs = list(_entries(ids)), list(_runs(ids))
    with transaction.atomic():
        head = LedgerHead.objects.filter(position=before.position, unentered_up_to=before.unentered_up_to)
        if not head.update(**reached):
            return
        for some in chunked(sorted(ids)):
            Entry.objects.filter(battery__in=some).delete()
            ChannelRun.objects.filter(battery__in=some).delete()
        Entry.objects.bulk_create(entries, batch_size=1000)
        ChannelRun.objects.bulk_create(runs, batch_size=1000)


def _head(position: int) -> LedgerHead:
    # Django calls a default only when it makes the row.
    start = {"position": position, "unentered_up_to": lambda: Battery.objects.aggregate(last=Max("id"))["last"] or 0}
    return LedgerHead.objects.get_or_create(pk=1, defaults=start)[0]


def _step(head: LedgerHead, position: int) -> None:
    if head.position < position:
        events = Event.objects.filter(position__gt=head.position, position__lte=position).order_by("position")
        changed, reached = set(), position
        for number, (at_position, battery) in enumerate(events.values_list("position", "battery")[:_EVENTS_A_STEP], 1):
            changed.update([battery] if battery else [])
            if len(changed) == _BATTERIES_A_STEP or number == _EVENTS_A_STEP:
                reached = at_position or position
                break
        _enter(changed, head, position=reached)
    else:
        older = Battery.objects.filter(pk__lte=head.unentered_up_to).order_by("-id")
        ids = set(older.values_list("pk", flat=True)[:_BATTERIES_A_STEP])
        _enter(ids, head, unentered_up_to=min(ids) - 1 if len(ids) == _BATTERIES_A_STEP else 0)


def catch_up(seconds: float) -> bool:
    """Work for about that long at most. True if all that had happened at the start is now in the ledger."""
    deadline, position = time.monotonic() + seconds, newest_position()
    while (head := _head(position)).position < position or head.unentered_up_to:
        if time.monotonic() > deadline:
            return False
        _step(head, position)
    return True


@shared_task(every_s=_SWEEP_S)
def sweep_ledger() -> None:
    catch_up(_SWEEP_S / 2)
