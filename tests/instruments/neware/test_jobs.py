"""Jobs on a virtual Neware, from the queue to a grade."""

import re
import threading

import numpy as np
import pytest
from django.core.exceptions import ValidationError
from django.core.files.uploadedfile import SimpleUploadedFile
from django.urls import reverse

from estimation.errors import InputError
from grading.errors import Conflict
from instruments.demo import VirtualUnit
from instruments.models import Channel, Instrument, Interlock, Job, StoredProcedure
from instruments.neware import follower, programme, ticket
from instruments.neware.markup import parse
from instruments.runner import diagnosis
from instruments.runner.sharing import SharedLogger
from instruments.scheduled.neware_job import ticket_path
from instruments.services import execution, heartbeat, interlocks, jobs, station_monitor
from instruments.services.checks import check_station
from instruments.services.listed_channels import add_listed_channels
from instruments.services.polling import flush_writes
from instruments.services.procedures import add_procedure
from instruments.services.stop_signal import StopListener, signal_stop
from instruments.services.triage import next_procedure
from instruments.virtual.neware import NewareTwin
from tests.instruments.neware.lab import DRAIN, FILL, REST, Clock, cell, lab_file, loop
from tests.instruments.rig import (
    drop_connection,
    fresh,
    new_battery,
    procedure,
    queue,
    run,
    samples,
    tamper,
)

NAME = "21-1-1"
RATINGS = {"max_voltage_v": 20, "max_current_a": 200, "max_power_w": 2000}


class Rack:
    """A twin whose time passes as it is spoken to."""

    def __init__(self, twin, clock, address, station, folder):
        self.twin, self.clock, self.unit, self.heard = twin, clock, twin.channels[NAME], []
        record = {"name": "rack", "role": "cycler", "driver": "neware-bts", "resource": address}
        self.cycler = Instrument.objects.create(
            station=station, allow_without_watchdog=True, step_folder=str(folder), **record
        )
        self.channel = Channel.objects.create(
            station=station, name=NAME, cycler=self.cycler, cycler_channel=NAME, **RATINGS
        )
        tamper(twin, lambda frame: self.heard.append(parse(frame).findtext("cmd")), None)

    def queue(self, name=None, serial="S1", **details):
        name = name or procedure({"kind": "discharge", "c_rate": 0.5}, name=serial)
        return queue(new_battery(serial, **details), name, channel=self.channel)

    def under_way(self, happen):
        """Once, when the test has run for a quarter of an hour."""

        def mishap(reply):
            happen()
            return reply

        tamper(self.twin, lambda _: self.unit.state == "working" and self.unit.now.total_s > 900, mishap)

    def shut_down_under_way(self, job):
        self.under_way(heartbeat.shutting_down.set)
        try:
            job = run(job)
        finally:
            heartbeat.shutting_down.clear()
        assert job.state == "running" and "goes on" in job.message and self.unit.state == "working"


@pytest.fixture
def rack(station, home, monkeypatch):
    monkeypatch.setattr(follower, "POLL_EVERY_S", 0.001)
    monkeypatch.setattr(programme, "RECORD_S", 15)
    monkeypatch.setattr(diagnosis, "WATCH_S", 0.05)
    twin = NewareTwin([cell(soh) for soh in (80, 92, 50)], clock := Clock(60))
    with twin.served() as address:
        yield Rack(twin, clock, address, station.station, home)
    flush_writes()


def restart(job):
    execution.run_job(job.pk)
    return fresh(job)


def ask_to_stop():
    for watch in heartbeat.watches():
        watch.stop.ask("Aborted")


@pytest.mark.parametrize("name", ["two-stage", "ladder"])
def test_two_stages_give_the_capacity_and_are_offered_where_temperature_is_guarded(rack, name):
    rack.clock.stride_s = 1000
    result = fresh(run(rack.queue(name)).battery).assessment.result
    assert (result["first_stage_c_rate"], result["soh_percent"]) == pytest.approx((1, 80), rel=0.02)
    assert next_procedure(battery := new_battery("S2")) == "capacity"
    Channel.objects.update(temperature_input=105)
    assert next_procedure(battery) == "two-stage"


def test_listed_channels_run_from_queue_to_grade(rack):
    with pytest.raises(Conflict, match="First test the connection"):
        add_listed_channels(cycler=rack.cycler, actor=None)
    (checked,) = check_station(rack.cycler.station)
    assert checked.passed and "3 channels, of which 0 are busy: 21-1-1 to 21-1-3" in checked.detail
    channels = [rack.channel, *add_listed_channels(cycler=fresh(rack.cycler), actor=None)]
    rack.clock.stride_s = 1000
    for channel, soh_percent, grade in zip(channels, (80, 92, 50), ("B", "A", "recycle"), strict=True):
        job = run(queue(new_battery(channel.name), "capacity", channel=channel))
        assert job.state == "done" and "AC-IR was not read" in job.message, job.message
        assessment = job.battery.assessment
        assert assessment.soh_percent == pytest.approx(soh_percent, abs=2) and assessment.grade == grade
        assert job.battery.measurements.get().simulated
    assert rack.heard.count("start") == 3 and "stop" not in rack.heard


def test_a_labs_file_is_uploaded_checked_and_run(rack, admin_client, station):
    lower = (7, FILL[1] | {"Volt": 40_000})
    text = lab_file(lower, (4, {"Time": 60_000}), loop(1, 2), FILL, REST, DRAIN)
    form = {"name": "lab", "step_file": SimpleUploadedFile("Ours.xml", text.encode("gb18030")), "definition": ""}
    assert admin_client.post(reverse("admin:instruments_storedprocedure_add"), form).status_code == 302
    stored = reverse("admin:instruments_storedprocedure_change", args=[StoredProcedure.objects.get().pk])
    assert "Ours.xml" in admin_client.get(stored).text
    with pytest.raises(InputError, match=r"Step 4 of the step file goes to 4\.2 V"):
        rack.queue("lab", "low", cell_v_max=4.1)
    other = station.add(VirtualUnit(elsewhere := new_battery("elsewhere"), 80))
    with pytest.raises(Conflict, match="is a Neware step file"):
        queue(elsewhere, "lab", channel=other)
    rack.clock.stride_s = 1000
    job = run(rack.queue("lab"))
    assert job.state == "done" and job.battery.assessment.soh_percent == pytest.approx(80, abs=2), job.message
    assert set(samples(job.battery.measurements.get()).step) == set(range(7))
    with pytest.raises(InputError, match="Give only a title"):
        add_procedure(name="odd", definition={"title": "x", "step_file": 5}, actor=None)


def test_it_needs_the_opt_in_a_folder_and_a_strings_own_protection(rack):
    with pytest.raises(Conflict, match="needs its own protection"):
        rack.queue(series=4)
    assert rack.queue(serial="protected", series=4, has_own_protection=True).state == "waiting"
    for serial, change in {"no folder": {"step_folder": ""}, "no watchdog": {"allow_without_watchdog": False}}.items():
        vars(rack.cycler).update(change)
        with pytest.raises(Conflict, match=serial):
            rack.queue("capacity", serial)
    rack.cycler.resource = "ASRL1::INSTR"
    with pytest.raises(ValidationError, match="BTS PC's address"):
        rack.cycler.full_clean()


@pytest.mark.parametrize("state", ["working", "pause", "protect"])
def test_nothing_is_started_over_somebody_elses_test(rack, state):
    rack.twin.start(NAME, lab_file((4, {"Time": 10**9})), "theirs")
    rack.unit.state = state
    job = run(rack.queue())
    assert job.state == "waiting" and f"as {state}, with the barcode 'theirs'" in job.message
    assert not {"start", "stop"} & set(rack.heard)
    assert execution.switch_off(rack.channel) == (state == "protect") and rack.unit.state == state


def test_a_test_that_replaced_ours_is_left_running_even_under_our_barcode(rack):
    def replace_it():
        rack.unit.state = "stop"
        rack.twin.start(NAME, lab_file((4, {"Time": 10**9})), rack.unit.tests[0].barcode)

    rack.shut_down_under_way(job := rack.queue())
    replace_it()
    job = restart(job)
    assert job.state == "failed" and "was left alone" in job.message and execution.switch_off(rack.channel)
    assert "stop" not in rack.heard and rack.unit.state == "working"


@pytest.mark.parametrize("loses", ["nothing", "half a line", "its disk"])
def test_a_restarted_station_finds_its_test_and_stores_each_row_once(rack, home, loses):
    rack.shut_down_under_way(job := rack.queue())
    (journal,) = (home / "journals").glob("job-*")
    if loses == "half a line":
        journal.write_bytes(journal.read_bytes()[:-20])
    elif loses == "its disk":
        journal.unlink(), ticket_path(rack.channel).unlink()
        Job.objects.update(heartbeat_at="2020-01-01T00:00Z")
    rack.clock.now_s += 600
    job = restart(job)
    assert job.state == "done" and "found the test again" in job.message and rack.heard.count("start") == 1
    log = samples(job.battery.measurements.get())
    np.testing.assert_allclose(log.time_s, [row.total_s for row in rack.unit.tests[0].rows], atol=0.01)


def test_an_abort_that_came_while_the_station_was_away_is_carried_out(rack):
    rack.shut_down_under_way(job := rack.queue())
    jobs.abort_job(job=job, actor=None)
    assert restart(job).state == "aborted" and rack.unit.state == "stop"


def test_a_start_whose_reply_is_lost_is_not_sent_again(rack):
    tamper(rack.twin, lambda frame: "<cmd>start<" in frame, drop_connection)
    tamper(rack.twin, lambda frame: "<cmd>download<" in frame, lambda reply: reply[:-30], times=3)
    assert run(rack.queue()).state == "done" and rack.heard.count("start") == 1


def test_a_start_that_never_shows_locks_the_channel(rack, monkeypatch):
    monkeypatch.setattr(rack.twin, "start", lambda *_: monkeypatch.setattr(follower, "SILENT_AFTER_S", 0) or True)
    job = run(rack.queue())
    assert job.state == "failed" and "not asked again" in job.message and fresh(rack.channel).alarm


def test_a_refused_start_names_the_path_on_the_bts_pc(rack):
    Instrument.objects.update(step_folder_on_cycler="D:\\steps")
    job = run(rack.queue())
    assert job.state == "failed" and "can open D:\\steps\\CG" in job.message and not fresh(rack.channel).alarm


def test_the_wrong_battery_is_not_started(rack):
    job = run(rack.queue(chemistry="lto", cell_v_min=1.5, cell_v_max=2.8))
    assert job.state == "failed" and "right battery" in job.message and "start" not in rack.heard


def test_the_board_follows_it_until_stop_all(rack, monkeypatch, admin_client):
    monkeypatch.setattr(StopListener, "answered_s", 0.0)
    pages, pause = [], follower.Follower._pause

    def look_and_stop(self, seconds):
        if rack.unit.now.total_s > 900 and not pages:
            heartbeat._report(heartbeat.watches())
            pages.append(admin_client.get(reverse("console:bench")).text)
            signal_stop(), StopListener().listen()
        pause(self, seconds)

    monkeypatch.setattr(follower.Follower, "_pause", look_and_stop)
    job = run(rack.queue())
    assert (job.state, rack.unit.state, fresh(rack.channel).alarm) == ("aborted", "stop", "")
    assert "Discharge at 0.5C" in pages[0] and "30.0" in pages[0] and not job.battery.grade


def test_an_interlock_holds_the_start_and_stops_the_test(rack, station, monkeypatch):
    logger, volts = station.add(VirtualUnit(new_battery("other"), 80)).logger, [0.0]
    door = Interlock.objects.create(station=station.station, name="door", kind="door", logger=logger, input=110)
    Interlock.objects.update(state="safe")  # As it was last written down.
    monkeypatch.setattr(SharedLogger, "voltages", lambda *_: tuple(volts))
    job = run(rack.queue())
    assert job.state == "waiting" and "interlock door" in job.message and "start" not in rack.heard
    volts[0] = 12.0
    rack.under_way(lambda: interlocks._act_on(interlocks._Seen(door, 0), Interlock.State.TRIPPED))
    job = run(job)
    assert job.state == "aborted" and "interlock door" in job.message and rack.unit.state == "stop"


def test_a_stop_that_is_not_confirmed_locks_the_channel_and_is_tried_again(rack, monkeypatch):
    monkeypatch.setattr(ticket, "STOP_WITHIN_S", 0)
    rack.twin.refuses_stop = True
    rack.under_way(ask_to_stop)
    assert run(rack.queue()).state == "aborted" and "did not confirm" in fresh(rack.channel).alarm
    assert not execution.switch_off(rack.channel) and rack.unit.state == "working"
    rack.twin.refuses_stop = False
    station_monitor._retry_off(0, rack.channel), flush_writes()
    assert rack.unit.state == "stop" and "only later" in fresh(rack.channel).alarm


def test_readings_that_stand_still_stop_the_test(rack, monkeypatch):
    def freeze():
        rack.clock.stride_s = 0
        monkeypatch.setattr(follower, "SILENT_AFTER_S", 0.2)

    rack.under_way(freeze)
    job = run(rack.queue())
    assert job.state == "failed" and "no new reading" in job.message and rack.unit.state == "stop"


def test_a_short_is_a_safety_stop(rack):
    rack.clock.stride_s = 10
    rack.under_way(lambda: rack.unit.battery.short(0.02))
    job = run(rack.queue(procedure({"kind": "charge", "c_rate": 0.2})))
    assert job.state == "safety_stop" and "internal short" in job.message, job.message
    assert job.battery.status == "quarantined" and rack.unit.state == "stop" and fresh(rack.channel).alarm


def test_a_logger_guards_the_temperature(rack, station, monkeypatch):
    wired = station.add(VirtualUnit(new_battery("other"), 80))
    Channel.objects.filter(pk=rack.channel.pk).update(logger=wired.logger, temperature_input=105)
    hot = threading.Event()
    monkeypatch.setattr(SharedLogger, "scan", lambda *_: (56.0 if hot.is_set() else 25.0, ()))
    rack.under_way(hot.set)
    job = run(rack.queue())
    assert job.state == "safety_stop" and "56.0 °C" in job.message and rack.unit.state == "stop"
    assert np.nanmax(samples(job.battery.measurements.get()).temperature_c) == 25


@pytest.mark.parametrize(("state", "said"), [("stop", "ended at the cycler"), ("protect", "own protection")])
def test_a_test_that_is_ended_at_the_cycler_gives_no_grade(rack, state, said):
    rack.under_way(lambda: setattr(rack.unit, "state", state))
    job = run(rack.queue())
    flush_writes()
    assert job.state == "failed" and said in job.message and not job.battery.grade
    assert bool(fresh(rack.channel).alarm) == (state == "protect")


def test_a_test_that_bts_calls_finished_before_its_last_steps_gives_no_grade(rack):
    def end_it(reply):
        rack.unit.state = "finish"
        return reply

    steps = lab_file(FILL, REST, DRAIN, FILL, (2, DRAIN[1] | {"Curr": 60_000}))
    add_procedure(name="lab", definition={"title": "Two rates", "step_file": steps}, actor=None)
    rack.clock.stride_s = 1000
    tamper(rack.twin, lambda _: rack.unit.now.step_id == 4, end_it)
    job = run(rack.queue("lab"))
    assert job.state == "failed" and "no row of step 5" in job.message and not job.battery.grade


@pytest.mark.parametrize(("aborted", "ends"), [(False, ("done", "finish")), (True, ("aborted", "stop"))])
def test_a_test_whose_number_bts_loses_for_a_while_is_still_ours(rack, aborted, ends):
    def lose_it(reply):
        if aborted:
            ask_to_stop()
        return re.sub(r'testid="\d+"', 'testid="0"', reply)

    tamper(rack.twin, lambda frame: "<cmd>inquiredf<" in frame and rack.unit.now.total_s > 900, lose_it, times=5)
    assert (run(rack.queue()).state, rack.unit.state) == ends
