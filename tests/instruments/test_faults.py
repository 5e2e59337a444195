"""Faults during a discharge, with a real station process, broker and sockets, on the real clock."""

import signal
import sys
import time

import psutil
import pytest
import redis

from cellgrade.home import broker_socket
from instruments.demo import VirtualStation
from instruments.services import jobs
from instruments.services.channels import unlock_channel
from instruments.virtual.battery import WeakCell
from tests.instruments.plant import Discharge, Plant, queue_carries_on
from tests.instruments.rig import drop_connection, fresh, tamper
from tests.sites import wait_for

LONG_S = 600


@pytest.fixture
def plant(transactional_db, home, monkeypatch):
    """No message is sent unless the test sends it, and no general worker sweeps."""
    monkeypatch.setattr(jobs, "wake_station", lambda job: None)
    with VirtualStation("bench", [], real_time=True) as bench, Plant(home, bench) as plant:
        plant.broker = plant.start_broker()
        plant.start_station()
        yield plant


def measuring(line):
    return "MEAS" in line


def test_faults_of_instruments_and_batteries_each_on_its_own_channel(plant):
    def garble(reply):
        return reply.replace(".", "\x7f")

    def drain_weak_cell(run):
        run.twin.battery.cells[2].rc_v[1] = -1.5

    def spoil(mishap, times=1):
        return lambda run: tamper(run.twin, measuring, mishap, times)

    again = "asked for again"
    faults = {
        "dropped": (spoil(drop_connection), "done", again),
        "late": (spoil(lambda reply: time.sleep(2.5) or reply), "done", again),
        "garbled": (spoil(garble), "done", again),
        "missing": (spoil(lambda reply: None), "done", again),
        "always dropped": (spoil(drop_connection, 99), "failed", "dropped"),
        "always garbled": (spoil(garble, 99), "failed", "garbled"),
        "always missing": (spoil(lambda reply: None, 99), "failed", "no reply"),
        "hot": (lambda run: setattr(run.twin.battery, "temperature_c", 70), "safety_stop", "temperature reached"),
        "weak cell": (drain_weak_cell, "safety_stop", "Cell 3 reads"),
        "aborted": (lambda run: jobs.abort_job(job=run.job, actor=None), "aborted", "Aborted at step 1"),
    }
    runs = {
        name: Discharge(plant, name, 9 if state == "done" else LONG_S, weak_cell=WeakCell(3))
        for name, (_, state, _) in faults.items()
    }
    struck_at = {}
    while len(struck_at) < len(runs):
        due = wait_for(
            lambda: [name for name in runs.keys() - struck_at.keys() if runs[name].switched_on_at], "a start"
        )
        for name in due:
            runs[name].under_way(1.5)
            struck_at[name] = time.monotonic()
            faults[name][0](runs[name])
    for name, (_, state, message) in faults.items():
        runs[name].ends(state, message, logged_until=struck_at[name] if state == "failed" else None)
    for run in runs.values():
        del run.twin.answer
    runs["weak cell"].twin.battery.cells[2].rc_v[1] = 0
    queue_carries_on(*runs.values())


def test_a_killed_worker(plant):
    guarded, unguarded = Discharge(plant, "guarded", LONG_S), Discharge(plant, "no watchdog", LONG_S)
    guarded.under_way(3), unguarded.under_way(3)
    assert guarded.twin.levels["SYST:COMM:MON:TIM"] == 10
    plant.station.send_signal(signal.SIGKILL)
    killed_at = time.monotonic()
    guarded.twin.levels["SYST:COMM:MON:TIM"] = 3  # So as not to wait for it.
    unguarded.twin.words["SYST:COMM:MON:ACT"] = "OFF"
    wait_for(lambda: not guarded.twin.live, "the watchdog", 5)
    assert unguarded.twin.live
    plant.start_station()
    for run in (guarded, unguarded):
        run.ends("failed", "Its worker died. Stopped at step 1", logged_until=killed_at)
    queue_carries_on(guarded, unguarded)


def test_doubled_messages_a_second_worker_and_a_broker_that_is_emptied_and_restarted(plant):
    run, broker = Discharge(plant, "S1", LONG_S), redis.Redis(unix_socket_path=str(broker_socket(plant.home)))
    plant.start_station()

    def delivered():
        for _ in range(2):
            plant.send(run.job)
        return wait_for(lambda: not broker.keys(f"*:{plant.bench.station.queue}"), "the messages to be taken")

    delivered(), run.under_way(), delivered()
    broker.flushall()
    plant.broker.kill()
    plant.broker.wait()
    without_broker = Discharge(plant, "S2", 2)
    without_broker.ends("done", "Finished.")
    plant.start_broker()
    delivered()
    assert run.twin.live
    jobs.abort_job(job=run.job, actor=None)
    run.ends("aborted", "Aborted")
    queue_carries_on(run, without_broker)


def test_the_database_is_away_while_one_test_ends_and_another_overheats(plant):
    ending, hot, lasting = (Discharge(plant, *how) for how in (("ending", 6), ("hot", LONG_S), ("lasting", LONG_S)))
    ending.under_way(0), hot.under_way(1), lasting.under_way(1)
    with plant.database_away():
        hot.twin.battery.temperature_c = 70
        wait_for(lambda: ending.off_at and hot.off_at, "both outputs to go off without a database")
        wait_for(lambda: "not written yet" in plant.station.log.read_text(), "a write to be refused")
    ending.ends("done", "Finished.")
    hot.ends("safety_stop", "temperature reached")
    assert lasting.twin.live
    jobs.abort_job(job=lasting.job, actor=None)
    lasting.ends("aborted", "Aborted")
    queue_carries_on(ending, hot, lasting)


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_a_full_disk(plant):
    run, station = Discharge(plant, "S1", LONG_S).under_way(), psutil.Process(plant.station.pid)
    unlimited = station.rlimit(psutil.RLIMIT_FSIZE)
    # The kernel then cuts the journal's next line short, and refuses the station every larger file.
    station.rlimit(psutil.RLIMIT_FSIZE, (next(plant.home.glob("journals/*")).stat().st_size + 20, unlimited[1]))
    wait_for(lambda: run.off_at, "the output to go off")
    time.sleep(1)
    station.rlimit(psutil.RLIMIT_FSIZE, unlimited)
    wait_for(run.job.battery.measurements.exists, "the samples")
    run.ends("failed", "cannot write to its disk")
    queue_carries_on(run)


def test_a_cycler_that_is_cut_off_locks_its_channel_and_a_shutdown_switches_the_others_off(plant):
    cut, other = Discharge(plant, "cut", LONG_S), Discharge(plant, "other", LONG_S)
    cut.under_way(), other.under_way()
    cut.twin.levels["SYST:COMM:MON:TIM"], cut.twin.answer, cut_at = 3, drop_connection, time.monotonic()
    wait_for(lambda: not cut.twin.live, "the watchdog")
    cut.ends("failed", "did not confirm that its output is off", logged_until=cut_at)
    assert "did not confirm" in fresh(cut.channel).alarm and fresh(cut.next_job).state == "queued"
    del cut.twin.answer
    unlock_channel(channel=cut.channel, actor=None)
    queue_carries_on(cut)
    plant.station.terminate()
    other.ends("failed", "shut down")
    assert plant.station.wait(60) == 0


def test_closing_the_stations_terminal_switches_off(plant):
    run = Discharge(plant, "S1", LONG_S)
    plant.send(run.job)
    run.under_way()
    plant.station.send_signal(signal.SIGHUP)
    run.ends("failed", "shut down")
    assert plant.station.wait(60) == 0
