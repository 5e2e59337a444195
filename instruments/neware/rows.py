"""The rows of a test that the cycler runs, put on one clock and in the plan's steps, and judged by the guards."""

from dataclasses import replace

from estimation.coulomb_counting import trapezoid_ah
from instruments.neware.programme import Stage
from instruments.neware.replies import Row
from instruments.neware.step_file import Step
from instruments.neware.wording import BtsProblem
from instruments.procedures.plan import Limits, Plan
from instruments.runner.guards import Guard
from instruments.runner.journal import Sample
from instruments.runner.precision import Precision
from instruments.runner.stops import BenchFault

# A step's first row has the time of the last step's last.
_LEAST_GAP_S = 0.001
# Per cell. The step's own current takes the voltage this far.
_ENDS_AT_ONCE_V = 0.1


def _limits_during(step: Step, limits: Limits) -> Limits:
    """The limits, narrowed to a voltage that this step holds inside the window, since the current tapers there."""
    if not (step.kind.holds and step.voltage_v):
        return limits
    held_v, spec = step.voltage_v / limits.spec.series, limits.spec
    if not spec.v_min + 0.01 < held_v < spec.v_max - 0.01:
        return limits
    return replace(limits, spec=replace(spec, v_max=held_v) if step.kind.sign > 0 else replace(spec, v_min=held_v))


def guard_for(limits: Limits) -> Guard:
    precision = Precision(voltage_step_v=0.0002 * limits.spec.series, current_step_a=0.0005 * limits.spec.rated_ah)
    return Guard(limits, precision, needs_temperature=False)


class RowGuard:
    """Give it every row from the first: `place`, and then `judge` the sample."""

    def __init__(self, plan: Plan, stages: tuple[Stage, ...]) -> None:
        self._plan, self._stages, self._at = plan, stages, -1
        self._limits, self.guard = plan.limits, guard_for(plan.limits)
        self._step_began_s = self._action_began_s = self._moved_ah = 0.0
        self._row: Row | None = None
        self.sample: Sample | None = None
        self.action = 0

    @property
    def rows(self) -> int:
        return self._row.number if self._row else 0

    @property
    def elapsed_s(self) -> float:
        return self.sample.time_s - self._action_began_s if self.sample else 0.0

    def _enter(self, step_id: int) -> None:
        """Moves on to the next stage with this step number, skipping steps that ended at once and left no row."""
        ahead = (at for at in range(self._at + 1, len(self._stages)) if self._stages[at].step_id == step_id)
        if (at := next(ahead, None)) is None:
            raise BenchFault(BtsProblem.FOREIGN_STEP(step=step_id))
        self._at, stage = at, self._stages[at]
        self._step_began_s = self.sample.time_s if self.sample else 0.0
        if stage.action != self.action:
            self.action, self._action_began_s, self._moved_ah = stage.action, self._step_began_s, 0.0
        if (limits := _limits_during(stage.step, self._plan.limits)) != self._limits:
            self._limits, self.guard = limits, guard_for(limits)

    def step_not_run(self) -> int | None:
        """The first step after the last row that would have left one, since its end voltage was not yet reached."""
        near_v = _ENDS_AT_ONCE_V * self._plan.limits.spec.series
        for stage in self._stages[self._at + 1 :]:
            sign, end_v = stage.step.kind.sign, stage.step.voltage_v
            if not (self.sample and sign and end_v and sign * (end_v - self.sample.voltage_v) < near_v):
                return stage.step_id
        return None

    def place(self, row: Row) -> Sample:
        if self._row is None or row.step != self._row.step or row.step_s < self._row.step_s:
            self._enter(row.step)
        time_s = self._step_began_s + row.step_s
        if last := self.sample:
            time_s = max(time_s, last.time_s + _LEAST_GAP_S)
            self._moved_ah += trapezoid_ah(last.current_a, row.current_a, time_s - last.time_s)
        self._row, self.sample = row, Sample(time_s, row.current_a, row.voltage_v)
        return self.sample

    def judge(self, sample: Sample) -> None:
        self.guard.check(sample, self._plan.actions[self.action], self.elapsed_s, self._moved_ah)
