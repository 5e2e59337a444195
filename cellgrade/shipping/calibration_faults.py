"""Entering an instrument found out of calibration: a notice that voids what it measured."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, timedelta

from django.db.models import Q, QuerySet
from django.utils import timezone

from cellgrade.shipping.models import Notice
from cellgrade.shipping.notices import Entered, open_notice, stated_reason
from estimation.errors import InputError
from grading.chunks import chunked
from grading.errors import Conflict
from grading.models import Battery, Event, Measurement, Reading
from grading.models.base import Evidence
from grading.models.evidence import Source
from grading.models.screening import ScreeningModel
from grading.roles import Actor, Role, name_of, require
from grading.services import audit
from grading.services.screening import suspend_model
from grading.transactions import write_transaction
from instruments.models import Instrument, Job


class _InstrumentMatcher:
    """Tells which evidence an instrument took, from what each measurement and reading keeps about it."""

    def __init__(self, instrument: Instrument | None, unnamed: str) -> None:
        self.instrument, self.unnamed = instrument, unnamed
        self.tested: set[int] | None = None
        if instrument:
            self.record = instrument.record()
            others = instrument.station.instruments.filter(role=instrument.role).exclude(pk=instrument.pk)
            if any(other.record()["model"] == self.record["model"] for other in others):
                jobs = Job.objects.filter(channel__in=instrument.channels())
                self.tested = set(jobs.values_list("battery", flat=True))

    def _took(self, evidence: Measurement | Reading) -> bool:
        for used in (used for used in evidence.instruments if used.get("role") == self.record["role"]):
            if used.get("serial") and self.record["serial"]:
                return bool(used["serial"] == self.record["serial"])
            if (used.get("station"), used.get("model")) == (self.record["station"], self.record["model"]):
                # Without a serial, only the channel of its job tells it from another of the same model.
                return self.tested is None or evidence.source != Source.BENCH or evidence.battery_id in self.tested
        return False

    def matches(self, evidence: Measurement | Reading) -> bool:
        by_meter = isinstance(evidence, Reading) and evidence.kind == Reading.Kind.ACIR
        if not any(used.get("station") for used in evidence.instruments):
            role = Instrument.Role.METER if by_meter else Instrument.Role.CYCLER
            by_hand = isinstance(evidence, Reading) and not by_meter
            return evidence.source == Source.SITE and self.unnamed == role and not by_hand
        if self.instrument is None:
            return False
        of_either = isinstance(evidence, Reading) and evidence.kind in (
            Reading.Kind.VOLTAGE,
            Reading.Kind.SELF_DISCHARGE,
        )
        return (of_either or by_meter == (self.instrument.role == Instrument.Role.METER)) and self._took(evidence)


def _taken_by(matcher: _InstrumentMatcher, since: date, until: date) -> list[Measurement | Reading]:
    period = Q(voided_at=None, taken_at__date__range=(since, until))
    tests = Measurement.objects.filter(period).exclude(purpose=Measurement.Purpose.RECORD)
    kept = ("battery", "source", "instruments", "recorded_at")
    rows: list[QuerySet[Measurement] | QuerySet[Reading]] = [
        tests.only(*kept, "name"),
        Reading.objects.filter(period).only(*kept, "kind"),
    ]
    return [evidence for records in rows for evidence in records.iterator() if matcher.matches(evidence)]


def _void(evidence: Sequence[Measurement | Reading], notice: Notice, actor: Actor) -> None:
    """Voids the evidence. A battery that failed a gate, or is held as unsafe, keeps its own for an engineer."""
    graded = notice.batteries.exclude(assessment=None).values_list("pk", "assessment__result__gates")
    kept = {pk for pk, gates in graded.iterator() if any(gate["passed"] is False for gate in gates)}
    kept |= set(notice.batteries.filter(assessment__result__unsafe=True).values_list("pk", flat=True))
    evidence = [one for one in evidence if one.battery_id not in kept]
    withdrawal = {"voided_at": timezone.now(), "voided_by": name_of(actor), "void_reason": str(notice)}
    kinds: tuple[type[Evidence], ...] = (Measurement, Reading)
    for kind in kinds:
        for ids in chunked([one.pk for one in evidence if isinstance(one, kind)]):
            kind._default_manager.filter(pk__in=ids, voided_at=None).update(**withdrawal)
    names = ((one.battery_id, one.name if isinstance(one, Measurement) else one.get_kind_display()) for one in evidence)
    Event.objects.bulk_create(
        (audit.event("evidence.voided", f"{name} voided: {notice}", actor=actor, battery=Battery(pk=pk))
         for pk, name in names),
        2000,
    )  # fmt: skip


def _models_trained_on(evidence: Sequence[Measurement | Reading]) -> list[ScreeningModel]:
    """The screening models that were trained on a battery's SOH or resistance after this evidence was recorded."""
    found = []
    for model in ScreeningModel.objects.exclude(state=ScreeningModel.State.SUSPENDED).select_related("type"):
        learnt_from = set(
            Measurement.objects.filter(pk__in=model.training_measurements).values_list("battery", flat=True)
        )
        known = (one for one in evidence if one.battery_id in learnt_from and one.recorded_at <= model.trained_at)
        if any(isinstance(one, Measurement) or (model.uses_acir and one.kind == Reading.Kind.ACIR) for one in known):
            found.append(model)
    return found


def _take_out_of_use(instrument: Instrument, actor: Actor) -> None:
    if not instrument.overdue:
        instrument.calibration_due = timezone.localdate() - timedelta(days=1)
        instrument.save(update_fields=["calibration_due"])
        audit.record("instrument.changed", f"{instrument} takes no job until it is calibrated", actor=actor)


@write_transaction
def enter_calibration_fault(
    *,
    reason: str,
    since: date,
    instrument: Instrument | None = None,
    unnamed: str = "",
    until: date | None = None,
    dry_run: bool = False,
    actor: Actor,
) -> Entered:
    """Void what the instrument measured on those days. With no `until` it is still wrong, and takes no further job.

    `unnamed`, "cycler" or "meter", adds the site's uploaded tests or 1 kHz readings that name none of its instruments.
    """
    require(actor, Role.ENGINEER)
    reason, today = stated_reason(reason), timezone.localdate()
    if not (instrument or unnamed):
        raise InputError("Name the instrument, or choose the tests or readings that name none.")
    if not since <= (until or today) <= today:
        raise InputError("The days must run from the last good calibration to today at the latest.")
    running = Job.objects.filter(state=Job.State.RUNNING, channel__in=instrument.channels()) if instrument else None
    if running and until is None:
        raise Conflict(f"{instrument} is testing {running[0].battery}. Abort that first, so that its data is included.")
    evidence = _taken_by(_InstrumentMatcher(instrument, unnamed), since, until or today)
    ids = sorted({one.battery_id for one in evidence})
    named = [f"{instrument} at {instrument.station}"] if instrument else []
    scope = f"{' and '.join(named + [f'any unnamed {unnamed}'] * bool(unnamed))}, from {since} to {until or today}"
    models = _models_trained_on(evidence)
    entered = Entered(scope, len(ids), models=[str(model) for model in models])
    if dry_run:
        return entered
    open_notice(
        notice := Notice(kind=Notice.Kind.CALIBRATION, reason=reason, scope=scope, instrument=instrument), ids, actor
    )
    _void(evidence, notice, actor)
    for model in models:
        suspend_model(model=model, reason=f"It learnt from tests under {notice}", even_a_draft=True, actor=actor)
    if instrument and until is None:
        _take_out_of_use(instrument, actor)
    return replace(entered, notice=notice)
