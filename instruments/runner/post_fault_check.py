"""Reads a battery once more after a bench fault ended its run, since that fault may have hidden one of its own."""

from contextlib import closing, suppress

from estimation.messages import Message
from instruments.procedures.plan import Plan
from instruments.runner import guards
from instruments.runner.journal import Sample
from instruments.runner.sharing import SharedLogger
from instruments.runner.stops import SafetyStop
from instruments.runner.wiring import Wiring


def _read_and_check(wiring: Wiring, plan: Plan, logger: SharedLogger, sensor: int) -> Message | None:
    try:
        guards.check_overheating(logger.scan(sensor, ())[0], plan.limits)
        # With the output off, the terminals alone do not tell a ruined battery from a lead that has come away.
        if plan.peak_a and (taps := wiring.taps_for(plan.limits.spec.series)):
            with closing(wiring.connect_cycler()) as cycler:
                sample = Sample(0, 0, cycler.measure()[0], *logger.scan(sensor, taps))
            guards.check_window(sample, plan.limits)
    except SafetyStop as stop:
        return stop.reason
    return None


def exceeded_limit(wiring: Wiring, plan: Plan) -> Message | None:
    """The limit that two consecutive readings exceed, or None. Nothing is switched on."""
    if not (sensor := wiring.temperature_input):
        return None
    # A reading that fails is no evidence against the battery.
    with suppress(Exception), SharedLogger.using(wiring.logger, wiring.logger_driver, wiring.logger_serial) as logger:
        return _read_and_check(wiring, plan, logger, sensor) and _read_and_check(wiring, plan, logger, sensor)
    return None
