import pytest
from django.core.exceptions import ValidationError

from cellgrade.corrections import correct_registration
from grading.errors import Conflict
from grading.models import Battery, BatteryType
from instruments.services.jobs import queue_job
from reports.services import issue_document, revoke
from tests.records import CELL, cell_type, checked_battery, graded_battery


@pytest.fixture
def module(db):
    return BatteryType.objects.create(name="module", level="module", series=6, **CELL)


def correct(battery, **facts):
    correct_registration(battery=battery, **facts, reason="A slip at intake", actor=None)


def test_the_right_type_clears_a_voltage_that_failed_for_the_wrong_one(api, engineer, module):
    cell_type()
    assert checked_battery(type=module).grade == "recycle"
    body = {"type": "cell", "lot": None, "reason": "Wrong type"}
    found = api(engineer).post("/api/v1/batteries/B1/correct/", body).json()
    assert [found[key] for key in ("type", "lot", "grade", "status")] == ["cell", None, "", "quarantined"]
    changes = Battery.objects.get().events.get(kind="battery.corrected").data["changes"]
    assert changes == {"type": ["module", "cell"], "lot": ["L1", ""]}


def test_a_voltage_that_fails_for_the_right_type_quarantines(module):
    correct(battery := checked_battery(), type=module)
    assert (battery.status, battery.grade) == ("quarantined", "recycle")


def test_nothing_is_corrected_under_a_certificate_a_measurement_or_a_test(module):
    document = issue_document(battery=(battery := graded_battery()), actor=None)
    with pytest.raises(Conflict, match="Revoke it first"):
        correct(battery, serial="B2")
    revoke(certificate=document, reason="Wrong serial", actor=None)
    with pytest.raises(Conflict, match="Void them first"):
        correct(battery, type=module)
    queue_job(battery=(queued := checked_battery("Q")), procedure="capacity", actor=None)
    with pytest.raises(Conflict, match="Abort it first"):
        correct(queued, serial="B2")
    with pytest.raises(ValidationError, match="already exists"):
        correct(battery, serial="Q")


def test_a_whole_stays_larger_than_its_parts(module):
    checked_battery("part", parent=(whole := Battery.objects.create(serial="M", type=module)))
    with pytest.raises(ValidationError, match="cannot be part of a cell"):
        correct(whole, type=cell_type())
    assert Battery.objects.get(serial="M").type == module
