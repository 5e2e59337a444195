"""Watching the temperature of batteries that are still connected although no job guards them."""

import time
from collections import defaultdict, deque
from collections.abc import Iterable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from grading.models import Battery, SafetyCheck
from grading.services.evidence import record_check
from instruments.models import Channel
from instruments.runner.sharing import SharedLogger
from instruments.services.alarms import end_alarms, raise_alarm, standing
from instruments.services.channels import lock_channel
from instruments.services.loggers import LoggerAddress, try_twice
from instruments.services.polling import Pollers, queue_write
from instruments.services.wording import BenchAlarm

READ_EVERY_S = 3.0
UNWATCHED_AFTER_S = 60.0
# A rise must go on through three windows and pass a hand's warmth, so that handling the sensor raises no alarm.
_RISE_C_PER_MIN, _RISE_WINDOW_S, _RISE_ABOVE_C = 4.0, 14.0, 40.0
# A battery that goes on heating raises its alarm anew at each such step.
_FURTHER_K = 10.0


def _report_heat(channel: Channel, battery: Battery, message: str) -> None:
    end_alarms(standing(BenchAlarm.HOT_AFTER_JOB).filter(channel=channel))
    lock_channel(channel, message)
    standing(BenchAlarm.HOT_AFTER_JOB).filter(channel=channel).update(mailed_at=None)  # It is worse, so it is news.
    queue_write(partial(_quarantine, battery.pk, message, simulated=channel.station.simulated))


def _quarantine(battery_id: int, message: str, *, simulated: bool) -> None:
    """A write of its own, so that its failure cannot undo the alarm."""
    battery = Battery.objects.get(pk=battery_id)
    if battery.status != Battery.Status.QUARANTINED:
        kind = SafetyCheck.Kind.BENCH_STOP
        record_check(battery=battery, kind=kind, passed=False, note=message, simulated=simulated, actor=None)


class _Reading(NamedTuple):
    time_s: float
    temperature_c: float


class _WatchedBattery:
    """One battery on one channel."""

    def __init__(self, channel: Channel, battery: Battery) -> None:
        self.channel, self.battery = channel, battery
        self.since = time.monotonic()
        self.readings: deque[_Reading] = deque(maxlen=100)
        self._limit_c = self._alarm_above_c = battery.type.max_temperature_c
        self._told_of_rise = False

    def silent_s(self) -> float:
        return time.monotonic() - (self.readings[-1].time_s if self.readings else self.since)

    def _rise_c_per_min(self) -> float:
        """The least of the last three windows' rates, or zero if it is levelling off."""
        marks = [self.readings[-1]]
        for reading in reversed(self.readings):
            if len(marks) < 4 and marks[-1].time_s - reading.time_s >= _RISE_WINDOW_S:
                marks.append(reading)
        rates = [60 * (now_c - then_c) / (now_s - then_s) for (now_s, now_c), (then_s, then_c) in pairwise(marks)]
        return min(rates) if len(rates) == 3 and rates[0] > 0.7 * rates[1] else 0.0

    def note(self, at_s: float, now_c: float) -> None:
        before_c = self.readings[-1].temperature_c if self.readings else None
        self.readings.append(_Reading(at_s, now_c))
        if before_c is None:
            return
        values = {"battery": self.battery.serial, "temperature_c": now_c}
        # Two readings running, since a garbled reply can still be a number.
        if min(before_c, now_c) > self._alarm_above_c:
            self._alarm_above_c, self._told_of_rise = min(before_c, now_c) + _FURTHER_K, True
            message = BenchAlarm.HOT_AFTER_JOB(limit_c=self._limit_c, **values)
            queue_write(partial(_report_heat, self.channel, self.battery, message), f"{self.channel}: {message}")
        elif not self._told_of_rise and now_c > _RISE_ABOVE_C and (rise := self._rise_c_per_min()) > _RISE_C_PER_MIN:
            self._told_of_rise = True
            message = BenchAlarm.HEATING_AFTER_JOB(rise=rise, **values)
            queue_write(partial(lock_channel, self.channel, message), f"{self.channel}: {message}")


def _read_all(logger: SharedLogger, batteries: list[_WatchedBattery]) -> None:
    for watched in batteries:
        reading = try_twice(partial(logger.scan, watched.channel.temperature_input or 0, ()))
        if reading and -60 < reading[0] < 1400:
            watched.note(time.monotonic(), reading[0])


class HeatWatch:
    def __init__(self) -> None:
        self._batteries: dict[int, _WatchedBattery] = {}
        self._readers = Pollers[LoggerAddress, list[_WatchedBattery]](
            "heat watch", _read_all, READ_EVERY_S, LoggerAddress.open
        )

    def keep(self, loaded: Iterable[tuple[Channel, Battery]]) -> None:
        batteries, by_logger = {}, defaultdict(list)
        for channel, battery in loaded:
            if channel.logger and channel.temperature_input and channel.pk not in batteries:
                known = self._batteries.get(channel.pk)
                watched = known if known and known.battery == battery else _WatchedBattery(channel, battery)
                watched.channel, batteries[channel.pk] = channel, watched
                by_logger[LoggerAddress.of(channel.logger)].append(watched)
        self._batteries = batteries
        self._readers.keep(by_logger)

    def reads(self, channel: Channel) -> bool:
        watched = self._batteries.get(channel.pk)
        return bool(watched and watched.readings and watched.silent_s() < UNWATCHED_AFTER_S)

    def report_unwatched(self, station_ids: list[int]) -> None:
        batteries = self._batteries
        blind = {pk for pk, watched in batteries.items() if watched.silent_s() > UNWATCHED_AFTER_S}
        alarms = standing(BenchAlarm.UNWATCHED).filter(station__in=station_ids)
        known = set(alarms.values_list("channel", flat=True))
        for pk in blind - known:
            raise_alarm(batteries[pk].channel, BenchAlarm.UNWATCHED(battery=batteries[pk].battery.serial))
        if over := [pk for pk in known - blind if pk not in batteries or batteries[pk].readings]:
            end_alarms(alarms.filter(channel__in=over))
