"""Whether a battery with an estimated grade can wait, off its channel, for the day's check tests on others."""

from datetime import date, datetime

from django.utils import timezone

from grading.decision.grades import rank
from grading.models import Assessment, Battery
from grading.models.evidence import Source
from grading.models.screening import ScreeningModel
from grading.services.pulse_tests import LADDER_PROCEDURE
from grading.services.verification import DayVerification, setup_name
from instruments.models import Job
from instruments.models.jobs import OPEN
from instruments.services.dispatch import TESTABLE


def ladders_ahead(battery: Battery, setup: str, day: date, before: datetime) -> int:
    """Other batteries' ladders that began in this set-up on that day, and are still running."""
    running = Job.objects.filter(procedure=LADDER_PROCEDURE, state=Job.State.RUNNING, started_at__date=day)
    alike = running.filter(battery__type=battery.type_id, battery__lot=battery.lot_id, started_at__lt=before)
    return sum(
        setup_name(battery, [job.channel.cycler.record()], before, Source.BENCH) == setup
        for job in alike.exclude(battery=battery).select_related("channel__cycler")
        if job.channel
    )


def waits_for_checks(assessment: Assessment) -> bool:
    """Whether others' tests may yet make its grade final, so that it needs none of its own."""
    battery, estimate, criteria = assessment.battery, assessment.inputs.get("estimate"), assessment.result["criteria"]
    if not (estimate and estimate.get("awaits_checks")) or estimate["drawn_for_check"]:
        return False
    estimated = next(found for found in criteria if found["key"] == "soh_estimate")
    model = ScreeningModel.objects.get(pk=estimate["model_id"])
    clear = any(not found["in_doubt"] and rank(found["grade"]) >= rank(estimated["grade"]) for found in criteria)
    if not clear or model.state != ScreeningModel.State.ACTIVE:
        return False
    setup, day, conditions = estimate["setup"], date.fromisoformat(estimate["day"]), estimate["conditions"]
    alike = model.screenings.filter(setup=setup, tested_on=day, conditions=conditions, measured_soh_percent=None)
    others = alike.exclude(soh_percent=None).exclude(battery=battery).filter(battery__status__in=TESTABLE)
    queued = Job.objects.filter(procedure__in=ScreeningModel.FullTest.values, state__in=OPEN)
    coming = queued.filter(battery__in=others.values("battery")).values("battery").distinct().count()
    coming += ladders_ahead(battery, setup, day, timezone.now())
    return coming >= DayVerification.of(model, setup, day).under(conditions).checks_wanted
