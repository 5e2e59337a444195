"""A plan as a schedule for the cycler. Nothing else guards the battery if the station dies, so it holds every limit."""

from collections.abc import Iterator
from dataclasses import dataclass

from instruments.neware.step_file import (
    MOST_STEPS,
    Kind,
    Protection,
    Schedule,
    Step,
    read_step_file,
    running_order,
    write_step_file,
)
from instruments.neware.wording import BtsShortfall
from instruments.procedures.plan import MAX_ACTIONS, Action, Limits, Plan
from instruments.runner.guards import MAX_SHARE_OF_RATED, OVERVOLTAGE_V, UNDERVOLTAGE_V

# Close enough for the guards to tell a jump from a slope.
RECORD_S = 5.0
_BRIEF_S, _BRIEF_RECORD_S = 60.0, 1.0
# So that noise does not trip a step at the type's highest current.
_CURRENT_MARGIN = 1.05
# The guard's own time limit comes first, since the cycler would just go on to the next step.
_AFTER_GUARD_S = 120.0


@dataclass(frozen=True)
class Stage:
    """One step of the file as it is carried out, and the plan's action that it belongs to."""

    step_id: int
    step: Step
    action: int


@dataclass(frozen=True)
class Programme:
    step_file: str
    stages: tuple[Stage, ...]


def protection_for(limits: Limits) -> Protection:
    spec = limits.spec
    return Protection(
        low_v=limits.low_v - UNDERVOLTAGE_V * spec.series,
        high_v=limits.high_v + OVERVOLTAGE_V * spec.series,
        lowest_a=limits.max_discharge_a and -_CURRENT_MARGIN * limits.max_discharge_a,
        highest_a=limits.max_charge_a and _CURRENT_MARGIN * limits.max_charge_a,
        most_ah=MAX_SHARE_OF_RATED * spec.rated_ah,
    )


def _step(action: Action, limits: Limits) -> Step:
    duration_s, current_a = action.duration_s, abs(action.current_a)
    record_s = _BRIEF_RECORD_S if duration_s and duration_s <= _BRIEF_S else None
    if not current_a:
        return Step(Kind.REST, duration_s=duration_s, record_s=record_s)
    if action.percent:
        duration_s = 36 * action.percent * limits.spec.rated_ah / current_a
    duration_s = duration_s or action.longest_s + _AFTER_GUARD_S
    if action.fills:
        # As one step, since a constant current would take a full, worn battery past the protection at once.
        return Step(Kind.CHARGE_AND_HOLD, current_a, limits.high_v, action.taper_a, duration_s)
    kind, voltage_v = (Kind.CHARGE, limits.high_v) if action.current_a > 0 else (Kind.DISCHARGE, limits.low_v)
    return Step(kind, current_a, voltage_v, duration_s=duration_s, record_s=record_s)


def _stages(plan: Plan) -> tuple[Stage, ...]:
    steps = [(_step(action, plan.limits), index) for index, action in enumerate(plan.actions) if not action.uses_meter]
    return tuple(Stage(step_id, *step) for step_id, step in enumerate(steps, start=1))


def shortfalls(plan: Plan) -> Iterator[str]:
    """An AC-IR that comes first is left to the operator. Any other reading needs the station between two steps."""
    for index, action in enumerate(plan.actions):
        if action.shelves or (action.read and not (action.read == "acir" and (action.optional or index == 0))):
            yield BtsShortfall.NEEDS_STATION(label=action.label)
    if plan.read_within_s:
        yield BtsShortfall.TOO_FINE()
    if not plan.peak_a:
        yield BtsShortfall.NO_CURRENT()
    if not plan.step_file and (count := len(_stages(plan)) + 1) > MOST_STEPS:
        yield BtsShortfall.TOO_MANY_STEPS(steps=count, most=MOST_STEPS)


def programme_of(plan: Plan, remark: str) -> Programme:
    if plan.step_file:
        schedule = read_step_file(plan.step_file)
        order = enumerate(running_order(schedule, MAX_ACTIONS))
        stages = tuple(Stage(step_id, schedule.steps[step_id - 1], index) for index, step_id in order)
        return Programme(plan.step_file, stages)
    stages = _stages(plan)
    schedule = Schedule(tuple(stage.step for stage in stages), protection_for(plan.limits), RECORD_S)
    return Programme(write_step_file(schedule, remark), stages)
