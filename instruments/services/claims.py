"""Claiming a running job for one thread of one station, and ending the claim, on any kind of cycler."""

import logging
from contextlib import ExitStack, closing, suppress
from dataclasses import asdict, dataclass
from datetime import timedelta

from django.db.models import Q, QuerySet
from django.utils import timezone

from estimation.messages import Message
from instruments.models import Job
from instruments.models.jobs import CHANNEL_EQUIPMENT
from instruments.runner.journal import Journal
from instruments.runner.stops import BenchFault, SafetyStop
from instruments.services.attempts import Outcome, journal_path
from instruments.services.conclusion import NOT_OFF, conclude
from instruments.services.heartbeat import Watch, is_watched, watching
from instruments.services.jobs import expire_confirmations
from instruments.services.polling import shutting_down
from instruments.services.wording import JobEnd

logger = logging.getLogger(__name__)

PRESUMED_DEAD_AFTER = timedelta(seconds=60)


@dataclass(frozen=True)
class Claim:
    watch: Watch
    # Or why it cannot be opened.
    journal: Journal | OSError
    # No worker has had this attempt before. Only then may its test be started.
    fresh: bool


def unattended() -> QuerySet[Job]:
    """Running jobs that no worker has claimed, or whose worker has fallen silent."""
    silent = Q(heartbeat_at__lt=timezone.now() - PRESUMED_DEAD_AFTER)
    return Job.objects.filter(Q(started_at=None) | silent, state=Job.State.RUNNING)


def _began_here(job: Job) -> bool:
    with suppress(OSError):
        return journal_path(job).stat().st_size > 0
    return False


def claim(job_id: int, held: ExitStack, heartbeat_s: float) -> Claim | None:
    """None if the job is not to be run, or is in the hands of a live worker. It lasts as long as `held`."""
    if is_watched(job_id):
        return None
    expire_confirmations(Job.objects.filter(pk=job_id))
    job = (
        Job.objects.select_related("battery__type", *CHANNEL_EQUIPMENT)
        .filter(pk=job_id, state=Job.State.RUNNING)
        .first()
    )
    if job is None or shutting_down.is_set() or not (_began_here(job) or unattended().filter(pk=job_id).exists()):
        return None
    journal: Journal | OSError
    try:
        journal = held.enter_context(closing(Journal(journal_path(job))))
    except BlockingIOError:
        return None
    except OSError as error:
        journal = error
    now, this_attempt = timezone.now(), {"pk": job_id, "attempt": job.attempt, "state": Job.State.RUNNING}
    fresh = Job.objects.filter(started_at=None, **this_attempt).update(started_at=now, heartbeat_at=now)
    # A journal that nobody holds proves at once that its worker is dead. Without one, only a long silence does.
    dead = Job.objects.all() if isinstance(journal, Journal) and journal.size else unattended()
    if not fresh and not dead.filter(**this_attempt).update(heartbeat_at=now):
        return None
    job.started_at = job.started_at or now
    return Claim(held.enter_context(watching(job, heartbeat_s)), journal, bool(fresh))


def reason_of(fault: Exception) -> Message:
    if isinstance(fault, OSError):
        return JobEnd.DISK_FAILED(reason=str(fault.strerror or fault))
    if isinstance(fault, BenchFault | SafetyStop) and fault.reason.code:
        return fault.reason
    return JobEnd.FAULT(reason=str(fault))


def outcome_of_fault(job: Job, fault: Exception, where: str) -> Outcome:
    if not isinstance(fault, BenchFault | SafetyStop | OSError):
        logger.exception("%s failed", job)
    state = Job.State.SAFETY_STOP if isinstance(fault, SafetyStop) else Job.State.FAILED
    return Outcome.of(state, reason_of(fault), where)


def note_outcome(journal: Journal | OSError, outcome: Outcome) -> None:
    if isinstance(journal, Journal):
        with suppress(OSError):
            journal.note("outcome", asdict(outcome))


def finish(watch: Watch, outcome: Outcome, *, off: bool) -> None:
    """Hands the output and the battery over to the station's monitor, then records the end, which may wait long."""
    if outcome.state == Job.State.SAFETY_STOP or not off:
        watch.alarm = f"{watch.channel}: {outcome.message} {'' if off else NOT_OFF}".strip()
    watch.message, watch.driving, watch.output_unconfirmed = "Storing the results.", False, not off
    conclude(watch.job, outcome, journal_path(watch.job), off=off)
