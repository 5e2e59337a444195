"""The single numbers that steps yield, and whether a channel can take them."""

from estimation.messages import Message
from instruments.procedures.plan import Plan
from instruments.runner.journal import Sample
from instruments.runner.precision import Precision
from instruments.runner.stops import BenchFault
from instruments.runner.wording import BenchProblem, RunRemark

# With some 8 mF of a cycler's output across the battery, a reading up to this is less than a tenth too low.
HIGHEST_SHUNTED_ACIR_OHM = 0.003
# A difference of fewer digits than this is more than a tenth uncertain.
_LEAST_STEPS = 8


def needs_taps_for_voltage(plan: Plan, precision: Precision, *, has_taps: bool) -> bool:
    """Whether the taps must stand in for a cycler that is too coarse. Refuses a channel on which neither will do."""
    step_mv = 1000 * precision.voltage_step_v / plan.limits.spec.series
    if plan.resolution_mv is None or step_mv <= plan.resolution_mv * (1 + 1e-9):
        return False
    if has_taps and 1000 * precision.cell_step_v <= plan.resolution_mv:
        return True
    raise BenchFault(BenchProblem.TOO_COARSE(needed_mv=plan.resolution_mv, step_mv=step_mv))


def two_tier_ohm(before: Sample, after: Sample, set_a: float, precision: Precision) -> float | Message:
    """The resistance between the ends of the two tiers, or why it is left out."""
    if after.current_a > set_a * 0.9 + precision.current_step_a or after.current_a >= before.current_a:
        return RunRemark.TIER_NOT_REACHED()
    drop_v, step_v = before.voltage_v - after.voltage_v, precision.voltage_step_v
    if before.cells_v and after.cells_v and precision.cell_step_v < step_v and abs(drop_v) < 100 * step_v:
        drop_v, step_v = sum(before.cells_v) - sum(after.cells_v), precision.cell_step_v
    if abs(drop_v) < _LEAST_STEPS * step_v:
        return RunRemark.TWO_TIER_LEFT_OUT()
    return drop_v / (before.current_a - after.current_a)


def meter_value(kind: str, reading: tuple[float, float], sample: Sample, *, shunted: bool) -> float | Message:
    """The meter's resistance or voltage, or why it is left out."""
    ohm, voltage_v = reading
    if abs(voltage_v - sample.voltage_v) > 0.1 + 0.02 * sample.voltage_v:
        raise BenchFault(BenchProblem.METER_ELSEWHERE(meter_v=voltage_v, cycler_v=sample.voltage_v))
    if kind != "acir":
        return voltage_v
    return RunRemark.ACIR_LEFT_OUT(acir_mohm=1000 * ohm) if shunted and ohm > HIGHEST_SHUNTED_ACIR_OHM else ohm
