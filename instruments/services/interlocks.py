"""Reading a station's interlocks, and stopping its tests when one trips or cannot be read. No database is needed."""

import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from instruments.drivers.base import WATCHDOG_S
from instruments.models import Interlock
from instruments.runner.sharing import SharedLogger
from instruments.runner.stops import BenchFault
from instruments.services.alarms import end_alarms, raise_alarm
from instruments.services.heartbeat import watches
from instruments.services.loggers import LoggerAddress, try_twice
from instruments.services.polling import Pollers, queue_write
from instruments.services.wording import BenchAlarm, JobHold

READ_EVERY_S = 0.5
# As for a cycler, a link that is away for less than this costs nothing.
UNREADABLE_AFTER_S: float = WATCHDOG_S
_FRESH_S = 2.0
State = Interlock.State


@dataclass
class _Seen:
    interlock: Interlock
    read_at: float
    state: State = State.UNREAD


_seen: dict[int, _Seen] = {}
_lock = threading.Lock()


def _by_logger(interlocks: Sequence[Interlock]) -> dict[LoggerAddress, list[Interlock]]:
    grouped = defaultdict(list)
    for interlock in interlocks:
        grouped[LoggerAddress.of(interlock.logger)].append(interlock)
    return grouped


def _read(logger: SharedLogger, interlocks: Sequence[Interlock]) -> list[State] | None:
    """An unsafe reading is taken again at once, since a garbled reply can still be a number."""
    for _ in range(2):
        volts = try_twice(lambda: logger.voltages([interlock.input for interlock in interlocks]))
        if volts is None:
            return None
        safe = [one.safe_from_v <= found <= one.safe_to_v for one, found in zip(interlocks, volts, strict=True)]
        if all(safe):
            break
    return [State.SAFE if is_safe else State.TRIPPED for is_safe in safe]


def _record(interlock: Interlock, state: State, alarm: str) -> None:
    Interlock.objects.filter(pk=interlock.pk).update(state=state)
    if state == State.SAFE:
        end_alarms(interlock.alarms.all())
    elif alarm:
        raise_alarm(interlock, alarm)


def _act_on(seen: _Seen, state: State) -> None:
    interlock = seen.interlock
    here = [watch for watch in watches() if watch.channel.station_id == interlock.station_id]
    running = [] if state == State.SAFE else [watch for watch in here if watch.driving and not watch.stop.is_set()]
    for watch in running:
        watch.stop.ask(f"Stopped, because the interlock {interlock.name} {state.label},")
    alarming = state != State.SAFE and (running or interlock.kind != Interlock.Kind.DOOR)
    alarm = BenchAlarm.INTERLOCK(name=interlock.name, problem=state.label) if alarming else ""
    with _lock:
        if state != seen.state or running:
            seen.state = state
            queue_write(partial(_record, interlock, state, alarm), alarm)


def _poll(logger: SharedLogger, interlocks: list[Interlock]) -> None:
    for interlock, state in zip(interlocks, _read(logger, interlocks) or (), strict=False):
        if seen := _seen.get(interlock.pk):
            seen.read_at = time.monotonic()
            _act_on(seen, state)


class InterlockWatch:
    def __init__(self) -> None:
        self._readers = Pollers[LoggerAddress, list[Interlock]](
            "interlock reader", _poll, READ_EVERY_S, LoggerAddress.open
        )

    def keep(self, interlocks: Sequence[Interlock]) -> None:
        for gone in _seen.keys() - {interlock.pk for interlock in interlocks}:
            del _seen[gone]
        for interlock in interlocks:
            _seen.setdefault(interlock.pk, _Seen(interlock, time.monotonic())).interlock = interlock
        self._readers.keep(_by_logger(interlocks))

    def check(self) -> None:
        """Trips each interlock that has not been read in time. The readers cannot, since they may hang."""
        for seen in list(_seen.values()):
            if time.monotonic() - seen.read_at > UNREADABLE_AFTER_S:
                _act_on(seen, State.UNREADABLE)


def _just_seen_safe(interlock: Interlock) -> bool:
    seen = _seen.get(interlock.pk)
    return bool(seen and seen.state == State.SAFE and time.monotonic() - seen.read_at < _FRESH_S)


def why_unsafe_to_start(interlocks: Sequence[Interlock]) -> str:
    """Why the interlocks forbid a start, from their inputs now and not from the database."""
    for address, group in _by_logger([one for one in interlocks if not _just_seen_safe(one)]).items():
        states = None
        with suppress(BenchFault), address.open() as logger:
            states = _read(logger, group)
        for interlock, state in zip(group, states or [State.UNREADABLE] * len(group), strict=True):
            if state != State.SAFE:
                return JobHold.INTERLOCK(name=interlock.name, problem=state.label, station=interlock.station.name)
    return ""
