"""Locking a channel that needs a person, and unloading one whose job has ended."""

from datetime import timedelta

from django.db.models import Q, QuerySet
from django.utils import timezone

from grading.roles import Actor, Role, require
from grading.services import audit
from grading.transactions import lock_row, write_transaction
from instruments.models import Channel, Job, Station
from instruments.services.alarms import acknowledge_alarm, end_alarms, raise_alarm, standing, unacknowledged
from instruments.services.dispatch import dispatch
from instruments.services.jobs import close_job
from instruments.services.wording import BenchAlarm, JobEnd

# Longer than a write may wait for the database.
SILENT_AFTER = timedelta(seconds=45)
SILENT = BenchAlarm.SILENT()
# The others are virtual, and either have no wall clock or are no longer served.
ON_THE_CLOCK = Q(station__simulated=False) | Q(station__real_time=True, enabled=True)


def _silent_jobs() -> QuerySet[Job]:
    return Job.objects.filter(state=Job.State.RUNNING, heartbeat_at__lt=timezone.now() - SILENT_AFTER)


def loaded_channels() -> QuerySet[Channel]:
    """Those with a battery that no job guards, and a sensor to watch it by."""
    return Channel.objects.filter(ON_THE_CLOCK).exclude(awaiting_unload=None).exclude(temperature_input=None)


def lock_channel(channel: Channel, alarm: str) -> None:
    raise_alarm(channel, alarm, locks=True)


@write_transaction
def unlock_channel(*, channel: Channel, actor: Actor) -> None:
    """An engineer has seen that the output is off and the channel is safe. That also ends a job that hangs."""
    require(actor, Role.ENGINEER)
    stalled = standing(BenchAlarm.STALLED).filter(channel=channel).exists()
    hung = Job.objects.filter(state=Job.State.RUNNING) if stalled else _silent_jobs()
    for job in hung.select_for_update(no_key=True).filter(channel=channel):
        close_job(job, Job.State.FAILED, JobEnd.STATION_SILENT(), actor)
    end_alarms(channel.alarms.filter(locks=True), actor)
    for alarm in unacknowledged().filter(channel=channel, locks=True) if actor else ():
        acknowledge_alarm(alarm=alarm, actor=actor)
    channel.alarm = ""
    channel.save(update_fields=["alarm"])
    audit.record("channel.unlocked", f"{channel} unlocked", actor=actor, channel=channel.pk)
    dispatch()


@write_transaction
def mark_unloaded(*, channel: Channel, actor: Actor) -> None:
    """Say that the battery of the channel's last job has been taken off. Saying it twice does nothing."""
    require(actor, Role.OPERATOR)
    lock_row(channel)
    if battery := channel.awaiting_unload:
        channel.awaiting_unload = None
        channel.save(update_fields=["awaiting_unload"])
        end_alarms(standing(BenchAlarm.UNWATCHED).filter(channel=channel), actor)
        audit.record("channel.unloaded", f"Taken off {channel}", actor=actor, battery=battery, channel=channel.pk)


def raise_silence_alarms() -> None:
    """Runs away from the stations, since a dead PC cannot report itself. The alarm ends when the station is back."""
    silent, known = _silent_jobs().values("channel"), standing(BenchAlarm.SILENT)
    for channel in Channel.objects.filter(pk__in=silent).exclude(alarms__in=known).select_related("station"):
        lock_channel(channel, SILENT)
    end_alarms(known.exclude(channel__in=silent))
    away = Station.objects.filter(seen_at__lt=timezone.now() - SILENT_AFTER, pk__in=loaded_channels().values("station"))
    for station in away.exclude(alarms__in=standing(BenchAlarm.STATION_SILENT)):
        raise_alarm(station, BenchAlarm.STATION_SILENT())
    end_alarms(standing(BenchAlarm.STATION_SILENT).exclude(station__in=away))
