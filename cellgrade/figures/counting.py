"""Replays the batteries' histories day by day, to find the ledger lines on which each counts. It reads no database."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, datetime, tzinfo

from cellgrade.figures.histories import Assessed, History, StatusChange, Test
from cellgrade.figures.models import QUARANTINED, UNGRADED, Line
from cellgrade.shipping.models import Shipment
from grading.models import Battery
from grading.statuses import AWAY

# Ratings are rounded, so the parts of a whole may not add up to it exactly.
_LEAST_SHARE = 0.05


@dataclass(frozen=True)
class Facts:
    """With `Count`, the fields of a ledger `Entry`."""

    share: float
    simulated: bool
    measured_wh: float | None = None
    grade: str = ""
    in_yield: bool = False
    without_shipment: bool = False
    rated_wh: float | None = None
    mass_kg: float | None = None


@dataclass
class Count:
    battery: History
    line: Line
    day: date
    since: date
    facts: Facts
    until: date | None = None


@dataclass(eq=False)
class _State:
    """One battery, as far as its history has been replayed."""

    history: History
    status: str = Battery.Status.RECEIVED
    taken_apart: bool = False
    # What it arrived in and what arrived in it, even after they were taken apart.
    parent: "_State | None" = None
    children: "list[_State]" = field(default_factory=list)
    # What holds it now, the packs that it was ever built into, and all that it has ever held.
    whole: "_State | None" = None
    built_into: "list[_State]" = field(default_factory=list)
    parts: "list[_State]" = field(default_factory=list)
    assessed: Assessed | None = None
    last_final: Assessed | None = None
    left_by_itself: bool = False
    tested: bool = False
    simulated: bool = False
    latest: dict[Line, Count] = field(default_factory=dict)

    def holders(self) -> Iterator["_State"]:
        if self.whole and not self.whole.taken_apart:
            yield self.whole
            yield from self.whole.holders()

    def ancestors(self) -> Iterator["_State"]:
        if self.parent:
            yield self.parent
            yield from self.parent.ancestors()

    def returns_by_itself(self, returning: set["_State"]) -> bool:
        """Not inside a whole that comes back, which includes a part whose status only changes after its whole's."""
        if holders := list(self.holders()):
            return any(holder.status in AWAY for holder in holders) and returning.isdisjoint(holders)
        return self.left_by_itself

    def leaves_by_itself(self, leaving: set["_State"]) -> bool:
        return not any(holder.status in AWAY or holder in leaving for holder in self.holders())

    def with_parts(self) -> Iterator["_State"]:
        yield self
        for part in self.parts:
            yield from part.with_parts()

    def _share_without(self, gone: Iterable[tuple["_State", float]]) -> float:
        share = 1 - sum(part.history.size * fraction for part, fraction in gone) / self.history.size
        return share if share > _LEAST_SHARE else 0

    def share_left(self) -> float:
        """The fraction of its energy and mass that remains without the parts that are no longer in it."""
        if self.taken_apart and self.history.built_here:
            return 0
        inside = {part for part in self.parts if self in part.holders()}
        return self._share_without((part, 1 - part.share_left() if part in inside else 1) for part in self.parts)

    def share_not_on(self, line: Line) -> float:
        """The fraction of its energy and mass that its parts have not put on that line already."""
        if line in self.latest or self.history.built_here:
            return 0
        return self._share_without((child, 1 - child.share_not_on(line)) for child in self.children)


@dataclass(frozen=True)
class _Packing:
    """A battery is built into a pack or, with no pack, released from it."""

    at: datetime
    pack: _State | None


@dataclass
class _Day:
    """What happened on one day, each with the battery that it happened to."""

    registered: list[_State] = field(default_factory=list)
    packings: list[tuple[_Packing, _State]] = field(default_factory=list)
    changes: list[tuple[StatusChange, _State]] = field(default_factory=list)
    assessments: list[tuple[Assessed, _State]] = field(default_factory=list)
    tests: list[tuple[Test, _State]] = field(default_factory=list)

    def batteries(self) -> set[_State]:
        return {
            *self.registered,
            *(state for _, state in (*self.packings, *self.changes, *self.assessments, *self.tests)),
        }


def _days(states: Mapping[int, _State], zone: tzinfo) -> dict[date, _Day]:
    days: dict[date, _Day] = defaultdict(_Day)

    def on(at: datetime) -> _Day:
        return days[at.astimezone(zone).date()]

    for state in states.values():
        history = state.history
        on(history.registered_at).registered.append(state)
        for membership in history.memberships:
            if pack := states.get(membership.pack):
                on(pack.history.registered_at).packings.append((_Packing(pack.history.registered_at, pack), state))
                if membership.released_at:
                    on(membership.released_at).packings.append((_Packing(membership.released_at, None), state))
        for change in history.changes:
            on(change.at).changes.append((change, state))
        for assessed in history.assessments:
            on(assessed.at).assessments.append((assessed, state))
        for test in history.tests:
            if not (test.voided_at and on(test.voided_at) is on(test.at)):
                on(test.at).tests.append((test, state))
    return days


def _line_of_leaving(change: StatusChange) -> Line:
    if change.status == Battery.Status.RECYCLED:
        return Line.RECYCLED
    return Line.HANDED_BACK if change.dispatch and change.dispatch.kind == Shipment.Kind.HANDBACK else Line.SOLD


class _Counter:
    def __init__(self, histories: Mapping[int, History]) -> None:
        self.states = {pk: _State(history) for pk, history in histories.items()}
        self.counts: list[Count] = []
        self._registered: set[_State] = set()

    def _register(self, state: _State) -> None:
        self._registered.add(state)
        if parent := self.states.get(state.history.parent or 0):
            state.parent = state.whole = parent
            parent.children.append(state)
            parent.parts.append(state)

    def _facts(self, state: _State, share: float) -> Facts:
        simulated = any(one.simulated for one in state.with_parts())
        return Facts(share, simulated, state.assessed.measured_wh if state.assessed else None)

    def _add_count(self, state: _State, line: Line, day: date, facts: Facts) -> None:
        state.latest[line] = Count(state.history, line, day, day, facts)
        self.counts.append(state.latest[line])

    def _count_return(self, state: _State, day: date) -> None:
        state.whole, state.left_by_itself = None, False
        line = Line.RECOVERED if state.status == Battery.Status.RECYCLED else Line.RETURNED
        self._add_count(state, line, day, self._facts(state, state.share_left()))

    def _count_departure(self, state: _State, change: StatusChange, day: date) -> None:
        state.whole, state.left_by_itself = None, True
        facts = replace(self._facts(state, state.share_left()), without_shipment=change.dispatch is None)
        if sent := change.dispatch:
            facts = replace(facts, rated_wh=sent.rated_wh, mass_kg=sent.mass_kg)
        self._add_count(state, _line_of_leaving(change), day, facts)

    def _change_statuses(self, today: _Day, day: date) -> None:
        """A part that goes or comes with its whole is not counted. One that does so alone is no longer a part."""
        # Found beforehand, since a part may be marked just before its whole is.
        leaving = {state for change, state in today.changes if change.status in AWAY}
        returning: set[_State] = set()
        statuses: dict[_State, str] = {}
        for change, state in today.changes:
            if statuses.get(state, state.status) in AWAY:
                returning.add(state)
            statuses[state] = change.status
        steps: list[tuple[_Packing | StatusChange, _State]] = [*today.packings, *today.changes]
        for step, state in sorted(steps, key=lambda pair: pair[0].at):
            if isinstance(step, _Packing):
                state.whole = step.pack
                if step.pack:
                    step.pack.parts.append(state)
                    state.built_into.append(step.pack)
                continue
            if state.status in AWAY and state.returns_by_itself(returning):
                self._count_return(state, day)
            if step.status in AWAY and state.leaves_by_itself(leaving):
                self._count_departure(state, step, day)
            if step.status == Battery.Status.DISASSEMBLED:
                state.taken_apart = True
            elif (state.status, step.status) == (Battery.Status.DISASSEMBLED, Battery.Status.RECEIVED):
                state.taken_apart = False
            state.status = step.status

    def _revise(self, state: _State, line: Line, day: date, facts: Facts | None) -> None:
        """Replaces its facts on that line from this day on. The day on which it counts stays the same."""
        before = state.latest.get(line)
        if before and before.until is None:
            if before.facts == facts:
                return
            before.until = day
        if facts:
            self._add_count(state, line, day, facts)
            state.latest[line].day = before.day if before else day

    def _first_share(self, state: _State, line: Line) -> float:
        if line in state.latest:
            return state.latest[line].facts.share
        return 0 if any(line in one.latest for one in state.ancestors()) else state.share_not_on(line)

    def _in_stock(self, state: _State) -> Facts | None:
        if state.status in AWAY or state.taken_apart or any(state.holders()):
            return None
        # One that came back keeps its grade on record, but is only received until it has earned it again.
        grade = state.assessed.grade if state.assessed and state.status != Battery.Status.RECEIVED else ""
        grade = QUARANTINED if state.status == Battery.Status.QUARANTINED else grade or UNGRADED
        return replace(self._facts(state, state.share_left()), grade=grade)

    def _close_day(self, state: _State, day: date) -> None:
        if state.tested:
            self._revise(state, Line.TESTED, day, self._facts(state, self._first_share(state, Line.TESTED)))
        final = state.last_final
        # A housing that was only condemned for a part must not take the energy of the parts that are graded.
        if final and (state.tested or final.measured_wh or not state.taken_apart or Line.GRADED in state.latest):
            whole_is_graded = any(one.last_final and not one.taken_apart for one in state.ancestors())
            in_yield = not (state.history.built_here or state.taken_apart or whole_is_graded)
            share = self._first_share(state, Line.GRADED)
            self._revise(
                state, Line.GRADED, day, Facts(share, final.simulated, final.measured_wh, final.grade, in_yield)
            )
        self._revise(state, Line.STOCK, day, self._in_stock(state))

    def replay_day(self, day: date, today: _Day) -> None:
        for state in today.registered:
            self._register(state)
        for test, state in today.tests:
            state.tested, state.simulated = True, state.simulated or test.simulated
        for assessed, state in today.assessments:
            state.assessed, state.simulated = assessed, assessed.simulated
        for _, state in today.assessments:
            if state.assessed and state.assessed.grade:
                state.last_final = state.assessed
        self._change_statuses(today, day)
        for state in today.registered:
            if state.history.parent is None and not state.history.built_here:
                self._add_count(state, Line.RECEIVED, day, replace(self._facts(state, 1), measured_wh=None))
        touched = today.batteries()
        touched |= {whole for state in touched for whole in (*state.ancestors(), *state.built_into)}
        touched = {part for state in touched for part in state.with_parts()} & self._registered
        # A whole comes before its parts, and so is the one that counts.
        for state in sorted(touched, key=lambda one: (len(list(one.ancestors())), one.history.id)):
            self._close_day(state, day)


def count(histories: Mapping[int, History], zone: tzinfo) -> list[Count]:
    counter = _Counter(histories)
    for day, today in sorted(_days(counter.states, zone).items()):
        counter.replay_day(day, today)
    return counter.counts
