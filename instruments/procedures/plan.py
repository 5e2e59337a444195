"""A procedure resolved for one battery type: a flat list of actions in amperes, checked against the type's limits."""

import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

from estimation.errors import InputError
from estimation.spec import CellSpec
from instruments.procedures import schema

MAX_ACTIONS = 20_000
READ_S = 2.0
CV_PHASE_S = 1800.0
_READING_NAMES = {"acir": "AC-IR", "ocv": "rest voltage"}


@dataclass(frozen=True)
class Limits:
    """What a battery type may be put through. Voltages in `spec` are per cell."""

    spec: CellSpec
    max_charge_a: float | None
    max_discharge_a: float | None
    min_temperature_c: float
    max_temperature_c: float
    has_own_protection: bool = False
    # This very battery's last AC-IR, against which its leads are checked.
    acir_ohm: float | None = None

    @property
    def low_v(self) -> float:
        return self.spec.v_min * self.spec.series

    @property
    def high_v(self) -> float:
        return self.spec.v_max * self.spec.series


@dataclass(frozen=True)
class Action:
    """One setpoint or reading. A current always ends at the voltage limit, and earlier if a field here says so."""

    label: str
    expected_s: float
    current_a: float = 0.0
    duration_s: float | None = None
    taper_a: float | None = None
    percent: float | None = None
    # Taken when the action ends.
    read: str = ""
    assessed: bool = True
    optional: bool = False
    # The battery leaves the channel for `expected_s`.
    shelves: bool = False
    # What follows does not depend on the charge that the battery had before.
    starts_afresh: bool = False

    @property
    def uses_meter(self) -> bool:
        return self.read in ("acir", "ocv")

    @property
    def rests(self) -> bool:
        return not (self.current_a or self.read or self.shelves)

    @property
    def fills(self) -> bool:
        """It ends with a full battery wherever it starts."""
        return self.taper_a is not None and self.percent is None

    @property
    def empties(self) -> bool:
        return self.current_a < 0 and self.duration_s is None and self.percent is None


@dataclass(frozen=True)
class Plan:
    actions: tuple[Action, ...]
    limits: Limits
    # What the procedure asks of the channel's voltage reading.
    resolution_mv: float | None = None
    read_within_s: float | None = None
    # A lab's own Neware step file. The actions then only describe it, and no other cycler can run them.
    step_file: str = ""

    @cached_property
    def starts_s(self) -> list[float]:
        """When each action is expected to start, and the last one to end."""
        return list(accumulate((action.expected_s for action in self.actions), initial=0.0))

    @property
    def expected_s(self) -> float:
        return self.starts_s[-1]

    @cached_property
    def peak_a(self) -> float:
        return max(abs(action.current_a) for action in self.actions)

    @cached_property
    def needs_meter(self) -> bool:
        return any(action.uses_meter and not action.optional for action in self.actions)

    def uses_meter_from(self, step: int) -> bool:
        """Whether the meter is read from this step on, before the battery next leaves the channel."""
        return next((action.uses_meter for action in self.actions[step:] if action.uses_meter or action.shelves), False)

    @property
    def needs_taps(self) -> bool:
        return self.peak_a > 0 and self.limits.spec.series > 1 and not self.limits.has_own_protection


def _timed(label: str, current_a: float, duration_s: float, read: str = "") -> Action:
    return Action(label, duration_s, current_a, duration_s, read=read)


def _sweep(c_rate: float, rated_ah: float, percent: float | None = None, taper_c: float | None = None) -> Action:
    label = f"{'Charge' if c_rate > 0 else 'Discharge'} at {abs(c_rate):g}C"
    if taper_c and taper_c >= c_rate:
        raise InputError(f"{label}: the taper current, {taper_c:g}C, must be below the charge current.")
    expected_s = 36 * (percent or 100) / abs(c_rate) + (CV_PHASE_S if taper_c else 0)
    action = Action(label, expected_s, c_rate * rated_ah, taper_a=taper_c and taper_c * rated_ah, percent=percent)
    return replace(action, starts_afresh=action.fills)


def _expand(steps: Iterable[schema.Step], rated_ah: float) -> Iterator[Action]:
    for step in steps:
        match step:
            case schema.Rest():
                yield _timed("Rest", 0, step.duration_s)
            case schema.Charge():
                yield _sweep(step.c_rate, rated_ah, step.percent, step.taper_c)
            case schema.Discharge():
                yield _sweep(-step.c_rate, rated_ah, step.percent)
            case schema.Pulse():
                yield _timed(f"Pulse at {step.c_rate:g}C", step.c_rate * rated_ah, step.duration_s)
            case schema.TwoTier():
                if step.low_c >= step.high_c:
                    raise InputError("Two-tier resistance: the second current must be the higher one.")
                yield _timed("Two-tier resistance, low", -step.low_c * rated_ah, step.low_s)
                yield _timed("Two-tier resistance, high", -step.high_c * rated_ah, step.high_s, "two_tier")
            case schema.RandomCurrent():
                draw = random.Random(step.seed)
                for _ in range(step.pairs):
                    current_a = draw.choice((-1, 1)) * draw.uniform(0.2, 1) * step.c_rate * rated_ah
                    yield from (_timed("Pseudo-random current", sign * current_a, step.hold_s) for sign in (1, -1))
            case schema.Storage():
                # It starts wherever the battery happens to be, so it is no test of capacity.
                yield replace(_sweep(-step.c_rate, rated_ah), starts_afresh=True, assessed=False)
                yield replace(_timed("Rest", 0, 600), assessed=False)
                yield replace(_sweep(step.c_rate, rated_ah, step.percent), assessed=False)
            case schema.Shelf():
                yield Action("On the shelf", step.duration_s, shelves=True)
            case schema.Read():
                label = f"Reading {_READING_NAMES.get(step.kind, step.kind.replace('_', ' '))}"
                yield Action(label, READ_S, duration_s=0, read=step.kind, optional=step.optional)
            case schema.Loop():
                for _ in range(step.times):
                    yield from _expand(step.steps, rated_ah)


def check_current(action: Action, limits: Limits) -> None:
    direction = "charge" if action.current_a > 0 else "discharge"
    allowed_a = limits.max_charge_a if action.current_a > 0 else limits.max_discharge_a
    if allowed_a is None:
        raise InputError(f"The battery type states no highest {direction} current, so it cannot be cycled.")
    if abs(action.current_a) > allowed_a * (1 + 1e-9):
        raise InputError(
            f"{action.label} needs {abs(action.current_a):g} A, "
            f"but the battery type allows {allowed_a:g} A on {direction}."
        )


def unroll(procedure: schema.Procedure, limits: Limits) -> Plan:
    """The actions with their currents unchecked, for reading what a run has logged. To run them, use `resolve`."""
    actions, drawn_percent = [], 0.0
    for assessed, steps in ((False, procedure.conditioning), (True, procedure.steps)):
        for action in _expand(steps, limits.spec.rated_ah):
            # A discharge to empty has less to do after partial ones.
            expected_s = action.expected_s * (max(1 - drawn_percent / 100, 0.01) if action.empties else 1)
            drawn_percent += (action.percent or 0) * (action.current_a < 0)
            drawn_percent *= not (action.fills or action.empties)
            actions.append(replace(action, expected_s=expected_s, assessed=assessed and action.assessed))
            if len(actions) > MAX_ACTIONS:
                raise InputError(f"The procedure unrolls to more than {MAX_ACTIONS} steps.")
    if actions[-1].shelves:
        raise InputError("A procedure cannot end on the shelf: a step must follow.")
    return Plan(tuple(actions), limits, procedure.resolution_mv, procedure.read_within_s)


def resolve(procedure: schema.Procedure, limits: Limits) -> Plan:
    """A setpoint outside the limits is refused, never clamped."""
    plan = unroll(procedure, limits)
    for action in plan.actions:
        if action.current_a:
            check_current(action, limits)
    by_voltage = any(action.shelves for action in plan.actions) and any(action.read == "ocv" for action in plan.actions)
    if by_voltage and limits.spec.chemistry == "lfp":
        raise InputError("The flat voltage curve of LFP hides self-discharge. Use the charge-retention procedure.")
    return plan
