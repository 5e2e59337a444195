"""Storing each battery's standing as a review, and flagging the documents that it no longer supports."""

import logging
import time
from collections.abc import Iterable, Iterator
from datetime import date
from typing import Any

from celery import shared_task
from django.db.migrations.recorder import MigrationRecorder
from django.db.models import QuerySet
from django.dispatch import Signal
from django.utils import timezone

from estimation.version import VERSION
from grading.decision.result import Result
from grading.models import Assessment, Battery
from grading.models.reviews import Review, out_of_date, up_to_date
from grading.services.batteries import contents_of, holders_of
from grading.services.locked import locked_battery
from grading.services.outdated import batches_to_review
from grading.services.standing import Standing, as_stored, judge, standing_of, up_to_date_standings
from grading.services.standing_wording import Doubt
from grading.services.task_queue import send, send_on_commit
from grading.transactions import before_a_restart, joined, write_transaction

logger = logging.getLogger(__name__)

Status = Battery.Status
# Sent with `doubts`, by document id, inside the transaction that finds those documents unsupported.
documents_doubted = Signal()

# Changes among these leave a grade as it stood.
_IN_HOUSE = {Status.RECEIVED, Status.TESTING, Status.GRADED, Status.RESERVED}
_SLICE_S, _SLICES_A_SWEEP = 5, 10


def _basis(battery: Battery) -> dict[str, Any]:
    lot_revision = battery.lot.revision if battery.lot else ""
    return {
        "assessment_id": battery.assessment_id,
        "type_revision": battery.type.revision,
        "lot_revision": lot_revision,
    }


def _upgraded_on() -> date:
    migrations = MigrationRecorder.Migration.objects
    return timezone.localdate(migrations.get(app="grading", name="0011_standing").applied)


def _inherited(battery: Battery, standing: Standing, last: Review | None, changed: bool) -> list[str]:
    """The codes of doubts that only an upgrade of the software brought. They flag no document until a change."""
    assert battery.assessment is not None
    codes = sorted({doubt.code for doubts in standing.unsupported.values() for doubt in doubts})
    if not codes or battery.assessment.software_version == VERSION:
        return []
    basis = _basis(battery)
    if last is None:
        in_time = standing.lapsed_after is None or standing.lapsed_after < _upgraded_on()
        return codes if in_time and not (changed or basis["type_revision"] or basis["lot_revision"]) else []
    if any(getattr(last, name) != value for name, value in basis.items()):
        return []
    if last.software_version != VERSION and not changed and last.good_until >= timezone.localdate():
        return codes
    return [code for code in codes if code in last.inherited]


def _findings(battery: Battery, standing: Standing) -> dict[str, Any]:
    assert battery.assessment is not None
    on_offer = battery.status in _IN_HOUSE and not battery.assessment.provisional
    return _basis(battery) | {
        "software_version": VERSION,
        "good_until": standing.good_until,
        "stands": standing.stands,
        "loose": standing.loose,
        "in_doubt": bool(standing.unsupported) or (on_offer and not standing.stands),
        "doubts": [doubt.as_json() for doubt in standing.doubts],
    }


def _revoked(review: Review | None) -> bool:
    return review is not None and any(doubt["code"] == Doubt.REVOKED.code for doubt in review.doubts)


def _review_one(battery: Battery, changed: bool) -> tuple[Standing, bool]:
    """Its standing, and whether its doubts are other than they were."""
    if locked_battery(battery.pk) is not battery:
        list(Battery.objects.select_for_update(no_key=True).filter(pk=battery.pk).values_list("pk"))
        battery = as_stored(battery)
    with before_a_restart(lambda: standing_of(battery)):
        standing = judge(battery)
    if battery.assessment is None:
        return standing, False
    last = Review.objects.filter(battery=battery).first() if battery.may_have("review") else None
    inherited = _inherited(battery, standing, last, changed)
    doubted = {
        document: doubts
        for document, doubts in standing.unsupported.items()
        if any(doubt.code not in inherited for doubt in doubts)
    }
    if doubted:
        documents_doubted.send(sender=Battery, doubts=doubted)
        standing = judge(battery)
    review = Review(
        battery_id=battery.pk, inherited=inherited if standing.unsupported else [], **_findings(battery, standing)
    )
    review.save(force_insert=last is None)
    if _revoked(review) != _revoked(last):
        review_parts_soon(battery)
    return standing, last is not None and last.doubts != review.doubts


@write_transaction
def review(battery: Battery, *, changed: bool = True) -> Standing:
    """Work out its standing under its lock, record it, and flag the documents that it does not support.

    `changed` is false where nothing has happened to it, and someone merely asks.
    """
    standing, differs = _review_one(battery, changed)
    for holder in holders_of(battery) if differs else ():
        _review_one(holder, changed)
    return standing


def recorded_standings(batteries: Iterable[Battery]) -> dict[int, Standing]:
    """Standings by battery id. It takes one query while the reviews are up to date, and renews any that are not."""
    wanted = {battery.pk: battery for battery in batteries}
    found = up_to_date_standings(wanted)
    return {pk: found.get(pk) or current_standing(battery) for pk, battery in wanted.items()}


def current_standing(battery: Battery) -> Standing:
    """Its standing for whoever is about to rely on it. Its documents' statuses are true once this returns."""
    battery = as_stored(battery)
    if battery.assessment is None:
        return judge(battery)
    last = Review.objects.filter(battery__in=Battery.objects.filter(up_to_date(), pk=battery.pk)).first()
    if last is None:
        return review(battery, changed=False)
    if battery.assessment.software_version != VERSION:
        # Working it out again would mean analysing its samples again.
        return Standing.recorded(battery, last)
    standing = judge(battery)
    as_recorded = all(getattr(last, name) == value for name, value in _findings(battery, standing).items())
    return standing if as_recorded else review(battery, changed=False)


def catch_up(batteries: QuerySet[Battery], most: int | None = None) -> None:
    """Renew the reviews among these that are out of date."""
    for battery in list(batteries.filter(out_of_date()).order_by("id").only("id")[:most]):
        review(battery, changed=False)


def review_soon(battery_ids: Iterable[int]) -> None:
    if (ids := list(battery_ids)) and Review.objects.filter(battery__in=ids).update(good_until=date.min):
        send_on_commit(sweep_reviews)


def review_holders_soon(parts: Iterable[Battery]) -> None:
    """Schedules a review of each module and pack that contains one of these newly registered parts."""
    one_in_each = {part.parent_id: part for part in parts if part.parent_id}
    review_soon(holder.pk for part in one_in_each.values() for holder in holders_of(part))


def review_parts_soon(battery: Battery) -> None:
    review_soon(part.pk for part in contents_of(battery, even_if_apart=True))


def _renew(battery_id: int) -> None:
    try:
        review(Battery.objects.get(pk=battery_id), changed=False)
    except Exception:  # One damaged record must not keep all that follow it off the market.
        logger.exception("Battery %s could not be reviewed", battery_id)


def _renewals() -> Iterator[None]:
    """Renews reviews, and yields after each review and each query so that the caller can stop."""
    for batch in batches_to_review():
        yield from map(_renew, batch)
        yield


@shared_task(every_s=60)
def sweep_reviews(slices: int = _SLICES_A_SWEEP) -> None:
    """Renew reviews for a few seconds, then let other work have the worker."""
    until = time.monotonic() + _SLICE_S
    for _ in _renewals():
        if time.monotonic() > until:
            if slices > 1:
                send(sweep_reviews, slices - 1)
            return


def follow_assessment(assessment: Assessment, **_: Any) -> None:
    battery, result = assessment.battery, Result.from_json(assessment.result)
    joined(review)(battery)
    if result.unsafe or result.gate_failed:
        review_parts_soon(battery)


def follow_status(battery: Battery, before: str, **_: Any) -> None:
    if {before, battery.status} <= _IN_HOUSE - {Status.RESERVED}:
        return
    for one in (battery, *holders_of(battery)):
        _review_one(one, changed=True)
    # Whether they are loose, and on site, follows from its status.
    review_parts_soon(battery)
