"""What a job carries from one attempt to the next, and where the next may begin."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from pydantic import TypeAdapter

from instruments.procedures.plan import Action, Plan


@dataclass(frozen=True)
class Finding:
    """One number that a step yields."""

    step: int
    kind: str
    value: float
    soc_percent: float | None
    temperature_c: float | None
    # On a clock that runs on between attempts.
    time_s: float = 0.0
    below_full_ah: float | None = None
    cells_v: tuple[float, ...] = ()


@dataclass(frozen=True)
class ChargeCount:
    """Each figure is None until a full charge or discharge has shown it."""

    capacity_ah: float | None = None
    below_full_ah: float | None = None
    above_empty_ah: float | None = None

    @property
    def soc_percent(self) -> float | None:
        if self.above_empty_ah is None or not self.capacity_ah:
            return None
        return min(max(100 * self.above_empty_ah / self.capacity_ah, 0), 100)

    def after(self, action: Action, moved_ah: float) -> "ChargeCount":
        if action.fills:
            return ChargeCount(self.capacity_ah, 0.0, self.capacity_ah)
        below_full_ah = None if self.below_full_ah is None else self.below_full_ah - moved_ah
        if action.empties:
            return ChargeCount(max(self.capacity_ah or 0, below_full_ah or 0) or None, below_full_ah, 0.0)
        above_empty_ah = None if self.above_empty_ah is None else self.above_empty_ah + moved_ah
        return ChargeCount(self.capacity_ah, below_full_ah, above_empty_ah)


@dataclass(frozen=True)
class Part:
    """The steps of one attempt that stand: those before `before_step`."""

    attempt: int
    before_step: int
    findings: tuple[Finding, ...] = ()
    instruments: list[dict[str, Any]] = field(default_factory=list)
    simulated: bool = False


@dataclass(frozen=True)
class Checkpoint:
    step: int = 0
    count: ChargeCount = ChargeCount()
    # Of that step, where it is the closing charge to storage level.
    moved_ah: float = 0.0
    parts: tuple[Part, ...] = ()
    # When a step last ran, and the battery's newest event at that time.
    left_at_s: float = 0.0
    left_at_event: int = 0

    @classmethod
    def load(cls, stored: dict[str, Any]) -> "Checkpoint":
        return _ADAPTER.validate_python(stored)

    def dump(self) -> dict[str, Any]:
        return _ADAPTER.dump_python(self, mode="json")

    def back_to(self, step: int) -> Self:
        """Forget what was measured from this step on."""
        parts = tuple(
            replace(
                part,
                before_step=min(part.before_step, step),
                findings=tuple(finding for finding in part.findings if finding.step < step),
            )
            for part in self.parts
        )
        return replace(self, step=step, parts=parts)


_ADAPTER = TypeAdapter(Checkpoint)


def is_closing_charge(plan: Plan, step: int) -> bool:
    """The charge to storage level, which measures nothing."""
    action = plan.actions[step]
    return step == len(plan.actions) - 1 and action.current_a > 0 and action.percent is not None


def fresh_start(plan: Plan, step: int) -> int:
    """The last step up to this one that needs to know nothing of the battery's charge."""
    return next((earlier for earlier in range(step, 0, -1) if plan.actions[earlier].starts_afresh), 0)


def resume_point(plan: Plan, step: int) -> int:
    """Where a run that broke off during `step` goes on. No discharge or pulse set is ever joined from two halves."""
    ahead = next((later for later in range(step, len(plan.actions)) if not plan.actions[later].rests), None)
    if (
        plan.actions[step].shelves
        or ahead is None
        or plan.actions[ahead].starts_afresh
        or is_closing_charge(plan, ahead)
    ):
        return step
    earliest = fresh_start(plan, step)
    for earlier in range(step, earliest, -1):
        if plan.actions[earlier].current_a:
            break
        if plan.actions[earlier - 1].shelves:
            return earlier
    return earliest
