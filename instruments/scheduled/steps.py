"""A plan as the steps and protections that an operator sets in a cycler's own software."""

from instruments.procedures.plan import Action, Limits, Plan
from instruments.scheduled.wording import StepText


def _span(seconds: float) -> str:
    return f"{seconds / 60:g} min" if seconds >= 60 and not seconds % 60 else f"{seconds:g} s"


def _step(action: Action, limits: Limits) -> str:
    if action.uses_meter:
        return StepText.OPTIONAL_ACIR() if action.optional else StepText.ACIR()
    if not action.current_a:
        return StepText.REST(span=_span(action.duration_s or 0))
    charges = action.current_a > 0
    text: str = (StepText.CHARGE if charges else StepText.DISCHARGE)(
        current_a=abs(action.current_a), voltage_v=limits.high_v if charges else limits.low_v
    )
    if action.taper_a:
        text = StepText.TAPERED(step=text, taper_a=action.taper_a)
    if action.percent is not None:
        text = StepText.AT_MOST(step=text, amount=f"{limits.spec.rated_ah * action.percent / 100:.4g} Ah")
    if action.duration_s is not None:
        text = StepText.AT_MOST(step=text, amount=_span(action.duration_s))
    return text


def steps_to_set(plan: Plan) -> list[str]:
    return [_step(action, plan.limits) for action in plan.actions]


def protections_to_set(plan: Plan) -> str:
    limits = plan.limits
    return StepText.PROTECTIONS(
        low_v=limits.low_v,
        high_v=limits.high_v,
        charge_a=limits.max_charge_a or 0,
        discharge_a=limits.max_discharge_a or 0,
        low_c=limits.min_temperature_c,
        high_c=limits.max_temperature_c,
    )
