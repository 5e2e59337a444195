"""Running a job on the station that is wired to its channel. The output goes off before anything is recorded."""

import logging
import threading
from contextlib import closing
from datetime import timedelta
from pathlib import Path

from django.conf import settings
from django.db import DatabaseError, connection, transaction
from django.db.models import Q, QuerySet
from django.utils import timezone

from estimation.errors import InputError
from instruments.models import Channel, Job
from instruments.runner.bench import VisaBench, Wiring, confirm_off
from instruments.runner.journal import Journal
from instruments.runner.steps import Run
from instruments.runner.stops import BenchFault, Interrupted, SafetyStop
from instruments.services.channels import lock_channel
from instruments.services.jobs import close_job, lock_job
from instruments.services.procedures import plan_of
from instruments.services.results import record_results, record_safety_stop

logger = logging.getLogger(__name__)

HEARTBEAT_S = 1.0
PRESUMED_DEAD_AFTER = timedelta(seconds=60)
shutting_down = threading.Event()


def wiring_of(channel: Channel) -> Wiring:
    return Wiring(
        cycler=channel.cycler.resource,
        cycler_serial=channel.cycler.serial,
        meter=channel.meter.resource if channel.meter else "",
        logger=channel.logger.resource if channel.logger else "",
        temperature_input=channel.temperature_input,
        tap_inputs=tuple(channel.tap_inputs),
        virtual=channel.station.simulated,
    )


def unattended() -> QuerySet[Job]:
    """Running jobs that no worker has claimed, or whose worker has died."""
    silent = Q(heartbeat_at__lt=timezone.now() - PRESUMED_DEAD_AFTER)
    return Job.objects.filter(Q(started_at=None) | silent, state=Job.State.RUNNING)


def _journal_path(job: Job) -> Path:
    folder = settings.CELLGRADE_HOME / "journals"
    folder.mkdir(exist_ok=True)
    return folder / f"job-{job.pk}-{job.attempt}.csv"


def _report_until(finished: threading.Event, job: Job, run: Run) -> None:
    """In a thread of its own, so that a slow database never delays the safety checks."""
    mine = Job.objects.filter(pk=job.pk, attempt=job.attempt, state=Job.State.RUNNING, abort_requested=False)
    while not finished.wait(HEARTBEAT_S):
        progress = {"progress_percent": run.progress_percent, "latest": run.latest_values()}
        try:
            if shutting_down.is_set() or not mine.update(heartbeat_at=timezone.now(), message=run.position, **progress):
                run.stop.set()
        except DatabaseError:
            connection.close()
    connection.close()


def _perform(job: Job, run: Run, wiring: Wiring) -> tuple[str, str]:
    finished = threading.Event()
    threading.Thread(target=_report_until, args=(finished, job, run), daemon=True).start()
    try:
        with closing(Journal(_journal_path(job))) as journal, closing(VisaBench(wiring, run.plan)) as bench:
            run.execute(bench, journal)
    except SafetyStop as stop:
        return Job.State.SAFETY_STOP, f"{stop} Stopped at {run.position}."
    except Interrupted:
        if shutting_down.is_set():
            return Job.State.FAILED, f"The station was shut down at {run.position}."
        return Job.State.ABORTED, f"Aborted at {run.position}."
    except Exception as fault:
        if not isinstance(fault, BenchFault | OSError):
            logger.exception("%s failed", job)
        return Job.State.FAILED, f"{fault} Stopped at {run.position}."
    finally:
        finished.set()
    return Job.State.DONE, "Finished."


def run_job(job_id: int) -> None:
    """Claim the job, so that a second message for it does nothing. One whose worker died is only made safe."""
    now = timezone.now()
    fresh = unattended().filter(pk=job_id, started_at=None).update(started_at=now, heartbeat_at=now)
    if not fresh and not unattended().filter(pk=job_id).update(heartbeat_at=now):
        return
    job = Job.objects.get(pk=job_id)
    assert job.channel is not None
    wiring, run = wiring_of(job.channel), None
    state, message = str(Job.State.FAILED), "Its worker died."
    try:
        if fresh:
            run = Run(plan_of(job), threading.Event())
            state, message = _perform(job, run, wiring)
    except InputError as error:
        message = str(error)
    finally:
        if not confirm_off(wiring):
            lock_channel(job.channel, "The cycler did not confirm that its output is off. Check it by hand.")
    with transaction.atomic():
        lock_job(job)
        if job.state != Job.State.RUNNING:
            return
        if state == Job.State.DONE:
            job.progress_percent = 100
        close_job(job, state, message)
        if state == Job.State.SAFETY_STOP:
            record_safety_stop(job)
    if run:
        with transaction.atomic():
            record_results(job, run, _journal_path(job))
        _journal_path(job).unlink(missing_ok=True)
