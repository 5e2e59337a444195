"""What keeps a station's queue moving when a message is lost or a worker dies."""

import logging
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from django.db.models import Q, QuerySet

from instruments.models import Channel, Job, Station
from instruments.models.equipment import EQUIPMENT
from instruments.services import checks, execution
from instruments.services.conclusion import store_left_journals
from instruments.services.dispatch import dispatch
from instruments.services.heartbeat import is_watched
from instruments.services.jobs import run_by_hand
from instruments.services.live_outputs import channels_maybe_on, forget_outputs_checked_by_hand
from instruments.services.polling import repeat, start_polling
from instruments.services.station_monitor import StationMonitor

logger = logging.getLogger(__name__)

LOOK_EVERY_S = 2.0
TIDY_EVERY_S = 10.0


def stations_here() -> QuerySet[Station]:
    return Station.objects.filter(Q(host="") | Q(host__iexact=socket.gethostname()))


def switch_off_what_was_left(stations: QuerySet[Station]) -> list[Channel]:
    """For a station that will not start, whose last process may have died in a test. Returns those not confirmed off.

    A cycler that runs its own schedule goes on under its own limits, as whenever the station is away.
    """
    channels = channels_maybe_on().filter(station__in=stations.all()).select_related(*EQUIPMENT)
    with ThreadPoolExecutor(len(channels) or 1) as pool:
        attempts = {channel: pool.submit(execution.switch_off, channel) for channel in channels}
    return [channel for channel, attempt in attempts.items() if attempt.exception() or not attempt.result()]


def _run(job_id: int) -> None:
    try:
        execution.run_job(job_id)
    except Exception:
        logger.exception("Job %s could not be run", job_id)


class Supervisor(threading.Thread):
    """Starts the stations' jobs straight from the database, so that they need neither the broker nor a sweep."""

    def __init__(self, stations: QuerySet[Station]) -> None:
        super().__init__(name="supervisor")
        self._stations = stations
        self._runs: dict[int, threading.Thread] = {}
        self._tidy_at = 0.0

    def _look(self) -> None:
        self._runs = {job_id: thread for job_id, thread in self._runs.items() if thread.is_alive()}
        running = Job.objects.filter(state=Job.State.RUNNING, channel__station__in=self._stations.all())
        for job_id in list(running.exclude(pk__in=run_by_hand()).values_list("pk", flat=True)):
            if job_id not in self._runs and not is_watched(job_id):
                self._runs[job_id] = threading.Thread(target=_run, args=(job_id,), name=f"job-{job_id}")
                self._runs[job_id].start()
        if time.monotonic() > self._tidy_at:
            self._tidy_at = time.monotonic() + TIDY_EVERY_S
            dispatch()
            store_left_journals()
            forget_outputs_checked_by_hand()

    def run(self) -> None:
        StationMonitor(self._stations).start()
        start_polling("connection tests", partial(checks.run_requested_tests, self._stations), LOOK_EVERY_S / 2)
        repeat(self._look, LOOK_EVERY_S)
        for thread in self._runs.values():
            thread.join()
