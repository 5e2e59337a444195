"""Each cause of doubt can be entered, and reaches batteries that have left and the parts inside them."""

import io
from datetime import timedelta

import pytest
from django.urls import reverse
from django.utils import timezone
from openpyxl import load_workbook

from cellgrade.shipping import notices
from cellgrade.shipping.calibration_faults import enter_calibration_fault
from cellgrade.shipping.models import Notice
from grading.errors import Conflict
from grading.models import Battery, Measurement
from grading.models.screening import ScreeningModel
from grading.services import screening, stock
from grading.services.batteries import set_status
from grading.services.checklist import record_checklist
from grading.services.evidence import record_check
from grading.services.measurements import upload_measurements
from grading.services.standing import standing_of
from instruments.models import Instrument, Station
from reports.services import issue_document, revoke
from tests.grading.conftest import unprinted
from tests.grading.exports import discharge_csv
from tests.instruments.test_triage import kind, model, screened
from tests.records import checked_battery, graded_battery
from tests.shipments import graded_module, sent, statuses

__all__ = ["kind", "model", "unprinted"]
pytestmark = [pytest.mark.django_db, pytest.mark.usefixtures("unprinted")]


@pytest.fixture
def line(api, engineer):
    return api(engineer)


@pytest.fixture
def worker(django_capture_on_commit_callbacks):
    return lambda: django_capture_on_commit_callbacks(execute=True)


def who_has(line, **filters):
    rows = line.get("/api/v1/doubts/", filters).json()["results"]
    return {row["serial"]: (row["whereabouts"]["customer"], row["whereabouts"]["packed_in"]) for row in rows}


def test_a_recall_reaches_a_cell_in_a_sold_module_and_can_be_lifted(line, worker):
    (module, _), here, legacy = graded_module(), graded_battery("HERE"), graded_battery("LEGACY")
    sent(module)
    set_status(battery=legacy, status="shipped", actor=None)
    record_check(battery=checked_battery("TWICE"), kind="recall", passed=False, note="An earlier one", actor=None)
    recall = {"type": "cell", "reason": "R-17", "made_from": "2020-01-01"}
    assert line.post("/api/v1/notices/recall/", recall | {"dry_run": True}).json()["batteries"] == 4
    assert not Notice.objects.exists() and here in stock.for_sale()
    with worker():
        notice = line.post("/api/v1/notices/recall/", recall).json()["notice"]["id"]
        assert not stock.for_sale().exists()
    away = {"M1": ("Buyer", None), "M1-C1": ("Buyer", "M1")}
    assert who_has(line, cause="recall") == away | dict.fromkeys(("HERE", "LEGACY", "TWICE"), (None, None))
    assert who_has(line, notice=notice, customer="Buyer") == away and module.certificates.get().status == "flagged"
    assert [statuses()[serial] for serial in ("M1", "M1-C1", "LEGACY", "HERE")] == ["shipped"] * 3 + ["quarantined"]
    with worker():
        line.post(f"/api/v1/notices/{notice}/close/", {"reason": "Another batch was meant"})
    assert list(stock.for_sale()) == [here] and list(who_has(line, cause="recall")) == ["TWICE"]
    assert list(who_has(line, cause="certificate")) == ["M1"]


def test_a_recall_covers_what_arrives_while_it_is_open(line, worker):
    checked_battery("M0")
    notice = notices.enter_recall(reason="R-17", serial_prefix="M", actor=None).notice
    late, other = graded_battery("M-LATE"), graded_battery("OTHER")
    with pytest.raises(Conflict, match=r"M-LATE: It falls under notice \d+, a recall: R-17"):
        sent(late, other)
    with worker():
        notices.sweep_recalls(), notices.sweep_recalls()
    assert statuses()["M-LATE"] == "quarantined" and late.safetychecks.filter(kind="recall").count() == 1
    assert set(who_has(line, notice=notice.pk)) == {"M0", "M-LATE"}
    with worker():
        notices.close_notice(notice=notice, reason="Repaired", actor=None)
    sent(late, graded_battery("M-AFTER"))


def test_a_model_that_learnt_from_a_miscalibrated_test_is_suspended(model):
    test = graded_battery().measurements.get()
    fault = {"reason": "Reads high", "unnamed": "cycler", "since": timezone.localdate(), "actor": None}
    learnt = ScreeningModel.objects.filter(pk=model.pk)
    learnt.update(training_measurements=[test.pk], trained_at=test.recorded_at - timedelta(days=1))
    assert enter_calibration_fault(**fault, dry_run=True).models == []
    learnt.update(trained_at=timezone.now())
    assert enter_calibration_fault(**fault).models == [str(model)]
    assert learnt.get().state == "suspended" and "Reads high" in learnt.get().suspension_reason


def test_an_instrument_out_of_calibration_voids_only_what_it_measured(client, engineer, line, worker):
    station = Station.objects.create(name="line")
    ours, other = (
        Instrument.objects.create(
            station=station, name=name, serial=name, role="cycler", driver="folder", resource=name
        )
        for name in ("OURS", "OTHER")
    )
    (module, cell), here, sound = graded_module(), graded_battery("HERE"), graded_battery("SOUND")
    Measurement.objects.filter(battery__in=[cell, here]).update(instruments=[ours.record()])
    Measurement.objects.filter(battery=sound).update(instruments=[other.record()])
    sent(module)
    client.force_login(engineer)
    page = reverse("console:notice", args=["calibration"])
    form = {"instrument": ours.pk, "since": timezone.localdate() - timedelta(days=9), "reason": "Reads 4 % high"}
    preview = client.post(page, form).context["preview"]
    assert preview.batteries == 2 and not Notice.objects.exists()
    with worker():
        client.post(page, form | {"confirmed": f"2 {preview.scope}"})
        assert list(stock.for_sale()) == [sound]
    assert who_has(line, cause="calibration") == {"M1-C1": ("Buyer", "M1"), "HERE": (None, None)}
    assert Instrument.objects.get(pk=ours.pk).overdue
    upload_measurements(battery=here, files=[("again.csv", discharge_csv(8.7))], actor=None)
    assert "1 with <a" in client.get(reverse("console:doubts"), {"cause": "calibration"}).text
    book = load_workbook(io.BytesIO(client.get(reverse("console:doubts"), {"cause": "calibration", "xlsx": 1}).content))
    (row,) = list(book.active.values)[1:]
    assert (row[0], *row[3:5]) == ("M1-C1", "Buyer", "Buyer Street 1") and "Reads 4 % high" in row[-1]
    unnamed = {"unnamed": "cycler", "since": form["since"], "reason": "The old tester", "dry_run": True}
    assert line.post("/api/v1/notices/calibration/", unnamed).json()["batteries"] == 2


def test_a_suspended_model_lists_who_bought_its_grades(model, line, worker):
    sent(sold := screened("SOLD", 90))
    with worker():
        screening.suspend_model(model=model, reason="New fixtures", actor=None)
    (row,) = line.get("/api/v1/doubts/", {"cause": "model"}).json()["results"]
    assert row["whereabouts"]["customer"] == "Buyer" and "New fixtures" in row["causes"][0]["text"]
    assert sold.certificates.get().status == "flagged" and statuses() == {"SOLD": "shipped"}


@pytest.mark.parametrize(
    "find_fault",
    [
        lambda module: record_check(battery=module, kind="visual", passed=False, actor=None),
        lambda module: revoke(certificate=module.certificates.get(), reason="Flooded", actor=None),
    ],
    ids=["inspection", "revocation"],
)
def test_what_is_found_against_a_module_asks_for_a_look_at_its_cells(find_fault):
    module, cell = graded_module()
    issue_document(battery=module, actor=None)
    set_status(battery=module, status="disassembled", actor=None)
    assert list(stock.for_sale()) == [cell]
    find_fault(Battery.objects.get(pk=module.pk))
    assert not stock.for_sale().exists() and "M1, which it was in" in standing_of(cell).doubts[0]
    record_checklist(battery=cell, visual_passed=True, actor=None)
    assert list(stock.for_sale()) == [cell]
