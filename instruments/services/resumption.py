"""By a station's opt-in, queueing and confirming a test that a restart or a power cut broke off."""

from datetime import timedelta

from django.db import transaction
from django.db.models import F, QuerySet
from django.utils import timezone

from grading.services import audit
from grading.transactions import write_transaction
from instruments.models import Job
from instruments.services.alarms import why_interlocked
from instruments.services.dispatch import HELD_AS_UNSAFE, TESTABLE, why_unusable
from instruments.services.jobs import confirm_connection, lock_job, resume_job
from instruments.services.stop_signal import confirmed_before, last_stop_s

# A night. After longer, someone has probably been at the bench.
RESUMES_WITHIN = timedelta(hours=16)
# A test that itself brings the station or its supply down must not do so for ever.
MOST_RESUMES = 3
_RESUMED = "job.resumed_unattended"


def interrupted_jobs() -> QuerySet[Job]:
    """Those that may go on: nobody has said that the battery was taken off, or has started another job there."""
    return Job.objects.filter(
        ~HELD_AS_UNSAFE,
        state=Job.State.FAILED,
        interrupted_at__gt=timezone.now() - RESUMES_WITHIN,
        channel__station__resume_after_restart=True,
        channel__awaiting_unload=F("battery"),
        battery__status__in=TESTABLE,
    )


@write_transaction
def _resume_and_confirm(job: Job) -> None:
    lock_job(job)
    if not (channel := job.channel) or not interrupted_jobs().filter(pk=job.pk).exists():
        return
    called = Job.objects.filter(state=Job.State.WAITING, channel=channel)
    called.update(state=Job.State.QUEUED, channel=None, meter=None, message="Waiting for a free channel.")
    # For this one offer it comes first, and takes no other channel.
    asked = {"priority": job.priority, "requested_channel": job.requested_channel}
    Job.objects.filter(pk=job.pk).update(priority=2**15 - 1, requested_channel=channel)
    resume_job(job=job, actor=None)
    if job.state != Job.State.WAITING:  # Its meter is in use, so it is tried again later.
        transaction.set_rollback(True)
        return
    confirm_connection(job=job, serial=job.battery.serial, actor=None)
    Job.objects.filter(pk=job.pk).update(resumed_unattended=True, **asked)
    audit.record(_RESUMED, f"{job.procedure} test goes on after a restart", actor=None, battery=job.battery, job=job.pk)


def resume_unattended(job: Job) -> None:
    """The station still compares the battery's voltage with its last before any current flows."""
    assert job.channel is not None
    resumes = job.battery.events.filter(kind=_RESUMED, data__job=job.pk).count()
    if resumes >= MOST_RESUMES or confirmed_before(job, last_stop_s()):
        Job.objects.filter(pk=job.pk).update(interrupted_at=None)
    elif not (why_unusable(job.channel) or why_interlocked(job.channel.station)):
        _resume_and_confirm(job)
