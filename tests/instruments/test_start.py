"""What must hold before a test starts: a fresh confirmation, and a voltage like the battery's last known one."""

from datetime import timedelta

import numpy as np
import pytest
from django.urls import reverse
from django.utils import timezone

from estimation.spec import CellSpec
from grading.readers import read_log_file
from grading.services.evidence import record_check
from instruments import tasks
from instruments.models import Alarm, Channel, Job
from instruments.services import execution
from instruments.services.relaxation import KnownVoltage
from tests.instruments.rig import confirm, fresh, new_battery, procedure, pulse, queue, run

NMC, LFP = CellSpec(60, "nmc", 1, 3.0, 4.2), CellSpec(60, "lfp", 1, 2.5, 3.65)
DAY_S = 86400


@pytest.fixture
def battery(station):
    return new_battery()


@pytest.fixture
def twin(battery, wire):
    """At 3.72 V, on a channel that may have any battery on its leads."""
    twin = wire(battery)
    Channel.objects.update(simulates=None)
    return twin


def scan(battery, voltage_v):
    record_check(battery=battery, kind="incoming_voltage", value=voltage_v, reassess=False, actor=None)


def queued(battery, *steps):
    return queue(battery, procedure(*steps or [pulse(-1, 5)]), channel=Channel.objects.get())


def set_charge(twin, soc_percent):
    twin.battery.cells[0].soc_percent = soc_percent


def test_an_unlike_voltage_starts_nothing_until_a_person_accepts_it(battery, twin, api, client, operator):
    scan(battery, 4.1)
    job = run(run(queued(battery)))
    assert (job.state, job.battery.status, battery.measurements.count()) == ("waiting", "received", 0)
    assert job.unexpected_voltage_v == pytest.approx(3.72, abs=0.03) and "4.100 V" in job.message
    assert twin.battery.cells[0].soc_percent == 50
    client.force_login(operator)
    for page in (reverse("console:bench"), reverse("admin:instruments_job_confirm", args=[job.pk])):
        assert 'name="accept_voltage"' in client.get(page).text
    api(operator).post(f"/api/v1/jobs/{job.pk}/confirm/", {"serial": "S1", "accept_voltage": True})
    execution.run_job(job.pk)
    assert fresh(job).state == "done" and battery.events.get(kind="job.voltage_accepted").actor == "operator"


def test_accepting_holds_for_that_voltage_alone_and_the_right_battery_needs_none(battery, twin, api, operator):
    scan(battery, 4.1)
    job = queued(battery)
    accept = (f"/api/v1/jobs/{job.pk}/confirm/", {"serial": "S1", "accept_voltage": True})
    assert api(operator).post(*accept).status_code == 409
    run(job)
    api(operator).post(*accept)
    set_charge(twin, 3)
    execution.run_job(job.pk)
    assert fresh(job).state == "waiting"
    set_charge(twin, 50)
    assert run(job).state == "done"


def test_the_last_test_says_what_to_expect_and_the_intake_no_longer_does(battery, twin):
    scan(battery, 3.72)
    assert run(queued(battery, {"kind": "charge", "c_rate": 1, "taper_c": 0.05})).state == "done"
    assert run(queued(battery)).state == "done"
    set_charge(twin, 50)
    assert "the end of job" in run(queued(battery)).message


@pytest.mark.parametrize(
    ("spec", "known_v", "days", "found_v", "alike"),
    [
        (NMC, 3.95, 0, 3.35, False),
        (NMC, 3.65, 30, 3.3, False),
        (NMC, 3.7, 300, 4.0, False),
        (NMC, 4.1, 1, 3.85, False),
        (NMC, 4.1, 300, 3.85, True),
        (NMC, 3.05, 1, 3.35, True),
        (LFP, 3.6, 1, 3.33, True),
        (LFP, 3.3, 0, 3.7, False),
    ],
)
def test_relaxation_and_self_discharge_are_expected_and_no_more(spec, known_v, days, found_v, alike):
    low_v, high_v = KnownVoltage(known_v, 0, "").band_v(spec, days * DAY_S)
    assert (low_v <= found_v <= high_v) == alike


@pytest.mark.parametrize(
    ("name", "spec"),
    [
        ("leaf/cell-discharge-bitrode-3c.csv", CellSpec(33.1, "lmo", 1, 3.0, 4.2)),
        ("panasonic-18650pf/us06_-10C.csv.gz", CellSpec(2.9, "nca", 1, 2.5, 4.2)),
        ("a123-lfp/udds_25C.csv.gz", CellSpec(2.5, "lfp", 1, 2.0, 3.6)),
    ],
)
def test_real_cells_relax_within_what_is_expected(shared_data, name, spec):
    log = read_log_file(shared_data / name).series
    edges = np.flatnonzero(np.diff(np.r_[0, np.abs(log.current_a) < 0.005 * spec.rated_ah, 0])).reshape(-1, 2)
    rests = [(first, end) for first, end in edges if first > 1 and log.time_s[end - 1] - log.time_s[first] > 120]
    assert rests
    for first, end in rests:
        low_v, high_v = KnownVoltage.at_end_of(log.take(slice(first)), 0, "", spec).band_v(spec, 0)
        assert low_v <= log.voltage_v[end - 1] <= high_v


@pytest.mark.parametrize("noticed_by", ["station", "worker"])
def test_a_confirmation_expires(battery, twin, noticed_by):
    job = confirm(queued(battery))
    Job.objects.update(confirmed_at=timezone.now() - timedelta(minutes=3))
    execution.run_job(job.pk) if noticed_by == "station" else tasks.sweep_jobs()
    job = fresh(job)
    assert (job.state, job.battery.status, twin.battery.cells[0].soc_percent) == ("waiting", "received", 50)
    assert "confirm again" in job.message and not Alarm.objects.get().has_passed
    assert run(job).state == "done"
