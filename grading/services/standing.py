"""Decides whether a grade stands today, and whether its battery may be sold."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from functools import cached_property
from typing import Any, Self

from django.utils import timezone

from estimation.errors import InputError
from estimation.messages import Message
from grading import read_cache
from grading.decision.grades import RECYCLE, REUSE_GRADES, rank
from grading.decision.result import Result
from grading.decision.rules import Rules
from grading.errors import Conflict
from grading.evidence.calendar import expiry_of
from grading.models import Assessment, Battery, Policy
from grading.models.reviews import Review, up_to_date
from grading.services import validity
from grading.services.batteries import contents_of, holders_of
from grading.services.inputs import fresh_result
from grading.services.moves import came_back_without
from grading.services.policies import policy_for
from grading.services.standing_wording import Bar, Doubt
from grading.statuses import SET_ASIDE

Status = Battery.Status
Doubts = tuple[Message, ...]

_SETTLED_BY_ASSESSING = {
    doubt.code
    for doubt in (
        Doubt.TYPE_CHANGED, Doubt.EVIDENCE_VOIDED, Doubt.WORSE_GRADE, Doubt.NOT_FOR_RECYCLING, Doubt.NO_LONGER_FINAL,
        Doubt.SOH_FALLEN, Doubt.USE_WITHDRAWN, Doubt.TEST_REDATED, Doubt.OVERRIDE_LAPSED,
    )
}  # fmt: skip
# A part's other doubts, such as the age of its test, are settled by the test of the whole.
_PASSED_TO_THE_WHOLE = {doubt.code for doubt in (Doubt.REVOKED, Doubt.TYPE_CHANGED)}


@dataclass(frozen=True)
class Standing:
    """`doubts` say why the present grade does not stand, and `bars` what else forbids a sale."""

    grade: str | None
    status: str
    doubts: Doubts
    # In no module or pack.
    loose: bool = True
    # The last day before time alone may change it, and the last such day that has passed.
    good_until: date = date.max
    lapsed_after: date | None = None
    # The documents, by id, that are marked valid but are not supported.
    unsupported: Mapping[int, Doubts] = field(default_factory=dict)

    @classmethod
    def recorded(cls, battery: Battery, review: Review) -> Self:
        doubts = tuple(Message(**stored) for stored in review.doubts)
        return cls(battery.grade or None, battery.status, doubts, review.loose, review.good_until)

    @property
    def stands(self) -> bool:
        return not self.doubts

    @property
    def bars(self) -> Doubts:
        found = [Bar.FOR_RECYCLING()] if self.grade == RECYCLE else []
        found += [Bar.NOT_ON_THE_SHELF(status=self.status)] if self.status != Status.GRADED else []
        return (*found, *([] if self.loose else [Bar.INSIDE_ANOTHER()]))

    @property
    def may_sell(self) -> bool:
        return self.stands and not self.bars

    def doubt(self, kind: Doubt) -> Message | None:
        return next((doubt for doubt in self.doubts if doubt.code == kind.code), None)


def up_to_date_standings(battery_ids: Collection[int]) -> dict[int, Standing]:
    """By battery id, for those whose review is up to date. It takes one query."""
    known = Battery.objects.filter(up_to_date(), pk__in=battery_ids).select_related("review")
    return {battery.pk: Standing.recorded(battery, battery.review) for battery in known}


class _Today:
    """A battery as it is now. Each fact is fetched once, and only if it is needed."""

    def __init__(self, battery: Battery, present: Assessment) -> None:
        self.battery, self.present = battery, present

    @cached_property
    def policy(self) -> Policy:
        return policy_for(self.battery)

    @cached_property
    def rules(self) -> Rules:
        return self.policy.parsed_rules()

    @cached_property
    def result(self) -> Result:
        return fresh_result(self.battery, self.rules)

    @cached_property
    def holders(self) -> list[Battery]:
        return holders_of(self.battery)

    @cached_property
    def contents(self) -> list[Battery]:
        return contents_of(self.battery)

    @cached_property
    def graded_parts(self) -> list[tuple[Battery, Standing]]:
        graded = [part for part in self.contents if part.grade]
        recorded = up_to_date_standings([part.pk for part in graded])
        return [(part, recorded.get(part.pk) or standing_of(part)) for part in graded]

    def deadlines(self) -> list[date]:
        """Each last day before time alone changes its standing, past or to come."""
        found: list[date | None] = [standing.good_until for _, standing in self.graded_parts]
        if expiry := expiry_of(self.battery):
            found.append(expiry - timedelta(days=1))
        with suppress(InputError):
            found.append(self.result.stands_until)
            if self.result.test_too_old and self.result.tested_on:
                found.append(self.result.tested_on + timedelta(days=self.rules.max_test_age_days))
        return list(filter(None, found))

    @property
    def _shipped_with(self) -> Battery | None:
        return next((one for one in (self.battery, *self.holders) if one.status == Status.SHIPPED), None)

    def _of_parts(self, stated: Assessment) -> Iterator[Message]:
        shipped = self._shipped_with
        for part in self.contents:
            if part.status in SET_ASIDE or part.taken_apart or (part.status == Status.SHIPPED and not shipped):
                yield Doubt.PART_GONE(serial=part.serial, status=part.status)
            elif came_back_without(part, self.battery):
                yield Doubt.PART_RETURNED(serial=part.serial)
        for part, standing in self.graded_parts:
            for doubt in standing.doubts:
                below = doubt.code == Doubt.WORSE_GRADE.code and rank(doubt.values["grade"]) > rank(stated.grade)
                if below or doubt.code in _PASSED_TO_THE_WHOLE:
                    yield Doubt.PART_IN_DOUBT(serial=part.serial, why=doubt)

    def _of_reuse(self, stated: Assessment) -> Iterator[Message]:
        battery = self.battery
        if battery.returned_at and not validity.examined_since(stated, battery, battery.returned_at):
            yield Doubt.RETURNED(returned_on=timezone.localdate(battery.returned_at).isoformat())
        if recycled := next((holder for holder in self.holders if holder.status == Status.RECYCLED), None):
            yield Doubt.WHOLE_RECYCLED(serial=recycled.serial)
        yield from validity.findings_against_holders(stated, battery)
        if of_a_part := next(self._of_parts(stated), None):
            yield of_a_part

    def _of_outcome(self, stated: Assessment, result: Result) -> Iterator[Message]:
        today, present = self.result, Result.from_json(self.present.result)
        for doubt in validity.outcome_changes(result, today, self.rules):
            if not (doubt.code == Doubt.TEST_TOO_OLD.code and self.battery.status == Status.RECYCLED):
                yield doubt
        if today.override and not (self.present.policy_id == self.policy.pk and today.same_outcome(present)):
            yield Doubt.OVERRIDE_LAPSED(engineer=today.override.engineer)
        if stated.grade in REUSE_GRADES and not stated.provisional and (shipped := self._shipped_with):
            yield from validity.shipped_too_late(stated, today, shipped.shipped_at or shipped.registered_at)

    def doubts(self, stated: Assessment) -> Iterator[Message]:
        battery, result = self.battery, Result.from_json(stated.result)
        if battery.status in SET_ASIDE and stated.grade != RECYCLE:
            yield Doubt.SET_ASIDE(status=battery.status)
        if battery.taken_apart and not stated.provisional:
            yield Doubt.TAKEN_APART()
        if not stated.provisional and stated.grade != RECYCLE:
            yield from self._of_reuse(stated)
        yield from validity.type_changes(stated, battery)
        try:
            yield from validity.evidence_changes(stated, result)
            yield from self._of_outcome(stated, result)
        except InputError as error:
            yield Doubt.CANNOT_JUDGE(why=str(error))


def _misdescribed(identity: Mapping[str, Any], battery: Battery) -> Iterator[Message]:
    """Checks the number of cells in parallel, which a document states and an assessment does not."""
    if identity["parallel"] != battery.type.parallel:
        yield Doubt.MISDESCRIBED(what="number of cells in parallel")


def _sentence(text: str) -> str:
    return text if text.endswith((".", "!", "?")) else f"{text}."


def _withdrawals(documents: Sequence[Any], present: Assessment) -> Iterator[Message]:
    """A revocation outlasts every later assessment. A flag lasts as long as the assessment that it fell on."""
    last = next((document for document in documents if document.kind == "certificate"), None)
    if last and last.status == "revoked":
        yield Doubt.REVOKED(number=last.number, why=_sentence(last.status_reason))
    elif last and last.status == "flagged" and last.assessment_id == present.pk:
        yield Doubt.FLAGGED(number=last.number, why=last.status_reason)


def as_stored(battery: Battery) -> Battery:
    """A copy, with all that its standing is drawn from read at one moment."""
    read_cache.clear()
    return Battery.objects.select_related("type", "lot__customer", "parent", "assessment").get(pk=battery.pk)


def judge(battery: Battery) -> Standing:
    """`standing_of`, for a battery that is locked, or has just come from `as_stored`."""
    if (present := battery.assessment) is None:
        return Standing(None, battery.status, (Doubt.NOT_ASSESSED(),))
    today = _Today(battery, present)
    documents = list(battery.certificates.order_by("-id")) if battery.may_have("certificates") else []
    valid = [document for document in documents if document.status == "valid"]
    if present.provisional and not valid:
        return Standing(present.grade or None, battery.status, (Doubt.PROVISIONAL(), *_withdrawals(documents, present)))
    own = tuple(today.doubts(present))
    doubts = [*([Doubt.PROVISIONAL()] if present.provisional else own), *_withdrawals(documents, present)]
    unsupported = {}
    for document in valid:
        found = own if document.assessment_id == present.pk else today.doubts(document.assessment)
        if found := (*found, *_misdescribed(document.identity, battery)):
            unsupported[document.pk] = found
            if found != own or present.provisional:
                doubts.append(Doubt.DOCUMENT_UNSUPPORTED(number=document.number, why=" ".join(found)))
    day, deadlines = timezone.localdate(), today.deadlines()
    return Standing(
        grade=present.grade or None,
        status=battery.status,
        doubts=tuple(doubts),
        loose=not today.holders,
        good_until=min((last for last in deadlines if last >= day), default=date.max),
        lapsed_after=max((last for last in deadlines if last < day), default=None),
        unsupported=unsupported,
    )


def standing_of(battery: Battery) -> Standing:
    return judge(as_stored(battery))


def require_supported(battery: Battery) -> None:
    """Refuse to approve its present assessment, or to put it on paper, unless a fresh look supports it."""
    battery = as_stored(battery)
    assert battery.assessment is not None
    # A test report certifies nothing, so it may describe what is in quarantine.
    excused = Doubt.SET_ASIDE.code if battery.assessment.provisional else None
    found = _Today(battery, battery.assessment).doubts(battery.assessment)
    if doubts := tuple(doubt for doubt in found if doubt.code != excused):
        advice = " Assess it again." if settled_by_assessing(doubts) else ""
        raise Conflict(f"The grade of {battery} no longer holds. {' '.join(doubts)}{advice}")


def settled_by_assessing(doubts: Doubts) -> bool:
    """Whether a new assessment would remove one of the doubts."""
    return any(doubt.code in _SETTLED_BY_ASSESSING for doubt in doubts)


def revocation_of(battery: Battery) -> Message | None:
    """Set while its newest certificate is a revoked one."""
    assert battery.assessment is not None
    found = _withdrawals(list(battery.certificates.order_by("-id")), battery.assessment)
    return next((doubt for doubt in found if doubt.code == Doubt.REVOKED.code), None)
