import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.urls import reverse

from estimation.errors import InputError
from grading.errors import Conflict
from grading.services.measurements import upload_measurements
from instruments.models import Instrument, Station
from tests.grading.exports import discharge_csv
from tests.records import graded_battery

pytestmark = pytest.mark.django_db


@pytest.fixture
def battery():
    station = Station.objects.create(name="shop")
    cycler = {"role": "cycler", "driver": "ea-psb", "resource": "TCPIP0::192.0.2.7::5025::SOCKET"}
    Instrument.objects.create(station=station, name="Big", serial="S1", accuracy_percent=0.1, range_a=50, **cycler)
    battery = graded_battery(capacity_ah=8.15)
    battery.measurements.update(purpose="record")
    return battery


def grade_with(battery, **cycler):
    upload_measurements(battery=battery, files=[("test.csv", discharge_csv(8.19))], actor=None, **cycler)
    battery.refresh_from_db()
    return battery.grade


@pytest.mark.parametrize(
    ("cycler", "grade"),
    [({}, "A"), ({"cycler": "S1"}, "B"), ({"cycler": "Theirs", "range_a": 50, "range_percent": 0.1}, "B")],
)
def test_the_range_of_the_named_cycler_is_budgeted(battery, cycler, grade):
    assert grade_with(battery, **cycler) == grade


@pytest.mark.parametrize("fields", [{"cycler": "Big"}, {"accuracy_percent": 0.05, "range_a": 50, "range_percent": 0.1}])
@pytest.mark.parametrize("way", ["api", "page"])
def test_an_upload_over_http_names_its_cycler(battery, api, client, operator, way, fields):
    sent = fields | {"files": SimpleUploadedFile("test.csv", discharge_csv(8.19))}
    if way == "api":
        api(operator).post(f"/api/v1/batteries/{battery.serial}/measurements/", sent, format="multipart")
    else:
        client.force_login(operator)
        described = {"serial": battery.serial, "purpose": "capacity", "source": "site"}
        client.post(reverse("console:upload-store"), sent | described)
    battery.refresh_from_db()
    assert (battery.grade, battery.assessment.result["capacity_ah"]) == ("B", pytest.approx(8.19, abs=0.01))


def test_the_command_line_takes_a_cyclers_figures(cli, tmp_path):
    (path := tmp_path / "test.csv").write_bytes(discharge_csv(8.19))
    grade = ("grade", path, "--rated-ah", 10, "--chemistry", "nmc", "--v-min", 3)
    assert cli.json(*grade)["grade"] == "A"
    assert cli.json(*grade, "--accuracy-percent", 3)["grade"] == "B"
    assert cli.json(*grade, "--accuracy-percent", 0.1, "--range-a", 50)["grade"] == "B"
    assert cli.json(*grade, "--accuracy-percent", 0.1, "--range-a", 50, "--range-percent", 0.01)["grade"] == "A"
    assert "needs the range" in cli.error(*grade, "--range-percent", 0.1)


def test_a_cycler_that_cannot_be_used_is_refused(battery):
    for cycler, cause in [
        ({"cycler": "Bog"}, "no cycler called"),
        ({"cycler": "Big", "accuracy_percent": 0.01}, "kept with the instrument"),
        ({"range_percent": 0.1}, "needs the range"),
        ({"accuracy_percent": float("nan")}, "must be 0 to"),
    ]:
        with pytest.raises(InputError, match=cause):
            grade_with(battery, **cycler)
    grade_with(battery)
    with pytest.raises(Conflict, match="another cycler"):
        grade_with(battery, cycler="Big")
