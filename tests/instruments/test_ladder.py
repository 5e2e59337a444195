"""The ladder on the virtual bench: one job, which ends on the first rung that settles the grade."""

import pytest
from django.urls import reverse
from django.utils import timezone

from cellgrade.routing import next_step
from grading.decision.rules import Rules
from grading.models import Battery
from grading.services import screening
from grading.services.assessments import assess, override_grade
from grading.services.measurements import store_measurement
from grading.services.recomputing import recompute
from grading.services.verification import setup_name
from instruments.models import Channel, Instrument
from instruments.runner import bench
from instruments.services.rung_hours import rung_hours, verifications_in
from instruments.services.triage import next_procedure
from instruments.virtual.flaws import EXACT
from instruments.virtual.logs import screening_log, two_stage_log
from reports.services import issue_document
from reports.wording import method_rows, notices
from tests.instruments.rig import queue, run
from tests.instruments.test_triage import draft, kind, open_jobs, upload  # noqa: F401
from tests.pulses import NEW_OHM, acir_ohm, cell
from tests.records import a_lot, checked_battery


@pytest.fixture
def climb(kind, wire, monkeypatch):  # noqa: F811
    monkeypatch.setattr(bench, "VIRTUAL_PERIOD_S", 30)

    def climb(serial, soh_percent, soc_percent=45, fixture=""):
        battery = checked_battery(serial, acir_ohm(soh_percent))
        ratio = acir_ohm(soh_percent) / NEW_OHM
        wire(
            battery, soh_percent, resistance_ratio=ratio, soc_percent=soc_percent, driver="keysight-rp7900", flaws=EXACT
        )
        Instrument.objects.filter(name=f"{serial} cycler").update(fixture=fixture)
        job = run(queue(battery, next_procedure(battery)))
        assert (job.procedure, job.state) == ("ladder", "done"), job.message
        return Battery.objects.get(pk=battery.pk)

    return climb


def rung(battery):
    return dict(method_rows(battery.assessment.result, {"software_version": ""}))["Rung of SOH"][0]


def test_a_battery_climbs_past_the_pulses_only_if_in_doubt_or_on_a_new_fixture(kind, station, climb, client, viewer):  # noqa: F811
    setup = setup_name(
        Battery(lot=a_lot()), [{"role": "cycler", "station": station.station.pk}], timezone.now(), "bench"
    )
    model = draft(kind, simulated=True, training_setups=[setup])
    screening.activate_model(model=model, check_share_percent=1, actor=None)
    batteries = [climb("CLEAR", 90), climb("DOUBTFUL", 80), climb("MOVED", 90, fixture="new clamps")]
    assert [(rung(one), one.status, one.jobs.count()) for one in batteries] == [(n, "graded", 1) for n in "133"]
    assert [one.soh_percent for one in batteries[1:]] == pytest.approx([80, 90], abs=2)
    assert [one.screenings.get().reference for one in batteries] == [False, False, True]
    assert [(one.references, one.setup[-10:]) for one in verifications_in(a_lot())] == [(1, "new clamps")]

    checked_battery("UNTESTED")
    hours = rung_hours(a_lot())
    assert hours.pulses == pytest.approx(3 * 407 / 3600, abs=0.02) and hours.short_curves == hours.other_tests == 0
    assert 3 < hours.two_stage < 6 and hours.left == pytest.approx((hours.pulses + hours.two_stage) / 3)
    client.force_login(viewer)
    assert client.get("/api/v1/lots/L1/channel-hours/").json()["left"] == hours.left
    page = client.get(reverse("console:lot", args=[a_lot().pk])).text
    assert "1 of 10 reference batteries" in page and "is unproven on real" in page


def test_a_model_learnt_from_full_tests_ends_a_running_one(kind, station, climb):  # noqa: F811
    origin = {"format": "test", "simulated": True, "instruments": [{"role": "cycler", "station": station.station.pk}]}
    for soh_percent in range(62, 100, 3):
        battery, log = (
            checked_battery(f"B{soh_percent}", acir_ohm(soh_percent)),
            two_stage_log(cell(soh_percent, 10), soh_percent),
        )
        store_measurement(battery=battery, series=log, name="test", source="site", actor=None, **origin)
        assess(battery=battery, actor=None)
    model = screening.train_model(type=kind, simulated=True, kind="curves", actor=None)
    assert model.accuracy["mape_percent"] < 2
    screening.activate_model(model=model, check_share_percent=1, actor=None)
    battery = climb("CLEAR", 88, soc_percent=25)
    assert (rung(battery), battery.grade, battery.status, open_jobs(battery)) == ("2", "A", "graded", [])
    assert "short constant-current test, not measured" in " ".join(notices(battery.assessment.result))
    assert rung_hours(a_lot()).short_curves == pytest.approx(0.3, abs=0.02)
    assert station.cyclers["CLEAR"].terminals()[1] == 0


def test_the_slow_test_is_queued_if_the_two_stage_energy_alone_lowers_the_grade(kind, station, climb):  # noqa: F811
    battery = climb("FIRST", 90, soc_percent=85)
    assert (battery.grade, open_jobs(battery)) == ("A", [])
    just_under_a = Rules().min_energy_soh_percent.A - 0.5
    kind.rated_energy_wh = 100 * sum(map(battery.assessment.result.get, ("energy_wh", "energy_lost_wh"))) / just_under_a
    kind.save()
    for _ in range(2):
        result = assess(battery=Battery.objects.get(pk=battery.pk), actor=None).result
    grades = {criterion["key"]: criterion["grade"] for criterion in result["criteria"]}
    assert (grades["soh"], grades["energy"], result["grade"]) == ("A", "B", "B")
    assert [job.procedure for job in battery.jobs.exclude(state="done")] == ["capacity"]


def ladder_of(battery):
    job = run(queue(battery, "ladder"))
    assert job.state == "done", job.message
    battery.refresh_from_db()
    return job


def test_two_high_readings_condemn_a_battery_before_any_current_flows(kind, wire):  # noqa: F811
    screening.activate_model(model=draft(kind, simulated=True), actor=None)
    battery = checked_battery("WORN", 2.6 * NEW_OHM)
    assert battery.grade == "" and next_step(battery).remedy == "reading"
    wire(battery, 85, resistance_ratio=2.6, driver="keysight-rp7900", flaws=EXACT)
    assert "no capacity could save" in ladder_of(battery).message
    assert (battery.grade, battery.status, battery.soh_percent, open_jobs(battery)) == ("recycle", "graded", None, [])
    assert "Check that the type is right" in " ".join(battery.assessment.result["warnings"])
    assert issue_document(battery=battery, actor=None).assessment == battery.assessment
    assert all(log.duration_s < 60 for log in battery.measurements.all()) and recompute(battery.assessment) == []


@pytest.mark.parametrize(("again", "grade", "soh_measured"), [(1.1, "A", True), (2.6, "recycle", False)])
def test_one_high_reading_may_be_a_bad_contact(kind, wire, again, grade, soh_measured):  # noqa: F811
    wire(battery := checked_battery("B1", 1.1 * NEW_OHM), 90, resistance_ratio=2.6, flaws=EXACT)
    assert "connect it afresh" in ladder_of(battery).message
    assert (battery.grade, battery.assessment.provisional, next_step(battery).procedure) == ("", True, "ladder")
    wire(battery, 90, resistance_ratio=again, soc_percent=80, flaws=EXACT)
    ladder_of(battery)
    assert (battery.grade, battery.status, battery.soh_percent is not None) == (grade, "graded", soh_measured)


def test_an_estimate_that_spans_only_grades_that_resistance_rules_out_is_enough(kind, engineer):  # noqa: F811
    screening.activate_model(model=draft(kind), check_share_percent=1, actor=None)
    battery = checked_battery("B1", 1.37 * NEW_OHM)
    upload(battery, screening_log(cell(80)), "characterisation")
    estimate = battery.assessment.result["estimate"]
    assert estimate["low"] < 80 < estimate["high"] and (battery.grade, battery.status) == ("B", "graded")
    assert override_grade(battery=battery, grade="A", reason="Looks fine", actor=engineer).provisional


def test_a_bench_too_small_for_1c_keeps_the_slow_test(kind, wire):  # noqa: F811
    wire(battery := checked_battery("B1", acir_ohm(90)))
    assert next_procedure(battery) == "ladder"
    Channel.objects.update(max_current_a=40)
    assert next_procedure(battery) == "capacity"
