"""One thread that reports on all of a process's runs, so that the database never delays a safety check.

One thread also means one connection, however many channels there are.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from django.db import connection, transaction
from django.db.models.expressions import RawSQL
from django.utils import timezone

from instruments.models import Channel, Job
from instruments.runner.progress import Progress
from instruments.services.dispatch import HELD_AS_UNSAFE, TESTABLE, dispatch
from instruments.services.polling import repeat, shutting_down

# Seven parameters each, within the 999 of an old SQLite.
_JOBS_AT_ONCE = 128


class Stop(threading.Event):
    """Asks a run to end, and says why. A shutdown needs no database to reach it."""

    reason = "Aborted"
    state = Job.State.ABORTED

    def is_set(self) -> bool:
        return super().is_set() or shutting_down.is_set()

    def ask(self, reason: str, state: Job.State = Job.State.ABORTED) -> None:
        if not self.is_set():
            self.reason, self.state = reason, state
            self.set()

    @property
    def asked(self) -> bool:
        return super().is_set()


@dataclass
class Watch:
    job: Job
    stop: Stop
    run: Progress | None = None
    # Shown in place of the run's position.
    message: str = ""
    # Until the run is done with its instruments.
    driving: bool = True
    stalled: bool = False
    output_unconfirmed: bool = False
    # What a cycler that cannot be read once it is off still passed just before.
    stuck_a: float = 0.0
    # On the run's own connection. A second look, over a new one, confirms it.
    said_off: bool = False
    # Another channel's cycler answered at its address, and must not be switched off.
    foreign_cycler: bool = False
    # How it ended, if that needs a person and may have to wait for the database.
    alarm: str = ""
    # Time spent on being claimed does not count.
    _alive_at: float = math.inf
    _sample: object = None

    @property
    def channel(self) -> Channel:
        assert self.job.channel is not None
        return self.job.channel

    @property
    def on_the_clock(self) -> bool:
        return self.channel.station.real_time or not self.channel.station.simulated

    def note_life(self) -> None:
        self._alive_at = time.monotonic()

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Suspends stall detection during a wait, with the output still off, that no instrument causes."""
        self._alive_at = math.inf
        try:
            yield
        finally:
            self.note_life()

    def idle_s(self) -> float:
        """Since its last sample or other sign of life, as far as calls to this have seen."""
        if self.run and self.run.latest is not self._sample:
            self._sample = self.run.latest
            self.note_life()
        return time.monotonic() - self._alive_at


_watched: dict[int, Watch] = {}
_lock = threading.Lock()
_all_ended = threading.Event()


def watches() -> list[Watch]:
    with _lock:
        return list(_watched.values())


def pass_on_stops(watches: list[Watch]) -> None:
    running = Job.objects.filter(pk__in=[watch.job.pk for watch in watches], state=Job.State.RUNNING)
    rows = running.values_list("pk", "attempt", "abort_requested", "battery__status", HELD_AS_UNSAFE)
    found = {(pk, attempt): rest for pk, attempt, *rest in rows}
    for watch in watches:
        aborted, status, unsafe = found.get((watch.job.pk, watch.job.attempt), (True, None, False))
        if aborted:
            watch.stop.ask("Aborted")
        elif status not in TESTABLE:
            watch.stop.ask(f"Stopped, because the battery is {status},")
        elif unsafe:
            watch.stop.ask("Stopped, because the battery may be unsafe,")


def _by_job(name: str, values: dict[int, Any]) -> RawSQL:
    """A value for each job. The ORM's own CASE takes longer to build than one UPDATE a job."""
    column: Any = Job._meta.get_field(name)
    pairs = [part for pk, value in values.items() for part in (pk, column.get_db_prep_save(value, connection))]
    return RawSQL(f"CASE id {'WHEN %s THEN %s ' * len(values)}END", pairs)


def _write_progress(runs: list[tuple[Watch, Progress]]) -> None:
    Job.objects.filter(pk__in=[watch.job.pk for watch, _ in runs]).update(
        progress_percent=_by_job("progress_percent", {watch.job.pk: run.progress_percent for watch, run in runs}),
        latest=_by_job("latest", {watch.job.pk: run.latest_values() for watch, run in runs}),
        message=_by_job("message", {watch.job.pk: watch.message or run.position for watch, run in runs}),
    )


def _report(watches: list[Watch]) -> None:
    """In few statements: after each, this thread queues behind every channel's while it holds the write lock."""
    running = Job.objects.filter(state=Job.State.RUNNING, pk__in=[watch.job.pk for watch in watches])
    with transaction.atomic():
        # A job that someone else is changing must not hold up the others.
        rows = running.select_for_update(skip_locked=True, no_key=True).values_list("pk", "attempt", "meter")
        meters = {(pk, attempt): meter for pk, attempt, meter in rows}
        mine = [watch for watch in watches if (watch.job.pk, watch.job.attempt) in meters]
        Job.objects.filter(pk__in=[watch.job.pk for watch in mine]).update(heartbeat_at=timezone.now())
        runs = [(watch, watch.run) for watch in mine if watch.run]
        for first in range(0, len(runs), _JOBS_AT_ONCE):
            _write_progress(runs[first : first + _JOBS_AT_ONCE])
        holding = [(watch.job.pk, run) for watch, run in runs if meters[watch.job.pk, watch.job.attempt]]
        freed = [pk for pk, run in holding if not run.plan.uses_meter_from(run.step)]
        Job.objects.filter(pk__in=freed).update(meter=None)
    if freed:
        dispatch()


def _beat(every_s: float, all_ended: threading.Event) -> None:
    """It goes on during a shutdown, until the last run has ended."""

    def beat() -> None:
        pass_on_stops(current := watches())
        _report(current)

    all_ended.wait(every_s)
    repeat(beat, every_s, until=all_ended)


@contextmanager
def watching(job: Job, every_s: float) -> Iterator[Watch]:
    global _all_ended
    watch = Watch(job, Stop())
    with _lock:
        if not _watched:
            _all_ended = threading.Event()
            threading.Thread(target=_beat, args=(every_s, _all_ended), name="heartbeat", daemon=True).start()
        _watched[id(watch)] = watch
    try:
        yield watch
    finally:
        with _lock:
            del _watched[id(watch)]
            if not _watched:
                _all_ended.set()


def is_watched(job_id: int) -> bool:
    return any(watch.job.pk == job_id for watch in watches())
