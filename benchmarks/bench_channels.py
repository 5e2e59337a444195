"""Many virtual channels at 1 Hz on the real clock, under a whole site on two cores.

    python -m benchmarks.bench_channels [--seconds 45] [--channels 256]

Each channel discharges a four-cell module through its own cycler and logger, over TCP, and each reply takes 20 to
150 ms. Meanwhile a 1 Hz five-rate test is stored and assessed. At the end every module overheats within 3 s.
"""

import argparse
import gc
import os
import random
import resource
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from unittest import mock

import numpy as np
import psutil

from cellgrade.bootstrap import migrate, set_up_django
from cellgrade.commands.output import print_table

MODULE: dict[str, Any] = {
    "chemistry": "nmc",
    "rated_capacity_ah": 60,
    "cell_v_min": 3.0,
    "cell_v_max": 4.2,
    "series": 4,
}
DRAIN = {"title": "Benchmark", "steps": [{"kind": "pulse", "c_rate": -0.02, "duration_s": 86400}]}
MOST_BREACH_S = 2.0
# Between two samples of one channel, more than this is a missed one.
LONGEST_GAP_S = 1.5


@dataclass(frozen=True)
class Figures:
    samples: int
    missed: int
    longest_gap_s: float
    missed_while_all_run: int
    late_s: np.ndarray
    idle_late_s: np.ndarray
    breach_s: np.ndarray
    memory_bytes: list[int]
    station_bytes: list[int]
    cpu_cores: float
    station_cores: float

    @property
    def holds(self) -> bool:
        return bool(not self.missed and self.breach_s.max() <= MOST_BREACH_S)


class Witness:
    """What a cycler's twin saw: when it was asked for a reading, and when its output went off."""

    def __init__(self, twin: Any) -> None:
        self.twin, self._answer = twin, twin.answer
        self.asked_at: list[float] = []
        self.off_at = np.inf
        twin.answer = self.answer

    def answer(self, line: str) -> str | None:
        was_on, reply = self.on, self._answer(line)
        if self.on and "MEAS" in line:
            self.asked_at.append(time.monotonic())
        elif was_on and not self.on:
            self.off_at = time.monotonic()
        return reply

    @property
    def on(self) -> bool:
        return self.twin.words["OUTP"] == "ON"

    def samples_s(self, began: float, ended: float) -> np.ndarray:
        asked_at = np.array([at for at in self.asked_at if began <= at <= ended])
        return asked_at[np.diff(asked_at, prepend=-np.inf) > 0.5]  # Not the readings that check a jump.

    def late_s(self, began: float, ended: float) -> np.ndarray:
        """How long after its place on the channel's grid of seconds each reading was asked for."""
        asked_at = self.samples_s(began, ended)
        behind_s = asked_at - np.cumsum(np.round(np.diff(asked_at, prepend=asked_at[0])))
        return behind_s - behind_s.min()


def wait_for(condition: Callable[[], Any], what: str) -> None:
    deadline = time.monotonic() + 180
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"Gave up waiting for {what}.")
        time.sleep(0.2)


@contextmanager
def site(home: str) -> Iterator[None]:
    """Web server, broker, worker and station."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with open(f"{home}/serve.log", "a+") as log:
        command = [sys.executable, "-m", "cellgrade", "serve", "--port", str(port)]
        server = subprocess.Popen(command, stdout=log, stderr=log)
        try:
            wait_for(lambda: log.seek(0) == 0 and "Serving" in log.read(), "the site")
            yield
        finally:
            server.terminate()
            server.wait()


def everything() -> list[psutil.Process]:
    return [psutil.Process(), *psutil.Process().children(recursive=True)]


def memory_bytes() -> int:
    """Shared pages count once."""
    return sum(getattr(info, "pss", info.rss) for info in (process.memory_full_info() for process in everything()))


def stations() -> list[psutil.Process]:
    return [process for process in everything() if "station" in process.cmdline()]


def station_bytes() -> int:
    return sum(process.memory_info().rss for process in stations())


def cpu_s() -> np.ndarray:
    """Of everything, and of the station."""
    return np.array([sum(sum(process.cpu_times()[:2]) for process in group) for group in (everything(), stations())])


def new_unit(serial: str) -> Any:
    from grading.models import BatteryType
    from grading.services.batteries import register_battery
    from instruments.demo import VirtualUnit

    kind = BatteryType.objects.get_or_create(name="module", max_charge_a=60, max_discharge_a=120, **MODULE)[0]
    return VirtualUnit(register_battery(serial=serial, type=kind, actor=None), 80)


def five_rate_journal() -> str:
    """The journal of a finished five-rate test at 1 Hz: one run in lock step, filled in between its samples."""
    from grading import storage
    from instruments.demo import VirtualStation
    from instruments.models import Job
    from instruments.services.execution import run_job
    from instruments.services.jobs import queue_job

    with VirtualStation("lock step", [unit := new_unit("pattern")]):
        job = queue_job(battery=unit.battery, actor=None)
        Job.objects.filter(pk=job.pk).update(state="running")
        run_job(job.pk)
    log = storage.load_series(unit.battery.measurements.get(purpose="capacity").samples_sha256)
    lines = []
    for step in np.unique(np.asarray(log.step)):
        part = log.take(log.step == step)
        time_s = np.append(np.arange(part.time_s[0], part.time_s[-1]), part.time_s[-1])
        channels = [part.current_a, part.voltage_v, part.temperature_c, *np.asarray(part.cell_voltages_v).T]
        table = np.column_stack([time_s, *(np.interp(time_s, part.time_s, np.asarray(values)) for values in channels)])
        lines += [f"{step},{','.join(map(str, row))}\n" for row in table.round(4).tolist()]
    return "".join(lines) + '#["outcome", {"state": "done", "message": "Finished."}]\n'


def finish_long_test(battery: Any, journal: str) -> Any:
    """The station finds a journal that ends in success, and stores and assesses it."""
    from django.utils import timezone

    from instruments.models import Job
    from instruments.services.attempts import journal_path
    from instruments.services.jobs import queue_job

    job = queue_job(battery=battery, actor=None)
    journal_path(job).write_text(journal)
    Job.objects.filter(pk=job.pk).update(state="running", started_at=timezone.now())
    return job


def overheat(witnesses: list[Witness]) -> np.ndarray:
    """Seconds from each breach, at a moment of its own, until that output is off."""
    draw, began, breached_at = random.Random(0), time.monotonic(), []
    for witness, after_s in zip(witnesses, sorted(draw.uniform(0, 3) for _ in witnesses), strict=True):
        time.sleep(max(began + after_s - time.monotonic(), 0))
        with witness.twin.lock:
            witness.twin.battery.temperature_c = 70
            breached_at.append(time.monotonic())
    wait_for(lambda: not any(witness.on for witness in witnesses), "every output to go off")
    return np.array([witness.off_at for witness in witnesses]) - breached_at


def require_no_failure() -> None:
    from instruments.models import Job

    if ended := Job.objects.filter(state="failed").first():
        sys.exit(f"A test failed: {ended.message}")


def start_all(bench: Any, units: list[Any]) -> None:
    """All at once, as after a power cut."""
    from django.db import transaction

    from instruments.services.dispatch import dispatch
    from instruments.services.jobs import confirm_connection, queue_job

    with transaction.atomic():
        with mock.patch("instruments.services.jobs.dispatch"):  # Once for all of them is enough.
            jobs = [queue_job(battery=unit.battery, procedure="drain", actor=None) for unit in units]
        dispatch()
    with transaction.atomic():
        for job in jobs:
            confirm_connection(job=job, serial=job.battery.serial, actor=None)
    twins = [bench.cyclers[unit.battery.serial] for unit in units]
    wait_for(lambda: require_no_failure() or all(twin.words["OUTP"] == "ON" for twin in twins), "every output to go on")


def missed_in(time_s: np.ndarray) -> int:
    """Long gaps, or a shortfall over the whole run if that is more."""
    gaps_s = np.diff(time_s)
    in_gaps = (np.round(gaps_s[gaps_s > LONGEST_GAP_S]) - 1).sum()
    return int(max(in_gaps, np.floor(np.ptp(time_s) - 1) - len(gaps_s)))


def measure(count: int, seconds: int, journal: str) -> Figures:
    from django.db import transaction

    from grading import storage
    from instruments.demo import VirtualStation
    from instruments.models import Job

    with transaction.atomic():
        *units, finishing = (new_unit(f"{count}-{number}") for number in range(count + 1))
    with VirtualStation(f"bench of {count}", [*units, finishing], real_time=True) as bench:
        witnesses = [Witness(bench.cyclers[unit.battery.serial]) for unit in units]
        gc.freeze()  # A collection here would delay the twins' replies.
        start_all(bench, units)
        print(f"{count} outputs are on", flush=True)
        long_test = finish_long_test(finishing.battery, journal)
        began, cpu_before_s, memory, station, idle_late_s = time.monotonic(), cpu_s(), [], [], []
        for second in range(1, seconds + 1):
            time.sleep(max(began + second - time.monotonic(), 0))
            idle_late_s.append(time.monotonic() - began - second)
            if second % 5 == 0:
                memory.append(memory_bytes())
                station.append(station_bytes())
        ended = time.monotonic()
        cores = (cpu_s() - cpu_before_s) / (ended - began)
        require_no_failure()
        breach_s = overheat(witnesses)
        print(f"{count} outputs are off", flush=True)
        wait_for(lambda: not Job.objects.filter(state="running").exists(), "the jobs to end")
    if Job.objects.get(pk=long_test.pk).battery.soh_percent is None:
        sys.exit("The five-rate test was not assessed.")
    times_s = [storage.load_series(unit.battery.measurements.get().samples_sha256).time_s for unit in units]
    late_s = np.concatenate([witness.late_s(began, ended) for witness in witnesses])
    counts = sum(map(len, times_s)), sum(map(missed_in, times_s)), max(np.diff(time_s).max() for time_s in times_s)
    missed_midway = sum(missed_in(witness.samples_s(began, ended)) for witness in witnesses)
    return Figures(*counts, missed_midway, late_s, np.array(idle_late_s), breach_s, memory, station, *cores)


def half_way_and_end(sizes: list[int]) -> str:
    return f"{sizes[len(sizes) // 2] / 1e6:.0f} and {sizes[-1] / 1e6:.0f} MB"


def print_targets(count: int, seconds: int, found: Figures) -> None:
    late_ms, idle_ms = (1000 * np.percentile(values, [99, 100]) for values in (found.late_s, found.idle_late_s))
    print(f"{count} channels for {seconds} s; the baseline is a thread that only sleeps")
    print_table(
        [
            ("Figure", "Target", "Baseline", "Measured"),
            ("Samples missed", "0", None, f"{found.missed} of {found.samples}"),
            ("Of those, between the last start and the first stop", "0", None, str(found.missed_while_all_run)),
            ("Longest gap between samples", f"{LONGEST_GAP_S:g} s", None, f"{found.longest_gap_s:.2f} s"),
            ("Lateness, p99", None, f"{idle_ms[0]:.1f} ms", f"{late_ms[0]:.1f} ms"),
            ("Lateness, worst", None, f"{idle_ms[1]:.1f} ms", f"{late_ms[1]:.1f} ms"),
            ("Memory of site and twins, peak", None, None, f"{max(found.memory_bytes) / 1e6:.0f} MB"),
            ("Memory, half way and at the end", "flat", None, half_way_and_end(found.memory_bytes)),
            ("The station process alone", "flat", None, half_way_and_end(found.station_bytes)),
            ("Breach to output off, median", None, None, f"{np.median(found.breach_s):.2f} s"),
            ("Breach to output off, worst", "within 2 s", None, f"{found.breach_s.max():.2f} s"),
            ("Cores in use", "at most 2", None, f"{found.cpu_cores:.2f}"),
            ("Of those, the station's", None, None, f"{found.station_cores:.2f}"),
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=45, help="at least 15")
    parser.add_argument("--channels", type=int, nargs="+", default=[256])
    args = parser.parse_args()
    if sys.platform == "linux":
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    resource.setrlimit(resource.RLIMIT_NOFILE, (4096, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    with tempfile.TemporaryDirectory() as home:
        os.environ.update(CELLGRADE_HOME=home, DATABASE_URL="", REDIS_URL="")
        set_up_django()
        migrate()
        from instruments.services.procedures import add_procedure

        add_procedure(name="drain", definition=DRAIN, actor=None)
        journal, held = five_rate_journal(), []
        with site(home):
            for count in args.channels:
                print_targets(count, args.seconds, found := measure(count, args.seconds, journal))
                held += [count] * found.holds
    print(f"Most channels that met every target: {max(held, default=0)}")


if __name__ == "__main__":
    main()
