"""The ladder as one job: the pulse test, then the two-stage test, ended as soon as an estimate settles the grade."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from django.utils import timezone

from estimation.errors import InputError
from estimation.messages import Message
from estimation.screening.sweeps import SETTLING_S
from grading.decision.rules import Rules
from grading.evidence.estimate import judge_interval
from grading.models import Battery, Reading
from grading.models.evidence import Source
from grading.models.screening import ScreeningModel
from grading.services.estimates import Screener, capacity_tests
from grading.services.policies import policy_for
from grading.services.proofs import setup_name
from grading.services.pulse_tests import LADDER_PROCEDURE, SAME_STATE_WITHIN, SCREENING_PROCEDURE, read_pulses
from grading.services.responses import CURVE_MINUTES, ladder_currents_a, read_curves
from instruments.models import Channel, Job
from instruments.procedures.shipped import SHIPPED, Definition
from instruments.runner.checkpoint import Finding
from instruments.runner.journal import read_journal
from instruments.services.dispatch import why_unfit
from instruments.services.procedures import plan_for

logger = logging.getLogger(__name__)

Kind = ScreeningModel.Kind
_LADDER, _SCREENING = SHIPPED[LADDER_PROCEDURE][1], SHIPPED[SCREENING_PROCEDURE][1]
# Both begin with the AC-IR.
WITH_PULSES = _SCREENING | {"title": _LADDER["title"], "steps": [*_SCREENING["steps"], *_LADDER["steps"][1:]]}
# With a little to spare, so that the window is whole however the samples fall.
CURVE_S = SETTLING_S + 60 * CURVE_MINUTES + 30


def runs_somewhere(definition: Definition, battery: Battery, channel: Channel | None = None) -> bool:
    """Whether a channel that the station itself drives can run it, of all or of just this one."""
    with suppress(InputError):
        plan = plan_for(definition, battery.type)
        driven = Channel.objects.filter(enabled=True).select_related("station", "cycler", "meter", "logger")
        return any(
            not one.cycler.scheduled and not why_unfit(one, plan, battery)
            for one in ([channel] if channel else driven.iterator())
        )
    return False


def definition_for(battery: Battery, definition: Definition, channel: Channel | None) -> Definition:
    """The ladder begins with pulses where a model can read them and a channel can give them."""
    if definition != _LADDER or capacity_tests().filter(battery=battery).exists():
        return definition
    has_model = battery.type.screening_models.filter(state=ScreeningModel.State.ACTIVE, kind=Kind.PULSES).exists()
    return WITH_PULSES if has_model and runs_somewhere(WITH_PULSES, battery, channel) else definition


@dataclass(frozen=True)
class Climb:
    """Judges a running ladder from its journal alone. The assessment judges it again from what is stored."""

    screeners: Sequence[Screener]
    rules: Rules
    journal: Path
    currents_a: tuple[float, float]
    known_acir_ohm: float
    sweep_s: float = CURVE_S

    def is_settled(self, findings: Sequence[Finding]) -> bool:
        try:
            return self._is_settled(findings)
        except Exception:
            logger.exception("No estimate could be made, so the test goes on")
            return False

    def _is_settled(self, findings: Sequence[Finding]) -> bool:
        if not (log := read_journal(self.journal)):
            return False
        acir_ohm = next((one.value for one in findings if one.kind == "acir"), self.known_acir_ohm)
        settled = False
        for screener in self.screeners:
            of_curves = screener.model.kind == Kind.CURVES
            test = (
                read_curves(log, self.currents_a) if of_curves else read_pulses(log, screener.rated_ah, of_ladder=True)
            )
            if not test.sweeps and test.voltages_v is None:
                continue
            found = screener.estimate(test, acir_ohm)
            if isinstance(found, Message) or found.soh_percent is None or found.low is None or found.high is None:
                continue
            if screener.why_measure:
                return False
            settled = not judge_interval(found.soh_percent, found.low, found.high, self.rules).in_doubt
        return settled


def climb_of(job: Job, journal: Path) -> Climb | None:
    """None if no estimate may end this job."""
    battery, channel, now = job.battery, job.channel, timezone.now()
    if channel is None or job.definition not in (_LADDER, WITH_PULSES) or job.resume_step > 1:
        return None
    rules = policy_for(battery).parsed_rules()
    needs_discharge = "cell_spread" in rules.required and battery.type.series > 1
    if needs_discharge or capacity_tests().filter(battery=battery).exists():
        return None
    simulated = channel.station.simulated
    models = battery.type.screening_models.filter(state=ScreeningModel.State.ACTIVE, simulated=simulated)
    setup = setup_name(battery, [channel.cycler.record()], now, Source.BENCH)
    try:
        screeners = [Screener.of(model, battery, setup) for kind in Kind for model in models.filter(kind=kind)]
    except (InputError, OSError):
        logger.exception("A screening model cannot be read, so the test runs to its end")
        return None
    readings = battery.readings.filter(kind=Reading.Kind.ACIR, voided_at=None, simulated=simulated)
    acir = readings.filter(taken_at__gte=now - SAME_STATE_WITHIN).order_by("taken_at").last()
    currents_a = ladder_currents_a(battery.type)
    return Climb(screeners, rules, journal, currents_a, acir.value if acir else np.nan) if screeners else None
