"""Bounds on the capacity at reference conditions, from all of a battery's discharges together.

Each discharge of capacity Q has the interval [Q (1 - U / 100), Q (1 + U_up / 100)] from its budget. Intervals that
agree are intersected, so further evidence can only narrow the result. Where they conflict, the result spans them all
and a hold is raised. Discharges from before a loss of capacity are left out. The method is this project's own.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from estimation.budgets import REFERENCE_C_RATE, Budget
from estimation.cc_discharges import Discharge
from estimation.messages import Message
from estimation.series import Series
from estimation.spec import CellSpec
from estimation.wording import CapacityHold, CapacityWarning

# Two discharges this close in every condition are repeats, and the later one replaces the earlier.
_REPEAT_WITHIN_K = 3.0
_REPEAT_WITHIN_POINTS = 1.0
# The constants below are shares of the capacity. Repeats differ by this, and by as much again for each C of rate.
_REPEATABILITY = 0.01
# A discharge that ends on its resistance, which leaves it without an upper bound, repeats far worse.
_UNBOUNDED_REPEATABILITY = 0.25
# The distance between two intervals from which they contradict each other.
_CONTRADICTION_MARGIN = 0.015
# What a battery can regain with rest or cycling.
_MOST_RECOVERY = 0.04
# What it can regain over the cycles of one log, as after long storage.
_MOST_CONDITIONING_GAIN = 0.15


@dataclass(frozen=True, eq=False)
class BudgetedDischarge:
    discharge: Discharge
    budget: Budget
    # The most that a start seen to be below full, and an end above the cut-off, can have cost.
    incomplete_percent: float
    understated_because: tuple[Message, ...]

    @property
    def capacity_ah(self) -> float:
        return self.discharge.capacity_ah

    @property
    def low_ah(self) -> float:
        return max(self.capacity_ah - self.budget.of(self.capacity_ah), 0.0)

    @property
    def high_ah(self) -> float:
        return self.capacity_ah * (1 + self.budget.upward_percent / 100)


@dataclass(frozen=True, eq=False)
class CapacityBounds:
    # The test whose capacity is reported.
    reference: BudgetedDischarge
    low_ah: float
    # Infinite where none is known.
    high_ah: float
    # The discharges that describe the battery as it is now.
    current: tuple[Discharge, ...]
    warnings: tuple[Message, ...]
    contradictions: tuple[Message, ...]


def _same_conditions(one: BudgetedDischarge, other: BudgetedDischarge) -> bool:
    return one.discharge.at_rate_of(other.discharge) and one.discharge.began_within(_REPEAT_WITHIN_K, other.discharge)


def _is_repeat(later: BudgetedDischarge, earlier: BudgetedDischarge) -> bool:
    as_complete = later.incomplete_percent <= earlier.incomplete_percent + _REPEAT_WITHIN_POINTS
    return as_complete and _same_conditions(later, earlier)


def _falls_short(one: BudgetedDischarge, other: BudgetedDischarge, margin: float) -> bool:
    """Whether `one` gave less than `other` by more than its conditions can explain."""
    if one.high_ah < (1 - margin) * other.low_ah:
        return True
    return _is_repeat(one, other) and one.capacity_ah < (1 - _UNBOUNDED_REPEATABILITY) * other.capacity_ah


def _gained(later: BudgetedDischarge, earlier: BudgetedDischarge, margin: float) -> bool:
    return later.discharge.log is earlier.discharge.log and earlier.high_ah < (1 - margin) * later.low_ah


def _faded(later: BudgetedDischarge, earlier: BudgetedDischarge, spec: CellSpec) -> bool:
    if _same_conditions(later, earlier) and math.isfinite(later.high_ah):
        incomplete_percent = 0.0 if _is_repeat(later, earlier) else later.incomplete_percent
        repeatability = _REPEATABILITY * (1 + later.discharge.current_a / spec.rated_ah)
        return later.capacity_ah * (1 + incomplete_percent / 100) < (1 - repeatability) * earlier.capacity_ah
    return _falls_short(later, earlier, _CONTRADICTION_MARGIN)


def _latest_of_repeats(tests: Sequence[BudgetedDischarge]) -> list[BudgetedDischarge]:
    kept: list[BudgetedDischarge] = []
    for test in reversed(tests):
        # A pause adds a little capacity, so a discharge that had one does not replace one that had none.
        paused = bool(test.discharge.resumed_at)
        if not any(_is_repeat(later, test) and (paused or not later.discharge.resumed_at) for later in kept):
            kept.append(test)
    return kept[::-1]


def _since_last_fade(tests: Sequence[BudgetedDischarge], spec: CellSpec) -> Sequence[BudgetedDischarge]:
    """Once a later discharge shows that the battery has lost capacity, all before it are out of date."""
    latest = {test: tests.index(test) for test in _latest_of_repeats(tests)}
    for at in reversed(range(len(tests))):
        if any(place > at and _faded(later, tests[at], spec) for later, place in latest.items()):
            return tests[at + 1 :]
    return tests


def _reference(tests: Sequence[BudgetedDischarge], spec: CellSpec) -> BudgetedDischarge:
    """The nearest to 0.2C of those near 25 °C, leaving out any that is shown to have understated the battery."""
    highest_low_ah = max(test.low_ah for test in tests)

    def rank(test: BudgetedDischarge) -> tuple[bool, bool, bool, float, float]:
        superseded = bool(test.understated_because) and test.capacity_ah < (1 - _REPEATABILITY) * highest_low_ah
        superseded |= any(_gained(later, test, _MOST_RECOVERY) for later in tests[tests.index(test) + 1 :])
        near_reference = test.discharge.near_reference_temperature
        nearest = min(
            (other for other in tests if other.discharge.at_rate_of(test.discharge)),
            key=lambda other: other.discharge.current_a,
        )
        off_c_rate = abs(nearest.discharge.current_a / spec.rated_ah - REFERENCE_C_RATE)
        width = test.budget.percent + test.budget.upward_percent
        return not superseded, not test.discharge.set_aside_because, near_reference, -off_c_rate, -width

    return max(reversed(tests), key=rank)


def _conflicts(reference: BudgetedDischarge, tests: Sequence[BudgetedDischarge]) -> Iterator[BudgetedDischarge]:
    """Discharges that cannot be true of the same battery as `reference`, at most one of each log."""

    def contradicts(test: BudgetedDischarge) -> bool:
        margin = _MOST_RECOVERY if test.discharge.at_rate_of(reference.discharge) else _CONTRADICTION_MARGIN
        return _falls_short(test, reference, _MOST_RECOVERY) or _falls_short(reference, test, margin)

    by_log: dict[Series | None, list[BudgetedDischarge]] = {}
    for test in tests:
        by_log.setdefault(test.discharge.log, []).append(test)
    earlier = [test for test in tests[: tests.index(reference)] if test.discharge.log is reference.discharge.log]
    for log, of_log in by_log.items():
        if log is not reference.discharge.log:
            conflicts = list(filter(contradicts, _latest_of_repeats(of_log)))
        elif jumped := [test for test in earlier if _gained(reference, test, _MOST_CONDITIONING_GAIN)]:
            conflicts = jumped
        elif any(test.discharge.at_rate_of(reference.discharge) for test in of_log if test is not reference):
            # Within one log, a difference between repeats is conditioning or fade, and no conflict.
            conflicts = []
        else:
            conflicts = [test for test in earlier if _falls_short(reference, test, _CONTRADICTION_MARGIN)]
        yield from conflicts[-1:]


def combine(tests: Sequence[BudgetedDischarge], spec: CellSpec) -> CapacityBounds:
    """`tests` are oldest first, and there is at least one."""
    recent = _since_last_fade(tests, spec)
    current = _latest_of_repeats(recent)
    reference = _reference(current, spec)
    capacity_ah, conflicts = reference.capacity_ah, list(_conflicts(reference, tests))
    if conflicts:
        low_ah = min(test.low_ah for test in (reference, *conflicts))
        high_ah = max(test.high_ah for test in (reference, *conflicts))
    else:
        low_ah = min(max(test.low_ah for test in current), capacity_ah)
        high_ah = min(test.high_ah for test in current if test.high_ah >= capacity_ah)
    best_ah = max(test.capacity_ah for test in tests)
    faded = len(recent) < len(tests) and not conflicts
    contradictions = tuple(
        CapacityHold.CONTRADICTED(
            other=conflict.discharge.samples.name,
            other_ah=conflict.capacity_ah,
            graded=reference.discharge.samples.name,
            graded_ah=capacity_ah,
        )
        for conflict in conflicts
    )
    warnings = (CapacityWarning.FADED(best_ah=best_ah, capacity_ah=capacity_ah),) if faded else ()
    return CapacityBounds(reference, low_ah, high_ah, tuple(one.discharge for one in recent), warnings, contradictions)
