"""A resumed job repeats what it must, and no more."""

from datetime import timedelta

import pytest

from instruments.models import Channel
from instruments.services.jobs import abort_job
from tests.instruments.rig import confirm, discharging, new_battery, once, procedure, queue, resume, run

FILL = {"kind": "charge", "c_rate": 1, "taper_c": 0.05}
REST = {"kind": "rest", "duration_s": 600}


@pytest.fixture
def battery(station):
    return new_battery()


@pytest.fixture
def twin(battery, wire):
    return wire(battery)


@pytest.fixture
def broken_off(battery, twin):
    """broken_off(condition) runs AC-IR and two rates until the condition holds, and the cycler's panel is used."""
    cycles = [step for c_rate in (0.5, 1) for step in (FILL, REST, {"kind": "discharge", "c_rate": c_rate}, REST)]
    name = procedure({"kind": "acir"}, *cycles, {"kind": "charge", "c_rate": 0.25, "percent": 30})

    def broken_off(condition):
        once(twin, condition, lambda: twin.answer("SYST:LOCK OFF"))
        job = run(queue(battery, name))
        assert (job.state, job.battery.grade, battery.readings.count()) == ("failed", "", 0)
        return job

    return broken_off


def rates(job):
    return sorted(round(discharge["c_rate"], 2) for discharge in job.battery.assessment.result["discharges"])


def in_second_discharge(twin):
    return lambda: discharging(twin, 50) and twin.terminals()[1] < -50


def test_a_broken_discharge_is_repeated_from_a_full_charge(broken_off, twin, battery):
    job = broken_off(in_second_discharge(twin))
    assert job.resume_step == 6
    job = run(resume(job))
    assert (job.state, rates(job), battery.readings.count()) == ("done", [0.5, 1], 1)
    assert [test.purpose for test in battery.measurements.order_by("id")] == ["record", "capacity", "capacity"]
    assert job.battery.soh_percent == pytest.approx(75, abs=2)


def test_the_closing_charge_goes_on_where_it_stopped(broken_off, twin):
    job = broken_off(lambda: twin.terminals()[1] == pytest.approx(15) and 15 < twin.battery.cells[0].soc_percent < 20)
    assert job.resume_step == 10
    job = run(resume(job))
    assert rates(job) == [0.5, 1] and twin.battery.cells[0].soc_percent == pytest.approx(30, abs=2)


def test_another_job_in_between_sends_it_back_to_a_full_charge(broken_off, twin, battery):
    job = broken_off(lambda: twin.terminals()[1] == pytest.approx(15) and 15 < twin.battery.cells[0].soc_percent < 20)
    run(queue(battery, procedure({"kind": "charge", "c_rate": 1, "percent": 30}, name="top-up")))
    job = run(resume(job))
    assert rates(job) == [0.5, 1] and twin.battery.cells[0].soc_percent == pytest.approx(30, abs=2)


def test_an_abort_in_the_queue_does_not_hide_the_job_in_between(broken_off, twin, battery):
    job = broken_off(lambda: twin.terminals()[1] == pytest.approx(15) and 15 < twin.battery.cells[0].soc_percent < 20)
    run(queue(battery, "incoming"))
    abort_job(job=confirm(resume(job)), actor=None)
    assert resume(job).resume_step == 6


def weeks_pass(job):
    job.checkpoint["left_at_s"] -= timedelta(days=20).total_seconds()
    job.save(update_fields=["checkpoint"])


def test_after_weeks_it_starts_again_and_holds_the_meter(broken_off, twin, battery):
    job = broken_off(in_second_discharge(twin))
    weeks_pass(job)
    assert (resume(job).resume_step, job.meter) == (1, job.channel.meter)
    job = run(job)
    assert (rates(job), battery.measurements.filter(purpose="capacity").count()) == ([0.5, 1], 1)


def test_a_job_sent_back_while_it_waits_never_reads_a_meter_that_another_holds(broken_off, twin, wire):
    job = resume(broken_off(in_second_discharge(twin)))
    wire(other := new_battery("S2"))
    Channel.objects.update(meter=job.channel.meter)
    assert queue(other, "incoming").meter == job.channel.meter
    weeks_pass(job)
    job = run(job)
    assert (job.state, job.resume_step) == ("failed", 1) and "meter" in job.message


def test_the_rest_of_a_discharge_to_storage_is_no_capacity_test(battery, twin):
    name = procedure(FILL, REST, {"kind": "discharge", "c_rate": 1}, FILL, REST, {"kind": "storage", "c_rate": 0.2})
    once(twin, lambda: discharging(twin, 97) and twin.terminals()[1] > -20, lambda: twin.answer("SYST:LOCK OFF"))
    job = run(resume(run(queue(battery, name))))
    assert (job.state, rates(job)) == ("done", [1])
