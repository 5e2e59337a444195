"""A virtual Neware cycler from queue to grade, under a real station that is killed on the way.

    python -m benchmarks.neware_channels [--channels 64] [--postgres]

Every eighth cell runs our `capacity` file, and the rest a lab's own. Five minutes pass on the twin with each inquiry.
"""

import argparse
import sys
import time

import numpy as np
import psutil

from benchmarks.sites import joined_site
from instruments.virtual.neware import NewareTwin
from tests.instruments.neware.lab import DRAIN, FILL, REST, Clock, cell, lab_file

_LONGEST_S = 1500


def _queue_all(twin: NewareTwin, address: str, folder: str) -> list:
    from instruments.models import Channel, Instrument, Station
    from instruments.services.checks import check_station
    from instruments.services.listed_channels import add_listed_channels
    from instruments.services.procedures import add_procedure
    from tests.instruments.rig import fresh, new_battery, queue

    station, first = Station.objects.create(name="lab"), next(iter(twin.channels))
    record = {"name": "rack", "role": "cycler", "driver": "neware-bts", "resource": address}
    cycler = Instrument.objects.create(station=station, allow_without_watchdog=True, step_folder=folder, **record)
    ratings = {"max_voltage_v": 5, "max_current_a": 100, "max_power_w": 500}
    Channel.objects.create(station=station, name=first, cycler=cycler, cycler_channel=first, **ratings)
    check_station(station)
    add_listed_channels(cycler=fresh(cycler), actor=None)
    add_procedure(name="lab", definition={"title": "lab", "step_file": lab_file(FILL, REST, DRAIN, REST)}, actor=None)
    return [queue(new_battery(f"S{n}"), "lab" if n % 8 else "capacity") for n in range(len(twin.channels))]


def _wait(done, what: str) -> None:
    deadline = time.monotonic() + _LONGEST_S
    while not done():
        if time.monotonic() > deadline:
            sys.exit(f"Gave up waiting for {what}.")
        time.sleep(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, default=64)
    parser.add_argument("--postgres", action="store_true")
    args = parser.parse_args()
    sohs = np.linspace(55, 98, args.channels)
    twin = NewareTwin([cell(soh) for soh in sohs], clock := Clock())
    answer = twin.answer

    def answer_later(frame: str) -> str:
        clock.now_s += 300 * ("<cmd>inquire<" in frame)
        return answer(frame)

    twin.answer = answer_later
    truth = dict(zip(twin.channels, sohs, strict=True))
    with joined_site(args.postgres) as site, twin.served() as address:
        from instruments.models import Alarm, Job, Station
        from tests.instruments.rig import confirm

        site.start_broker()
        waiting, station = _queue_all(twin, address, str(site.home)), site.start("station", "lab")
        _wait(lambda: Station.objects.exclude(seen_at=None).exists(), "the station")
        began = time.monotonic()
        for job in waiting:
            confirm(job)
        running = Job.objects.filter(state="running")
        _wait(lambda: not running.filter(progress_percent__lt=5).exists(), "the starts")
        interrupted, cpu_s = running.count(), sum(psutil.Process(station.pid).cpu_times()[:2])
        station.kill()
        station = site.start("station", "lab")
        _wait(lambda: not running.exists(), "the ends")
        cpu_s += sum(psutil.Process(station.pid).cpu_times()[:2])
        done = list(Job.objects.filter(state="done").exclude(battery__grade=""))
        for job in Job.objects.exclude(pk__in=[job.pk for job in done]):
            print(f"{job}: {job.state}. {job.message}")
        errors = [abs(job.battery.assessment.soh_percent - truth[job.channel.cycler_channel]) for job in done]
        tests = [test for channel in twin.channels.values() for test in channel.tests]
        logged = sum(len(test.rows) for test in tests)
        stored = sum(log.rows for job in done for log in job.battery.measurements.all())
        print(f"Graded: {len(done)} of {args.channels}, with {Alarm.objects.count()} alarms")
        print(f"Running when the station was killed: {interrupted}; tests started on the cycler: {len(tests)}")
        print(f"Rows logged by the cycler: {logged}; stored: {stored}")
        print(f"Largest difference from the simulated SOH: {max(errors, default=np.nan):.2f} points")
        print(f"It took {time.monotonic() - began:.0f} s, and {cpu_s:.0f} s of the station's CPU")
    sys.exit(0 if len(done) == len(tests) == args.channels and stored == logged else 1)


if __name__ == "__main__":
    main()
