"""What a station watches besides its running tests: Stop all, interlocks, hung tests, outputs and loaded batteries."""

import time
from functools import partial

from django.db.models import QuerySet
from django.utils import timezone

from estimation.errors import InputError
from instruments.models import Alerting, Channel, Interlock, Job, Station
from instruments.models.equipment import EQUIPMENT
from instruments.models.jobs import CHANNEL_EQUIPMENT
from instruments.services import alerting
from instruments.services.alarms import end_alarms, raise_alarm, standing
from instruments.services.channels import ON_THE_CLOCK, loaded_channels, lock_channel
from instruments.services.execution import switch_off
from instruments.services.heartbeat import Watch, watches
from instruments.services.heat_watch import HeatWatch
from instruments.services.interlocks import InterlockWatch
from instruments.services.polling import Pollers, flush_writes, queue_write, start_polling, unwritten_alarms
from instruments.services.resumption import interrupted_jobs, resume_unattended
from instruments.services.stop_signal import StopListener
from instruments.services.wording import BenchAlarm

CHECK_EVERY_S, LISTEN_EVERY_S, LOOK_EVERY_S, RETRY_OFF_EVERY_S, MAIL_EVERY_S = 0.5, 0.25, 2.0, 3.0, 10.0
# Longer than any exchange may take with all its retries.
STALLED_AFTER_S = 30.0
OUTAGE_AFTER_S = 45.0
_RESUMING_TURN_S, _PAUSE_S = 2.0, 10.0


def _note_off(channel: Channel) -> None:
    """Ends the not-off alarm. The channel stays locked, unless a power cut explains why its cycler did not answer."""
    not_off = standing(BenchAlarm.NOT_OFF).filter(channel=channel)
    if not_off.exists() and not interrupted_jobs().filter(channel=channel).exists():
        lock_channel(channel, BenchAlarm.OFF_LATE())
    end_alarms(not_off)


def _retry_off(_: int, channel: Channel) -> None:
    here = [watch for watch in watches() if watch.channel == channel]
    if not any(watch.driving and not watch.stalled for watch in here) and switch_off(channel):
        for watch in here:
            watch.output_unconfirmed = False
        queue_write(partial(_note_off, channel))


class StationMonitor:
    """Runs each check in a thread. Only `look` uses the database; the others go on with what it last read."""

    def __init__(self, stations: QuerySet[Station]) -> None:
        self._stations = stations
        self._listener, self._interlocks, self._heat = StopListener(), InterlockWatch(), HeatWatch()
        self._retries: Pollers[int, Channel] = Pollers("switching off", _retry_off, RETRY_OFF_EVERY_S)
        self._loaded: list[Channel] = []
        self._not_off: list[Channel] = []
        # Runs that are done with their instruments, by `id`, until `_loaded` has been read after their end was written.
        self._ended: dict[int, Watch] = {}
        self._checked_at = self._written_at = time.monotonic()
        self._outage_mail = alerting.OutageMail()

    def start(self) -> None:
        start_polling("monitor", self.check, CHECK_EVERY_S)
        start_polling("listener for Stop all", self._listener.listen, LISTEN_EVERY_S)
        start_polling("look at its channels", self.look, LOOK_EVERY_S)
        start_polling("alarm mail", alerting.mail_overdue_alarms, MAIL_EVERY_S)
        start_polling("alarm mail without the database", self._mail_in_outage, MAIL_EVERY_S)

    def _mail_in_outage(self) -> None:
        if time.monotonic() - self._written_at > OUTAGE_AFTER_S:
            alarms = [*unwritten_alarms(), *(watch.alarm for watch in watches() if watch.alarm)]
            if alarms or watches() or self._loaded:
                self._outage_mail.send(self._listener.stations, sum(watch.driving for watch in watches()), alarms)

    def _stop_stalled(self) -> None:
        # If the whole process stood still, each run notices that itself.
        paused, self._checked_at = time.monotonic() - self._checked_at > _PAUSE_S, time.monotonic()
        for watch in watches():
            if paused:
                watch.note_life()
            if watch.driving and not watch.stalled and (idle_s := watch.idle_s()) > STALLED_AFTER_S:
                watch.stalled = watch.output_unconfirmed = True
                watch.stop.ask(f"An instrument gave no reply for {idle_s:.0f} s", Job.State.FAILED)
                alarm = BenchAlarm.STALLED(seconds=idle_s)
                queue_write(partial(lock_channel, watch.channel, alarm), f"{watch.channel}: {alarm}")

    def check(self) -> None:
        self._interlocks.check()
        self._stop_stalled()
        # A job's end may wait long to be written, and its battery and output cannot.
        ending = [watch for watch in watches() if (watch.stalled or not watch.driving) and watch.on_the_clock]
        unconfirmed = [*self._not_off, *(watch.channel for watch in ending if watch.output_unconfirmed)]
        self._retries.keep({channel.pk: channel for channel in unconfirmed})
        self._ended.update({id(watch): watch for watch in ending})
        ended = [(watch.channel, watch.job.battery) for watch in self._ended.copy().values()]
        loaded = [(channel, channel.awaiting_unload) for channel in self._loaded if channel.awaiting_unload]
        self._heat.keep([*loaded, *ended])

    def _resume(self, station_ids: list[int]) -> None:
        jobs = interrupted_jobs().filter(channel__station__in=station_ids).order_by("?")
        until = time.monotonic() + _RESUMING_TURN_S
        for job in jobs.select_related("battery", *CHANNEL_EQUIPMENT):
            channel = job.channel
            assert channel is not None
            if time.monotonic() > until:  # Findings wait to be written meanwhile.
                return
            # After a power cut the logger may take longer to start than the PC.
            if channel.temperature_input and channel in self._loaded and not self._heat.reads(channel):
                continue
            try:
                resume_unattended(job)
            except InputError as error:
                Job.objects.filter(pk=job.pk).update(interrupted_at=None)
                raise_alarm(channel, BenchAlarm.NOT_RESUMED(battery=job.battery.serial, reason=str(error)))

    def look(self) -> None:
        """Reloads what the other checks watch, then writes their findings. Reads come first, since writes may wait."""
        stations = dict(self._stations.all().values_list("pk", "name"))
        here, self._listener.stations = list(stations), sorted(stations.values())
        interlocks = Interlock.objects.filter(station__in=here, enabled=True)
        self._interlocks.keep(list(interlocks.select_related("logger", "station")))
        written = self._ended.copy().keys() - set(map(id, watches()))
        loaded = loaded_channels().filter(station__in=here)
        self._loaded = list(loaded.select_related("station", "logger", "awaiting_unload__type"))
        for key in written:
            del self._ended[key]
        not_off = Channel.objects.filter(ON_THE_CLOCK, station__in=here, alarms__in=standing(BenchAlarm.NOT_OFF))
        self._not_off = list(not_off.select_related(*EQUIPMENT))
        self._outage_mail.alerting = Alerting.current()
        flush_writes()
        Station.objects.filter(pk__in=here).update(seen_at=timezone.now())
        self._written_at = time.monotonic()
        end_alarms(standing(BenchAlarm.INTERLOCK).filter(station__in=here, interlock__enabled=False))
        self._heat.report_unwatched(here)
        self._resume(here)
