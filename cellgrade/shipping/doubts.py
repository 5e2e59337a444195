"""Every battery whose grade is in doubt, on site or away, with the cause and who has it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from django.db.models import Exists, OuterRef, Q, QuerySet

from cellgrade.shipping.models import Notice
from cellgrade.shipping.notices import with_relatives
from cellgrade.shipping.whereabouts import Whereabouts, items_away, whereabouts_of
from grading.models import Assessment, Battery, Customer, SafetyCheck
from grading.models.reviews import up_to_date
from grading.models.screening import ScreeningModel
from grading.services import stock
from reports.models import Certificate

Batteries = QuerySet[Battery]
CAUSES = {
    "recall": "Recall",
    "model": "Suspended model",
    "calibration": "Out of calibration",
    "certificate": "Certificate withdrawn after shipping",
    "grade": "Grade not supported",
}


@dataclass(frozen=True)
class Cause:
    kind: str
    text: str
    notice: int | None = None


@dataclass(frozen=True)
class Doubted:
    battery: Battery
    causes: list[Cause]
    where: Whereabouts


def _any_of(choices: Sequence[Batteries]) -> Batteries:
    """The batteries in any of the choices, as a union, since no index serves conditions that are joined by "or"."""
    ids = [batteries.order_by().values("pk") for batteries in choices]
    return Battery.objects.filter(pk__in=ids[0].union(*ids[1:])) if ids else Battery.objects.none()


def _open_recalls() -> QuerySet[SafetyCheck]:
    checks = SafetyCheck.objects.filter(kind=SafetyCheck.Kind.RECALL, voided_at=None)
    closed = checks.filter(battery=OuterRef("battery"), pk__gt=OuterRef("pk"), passed=True)
    return checks.filter(~Exists(closed), passed=False)


def _recalled_by(recalls: QuerySet[SafetyCheck]) -> Batteries:
    return with_relatives(Battery.objects.filter(pk__in=recalls.values("battery")))


def _suspended() -> QuerySet[ScreeningModel]:
    return ScreeningModel.objects.filter(state=ScreeningModel.State.SUSPENDED)


def _estimated_by(model: ScreeningModel) -> Batteries:
    """Those whose SOH is its estimate, or was when they left. A newer model does not change what a buyer was told."""

    def estimated(path: str) -> Q:
        return Q(**{f"{path}__inputs__estimate__model_id": model.pk, f"{path}__result__soh_estimated": True})

    sent = items_away().filter(estimated("assessment"), battery__type=model.type_id)
    flagged = Certificate.objects.filter(estimated("assessment"), battery__type=model.type_id, status="flagged")
    return _any_of(
        [
            Battery.objects.filter(estimated("assessment"), type=model.type_id),
            Battery.objects.filter(pk__in=sent.values("battery")),
            Battery.objects.filter(pk__in=flagged.values("battery"), status=Battery.Status.SHIPPED),
        ]
    )


def _miscalibrated(notice: Notice) -> Batteries:
    """The notice's batteries that have no final grade again yet, or that had left before it and are still away."""
    regraded = Assessment.objects.filter(battery=OuterRef("pk"), provisional=False, created_at__gt=notice.entered_at)
    still_stands = Battery.objects.filter(up_to_date(), pk=OuterRef("pk"), review__stands=True)
    had_left = Q(status=Battery.Status.SHIPPED) & ~Q(shipped_at__gt=notice.entered_at)
    return notice.batteries.filter(had_left | (~Exists(regraded) & ~Exists(still_stands)))


def _open_notices(kind: str) -> QuerySet[Notice]:
    return Notice.objects.filter(kind=kind, closed_at=None)


def _withdrawn_away() -> Batteries:
    certificates = Certificate.objects.filter(kind=Certificate.Kind.CERTIFICATE)
    replaced = certificates.filter(battery=OuterRef("battery"), pk__gt=OuterRef("pk"))
    withdrawn = certificates.filter(~Exists(replaced), status__in=("flagged", "revoked"))
    return Battery.objects.filter(pk__in=withdrawn.values("battery"), status=Battery.Status.SHIPPED)


_BY_CAUSE: dict[str, Callable[[], Batteries]] = {
    "recall": lambda: _recalled_by(_open_recalls()) if _open_recalls().exists() else Battery.objects.none(),
    "model": lambda: _any_of([_estimated_by(model) for model in _suspended()]),
    "calibration": lambda: _any_of([_miscalibrated(notice) for notice in _open_notices(Notice.Kind.CALIBRATION)]),
    "certificate": _withdrawn_away,
    "grade": stock.in_doubt,
}


def affected_by(notice: Notice) -> Batteries:
    if notice.kind == Notice.Kind.RECALL:
        return _recalled_by(_open_recalls().filter(note=str(notice)))
    return Battery.objects.none() if notice.closed_at else _miscalibrated(notice)


def doubted() -> Batteries:
    return _any_of([find() for find in _BY_CAUSE.values()])


def narrowed(
    batteries: Batteries, *, cause: str = "", notice: Notice | None = None, customer: Customer | None = None
) -> Batteries:
    """Filters by one of CAUSES, by a notice, or by the customer who has them."""
    if cause:
        batteries = batteries.filter(pk__in=_BY_CAUSE[cause]().values("pk"))
    if notice:
        batteries = batteries.filter(pk__in=affected_by(notice).values("pk"))
    if customer:
        batteries = batteries.filter(pk__in=items_away().filter(shipment__customer=customer).values("battery"))
    return batteries


def _causes() -> Iterator[tuple[Cause, Batteries]]:
    notices = list(Notice.objects.filter(closed_at=None))
    for notice in notices:
        yield Cause(notice.kind, str(notice), notice.pk), affected_by(notice)
    if (singly := _open_recalls().exclude(note__in=[str(notice) for notice in notices])).exists():
        yield Cause("recall", "A safety check records an open recall."), _recalled_by(singly)
    for model in _suspended():
        yield Cause("model", f"{model} was suspended: {model.suspension_reason}"), _estimated_by(model)


def _own_causes(battery: Battery, explained: bool) -> Iterator[Cause]:
    last = next((one for one in battery.certificates.all() if one.kind == Certificate.Kind.CERTIFICATE), None)
    if last and last.status in ("flagged", "revoked") and battery.status == Battery.Status.SHIPPED:
        yield Cause("certificate", f"{last} is {last.status}{'.' if explained else f': {last.status_reason}'}")
    if (review := getattr(battery, "review", None)) and review.in_doubt:
        yield Cause("grade", " ".join(doubt["text"] for doubt in review.doubts))


def listed(batteries: Batteries) -> Batteries:
    """Prefetches all that `described` reads."""
    return stock.with_doubts(batteries).select_related("parent", "type")


def described(batteries: Sequence[Battery]) -> list[Doubted]:
    """Describes the batteries on one page of a list, with the causes that put each in doubt."""
    causes: dict[int, list[Cause]] = {battery.pk: [] for battery in batteries}
    for cause, affected in _causes() if batteries else ():
        for pk in affected.filter(pk__in=list(causes)).values_list("pk", flat=True):
            causes[pk].append(cause)
    where = whereabouts_of(batteries)
    return [
        Doubted(one, [*causes[one.pk], *_own_causes(one, bool(causes[one.pk]))], where[one.pk]) for one in batteries
    ]
