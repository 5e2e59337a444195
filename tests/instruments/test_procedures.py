"""Every shipped procedure on the virtual bench, and what a procedure may say."""

from datetime import timedelta

import numpy as np
import pytest
from django.utils import timezone

from estimation.cc_discharges import find_discharges
from estimation.errors import InputError
from instruments.models import Channel, Job
from instruments.runner import bench
from instruments.runner.checkpoint import Finding
from instruments.runner.self_discharge import self_discharge
from instruments.services.dispatch import dispatch
from instruments.services.jobs import abort_job
from instruments.virtual.battery import WeakCell
from instruments.virtual.flaws import EXACT
from instruments.virtual.twins import CYCLER_TWINS
from tests.instruments.rig import discharging, fresh, new_battery, once, procedure, pulse, queue, resume, run, samples


def readings(battery, kind):
    return list(battery.readings.filter(kind=kind).order_by("id"))


@pytest.mark.parametrize("driver", CYCLER_TWINS)
def test_each_cycler_measures_capacity_and_leaves_a_storage_charge(wire, driver):
    battery = new_battery(rated_capacity_ah=5, max_charge_a=5, max_discharge_a=5)
    twin = wire(battery, driver=driver)
    job = run(queue(battery))
    assert (job.state, twin.live, len(readings(battery, "acir_ohm"))) == ("done", False, 1)
    assert job.battery.soh_percent == pytest.approx(75, abs=1)
    assert twin.battery.cells[0].soc_percent == pytest.approx(30, abs=1.5)
    recorded = {used["role"]: used for used in battery.measurements.get().instruments}
    assert (recorded["cycler"]["serial"], recorded["cycler"]["identity"]) == (twin.serial, twin.identity)


def test_the_expected_duration_is_that_of_a_healthy_battery(wire, monkeypatch):
    monkeypatch.setattr(bench, "VIRTUAL_PERIOD_S", 30)
    twin = wire(battery := new_battery(), soh_percent=100)
    job = run(queue(battery, "five-rate"))
    assert len(job.battery.assessment.result["discharges"]) == 5
    ecm = job.battery.assessment.result["ecm"]
    assert ecm["r0_measured_at_percent"] == pytest.approx(range(20, 101, 10), abs=2)
    assert ecm["r0_ohm"][9] == pytest.approx(twin.battery.r0_ohm, rel=0.25)
    assert twin.clock_s == pytest.approx(job.expected_duration_s, rel=0.1)


def test_pulse_characterisation(wire):
    twin = wire(battery := new_battery())
    assert run(queue(battery, "pulse")).state == "done"
    found = readings(battery, "dcr_two_tier_ohm")
    assert [reading.soc_percent for reading in found] == pytest.approx([80, 60, 40, 20], abs=2)
    assert all(0.9 < reading.value / twin.battery.r0_ohm < 1.3 for reading in found)
    log = samples(battery.measurements.get(purpose="characterisation"))
    assert len(np.unique(log.current_a)) > 50


def test_slow_ocv_goes_both_ways(wire):
    wire(battery := new_battery())
    assert run(queue(battery, "slow-ocv")).state == "done"
    log = samples(battery.measurements.get(purpose="capacity"))
    for current_a in (-3, 3):
        steady = (log.current_a[1:] == current_a) & (log.current_a[:-1] == current_a)
        assert 3 * np.diff(log.time_s)[steady].sum() / 3600 == pytest.approx(45, rel=0.02)


def test_acir_at_four_charges(wire):
    twin = wire(battery := new_battery())
    assert run(queue(battery, "acir-soc")).state == "done"
    found = readings(battery, "acir_ohm")
    assert [reading.soc_percent for reading in found] == pytest.approx([0, 25, 50, 100], abs=1)
    assert found[0].value == pytest.approx(twin.battery.acir_ohm, rel=0.001)


def test_an_optional_reading_is_left_out_without_a_meter(wire):
    wire(battery := new_battery())
    Channel.objects.update(meter=None)
    assert run(queue(battery, "screening")).state == "done" and not battery.readings.exists()


def test_the_incoming_check_never_switches_on(wire):
    twin = wire(battery := new_battery(max_charge_a=None))
    assert run(queue(battery, "incoming")).state == "done"
    assert battery.safetychecks.get().value == pytest.approx(3.72, abs=0.011) and not twin.levels["VOLT"]


def through_the_shelves(job):
    while (job := run(job)).state == "waiting":
        assert job.battery.status == "testing" and job.channel.awaiting_unload == job.battery
    return job


@pytest.mark.parametrize(
    ("series", "truth", "expected"),
    [(1, {"self_discharge_percent": 3}, 3), (4, {"weak_cell": WeakCell(2, 1, self_discharge_percent=9)}, 9)],
)
def test_self_discharge_is_that_of_the_worst_cell(wire, series, truth, expected):
    wire(battery := new_battery(series=series), soh_percent=100, **truth)
    job = through_the_shelves(queue(battery, "self-discharge"))
    assert (job.state, job.attempt) == ("done", 3) and job.battery.status != "testing"
    [leak] = readings(battery, "self_discharge_percent")
    assert leak.value == pytest.approx(expected, abs=leak.uncertainty) and leak.uncertainty < expected / 2


def test_lfp_is_judged_by_the_charge_that_it_keeps_even_if_that_discharge_breaks_off(wire):
    twin = wire(battery := new_battery(chemistry="lfp", cell_v_min=2.5, cell_v_max=3.65), self_discharge_percent=6)
    with pytest.raises(InputError, match="charge-retention"):
        queue(battery, "self-discharge")
    once(twin, lambda: twin.clock_s > 7 * 86400 and discharging(twin, 50), lambda: twin.answer("SYST:LOCK OFF"))
    job = through_the_shelves(queue(battery, "charge-retention"))
    assert job.state == "failed" and through_the_shelves(resume(job)).state == "done"
    [leak] = readings(battery, "self_discharge_percent")
    assert leak.value == pytest.approx(6, abs=leak.uncertainty) and fresh(battery).soh_percent is None


@pytest.mark.parametrize(
    ("voltages", "days", "reason"),
    [
        ((3.90, 3.895, 3.89, 3.88), 5, "too flat"),
        ((4.1, 4, 4, 4), 0.1, "an uncertainty of"),
        ((4.1, 4, 4, 4.05), 5, "gained"),
    ],
)
def test_voltages_that_cannot_tell_self_discharge(voltages, days, reason):
    conditions = zip(voltages, (0, 0, 0, days * 86400), (10, 20, 20, 20), strict=True)
    findings = [Finding(0, "ocv", volts, None, 25, time_s, drawn_ah) for volts, time_s, drawn_ah in conditions]
    with pytest.raises(InputError, match=reason):
        self_discharge(findings, 1, 100)


def test_a_shelf_frees_the_channel_but_not_the_battery(wire, station):
    station.station.real_time = True
    station.station.save()
    wire(battery := new_battery())
    job = run(queue(battery, procedure({"kind": "ocv"}, {"kind": "shelf", "duration_s": 86400}, {"kind": "ocv"})))
    assert (job.state, job.channel) == ("queued", None) and job.not_before > timezone.now() + timedelta(hours=23)
    other = queue(battery, "incoming", priority=9)
    assert other.state == "queued"
    Job.objects.filter(pk=job.pk).update(not_before=timezone.now())
    dispatch()
    assert (fresh(job).state, fresh(other).state) == ("waiting", "queued")
    abort_job(job=job, actor=None)
    assert (fresh(battery).status, fresh(other).state) == ("received", "waiting")


def test_a_weak_cell_ends_the_discharge_of_its_string(wire):
    wire(battery := new_battery(series=4), soh_percent=100, weak_cell=WeakCell(3, capacity_ratio=0.85))
    assert run(queue(battery)).state == "done"
    log = samples(battery.measurements.get())
    assert 2.98 < log.cell_voltages_v[:, 2].min() <= 3.0 < 3.2 < log.cell_voltages_v[:, 0].min()
    assert log.cell_voltages_v.max() < 4.24
    *_, discharge = find_discharges(log, battery.type.spec())
    assert discharge.capacity_ah == pytest.approx(51, rel=0.03)


@pytest.mark.parametrize(
    ("step", "problem"),
    [
        ({"kind": "charge", "c_rate": 0.1, "taper_c": 0.2}, "taper current"),
        ({"kind": "discharge", "c_rate": 1, "volts": 0}, "steps.0.discharge.volts"),
        ({"kind": "shelf", "duration_s": 60}, "cannot end on the shelf"),
        ({"kind": "loop", "times": 1000, "steps": [{"kind": "random", "c_rate": 1}]}, "more than 20000"),
        (pulse(float("nan"), 1), "finite"),
    ],
)
def test_a_bad_procedure_is_refused_when_added(db, step, problem):
    with pytest.raises(InputError, match=problem):
        procedure(step)


def test_a_job_keeps_the_version_that_it_was_queued_with(wire):
    twin = wire(battery := new_battery(), flaws=EXACT)
    job = queue(battery, procedure(pulse(-1, 7.5)))
    procedure(pulse(-1, 100))
    assert (run(job).procedure_version, twin.clock_s, queue(battery, "own").procedure_version) == (1, 7.5, 2)
