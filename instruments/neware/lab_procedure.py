"""A procedure that is a lab's own step file: the actions that it comes to, checked against a battery type."""

from dataclasses import dataclass
from typing import Any, Self

from estimation.errors import InputError
from instruments.neware.programme import protection_for
from instruments.neware.step_file import Schedule, Step, read_step_file, running_order
from instruments.neware.wording import StepFileProblem
from instruments.procedures.plan import MAX_ACTIONS, Action, Limits, Plan, check_currents

_LONGEST_TITLE = 200


def _action(step: Step, rated_ah: float) -> Action:
    if not (step.kind.sign and step.current_a):
        return Action("Rest", step.duration_s or 0, duration_s=step.duration_s)
    direction = "Charge" if step.kind.sign > 0 else "Discharge"
    label = f"{direction} at {step.voltage_v:g} V" if step.kind.holds else f"{direction} at {step.current_a:g} A"
    sweep_s = 3600 * (step.most_ah or rated_ah) / step.current_a + 1800 * step.kind.holds
    # A hold that only its time ends takes all of that time.
    by_time = step.duration_s if step.kind.holds and not step.taper_a else None
    expected_s = by_time or min(sweep_s, step.duration_s or sweep_s)
    return Action(label, expected_s, step.kind.sign * step.current_a, step.duration_s, step.taper_a)


def _check_voltages(schedule: Schedule, limits: Limits) -> None:
    """Every current must end within the type's voltages, or be stopped by a protection as close as ours."""
    ours = protection_for(limits)
    assert ours.low_v is not None and ours.high_v is not None
    for step_id, step in enumerate(schedule.steps, start=1):
        if not step.kind.sign:
            continue
        if step.voltage_v is None:
            theirs = step.protection or schedule.protection
            bound_v = theirs.high_v if step.kind.sign > 0 else theirs.low_v
            if bound_v is None or not ours.low_v - 1e-6 <= bound_v <= ours.high_v + 1e-6:
                raise InputError(StepFileProblem.UNBOUNDED(step=step_id, low_v=ours.low_v, high_v=ours.high_v))
        elif not limits.low_v - 1e-6 <= step.voltage_v <= limits.high_v + 1e-6:
            window = {"low_v": limits.low_v, "high_v": limits.high_v}
            raise InputError(StepFileProblem.VOLTAGE(step=step_id, voltage_v=step.voltage_v, **window))


@dataclass(frozen=True)
class LabProcedure:
    title: str
    step_file: str

    @classmethod
    def of(cls, definition: Any) -> Self | None:
        """None for a procedure of steps."""
        if not (isinstance(definition, dict) and "step_file" in definition):
            return None
        texts = definition.keys() == {"title", "step_file"} and all(type(text) is str for text in definition.values())
        if not (texts and 0 < len(definition["title"]) <= _LONGEST_TITLE):
            raise InputError(StepFileProblem.DEFINITION(longest=_LONGEST_TITLE))
        return cls(**definition)

    def _plan(self, schedule: Schedule, limits: Limits) -> Plan:
        by_step = [_action(step, limits.spec.rated_ah) for step in schedule.steps]
        actions = tuple(by_step[step_id - 1] for step_id in running_order(schedule, MAX_ACTIONS))
        return Plan(actions, limits, step_file=self.step_file)

    def unroll(self, limits: Limits) -> Plan:
        """Unchecked, for reading what a run has logged."""
        return self._plan(read_step_file(self.step_file), limits)

    def resolve(self, limits: Limits) -> Plan:
        _check_voltages(schedule := read_step_file(self.step_file), limits)
        plan = self._plan(schedule, limits)
        check_currents(plan)
        return plan
