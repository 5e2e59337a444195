"""A station process and a broker of the test's own, on the test's database, with twins on the real clock."""

import socket
import sys
import threading
import time
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

import numpy as np
from celery import Celery
from django.db import connection

from cellgrade.home import broker_socket
from instruments.demo import VirtualUnit
from instruments.models import Channel
from instruments.services.channels import unlock_channel
from instruments.services.jobs import RUN_TASK
from instruments.virtual.battery import AMBIENT_C
from tests.instruments.rig import PROMPT, confirm, fresh, new_battery, procedure, pulse, queue, samples
from tests.sites import POSTGRES_URL, Site, wait_for

MOST_LOST_S = 5
# The command line, with a dead link given up sooner.
_IMPATIENT = """
import sys
from cellgrade.cli import main
from instruments.runner import wiring
wiring.RETRY_WITHIN_S = 4.0
sys.exit(main())
"""


class Relay:
    """Passes connections on to the test's database server, unless it is cut."""

    def __init__(self, target):
        self._target, self._sockets, self.cut = target, [], False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while client := self._listener.accept()[0]:
                if self.cut:
                    client.close()
                    continue
                ends = [client, socket.create_connection(self._target)]
                self._sockets += ends
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._copy, args=pair, daemon=True).start()

    @staticmethod
    def _copy(source, sink):
        with suppress(OSError):
            while received := source.recv(65536):
                sink.sendall(received)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def drop_all(self):
        for end in self._sockets:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def close(self):
        self.drop_all()
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        for end in (self._listener, *self._sockets):
            end.close()


class Plant(Site):
    def __init__(self, home, bench):
        super().__init__(home, postgres_url="", redis_url="")
        self.bench, self._relay, name = bench, None, connection.settings_dict["NAME"]
        self.env["DATABASE_URL"] = f"sqlite:///{name}"
        if POSTGRES_URL:
            server = urlsplit(POSTGRES_URL)
            self._relay = Relay((server.hostname, server.port or 5432))
            address = f"{server.netloc.rpartition('@')[0]}@127.0.0.1:{self._relay.port}"
            self.env["DATABASE_URL"] = server._replace(netloc=address, path=f"/{name}").geturl()

    def __exit__(self, *error):
        super().__exit__(*error)
        if self._relay:
            self._relay.close()

    def start_station(self):
        self.station = self.spawn([sys.executable, "-c", _IMPATIENT, "station", self.bench.station.name])

    def send(self, job):
        """The message that wakes the station."""
        with Celery(broker=f"redis+socket://{broker_socket(self.home)}", set_as_current=False) as app:
            app.conf.update(broker_url=f"redis+socket://{broker_socket(self.home)}")
            app.conf.broker_transport_options = {"global_keyprefix": self.env["CELLGRADE_REDIS_PREFIX"]}
            app.send_task(RUN_TASK, [job.pk], queue=self.bench.station.queue)

    @contextmanager
    def database_away(self):
        """PostgreSQL is cut off. SQLite has no connection to cut, so its jobs are hidden."""
        if self._relay:
            self._relay.cut = True
            self._relay.drop_all()
            yield
            self._relay.cut = False
            return
        with connection.cursor() as cursor:
            cursor.execute("ALTER TABLE instruments_job RENAME TO away")
            try:
                yield
            finally:
                cursor.execute("ALTER TABLE away RENAME TO instruments_job")


class Discharge:
    """A confirmed 1C discharge of a string, as its cycler sees it, with another battery's job queued behind it."""

    def __init__(self, plant, serial, seconds, **truth):
        battery = new_battery(serial, series=4)
        self.channel = plant.bench.add(VirtualUnit(battery, 80, flaws=PROMPT, **truth))
        Channel.objects.filter(pk=self.channel.pk).update(simulates=None)
        self.channel = fresh(self.channel)
        self.twin, self.switched_on_at, self.off_at = plant.bench.cyclers[serial], [], None
        self._watch_output()
        self.job = confirm(queue(battery, procedure(pulse(-1, seconds), name=serial), channel=self.channel))
        self.next_job = queue(new_battery(f"after {serial}", series=4), "incoming", channel=self.channel)

    def _watch_output(self):
        answer = self.twin.answer

        def watched(line):
            was_live, reply = self.twin.live, answer(line)
            if self.twin.live and not was_live:
                self.switched_on_at.append(time.monotonic())
            elif was_live and not self.twin.live:
                self.off_at = time.monotonic()
            return reply

        self.twin.answer = watched

    def under_way(self, seconds=2):
        wait_for(lambda: self.switched_on_at and time.monotonic() > self.switched_on_at[0] + seconds, "the discharge")
        return self

    def ends(self, state, message, *, logged_until=None):
        """The output is off, it went on once, few samples are lost, and the job says what happened."""
        wait_for(lambda: fresh(self.job).state != "running", f"the end of {self.job}")
        job = self.job = fresh(self.job)
        assert job.state == state and message in job.message, job.message
        assert not self.twin.live and len(self.switched_on_at) == 1
        log = samples(job.battery.measurements.get())
        assert np.diff(log.time_s).max() <= MOST_LOST_S
        assert np.ptp(log.time_s) >= (logged_until or self.off_at) - self.switched_on_at[0] - MOST_LOST_S
        assert (job.battery.status == "quarantined") == (state == "safety_stop")
        assert state == "safety_stop" or not job.battery.grade


def queue_carries_on(*discharges):
    for discharge in discharges:
        discharge.twin.battery.temperature_c = AMBIENT_C  # It now stands for the next battery.
        if discharge.job.state == "safety_stop":
            assert fresh(discharge.next_job).state == "queued"
            unlock_channel(channel=discharge.channel, actor=None)
    following = [confirm(discharge.next_job) for discharge in discharges]
    wait_for(lambda: all(fresh(job).state != "running" for job in following), "the next jobs")
    assert all(fresh(job).state == "done" for job in following), [fresh(job).message for job in following]
