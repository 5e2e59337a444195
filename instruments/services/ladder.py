"""The ladder as one job: the pulse test, then the two-stage test, ended as soon as the grade is certain."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from django.db.models import QuerySet
from django.utils import timezone

from estimation.errors import InputError
from estimation.screening.sweeps import SETTLING_S
from grading.decision.conclusion import best_grade, holds_that_matter
from grading.decision.findings import Hold
from grading.decision.grades import GRADES, RECYCLE, rank
from grading.decision.rules import Rules
from grading.evidence.base import Case
from grading.evidence.estimate import PulseEstimate, judge_interval
from grading.evidence.kinds import findings_of
from grading.evidence.readings import Reading as ReadingInHand
from grading.evidence.readings import Readings
from grading.evidence.resistance import RESISTANCES
from grading.models import Battery, Reading
from grading.models.evidence import Source
from grading.models.screening import ScreeningModel
from grading.prepared import prepared
from grading.services.estimates import Screener, capacity_tests
from grading.services.inputs import case_of
from grading.services.policies import policy_for
from grading.services.pulse_tests import LADDER_PROCEDURE, SAME_STATE_WITHIN, SCREENING_PROCEDURE, read_pulses
from grading.services.responses import CURVE_MINUTES, ladder_currents_a, read_curves
from grading.services.verification import Acir, setup_name
from instruments.models import Channel, Job
from instruments.models.equipment import EQUIPMENT
from instruments.procedures.shipped import SHIPPED, Definition
from instruments.runner.checkpoint import Finding
from instruments.runner.journal import read_journal
from instruments.runner.wording import RunRemark
from instruments.services.day_checks import ladders_ahead
from instruments.services.dispatch import why_unfit
from instruments.services.procedures import plan_for

logger = logging.getLogger(__name__)

Kind = ScreeningModel.Kind
_LADDER, _SCREENING = SHIPPED[LADDER_PROCEDURE].definition, SHIPPED[SCREENING_PROCEDURE].definition
# Both begin with the AC-IR.
WITH_PULSES = _SCREENING | {"title": _LADDER["title"], "steps": [*_SCREENING["steps"], *_LADDER["steps"][1:]]}
# With a little to spare, so that the window is whole however the samples fall.
CURVE_S = SETTLING_S + 60 * CURVE_MINUTES + 30


@prepared
def enabled_channels() -> QuerySet[Channel]:
    return Channel.objects.filter(enabled=True).select_related(*EQUIPMENT)


def runs_somewhere(definition: Definition, battery: Battery, channel: Channel | None = None) -> bool:
    """Whether a channel that the station itself drives can run it, of all or of just this one."""
    with suppress(InputError):
        plan = plan_for(definition, battery.type)
        return any(
            not one.cycler.scheduled and not why_unfit(one, plan, battery)
            for one in ([channel] if channel else enabled_channels())
        )
    return False


def definition_for(battery: Battery, definition: Definition, channel: Channel | None) -> Definition:
    """The ladder begins with pulses where a model can read them and a channel can give them."""
    if definition != _LADDER or capacity_tests().filter(battery=battery).exists():
        return definition
    has_model = battery.type.screening_models.filter(state=ScreeningModel.State.ACTIVE, kind=Kind.PULSES).exists()
    return WITH_PULSES if has_model and runs_somewhere(WITH_PULSES, battery, channel) else definition


def _is_about_acir(hold: Hold) -> bool:
    return bool(hold.criterion) and hold.message.values["label"] == RESISTANCES[Reading.Kind.ACIR]


@dataclass(frozen=True)
class EarlyStopping:
    """Judges a running ladder from its journal and the evidence in hand. The assessment judges again what is stored."""

    screeners: Sequence[Screener]
    case: Case
    rules: Rules
    journal: Path
    currents_a: tuple[float, float]
    known_acir: Acir
    # The channel's own, as its readings will name it.
    instruments: Sequence[dict[str, Any]]
    # How many ladders were under way in its set-up when it began.
    ahead: int
    # Otherwise it has been connected afresh already, and a resistance that is still in doubt does not stop it.
    first_connection: bool
    sweep_s: float = CURVE_S

    def why_end(self, findings: Sequence[Finding]) -> RunRemark | None:
        try:
            return self._why_end(next((one for one in findings if one.kind == "acir"), None))
        except Exception:
            logger.exception("The grade could not be judged, so the test goes on")
            return None

    def _case_with(self, acir: Finding | None) -> Case:
        """Without the estimate of any earlier test."""
        readings = self.case.of(Readings).readings
        if acir:
            newest = max((one.id for one in readings), default=0) + 1
            conditions = (None, acir.soc_percent, acir.temperature_c)
            origin = (Source.BENCH, tuple(self.instruments))
            readings += (ReadingInHand(Reading.Kind.ACIR, acir.value, *conditions, *origin, id=newest),)
        return replace(self.case, evidence=(Readings(readings), PulseEstimate(), *self.case.evidence))

    def _why_end(self, acir: Finding | None) -> RunRemark | None:
        found = findings_of(self._case_with(acir), self.rules)
        holds = holds_that_matter(found)
        best = GRADES[0] if holds else best_grade(found)
        if best == RECYCLE:
            return RunRemark.CONDEMNED
        if acir and self.first_connection and any(map(_is_about_acir, holds)):
            return RunRemark.READS_HIGH
        read = Acir.read_by(acir.value, self.instruments) if acir else self.known_acir
        return RunRemark.ENDED_EARLY if self._is_settled(read, best) else None

    def _is_settled(self, acir: Acir, best: str) -> bool:
        if not (self.screeners and (log := read_journal(self.journal))):
            return False
        settled = False
        for screener in self.screeners:
            of_curves = screener.model.kind == Kind.CURVES
            test = (
                read_curves(log, self.currents_a) if of_curves else read_pulses(log, screener.rated_ah, of_ladder=True)
            )
            if not test.sweeps and test.voltages_v is None:
                continue
            found = (screened := screener.screen(test, acir)).estimate
            if found is None or found.soh_percent is None or found.low is None or found.high is None:
                continue
            checked_by_others = screened.awaits_only_checks and self.ahead >= screened.verification.checks_wanted
            if screened.why_measure and not checked_by_others:
                return False
            criterion = judge_interval(found.soh_percent, found.low, found.high, self.rules)
            settled = not criterion.in_doubt or rank(criterion.grade) <= rank(best)
        return settled


def _screeners(battery: Battery, channel: Channel, rules: Rules, setup: str) -> list[Screener]:
    if "cell_spread" in rules.required and battery.type.series > 1:
        return []
    models = battery.type.screening_models.filter(
        state=ScreeningModel.State.ACTIVE, simulated=channel.station.simulated
    )
    return [
        Screener.of(model, battery, setup, timezone.localdate()) for kind in Kind for model in models.filter(kind=kind)
    ]


def _cleared_for_retest(battery: Battery) -> bool:
    """An engineer wants it tested for reuse, whatever condemned it."""
    override = battery.assessment.inputs.get("override") if battery.assessment else None
    return bool(override and override["grade"] != RECYCLE and not override.get("lapsed"))


def early_stopping_of(job: Job, journal: Path) -> EarlyStopping | None:
    """None if nothing may end this job early."""
    battery, channel = job.battery, job.channel
    if channel is None or job.definition not in (_LADDER, WITH_PULSES) or job.resume_step > 1:
        return None
    if capacity_tests().filter(battery=battery).exists() or _cleared_for_retest(battery):
        return None
    rules = policy_for(battery).parsed_rules()
    setup = setup_name(battery, [channel.cycler.record()], timezone.now(), Source.BENCH)
    try:
        screeners, case = _screeners(battery, channel, rules, setup), case_of(battery)
    except (InputError, OSError):
        logger.exception("A screening model or the evidence cannot be read, so the test runs to its end")
        return None
    readings = battery.readings.filter(kind=Reading.Kind.ACIR, voided_at=None, simulated=channel.station.simulated)
    acir = readings.filter(taken_at__gte=timezone.now() - SAME_STATE_WITHIN).order_by("taken_at").last()
    first = not battery.jobs.filter(procedure=LADDER_PROCEDURE, state=Job.State.DONE).exists()
    return EarlyStopping(
        screeners,
        case,
        rules,
        journal,
        ladder_currents_a(battery.type),
        Acir.of(acir),
        instruments=[used.record() for used in channel.instruments()],
        ahead=ladders_ahead(battery, setup, timezone.localdate(), job.started_at or timezone.now()) if screeners else 0,
        first_connection=first,
    )
