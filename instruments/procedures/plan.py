"""A procedure resolved for one battery type: a flat list of actions in amperes, checked against the type's limits."""

import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

from estimation.errors import InputError
from estimation.spec import CellSpec
from estimation.two_stage import FAST_C_RATE, SLOW_C_RATE, SLOWER_BY
from instruments.procedures import schema

MAX_ACTIONS = 20_000
READ_S = 2.0
CV_PHASE_S = 1800.0
# For planning: the charge that a battery may be transported with, and what 1C leaves for the second stage.
_ARRIVES_WITH_PERCENT, _SECOND_STAGE_PERCENT = 30, 5
_TOP_UP_C_RATE = 0.5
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
    until_settled: bool = False
    # How long it takes over the whole capacity, if `expected_s` assumes that only a part is left.
    whole_s: float = 0.0

    @property
    def longest_s(self) -> float:
        """The time after which the guards fail a step that has not ended."""
        return 2 * max(self.expected_s, self.whole_s) + 3600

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


def _allowed_c_rate(c_rate: float, allowed_a: float | None, rated_ah: float) -> float:
    return c_rate if allowed_a is None else min(c_rate, allowed_a / rated_ah)


def _fast_charge(step: schema.Charge, limits: Limits) -> Iterator[Action]:
    c_rate = _allowed_c_rate(step.c_rate, limits.max_charge_a, limits.spec.rated_ah)
    action = _sweep(c_rate, limits.spec.rated_ah, step.percent, step.taper_c)
    yield replace(
        action,
        whole_s=action.expected_s,
        expected_s=action.expected_s - action.fills * 36 * _ARRIVES_WITH_PERCENT / c_rate,
    )
    if action.fills and limits.spec.series > 1 and c_rate > _TOP_UP_C_RATE > (step.taper_c or 0):
        # A string's highest cell may end the charge before it tapers, and the sooner the faster it is.
        yield _timed("Rest", 0, 120)
        yield replace(
            _sweep(_TOP_UP_C_RATE, limits.spec.rated_ah, taper_c=step.taper_c),
            expected_s=120,
            whole_s=action.expected_s,
        )


def _two_stages(limits: Limits) -> Iterator[Action]:
    rated_ah = limits.spec.rated_ah
    slow, fast_c_rate = _sweep(-SLOW_C_RATE, rated_ah), _allowed_c_rate(FAST_C_RATE, limits.max_discharge_a, rated_ah)
    if fast_c_rate > 1.1 * SLOWER_BY * SLOW_C_RATE:
        fast = _sweep(-fast_c_rate, rated_ah)
        yield replace(fast, expected_s=fast.expected_s * (1 - _SECOND_STAGE_PERCENT / 100))
        # So that the second stage begins above the cut-off.
        yield _timed("Rest", 0, 30)
        slow = replace(slow, whole_s=slow.expected_s, expected_s=slow.expected_s * _SECOND_STAGE_PERCENT / 100)
    yield slow


def _expand(steps: Iterable[schema.Step], limits: Limits) -> Iterator[Action]:
    rated_ah = limits.spec.rated_ah
    for step in steps:
        match step:
            case schema.Rest(until_settled=True):
                yield Action("Rest until settled", step.duration_s / 2, duration_s=step.duration_s, until_settled=True)
            case schema.Charge(or_type_limit=True):
                yield from _fast_charge(step, limits)
            case schema.TwoStage():
                yield from _two_stages(limits)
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
                    yield from _expand(step.steps, limits)


def check_currents(plan: Plan) -> None:
    """Refuses a plan with a current that its battery type does not allow."""
    for action in (action for action in plan.actions if action.current_a):
        direction = "charge" if action.current_a > 0 else "discharge"
        allowed_a = plan.limits.max_charge_a if action.current_a > 0 else plan.limits.max_discharge_a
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
        for action in _expand(steps, limits):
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
    check_currents(plan)
    by_voltage = any(action.shelves for action in plan.actions) and any(action.read == "ocv" for action in plan.actions)
    if by_voltage and limits.spec.chemistry == "lfp":
        raise InputError("The flat voltage curve of LFP hides self-discharge. Use the charge-retention procedure.")
    return plan
