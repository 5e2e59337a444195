"""The modules and cells of a battery, which is no better than the worst of them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Self

from grading.decision.findings import AtBest, Criterion, Expiry, Finding, Gate, Hold
from grading.decision.grades import RECYCLE, rank
from grading.decision.result import Result
from grading.decision.rules import Rules
from grading.evidence.base import Case, Evidence
from grading.evidence.calendar import expiry_of
from grading.evidence.wording import Capped, Inherited, Label, OfPart, Remedy

if TYPE_CHECKING:
    from grading.models import Battery

# Holds that a part inherits from its module or pack, which must not be passed back up.
_FROM_THE_WHOLE = {wording.code for wording in Inherited}


@dataclass(frozen=True)
class Part:
    serial: str
    grade: str | None
    gate_failed: bool
    held: bool = False


@dataclass(frozen=True)
class PartExpiry:
    serial: str
    on: str
    expired: bool


def _graded(parts: Iterable["Battery"]) -> Iterator[Part]:
    for part in parts:
        if part.assessment:
            result = Result.from_json(part.assessment.result)
            held = any(hold.code not in _FROM_THE_WHOLE for hold in result.holds)
            yield Part(part.serial, part.grade or None, result.gate_failed, held)


def _first_expiry(battery: "Battery") -> PartExpiry | None:
    """From the dates themselves, at any depth, since a part's last assessment may be older than its expiry."""
    from django.utils import timezone

    from grading.services.batteries import contents_of

    if not (expiries := [(on, part.serial) for part in contents_of(battery) if (on := expiry_of(part))]):
        return None
    on, serial = min(expiries)
    return PartExpiry(serial, on.isoformat(), timezone.localdate() >= on)


@dataclass(frozen=True)
class Parts(Evidence):
    # Those that have been assessed.
    modules: tuple[Part, ...] = ()
    part_expiry: PartExpiry | None = None
    # The serial of one whose final grade is recycle.
    condemned_part: str | None = None

    @classmethod
    def gather(cls, battery: "Battery") -> Self:
        from grading.services.batteries import parts_of

        if not (battery.may_have("children") or battery.may_have("members")):
            return cls()
        parts = parts_of(battery).select_related("assessment").defer("assessment__inputs").order_by("id")
        final = (part for part in parts if part.assessment and not part.assessment.provisional)
        condemned = next((part.serial for part in final if part.grade == RECYCLE), None)
        return cls(tuple(_graded(parts)), _first_expiry(battery), condemned)

    def judge(self, case: Case, rules: Rules) -> Iterator[Finding]:
        label, believed = Label.MODULES(), [part for part in self.modules if not part.held]
        for part in self.modules:
            if part.held:
                yield Hold(OfPart.HELD(serial=part.serial), Remedy.SETTLE_PART())
            elif part.gate_failed:
                yield Gate("modules", label, False, OfPart.GATE_FAILED(serial=part.serial))
        if first := self.part_expiry:
            yield Expiry(date.fromisoformat(first.on))
            if first.expired:
                yield Gate("modules", label, False, OfPart.EXPIRED(serial=first.serial))
        if graded := [(part.serial, part.grade) for part in believed if part.grade]:
            serial, grade = max(graded, key=lambda part: rank(part[1]))
            yield Criterion("modules", label, grade, Capped.WEAKEST_PART(serial=serial, grade=grade))
            if self.condemned_part:
                yield AtBest(RECYCLE)
