"""Opening and closing notices, and entering a recall. `calibration_faults.py` enters the other kind of notice.

The evidence changes at once, which stops every sale. A worker then assesses each battery again.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import date

from celery import shared_task
from django.db.models import Q, QuerySet
from django.utils import timezone

from cellgrade.shipping.contents import lock_batteries
from cellgrade.shipping.models import Notice
from cellgrade.shipping.recalls import Conditions, unmarked
from estimation.errors import InputError
from grading.chunks import IDS_A_QUERY, chunked
from grading.errors import Conflict, require_reason
from grading.models import Battery, BatteryType, Event, Lot, SafetyCheck
from grading.models.packs import PackMember
from grading.models.reviews import Review
from grading.roles import Actor, Role, name_of, require
from grading.services import audit, operations
from grading.services.assessments import assess
from grading.services.batches import Batch, register
from grading.services.batteries import quarantine_if_here, resting_status, set_status
from grading.services.evidence import assess_with_parts, record_check
from grading.services.inputs import gate_failed
from grading.services.reviews import sweep_reviews
from grading.services.task_queue import send_on_commit
from grading.statuses import NOT_TAKEN_APART
from grading.transactions import write_transaction

MOST_SERIALS = 10_000
MOST_BATTERIES = 100_000
_RECALL = SafetyCheck.Kind.RECALL


@dataclass(frozen=True)
class Entered:
    scope: str
    # Those that it names, without their parts and what they are in.
    batteries: int
    # None after a dry run.
    notice: Notice | None = None
    unknown_serials: Sequence[str] = ()
    # The screening models that it suspends.
    models: Sequence[str] = ()


def with_relatives(batteries: QuerySet[Battery]) -> QuerySet[Battery]:
    """These, all that was ever taken from them, and the modules and packs that still hold any of those."""
    ids, every = batteries.order_by().values("pk"), Battery.objects.order_by()
    built = PackMember.objects.filter(released_at=None).order_by()
    whole = every.filter(NOT_TAKEN_APART)
    parts = (every.filter(parent__in=ids).values("pk"), every.filter(parent__parent__in=ids).values("pk"))
    holders = whole.filter(children__in=ids).values("pk")
    found = ids.union(
        *parts,
        built.filter(pack__in=ids).values("cell"),
        every.filter(parent__in=built.filter(pack__in=ids).values("cell")).values("pk"),
        holders,
        whole.filter(children__in=holders).values("pk"),
        *(built.filter(cell__in=inner).values("pack") for inner in (ids, holders, *parts)),
    )
    return Battery.objects.filter(pk__in=found)


def _include(notice: Notice, battery_ids: Sequence[int]) -> None:
    for ids in chunked(battery_ids):
        # A dispatch under way finishes first, and a later one sees the notice.
        lock_batteries(ids)
        notice.batteries.add(*ids)
    Review.objects.filter(battery__in=with_relatives(notice.batteries.all())).update(good_until=date.min)
    send_on_commit(sweep_reviews)


def open_notice(notice: Notice, battery_ids: Sequence[int], actor: Actor) -> None:
    if len(battery_ids) > MOST_BATTERIES:
        raise InputError(f"A notice covers at most {MOST_BATTERIES:,} batteries. Enter it in parts.")
    notice.entered_by = name_of(actor)
    notice.save()
    _include(notice, battery_ids)
    audit.record("notice.entered", f"{notice} ({notice.scope})", actor=actor, notice=notice.pk, cause=notice.kind)
    operations.start("follow_notice", actor=actor, notice_id=notice.pk)


def stated_reason(reason: str) -> str:
    if not reason.strip():
        raise InputError("Give the reason, such as the maker's recall number or the calibration's finding.")
    return reason.strip()


def _mark_recalled(notice: Notice, ids: Sequence[int], actor: Actor) -> None:
    finding = {"kind": _RECALL, "passed": False, "note": str(notice), "recorded_by": name_of(actor)}
    checks = SafetyCheck.objects.bulk_create((SafetyCheck(battery_id=pk, **finding) for pk in ids), 2000)
    events = (
        audit.event("check.recorded", str(notice), actor=actor, battery=Battery(pk=pk), check=check.pk, passed=False)
        for pk, check in zip(ids, checks, strict=True)
    )
    Event.objects.bulk_create(events, 2000)


@write_transaction
def enter_recall(
    *,
    reason: str,
    type: BatteryType | None = None,
    lot: Lot | None = None,
    serial_prefix: str = "",
    serials: Sequence[str] = (),
    made_from: date | None = None,
    made_until: date | None = None,
    dry_run: bool = False,
    actor: Actor,
) -> Entered:
    """Record an open recall on each battery that meets every condition given, wherever it is."""
    require(actor, Role.ENGINEER)
    reason = stated_reason(reason)
    if not (type or lot or serial_prefix or serials):
        raise InputError("Say which batteries are recalled: by type, lot, the start of their serials, or a list.")
    if len(serials) > MOST_SERIALS:
        raise InputError(f"A recall lists at most {MOST_SERIALS:,} serials.")
    described = {
        f"type {type}": type,
        f"lot {lot}": lot,
        f"serials that start with {serial_prefix}": serial_prefix,
        f"{len(serials)} listed serials": serials,
        f"made from {made_from or 'any day'} to {made_until or 'any day'}, or undated": made_from or made_until,
    }
    scope = ", ".join(text for text, given in described.items() if given)
    days = (day.isoformat() if day else None for day in (made_from, made_until))
    conditions = Conditions(type.pk if type else None, lot.pk if lot else None, serial_prefix, list(serials), *days)
    recalled = conditions.batteries()
    if not (ids := list(recalled.order_by("id").values_list("pk", flat=True))):
        raise Conflict(f"No battery matches: {scope}.")
    unknown = sorted(set(serials) - set(Battery.objects.filter(serial__in=serials).values_list("serial", flat=True)))
    if dry_run:
        return Entered(scope, len(ids), None, unknown)
    notice = Notice(kind=Notice.Kind.RECALL, reason=reason, scope=scope, conditions=asdict(conditions))
    open_notice(notice, ids, actor)
    _mark_recalled(notice, ids, actor)
    return Entered(scope, len(ids), notice, unknown)


@write_transaction
def _extend(notice: Notice, later: QuerySet[Battery]) -> None:
    if not Notice.objects.select_for_update(no_key=True).filter(pk=notice.pk, closed_at=None):
        return
    if ids := list(later.order_by("id").values_list("pk", flat=True)[:IDS_A_QUERY]):
        _include(notice, ids)
        _mark_recalled(notice, ids, None)
        operations.start("follow_notice", actor=None, notice_id=notice.pk, battery_ids=ids)


@shared_task(every_s=60)
def sweep_recalls() -> None:
    """Record each open recall on what has arrived since. A sale does not wait for this to refuse them."""
    for notice, later in unmarked():
        if later.exists():
            _extend(notice, later)


@write_transaction
def close_notice(*, notice: Notice, reason: str, actor: Actor) -> None:
    """Stop listing its batteries. A recall is lifted from them; voided evidence stays void, and every flag stays."""
    require(actor, Role.ENGINEER)
    require_reason(reason, "the notice is closed")
    if not Notice.objects.filter(pk=notice.pk, closed_at=None).update(closed_at=timezone.now()):
        raise Conflict(f"Notice {notice.pk} is closed already.")
    notice.refresh_from_db()
    audit.record("notice.closed", f"Notice {notice.pk} closed: {reason.strip()}", actor=actor, notice=notice.pk)
    if notice.kind == Notice.Kind.RECALL:
        operations.start("lift_recall", actor=actor, notice_id=notice.pk, reason=reason.strip())


def _named_by(notice_id: int, reason: str = "", battery_ids: Sequence[int] = ()) -> QuerySet[Battery]:
    return Battery.objects.filter(Q(pk__in=battery_ids) if battery_ids else Q(), notices=notice_id)


def _reassess(*, battery: Battery, notice_id: int, actor: Actor) -> None:
    notice = Notice.objects.get(pk=notice_id)
    if notice.kind != Notice.Kind.RECALL:
        assess(battery=battery, actor=actor)
        return
    # An empty housing keeps its status: the recall reaches its parts through their grades.
    if not (notice.closed_at or battery.taken_apart or battery.status == Battery.Status.RECYCLED):
        quarantine_if_here(battery=battery, reason=str(notice), actor=actor)
    assess_with_parts(battery, actor)


@write_transaction
def _lift(*, battery: Battery, notice_id: int, reason: str, actor: Actor) -> None:
    """Passes its recall check, unless another recall is open. It leaves quarantine only if a recall put it there."""
    checks = battery.safetychecks.filter(kind=_RECALL, voided_at=None)
    last_passed = checks.filter(passed=True).order_by("id").last()
    open_notes = set(checks.filter(pk__gt=last_passed.pk if last_passed else 0).values_list("note", flat=True))
    closed = {str(notice) for notice in battery.notices.exclude(closed_at=None)}
    if open_notes - closed:
        raise Conflict("Another recall is open on it.")
    if open_notes:
        record_check(battery=battery, kind=_RECALL, passed=True, note=f"Notice {notice_id}: {reason}", actor=actor)
    battery.refresh_from_db()
    change = battery.events.filter(kind="battery.status_changed").first()
    by_recall = battery.status == Battery.Status.QUARANTINED and change and change.summary.endswith(tuple(closed))
    if by_recall and (found := battery.assessment) and not (gate_failed(found) or found.result.get("unsafe")):
        set_status(battery=battery, status=resting_status(battery), reason=reason, actor=actor)


register("follow_notice", Batch(_named_by, _reassess, "assessed", options=("notice_id",)))
register("lift_recall", Batch(_named_by, _lift, "lifted", options=("notice_id", "reason")))
