"""Locking a channel whose output may still be on, and unloading one whose job has ended."""

import logging
from datetime import timedelta

from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from grading.roles import Actor, Role, require
from grading.services import audit
from instruments.models import Channel, Job
from instruments.services.dispatch import dispatch
from instruments.services.jobs import close_job

logger = logging.getLogger(__name__)

SILENT_AFTER = timedelta(seconds=120)
SILENT = "Its station has fallen silent during a job, so the output is not confirmed off. Check it by hand."


def _silent_jobs() -> QuerySet[Job]:
    return Job.objects.filter(state=Job.State.RUNNING, heartbeat_at__lt=timezone.now() - SILENT_AFTER)


@transaction.atomic
def lock_channel(channel: Channel, alarm: str) -> None:
    logger.critical("Channel %s is locked: %s", channel, alarm)
    channel.alarm = alarm
    channel.save(update_fields=["alarm"])
    audit.record("channel.locked", f"{channel} locked: {alarm}", actor=None, channel=channel.pk)


@transaction.atomic
def unlock_channel(*, channel: Channel, actor: Actor) -> None:
    """An engineer has seen that the output is off. That also ends a job whose station is silent."""
    require(actor, Role.ENGINEER)
    for job in _silent_jobs().select_for_update(no_key=True).filter(channel=channel):
        close_job(job, Job.State.FAILED, "Its station fell silent, and the output was checked by hand.", actor)
    channel.alarm = ""
    channel.save(update_fields=["alarm"])
    audit.record("channel.unlocked", f"{channel} unlocked", actor=actor, channel=channel.pk)
    dispatch()


@transaction.atomic
def mark_unloaded(*, channel: Channel, actor: Actor) -> None:
    """Say that the battery of the channel's last job has been taken off. Saying it twice does nothing."""
    require(actor, Role.OPERATOR)
    channel.refresh_from_db(from_queryset=Channel.objects.select_for_update(no_key=True))
    if battery := channel.awaiting_unload:
        channel.awaiting_unload = None
        channel.save(update_fields=["awaiting_unload"])
        audit.record("channel.unloaded", f"Taken off {channel}", actor=actor, battery=battery, channel=channel.pk)


@transaction.atomic
def raise_silence_alarms() -> None:
    """Runs away from the stations, since a dead PC cannot report itself. The alarm ends when the station is back."""
    silent = _silent_jobs()
    channels = Channel.objects.select_for_update(no_key=True)
    for channel in channels.filter(pk__in=silent.values("channel"), alarm=""):
        lock_channel(channel, SILENT)
    for channel in channels.filter(alarm=SILENT).exclude(pk__in=silent.values("channel")):
        unlock_channel(channel=channel, actor=None)
