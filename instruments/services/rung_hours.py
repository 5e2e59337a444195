"""A lot's channel time on each rung of the ladder, the time that it still needs, and its models' verification."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from django.db.models import Count, Max, Q

from estimation.errors import InputError
from grading.models import Battery, BatteryType, Lot, Measurement
from grading.models.evidence import Source
from grading.models.screening import Screening, ScreeningModel
from grading.services.confirmations import Confirmation, confirmation_of
from grading.services.pulse_tests import LADDER_PROCEDURE, SCREENING_PROCEDURE
from grading.services.verification import REFERENCE_CELLS, DayVerification
from instruments.models import Job
from instruments.models.jobs import OPEN
from instruments.procedures.shipped import SHIPPED
from instruments.services.procedures import expected_duration_s, plan_for

_MOST_CHECKS_SHOWN = 12
_RUNG_OF = {
    SCREENING_PROCEDURE: "pulses",
    ScreeningModel.FullTest.TWO_STAGE.value: "two_stage",
    LADDER_PROCEDURE: "two_stage",
}


@dataclass(frozen=True)
class RungHours:
    pulses: float
    short_curves: float
    two_stage: float
    other_tests: float
    # For open jobs, and for batteries that have had no test.
    left: float


@dataclass(frozen=True)
class VerificationProgress:
    model: str
    setup: str
    references: int
    needed: int = REFERENCE_CELLS


@dataclass(frozen=True)
class CheckProgress:
    model: str
    day: date
    conditions: str
    wanted: int
    shifted: bool


def _left_s(lot: Lot, mean_ladder_s: float | None) -> float:
    """A ladder is taken to last as long as those before it did, or as planned if it is the first."""
    left_s, open_jobs = 0.0, Job.objects.filter(battery__lot=lot, state__in=OPEN)
    for procedure, planned_s, percent in open_jobs.values_list("procedure", "expected_duration_s", "progress_percent"):
        typical_s = mean_ladder_s if procedure == LADDER_PROCEDURE and not percent else None
        left_s += typical_s or planned_s * (1 - percent / 100)
    untested = lot.batteries.filter(status=Battery.Status.RECEIVED, assessment__soh_percent=None)
    untested = untested.exclude(pk__in=open_jobs.values("battery")).order_by()
    for type_id, count in untested.values_list("type").annotate(Count("id")):
        with suppress(InputError):  # The bench cannot test this type.
            planned_s = plan_for(SHIPPED[LADDER_PROCEDURE].definition, BatteryType.objects.get(pk=type_id)).expected_s
            left_s += count * (mean_ladder_s or planned_s)
    return left_s


def rung_hours(lot: Lot) -> RungHours:
    """A curve that went on to a measured capacity counts as the third rung's."""
    pulses_s = expected_duration_s(SHIPPED[SCREENING_PROCEDURE].definition)
    ladders = Job.objects.filter(battery__lot=lot, procedure=LADDER_PROCEDURE)
    pulsed = set(ladders.filter(definition__has_key="resolution_mv").values_list("battery", flat=True))
    logs = Measurement.objects.filter(battery__lot=lot, source=Source.BENCH)
    spent_s, ladders_s = dict.fromkeys(("pulses", "short_curves", "two_stage", "other_tests"), 0.0), []
    for battery, procedure, purpose, duration_s in logs.values_list("battery", "procedure", "purpose", "duration_s"):
        name = procedure.rpartition(" v")[0]
        if name == LADDER_PROCEDURE and purpose != Measurement.Purpose.RECORD:
            ladders_s.append(duration_s)
            first_s = 0 if battery not in pulsed else duration_s if duration_s < 1.2 * pulses_s else pulses_s
            spent_s["pulses"] += first_s
            rung = "short_curves" if purpose == Measurement.Purpose.CHARACTERISATION else "two_stage"
            spent_s[rung] += duration_s - first_s
        else:
            spent_s[_RUNG_OF.get(name, "other_tests")] += duration_s
    left_s = _left_s(lot, sum(ladders_s) / len(ladders_s) if ladders_s else None)
    return RungHours(**{rung: seconds / 3600 for rung, seconds in spent_s.items()}, left=left_s / 3600)


def verifications_in(lot: Lot) -> list[VerificationProgress]:
    references = Screening.objects.filter(battery__lot=lot, reference=True, model__state=ScreeningModel.State.ACTIVE)
    measured = Count("id", filter=Q(soh_percent__isnull=False, measured_soh_percent__isnull=False))
    return [
        VerificationProgress(
            str(ScreeningModel.objects.get(pk=model)), setup.partition("; ")[2], min(count, REFERENCE_CELLS)
        )
        for model, setup, count in references.order_by("model", "setup")
        .values_list("model", "setup")
        .annotate(measured=measured)
    ]


def checks_in(lot: Lot) -> list[CheckProgress]:
    """Those of the last day on which the lot was screened, and any that batteries still wait for."""
    estimated = Screening.objects.filter(battery__lot=lot, model__state=ScreeningModel.State.ACTIVE, reference=False)
    estimated = estimated.exclude(soh_percent=None).exclude(tested_on=None)
    last_day = estimated.aggregate(last=Max("tested_on"))["last"]
    shown = estimated.filter(Q(tested_on=last_day) | Q(day_check=True, measured_soh_percent=None))
    keys, found = ("tested_on", "model", "setup", "conditions"), []
    for day, model_id, setup, conditions in shown.order_by(*keys).values_list(*keys).distinct()[:_MOST_CHECKS_SHOWN]:
        model = ScreeningModel.objects.get(pk=model_id)
        verification = DayVerification.of(model, setup, day).under(conditions)
        found.append(CheckProgress(str(model), day, conditions, verification.checks_wanted, verification.shifted))
    return found


def confirmations_for(lot: Lot) -> list[Confirmation]:
    return [confirmation_of(kind) for kind in BatteryType.objects.filter(pk__in=lot.batteries.values("type"))]
