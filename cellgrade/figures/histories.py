"""The history of each of some batteries, read from the append-only records."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

from django.db.models import F, QuerySet

from cellgrade.shipping.models import ShipmentItem
from grading.chunks import chunked
from grading.models import Assessment, Battery, Event, Measurement
from grading.models.evidence import Source
from grading.models.packs import PackMember
from grading.statuses import AWAY

_IDS_A_QUERY = 5000
# A dispatch and the changes of status that it makes are one transaction.
_ONE_DISPATCH = timedelta(minutes=30)


@dataclass(frozen=True)
class Dispatch:
    at: datetime
    kind: str
    rated_wh: float | None
    mass_kg: float | None


@dataclass(frozen=True)
class StatusChange:
    at: datetime
    status: str
    dispatch: Dispatch | None = None


@dataclass(frozen=True)
class Assessed:
    """`grade` is empty unless it is final."""

    at: datetime
    grade: str
    measured_wh: float | None
    simulated: bool


@dataclass(frozen=True)
class Test:
    at: datetime
    voided_at: datetime | None
    simulated: bool


@dataclass(frozen=True)
class Membership:
    pack: int
    released_at: datetime | None


@dataclass
class History:
    """Each list is oldest first. `size` is the rated Ah of all its cells, which gives a part's share of its whole."""

    id: int
    type: int
    lot: int | None
    parent: int | None
    registered_at: datetime
    size: float
    built_here: bool
    changes: list[StatusChange] = field(default_factory=list)
    assessments: list[Assessed] = field(default_factory=list)
    tests: list[Test] = field(default_factory=list)
    memberships: list[Membership] = field(default_factory=list)


def rows_among(records: QuerySet[Any], key: str, ids: Collection[int], *columns: Any) -> Iterator[Any]:
    """The columns of the records whose `key` is among the ids, of which a database takes only so many at once."""
    for some in chunked(sorted(ids), _IDS_A_QUERY):
        yield from records.filter(**{f"{key}__in": some}).order_by().values_list(*columns)


def _with_lineage(ids: set[int]) -> set[int]:
    """These, all that they arrived in, and every part of those."""
    found = set(ids)
    for key, other in (("pk", "parent"), ("parent", "pk")):
        new = set(found)
        while new := {pk for (pk,) in rows_among(Battery.objects.all(), key, new, other) if pk} - found:
            found |= new
    return found


def _with_built_packs(ids: set[int]) -> set[int]:
    """These, the packs that they were built into, and the members of those among them that were built here."""
    members = PackMember.objects.all()
    linked = (*rows_among(members, "cell", ids, "pack"), *rows_among(members, "pack", ids, "cell"))
    return ids | {pk for (pk,) in linked}


def affected_by(ids: set[int]) -> set[int]:
    """The batteries whose entries may change when something happens to these."""
    return _with_lineage(_with_built_packs(ids))


def _dispatches(ids: Collection[int]) -> dict[int, list[Dispatch]]:
    found, sent = defaultdict(list), ShipmentItem.objects.exclude(shipment__dispatched_at=None)
    columns = ("shipment__dispatched_at", "shipment__kind", "rated_energy_wh", "mass_kg")
    for pk, *facts in rows_among(sent, "battery", ids, "battery", *columns):
        found[pk].append(Dispatch(*facts))
    return found


def _add_changes(histories: dict[int, History]) -> None:
    waiting = _dispatches(histories)
    # Not filtered by kind in SQL, where SQLite would then prefer that index to the battery's.
    events = rows_among(Event.objects.all(), "battery", histories, "id", "battery", "kind", "at", "data__status")
    for _, pk, _, at, status in sorted(event for event in events if event[2] == "battery.status_changed"):
        dispatch = None
        if status in AWAY:
            dispatch = next((one for one in waiting[pk] if timedelta(0) <= at - one.at <= _ONE_DISPATCH), None)
            waiting[pk] = [one for one in waiting[pk] if one.at > at]
        histories[pk].changes.append(StatusChange(dispatch.at if dispatch else at, status, dispatch))


def _add_assessments(histories: dict[int, History]) -> None:
    columns = ("id", "battery", "created_at", "grade", "provisional", "result__energy_wh", "simulated")
    rows = sorted(rows_among(Assessment.objects.all(), "battery", histories, *columns))
    for _, pk, at, grade, provisional, measured_wh, simulated in rows:
        histories[pk].assessments.append(Assessed(at, "" if provisional else grade, measured_wh, simulated))


def _add_tests(histories: dict[int, History]) -> None:
    tests = Measurement.objects.exclude(source=Source.CUSTOMER).exclude(purpose=Measurement.Purpose.RECORD)
    columns = ("id", "battery", "recorded_at", "voided_at", "simulated")
    for _, pk, *facts in sorted(rows_among(tests, "battery", histories, *columns)):
        histories[pk].tests.append(Test(*facts))


def histories_around(ids: set[int]) -> dict[int, History]:
    """Of these batteries, and of the built packs and members on which their entries depend."""
    size = F("type__rated_capacity_ah") * F("type__series")
    columns = ("id", "type", "lot", "parent", "registered_at", size, "proposed_as")
    rows = rows_among(Battery.objects.all(), "pk", _with_built_packs(ids), *columns)
    histories = {row[0]: History(*row[:-1], built_here=row[-1] is not None) for row in rows}  # type: ignore[misc]
    for pk, *facts in rows_among(PackMember.objects.all(), "cell", histories, "cell", "pack", "released_at"):
        histories[pk].memberships.append(Membership(*facts))
    _add_changes(histories)
    _add_assessments(histories)
    _add_tests(histories)
    return histories
