"""A proved model is checked again each day, and the two-stage test by the site's own 0.2C tests."""

from dataclasses import replace

import pytest
from django.urls import reverse
from django.utils import timezone

from cellgrade.routing import next_step
from grading.models import Battery
from grading.services import confirmations, screening, verification
from grading.services.assessments import assess
from grading.services.evidence import void
from grading.services.measurements import store_measurement
from grading.services.recomputing import recompute
from grading.services.verification import Acir, conditions_name, setup_name
from instruments.models import Job
from instruments.services.jobs import abort_job
from instruments.services.triage import next_procedure, replace_lost_checks
from instruments.virtual.flaws import EXACT
from instruments.virtual.logs import screening_log, two_stage_log
from reports.wording import method_rows
from tests.instruments.rig import fresh, queue, run
from tests.instruments.test_triage import draft, kind, measure, open_jobs, screened  # noqa: F401
from tests.pulses import NEW_OHM, acir_ohm, cell
from tests.records import a_lot, checked_battery


@pytest.fixture(autouse=True)
def few(monkeypatch):
    monkeypatch.setattr(verification, "REFERENCE_CELLS", 4)
    monkeypatch.setattr(verification, "DAY_CHECKS", 2)
    monkeypatch.setattr(confirmations, "CONFIRMING_BATTERIES", 2)


@pytest.fixture
def committed(django_capture_on_commit_callbacks):
    return lambda: django_capture_on_commit_callbacks(execute=True)


@pytest.fixture
def yesterdays(kind):  # noqa: F811
    screening.activate_model(model=(model := draft(kind, learnt_today=False)), check_share_percent=1, actor=None)
    return model


def test_a_days_first_batteries_are_measured_while_the_others_wait(yesterdays, committed):
    first, second, third, last = (screened(f"B{soh}", soh) for soh in (88, 90, 92, 86))
    assert [open_jobs(one) for one in (first, second, third, last)] == [["two-stage"]] * 2 + [[]] * 2
    assert last.assessment.provisional and "yet to be checked" in " ".join(last.assessment.result["reasons"])
    assert next_step(last).step == "wait"
    abort_job(job=second.jobs.get(), actor=None)
    replace_lost_checks()
    assert open_jobs(second) == [] and len(open_jobs(third) + open_jobs(last)) == 1
    with committed():
        for battery in (first, third):
            measure(battery, battery.soh_percent)
    assert (fresh(last).grade, fresh(last).status, open_jobs(last)) == ("A", "graded", [])
    log = screening_log(cell(90))
    assert screened("WARMER", 90, replace(log, temperature_c=log.temperature_c + 3)).assessment.provisional


def test_a_shift_is_noticed_and_the_day_gets_its_own_correction(yesterdays, committed, client, viewer, monkeypatch):
    monkeypatch.setattr(verification, "DAY_CHECKS", 3)
    checks, waiting = [screened(f"B{soh}", soh) for soh in (80, 88, 92)], screened("WAITING", 84)
    with committed():
        for battery in checks:
            measure(battery, battery.soh_percent - 8)
    assert "must prove itself again" in " ".join(fresh(waiting).assessment.result["reasons"])
    client.force_login(viewer)
    assert "wait for 1 more measured" in client.get(reverse("console:lot", args=[a_lot().pk])).text
    with committed():
        measure(screened("R86", 86), 78)
    waiting = fresh(waiting)
    assert (fresh(yesterdays).state, waiting.grade, waiting.status, open_jobs(waiting)) == ("active", "B", "graded", [])
    assert recompute(waiting.assessment) == []


def test_another_meter_needs_its_own_checks():
    meters = [Acir(), Acir.read_by(1, []), *(Acir.read_by(1, [{"role": "meter", "serial": one}]) for one in "12")]
    assert len({conditions_name(25, meter) for meter in meters}) == 4


def test_a_ladder_leaves_its_channel_if_the_days_checks_are_under_way(kind, station, wire):  # noqa: F811
    cycler = [{"role": "cycler", "station": station.station.pk}]
    setup = setup_name(Battery(lot=a_lot()), cycler, timezone.now(), "bench")
    model = draft(kind, learnt_today=False, simulated=True, training_setups=[setup])
    screening.activate_model(model=model, check_share_percent=1, actor=None)
    jobs = []
    for serial in ("B1", "B2", "CLEAR"):
        battery = checked_battery(serial, acir_ohm(90))
        wire(
            battery, 90, resistance_ratio=acir_ohm(90) / NEW_OHM, soc_percent=45, driver="keysight-rp7900", flaws=EXACT
        )
        jobs.append(queue(battery, "ladder"))
    ahead = Job.objects.exclude(battery=battery)
    ahead.update(state="running", started_at=timezone.now())
    assert "estimate settled" in run(jobs[-1]).message
    assert fresh(battery).assessment.provisional and battery.jobs.count() == 1
    ahead.update(state="failed")
    replace_lost_checks()
    assert battery.jobs.exclude(state="done").get().procedure == "two-stage"


def staged(serial, soh_percent=90):
    battery, origin = checked_battery(serial, acir_ohm(90)), {"source": "bench", "procedure": "ladder v1"}
    log = two_stage_log(cell(soh_percent, 90))
    store_measurement(battery=battery, series=log, name="test", format="bench", actor=None, **origin)
    assess(battery=battery, actor=None)
    return battery


def rung(battery):
    return dict(method_rows(fresh(battery).assessment.result, {"software_version": ""}))["Rung of SOH"]


def test_the_first_batteries_get_the_slow_test_that_confirms_two_stages(kind):  # noqa: F811
    batteries = [staged(f"B{soh}", soh) for soh in (90, 91, 92)]
    assert [(one.status, open_jobs(one)) for one in batteries] == [("graded", ["capacity"])] * 2 + [("graded", [])]
    measure(batteries[0], 90)
    assert "unproven" in rung(batteries[2]) and confirmations.confirmation_of(kind).wanted == 1
    measure(batteries[1], 91)
    later = staged("LATER", 93)
    assert "have confirmed" in rung(later) and "unproven" not in str(later.assessment.result["warnings"])
    assert open_jobs(later) == [] and recompute(later.assessment) == []


def test_a_refuted_method_gives_no_final_grade(kind, committed):  # noqa: F811
    first, second, other = (staged(f"B{soh}", soh) for soh in (90, 91, 92))
    measure(first, 86)
    assert confirmations.confirmation_of(kind).verdict is None
    with committed():
        wrong = measure(second, 87)
    assert (fresh(other).status, open_jobs(other), "refuted" in rung(other)) == ("received", ["capacity"], True)
    assert (fresh(first).status, fresh(first).soh_percent) == ("graded", pytest.approx(86, abs=1))
    assert list(confirmations.resting_on_two_stages(kind)) == [other]
    assert next_procedure(checked_battery("NEW")) == "capacity"
    with committed():
        void(evidence=wrong, reason="The wrong file.", actor=None)
    assert (fresh(other).status, "unproven" in rung(other)) == ("graded", True)
