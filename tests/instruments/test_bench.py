"""Jobs against the virtual bench, over real sockets."""

from datetime import timedelta

import pytest
from django.urls import reverse
from django.utils import timezone

from estimation.errors import InputError
from grading.models import BatteryType
from grading.services.batteries import register_battery
from instruments.demo import VirtualStation, VirtualUnit
from instruments.drivers.link import number
from instruments.models import Job
from instruments.runner.stops import BenchFault
from instruments.services import execution, jobs
from instruments.services.procedures import add_procedure
from instruments.virtual.twins import PsbTwin

TYPE = {"chemistry": "nmc", "rated_capacity_ah": 60, "cell_v_min": 3.0, "cell_v_max": 4.2, "new_acir_ohm": 0.001}


@pytest.fixture
def battery(transactional_db):
    kind = BatteryType.objects.create(name="cell", max_charge_a=60, max_discharge_a=60, **TYPE)
    return register_battery(serial="S1", type=kind, actor=None)


@pytest.fixture
def bench(battery):
    with VirtualStation("bench", [VirtualUnit(battery, soh_percent=75, resistance_ratio=1.2)]) as bench:
        yield bench


@pytest.fixture
def job(battery, bench):
    job = jobs.queue_job(battery=battery, procedure="capacity", channel=bench.channels["S1"], actor=None)
    Job.objects.filter(pk=job.pk).update(state="running")
    return job


def run(job):
    execution.run_job(job.pk)
    job.refresh_from_db()
    job.battery.refresh_from_db()
    return job.state


def while_discharging(monkeypatch, mishap):
    terminals = PsbTwin.terminals

    def watched(twin):
        voltage_v, current_a = terminals(twin)
        return (current_a < 0 and mishap(twin)) or (voltage_v, current_a)

    monkeypatch.setattr(PsbTwin, "terminals", watched)


def test_a_job_runs_once_and_is_assessed(job, bench):
    assert run(job) == "done"
    assert job.battery.soh_percent == pytest.approx(75, abs=1) and job.battery.assessment.simulated
    assert bench.cyclers["S1"].words["OUTP"] == "OFF"
    assert run(job) == "done" and job.battery.measurements.count() == 1


def test_overheating_stops_and_quarantines(job, bench, monkeypatch):
    while_discharging(monkeypatch, lambda twin: setattr(twin.battery, "temperature_c", 70))
    assert run(job) == "safety_stop" and "temperature" in job.message
    assert (job.battery.status, bench.cyclers["S1"].words["OUTP"]) == ("quarantined", "OFF")


def test_a_garbled_reply_fails_the_job_and_not_the_battery(job, bench, monkeypatch):
    while_discharging(monkeypatch, lambda twin: (float("nan"), 0.0))
    assert run(job) == "failed" and "garbled" in job.message
    assert (job.battery.grade, bench.cyclers["S1"].words["OUTP"]) == ("", "OFF")


def test_an_abort_switches_off(job, bench, monkeypatch):
    monkeypatch.setattr(execution, "HEARTBEAT_S", 0.02)
    Job.objects.filter(pk=job.pk).update(abort_requested=True)
    assert (run(job), bench.cyclers["S1"].words["OUTP"]) == ("aborted", "OFF")


def test_the_job_of_a_dead_worker_is_made_safe_and_not_run_again(job, bench):
    bench.cyclers["S1"].words["OUTP"] = "ON"
    long_ago = timezone.now() - timedelta(minutes=5)
    Job.objects.filter(pk=job.pk).update(started_at=long_ago, heartbeat_at=long_ago)
    assert (run(job), job.message, bench.cyclers["S1"].words["OUTP"]) == ("failed", "Its worker died.", "OFF")


def test_an_output_that_will_not_go_off_locks_the_channel(job, bench, monkeypatch):
    bench.cyclers["S1"].words["OUTP"] = "ON"
    monkeypatch.setattr(PsbTwin, "_command", lambda twin, text: None)
    assert run(job) == "failed" and "did not confirm" in job.channel.alarm


def test_a_current_beyond_the_type_and_a_wrong_serial_are_refused(battery, bench):
    with pytest.raises(InputError, match="needs 120 A"):
        jobs.queue_job(battery=battery, procedure="five-rate", actor=None)
    job = jobs.queue_job(battery=battery, procedure="incoming", channel=bench.channels["S1"], actor=None)
    with pytest.raises(InputError, match="expects S1"):
        jobs.confirm_connection(job=job, serial="S2", actor=None)


def test_a_job_is_confirmed_in_the_admin(battery, bench, client, operator, monkeypatch):
    monkeypatch.setattr(jobs, "wake_station", lambda job: None)
    job = jobs.queue_job(battery=battery, procedure="incoming", channel=bench.channels["S1"], actor=None)
    client.force_login(operator)
    page = reverse("admin:instruments_job_confirm", args=[job.pk])
    offering = [reverse("admin:instruments_job_changelist"), reverse("admin:instruments_job_change", args=[job.pk])]
    assert client.get(page).status_code == 200 and all(page in client.get(where).text for where in offering)
    client.post(page, {"serial": "S1"})
    assert not any(page in client.get(where).text for where in offering)
    assert run(job) == "done" and job.battery.assessment.acir_ohm == pytest.approx(0.0012)


def test_the_admin_lists_shipped_procedures_with_the_sites_own(db, client, operator):
    add_procedure(name="own", definition={"title": "<b>Rest</b>", "steps": [{"kind": "acir"}]}, actor=None)
    client.force_login(operator)
    page = client.get(reverse("admin:instruments_storedprocedure_changelist")).text
    assert "five-rate" in page and "&lt;b&gt;Rest" in page


def test_readings_as_the_manuals_print_them():
    assert [number(text) for text in ("43.50V", "    1.36E-3", "-   7.51E+0")] == [43.5, 0.00136, -7.51]
    for fault in ("+10.0000E+9", "-10.0000E+8", "+9.90000000E+37"):
        with pytest.raises(BenchFault):
            number(fault)


def test_screening_is_stored_for_characterisation(battery, bench):
    BatteryType.objects.update(max_charge_a=90)
    job = jobs.queue_job(battery=battery, procedure="screening", channel=bench.channels["S1"], actor=None)
    Job.objects.filter(pk=job.pk).update(state="running")
    assert run(job) == "done"
    assert list(battery.measurements.values_list("purpose", "procedure")) == [("characterisation", "screening v2")]
