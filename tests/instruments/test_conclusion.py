"""What is stored when a job ends, also when storing fails."""

from datetime import timedelta

import pytest
from django.db import connection

from grading.evidence import capacity
from instruments.models import Job
from instruments.services import conclusion, execution, results
from instruments.services.conclusion import store_left_journals
from instruments.services.jobs import close_job
from tests.instruments.rig import (
    discharging,
    drain,
    fresh,
    new_battery,
    once,
    procedure,
    pulse,
    queue,
    run,
    samples,
)


@pytest.fixture
def battery(station):
    return new_battery(series=4, rated_capacity_ah=5)


def test_a_finished_test_is_analysed_outside_any_transaction(transactional_db, battery, wire, monkeypatch):
    wire(battery, soc_percent=100)
    in_transaction, analyse = [], capacity.analyse_tests
    monkeypatch.setattr(
        capacity,
        "analyse_tests",
        lambda *logs, **how: in_transaction.append(connection.in_atomic_block) or analyse(*logs, **how),
    )
    assert drain(battery).battery.soh_percent and in_transaction == [False]


def fail(error):
    def failing(*_, **__):
        raise error

    return failing


def test_a_quarantine_stands_when_nothing_else_can_be_recorded(battery, wire, monkeypatch):
    twin = wire(battery)
    once(twin, lambda: discharging(twin, 45), lambda: setattr(twin.battery, "temperature_c", 70))
    monkeypatch.setattr(results, "store_measurement", fail(OSError("No space left on device")))
    monkeypatch.setattr(conclusion, "assess", fail(ZeroDivisionError()))
    job = drain(battery)
    assert (job.state, job.battery.status) == ("safety_stop", "quarantined") and "No space left" in job.message


def test_results_that_could_not_be_stored_are_stored_later_and_once(wire, monkeypatch, home):
    wire(battery := new_battery())
    with monkeypatch.context() as full:
        full.setattr(results, "store_measurement", fail(OSError("No space left on device")))
        job = run(queue(battery, procedure(pulse(-1, 5), {"kind": "acir"})))
    [journal] = (home / "journals").iterdir()
    content = journal.read_bytes()
    for _ in range(2):
        journal.write_bytes(content + b"0,5.5,-6")
        store_left_journals()
    assert (battery.measurements.count(), battery.readings.count(), journal.exists()) == (1, 1, False)
    assert (job.state, fresh(job).message) == ("done", "Finished.") and "could not be stored yet" in job.message


def test_a_safety_stop_that_is_reported_only_after_its_job_was_ended_still_quarantines(battery, wire, monkeypatch):
    twin = wire(battery)
    once(twin, lambda: discharging(twin, 45), lambda: setattr(twin.battery, "temperature_c", 70))
    monkeypatch.setattr(execution, "finish", lambda *_, **__: None)
    close_job(drain(battery), "failed", "Ended by hand.")
    store_left_journals()
    assert (fresh(battery).status, battery.measurements.count()) == ("quarantined", 1)


def test_the_journal_of_another_job_with_the_same_number_is_kept_apart(battery, wire, home):
    wire(battery)
    job = queue(battery, procedure(pulse(-1, 5)))
    (home / "journals").mkdir()
    (home / "journals" / f"job-{job.pk}-1.csv").write_text("0,0,-99,3.3,25\n")
    assert run(job).state == "done" and samples(battery.measurements.get()).current_a.min() == -5
    assert [path.read_text() for path in (home / "journals").iterdir()] == ["0,0,-99,3.3,25\n"]


def test_a_journal_without_notes_that_a_killed_worker_left_is_stored(battery, wire, home):
    wire(battery)
    close_job(job := queue(battery), "failed", "Its worker died.")
    Job.objects.update(created_at=job.created_at - timedelta(hours=1))
    (home / "journals").mkdir()
    (home / "journals" / f"job-{job.pk}-1.csv").write_text("0,0,2.5,14.9,25\n0,1,2.5,15,25\n0,2,2.")
    store_left_journals()
    stored = battery.measurements.get()
    assert (stored.purpose, stored.rows, stored.simulated) == ("record", 2, True)
