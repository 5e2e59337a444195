import json
from dataclasses import replace
from functools import cache

import pytest
from django.core.exceptions import PermissionDenied
from django.urls import reverse
from django.utils import timezone

from cellgrade.demo import CELL
from estimation.errors import InputError
from estimation.plain import plain
from estimation.screening.model import Model, train
from estimation.screening.validation import learning_curve
from grading import storage
from grading.models import Battery, BatteryType
from grading.models.screening import ScreeningModel
from grading.readers.bdf import write_bdf
from grading.services import estimates, screening, verification
from grading.services.assessments import assess
from grading.services.evidence import record_check, void
from grading.services.measurements import upload_measurements
from grading.services.recomputing import recompute
from grading.services.stock import in_stock
from grading.services.verification import session_name, setup_name
from instruments.services.jobs import abort_job
from instruments.services.triage import channel_hours_saved, next_procedure
from instruments.virtual.logs import capacity_log, screening_log
from tests.pulses import acir_ohm, cell, simulated_tests
from tests.records import a_lot, checked_battery


@cache
def trained():
    tests = simulated_tests(40)
    return json.dumps(train(tests).to_document()).encode(), plain(learning_curve(tests, (80, 70, 60)))


@pytest.fixture
def kind(db, settings):
    settings.SECRET_KEY = "fixes the random draw"
    return BatteryType.objects.create(name="cell", **CELL)


def draft(kind, *, learnt_today=True, **fields):
    document, curve = trained()
    defaults = {"simulated": False, "training_cells": 40, "temperatures_c": [24, 26], "uses_acir": False}
    defaults["training_setups"] = [setup_name(Battery(lot=a_lot()), [], timezone.now(), "site")]
    fields = defaults | {"learning_curve": curve} | fields
    # It learnt today, at the simulator's temperature.
    today = [session_name(setup, timezone.localdate(), "24 to 27 °C") for setup in fields["training_setups"]]
    fields["training_setups"] = fields["training_setups"] + today * learnt_today
    return ScreeningModel.objects.create(
        type=kind,
        version=kind.screening_models.count() + 1,
        sha256=storage.store(document),
        training_measurements=[0],
        trained_by="test",
        **fields,
    )


@pytest.fixture
def model(kind):
    model = draft(kind)
    screening.activate_model(model=model, check_share_percent=1, actor=None)
    return model


def upload(battery, log, purpose="capacity"):
    return upload_measurements(battery=battery, files=[("log.csv", write_bdf(log))], purpose=purpose, actor=None)[0]


def screened(serial, soh_percent, log=None, **details):
    battery = checked_battery(serial, acir_ohm(soh_percent), **details)
    upload(battery, log or screening_log(cell(soh_percent)), "characterisation")
    return battery


def measure(battery, soh_percent):
    return upload(battery, capacity_log(cell(soh_percent, 100)))


def open_jobs(battery):
    return list(battery.jobs.filter(state="queued").values_list("procedure", flat=True))


def test_a_clear_estimate_grades_now_and_a_doubtful_one_queues_the_capacity_test(model, api, viewer):
    assert channel_hours_saved(a_lot()) is None and next_procedure(checked_battery("NEW")) == "ladder"
    clear, doubtful = screened("CLEAR", 90), screened("DOUBTFUL", 80)
    assert (clear.grade, clear.status, open_jobs(clear)) == ("A", "graded", [])
    assert clear.assessment.result["soh_estimated"] and recompute(clear.assessment) == []
    assert doubtful.assessment.provisional and open_jobs(doubtful) == ["two-stage"]
    saved_h = (doubtful.jobs.get().expected_duration_s - 2 * 405) / 3600
    assert api(viewer).get("/api/v1/lots/L1/screening/").json() == {"channel_hours_saved": pytest.approx(saved_h)}
    assert api(viewer).get("/api/v1/batteries/DOUBTFUL/next-test/").json() == {"procedure": "two-stage"}

    measure(doubtful, 79)
    assert (doubtful.grade, doubtful.assessment.result["soh_estimated"], open_jobs(doubtful)) == ("B", False, [])
    assert doubtful.screenings.get().measured_soh_percent == doubtful.soh_percent


def test_a_failed_gate_outranks_an_estimate_and_saves_no_hours(model):
    battery = screened("B1", 90)
    record_check(battery=battery, kind="visual", passed=False, actor=None)
    battery.refresh_from_db()
    assert (battery.grade, open_jobs(battery)) == ("recycle", []) and channel_hours_saved(battery.lot) < 0


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda log: screening_log(cell(90, scatter=2.2)), "unlike the training batteries"),
        (lambda log: replace(log, temperature_c=log.temperature_c - 10), "screened at 15 °C"),
        (lambda log: replace(log, temperature_c=None), "logged no temperature"),
        (lambda log: log.take(log.time_s < 350), "rest after pulse 5"),
    ],
)
def test_a_declined_battery_gets_the_capacity_test(model, spoil, reason):
    battery = screened("B1", 90, spoil(screening_log(cell(90))))
    assert battery.grade == "" and open_jobs(battery) == ["two-stage"]
    assert reason in " ".join(battery.assessment.result["reasons"])


def test_a_draft_or_a_simulated_model_grades_no_real_battery_until_a_real_one_is_active(
    kind, django_capture_on_commit_callbacks
):
    screening.activate_model(model=draft(kind, simulated=True), actor=None)
    real, battery = draft(kind), screened("B1", 90)
    assert battery.grade == "" and open_jobs(battery) == []
    with django_capture_on_commit_callbacks(execute=True):
        screening.activate_model(model=real, check_share_percent=1, actor=None)
    battery.refresh_from_db()
    assert battery.status == "graded"


def test_the_share_drawn_is_as_set_and_an_abort_stands(model):
    model.check_share_percent = 20
    battery = checked_battery("B0")
    drawn = [estimates._drawn_for_check(setattr(battery, "serial", str(n)) or battery, model) for n in range(300)]
    assert 40 <= sum(drawn) <= 80

    screening.activate_model(model=model, check_share_percent=100, full_test="five-rate", actor=None)
    battery = screened("B1", 90)
    assert battery.assessment.provisional and open_jobs(battery) == ["five-rate"]
    abort_job(job=battery.jobs.get(), actor=None)
    record_check(battery=battery, kind="recall", passed=True, actor=None)
    assert open_jobs(battery) == []


def test_drift_suspends_the_model_and_takes_back_its_grades(model, django_capture_on_commit_callbacks):
    graded = screened("GRADED", 90)
    screening.activate_model(model=model, check_share_percent=100, actor=None)
    checked = [screened(f"B{number}", 91 + number) for number in range(3)]
    void(evidence=measure(checked[0], 84), reason="The wrong file.", actor=None)
    assert not screening.checks_of(model).exists()
    with django_capture_on_commit_callbacks(execute=True):
        for battery in checked:
            model.refresh_from_db()
            assert model.state == "active" and graded in in_stock()
            measure(battery, 85)
        assert graded not in in_stock()
    model.refresh_from_db()
    graded.refresh_from_db()
    assert model.state == "suspended" and "3 of the last 3" in model.suspension_reason
    assert graded.status == "received" and open_jobs(graded) == ["two-stage"]
    with pytest.raises(InputError, match="Train a new version"):
        screening.activate_model(model=model, actor=None)


def test_only_an_engineer_activates_and_only_a_model_whose_intervals_held(kind, operator, engineer):
    with pytest.raises(PermissionDenied):
        screening.activate_model(model=draft(kind), actor=operator)
    with pytest.raises(InputError, match="only 70 %"):
        screening.activate_model(model=draft(kind, learning_curve=[{"coverage_percent": 70}]), actor=engineer)


def test_a_model_is_trained_through_the_api_on_measured_batteries_alone(
    model, api, engineer, django_capture_on_commit_callbacks
):
    client = api(engineer)
    screened("ESTIMATED", 90)
    for number in range(12):
        assert "Too few" in client.post("/api/v1/screening-models/", {"type": "cell"}).json()["error"]["message"]
        measure(screened(f"B{number}", 70 + 2 * number), 70 + 2 * number)
    assert client.post("/api/v1/screening-models/", {"type": "cell", "simulated": True}).status_code == 400
    with django_capture_on_commit_callbacks(execute=True):
        started = client.post("/api/v1/screening-models/", {"type": "cell"})
    url = f"/api/v1/screening-models/{client.get(started['Location']).json()['result']['model']}/"
    found = client.get(url).json()
    assert (found["version"], found["state"], found["training_cells"]) == (2, "draft", 12)
    assert found["accuracy"]["mape_percent"] < 3
    assert Model.from_document(json.loads(client.get(f"{url}file/").content)).ratings_ah == (60,)
    assert client.post(f"{url}activate/", {"check_share_percent": 0}).status_code == 400
    assert client.post(f"{url}activate/", {"check_share_percent": 5}).json()["state"] == "active"
    assert [found["state"] for found in client.get("/api/v1/screening-models/").json()["results"]] == [
        "active",
        "replaced",
    ]


def test_an_engineer_activates_and_suspends_on_the_models_page(kind, client, engineer, viewer):
    page = reverse("admin:grading_screeningmodel_change", args=[draft(kind).pk])
    settings = {"check_share_percent": 10, "full_test": "capacity"}
    client.force_login(viewer)
    assert "Inside the 90 % interval" in client.get(page).text and client.post(page, settings).status_code == 403
    client.force_login(engineer)
    assert "Too few" in client.post(reverse("admin:grading_screeningmodel_add"), {"type": kind.pk}).text
    assert "is active" in client.post(page, settings, follow=True).text
    assert "New fixtures" in client.post(page, {"suspend": 1, "reason": "New fixtures"}, follow=True).text
    assert kind.screening_models.get().state == "suspended"


def test_in_a_new_lot_references_correct_the_model_before_any_estimate_is_final(
    model, monkeypatch, django_capture_on_commit_callbacks
):
    monkeypatch.setattr(verification, "REFERENCE_CELLS", 4)
    monkeypatch.setattr(verification, "DAY_CHECKS", 2)
    lot = a_lot("NEW")
    # Its cells hold 7 points less than their pulses say, so this one is no grade A.
    waiting = screened("WAITING", 83, lot=lot)
    assert waiting.assessment.provisional and open_jobs(waiting) == ["two-stage"]
    assert "yet to prove itself" in " ".join(waiting.assessment.result["reasons"])
    with django_capture_on_commit_callbacks(execute=True):
        tests = [measure(screened(f"R{soh}", soh, lot=lot), soh - 7) for soh in (78, 84, 88, 92)]
    for record in (waiting, model):
        record.refresh_from_db()
    assert (model.state, waiting.grade, waiting.status, open_jobs(waiting)) == ("active", "B", "graded", [])
    assert waiting.assessment.result["estimate"]["reference_cells"] == 4 and recompute(waiting.assessment) == []

    with django_capture_on_commit_callbacks(execute=True):
        void(evidence=tests[0], reason="The wrong file.", actor=None)
    waiting.refresh_from_db()
    assert waiting.assessment.provisional and open_jobs(waiting) == ["two-stage"]


def test_an_estimate_from_before_models_proved_themselves_stands(model):
    battery = screened("B1", 90, lot=a_lot("NEW"))
    battery.screenings.update(setup="", reference=False)
    assert battery.assessment.provisional and not assess(battery=battery, actor=None).provisional
