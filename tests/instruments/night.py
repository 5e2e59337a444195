"""A station's supervisor and monitor in this process, on the real clock, with their waits cut short."""

import threading
from contextlib import contextmanager

from django.db import connection

from instruments.demo import VirtualUnit
from instruments.models import Channel, Station
from instruments.services import heat_watch, interlocks, polling, station_monitor, supervision
from instruments.services.polling import shutting_down
from instruments.services.stop_signal import StopListener
from tests.instruments.rig import PROMPT, confirm, fresh, new_battery, procedure, pulse, queue
from tests.sites import wait_for

QUICK = {
    station_monitor: ("CHECK_EVERY_S", "LISTEN_EVERY_S", "LOOK_EVERY_S", "RETRY_OFF_EVERY_S", "MAIL_EVERY_S"),
    supervision: ("LOOK_EVERY_S",),
    heat_watch: ("READ_EVERY_S",),
    interlocks: ("READ_EVERY_S",),
}
DUTIES = ("monitor", "listener", "look", "alarm", "switching", "interlock", "heat", "connection")


class Night:
    def __init__(self, bench, monkeypatch):
        self.bench, self.station = bench, bench.station
        monkeypatch.setattr(StopListener, "answered_s", 0.0)
        for module, names in QUICK.items():
            for name in names:
                monkeypatch.setattr(module, name, 0.1)

    def start(self):
        self._supervisor = supervision.Supervisor(Station.objects.filter(pk=self.station.pk))
        self._supervisor.start()

    def stop(self):
        shutting_down.set()
        self._supervisor.join()
        for thread in threading.enumerate():
            if thread.name.startswith(DUTIES):
                thread.join()
        shutting_down.clear()
        interlocks._seen.clear(), polling._unwritten.clear()

    def wire(self, serial):
        """A job that waits on a channel which may have any battery on its leads, and the channel's cycler."""
        channel = self.bench.add(VirtualUnit(battery := new_battery(serial), 80, flaws=PROMPT))
        Channel.objects.filter(pk=channel.pk).update(simulates=None)
        job = queue(battery, procedure(pulse(-1, 600), name=serial), channel=fresh(channel))
        return job, self.bench.cyclers[serial]

    def discharges(self, *serials):
        wired = [self.wire(serial) for serial in serials]
        for job, _ in wired:
            confirm(job)
        return [under_way(*pair) for pair in wired]


def under_way(job, twin):
    wait_for(lambda: twin.live and fresh(job).latest.get("current_a", 0) < -1, "the discharge")
    return job, twin


def ended(job):
    wait_for(lambda: fresh(job).state != "running", f"the end of {job}")
    return fresh(job)


def alarm_of(place, kind):
    return wait_for(lambda: place.alarms.filter(code=kind.code).first(), kind.name)


@contextmanager
def tables_away(*tables):
    with connection.cursor() as cursor:
        for table in tables:
            cursor.execute(f"ALTER TABLE {table} RENAME TO {table}_away")
        try:
            yield
        finally:
            for table in tables:
                cursor.execute(f"ALTER TABLE {table}_away RENAME TO {table}")
