"""What a job keeps of its end, and faults that come just before its first current or after its last."""

import time

import pytest

from instruments.runner import wiring
from instruments.runner.wording import CellFault
from instruments.services.wording import BenchAlarm, JobEnd
from tests.instruments.rig import (
    discharging,
    drop_connection,
    fresh,
    new_battery,
    once,
    procedure,
    pulse,
    queue,
    resume,
    run,
    tamper,
)

SMALL = {"rated_capacity_ah": 3, "max_charge_a": 3, "max_discharge_a": 6}


def test_a_job_keeps_the_code_of_its_end(wire, api, operator):
    twin = wire(hot := new_battery("hot"))
    once(twin, lambda: discharging(twin), lambda: setattr(twin.battery, "temperature_c", 70))
    stopped = run(queue(hot, procedure(pulse(-1, 600))))
    found = api(operator).get("/api/v1/jobs/", {"end_code": CellFault.TOO_HOT.code}).data["results"]
    assert [(job["id"], job["state"]) for job in found] == [(stopped.pk, "safety_stop")]
    tamper(wire(sound := new_battery("sound")), lambda line: "MEAS" in line, drop_connection, 3)
    job = run(queue(sound, "own"))
    assert job.end_code == JobEnd.FAULT.code and fresh(resume(job)).end_code == ""
    assert run(job).end_code == JobEnd.FINISHED.code


def test_a_link_that_fails_late_in_a_slow_set_up_is_tried_again(wire, monkeypatch):
    monkeypatch.setattr(wiring.Wiring, "patience_s", 0.5)
    twin, late = wire(battery := new_battery()), [0.6] * 3

    def drop_late(reply):
        time.sleep(late.pop())
        drop_connection(reply)

    tamper(twin, lambda line: line == "SYST:CONF:MODE?", drop_late, len(late))
    assert run(queue(battery, procedure(pulse(-1, 5)))).state == "done" and not late


@pytest.mark.parametrize("stuck", [False, True])
def test_a_source_meter_whose_current_cannot_be_cut_locks_its_channel(wire, monkeypatch, stuck):
    monkeypatch.setattr("instruments.drivers.base.SETTLE_S", 0.05)
    twin = wire(battery := new_battery(**SMALL), driver="keithley-smu")
    if stuck:
        once(twin, lambda: discharging(twin), lambda: setattr(twin, "_regulated_a", lambda: -3.0))
    job = run(queue(battery, procedure(pulse(-1, 5))))
    assert [alarm.code for alarm in job.channel.alarms.filter(locks=True)] == [BenchAlarm.STUCK.code] * stuck
    assert twin.words["OUTP"] == "OFF"
