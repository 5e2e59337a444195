"""Dates: the maker's calendar life, and tests that cannot have been run when they are dated."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from typing import TYPE_CHECKING, Self

from estimation.messages import Message
from grading.decision.findings import Expiry, Finding, Gate, Hold
from grading.decision.rules import Rules
from grading.evidence.base import Case, Evidence
from grading.evidence.dating import dated
from grading.evidence.lineage import live_as_stored, made_on
from grading.evidence.wording import Age, DateHold, Label, Remedy

if TYPE_CHECKING:
    from grading.models import Battery

# A cycler's clock may be set to another time zone.
_CLOCKS_DIFFER_BY = timedelta(days=1)
_FIRST_SOLD = date(1991, 1, 1)


def expiry_of(battery: "Battery") -> date | None:
    """The first day past its calendar life."""
    if (years := battery.type.calendar_life_years) is None or (made := made_on(battery)) is None:
        return None
    return made + timedelta(days=min(int(365.25 * years) + 1, (date.max - made).days))


def misdating(name: str, tested_on: date, *, stored_on: date, made: date | None = None) -> Message | None:
    if made and tested_on < made:
        return DateHold.BEFORE_MADE(name=name, tested_on=tested_on.isoformat(), made_on=made.isoformat())
    if tested_on > stored_on + _CLOCKS_DIFFER_BY:
        return DateHold.IN_FUTURE(name=name, tested_on=tested_on.isoformat())
    return None


def _misdated(battery: "Battery", made: date | None) -> Iterator[Message]:
    """Every capacity test counts here, since a wrong date could hide a bad one. Without any, the pulse tests do."""
    tests = [test for test in live_as_stored(battery, "measurements") if test.purpose != "record"]
    for test in [test for test in tests if test.purpose == "capacity"] or tests:
        if cause := misdating(test.name, dated(test).at.date(), stored_on=test.recorded_at.date(), made=made):
            yield cause


@dataclass(frozen=True)
class Calendar(Evidence):
    expired: bool | None = None
    expires_on: str | None = None
    made_on: str | None = None
    misdated: tuple[Message, ...] = ()

    @classmethod
    def gather(cls, battery: "Battery") -> Self:
        from django.utils import timezone

        made, expiry = made_on(battery), expiry_of(battery)
        return cls(
            expired=timezone.localdate() >= expiry if expiry else None,
            expires_on=expiry.isoformat() if expiry else None,
            made_on=made.isoformat() if made else None,
            misdated=tuple(_misdated(battery, made)),
        )

    def judge(self, case: Case, rules: Rules) -> Iterator[Finding]:
        wording = {None: Age.UNKNOWN, False: Age.WITHIN, True: Age.PAST}[self.expired]
        yield Gate("expiry", Label.EXPIRY(), None if self.expired is None else not self.expired, wording())
        if self.expires_on:
            yield Expiry(date.fromisoformat(self.expires_on))
        if self.made_on and date.fromisoformat(self.made_on) < _FIRST_SOLD:
            yield Hold(DateHold.MADE_TOO_EARLY(made_on=self.made_on), Remedy.CORRECT_DATE(), gate="expiry")
        yield from (Hold(cause, Remedy.CORRECT_DATE()) for cause in self.misdated)
