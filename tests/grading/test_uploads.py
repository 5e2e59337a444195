from unittest import mock

import numpy as np
import pytest
from django.core.files.storage import default_storage
from django.core.files.uploadedfile import SimpleUploadedFile

from estimation import analysis
from estimation.errors import InputError
from grading import storage
from grading.errors import Conflict
from grading.models import Battery, BatteryType, Measurement
from grading.readers import read_log
from grading.services.maps import save_map
from grading.services.measurements import upload_measurements
from tests.grading.exports import discharge_csv

BARE = discharge_csv().split(b"\n", 1)[1]
MAP = "time=1:s,current=2:A,voltage=3:V"


@pytest.fixture
def battery(db):
    kind = BatteryType.objects.create(name="cell", chemistry="nmc", rated_capacity_ah=10, cell_v_min=3, cell_v_max=4.2)
    return Battery.objects.create(serial="007", type=kind)


def upload(battery, content, **options):
    return upload_measurements(battery=battery, files=[("a.csv", content)], actor=None, **options)[0]


def test_a_saved_map_serves_an_upload_by_name(battery, api, operator, engineer):
    maps = "/api/v1/column-maps/"
    assert api(operator).post(maps, {"name": "old rig", "column_map": "speed=1"}).status_code == 400
    assert api(operator).post(maps, {"name": "old rig", "column_map": MAP}).status_code == 201
    measurement = upload(battery, BARE, column_map="old rig")
    assert (measurement.column_map, battery.soh_percent) == (MAP, pytest.approx(90, abs=0.1))
    for user, status in ((operator, 403), (engineer, 200)):
        assert api(user).patch(f"{maps}old rig/", {"column_map": "time=2"}).status_code == status
    with pytest.raises(InputError, match="saved: old rig"):
        upload(battery, BARE, column_map="new rig")
    with pytest.raises(Conflict):
        save_map(name="old rig", column_map=MAP, actor=operator)


def test_a_preview_shows_the_columns_and_its_suggested_map_reads_the_file(battery, api, operator):
    def preview(**fields):
        body = {"file": SimpleUploadedFile("a.csv", BARE), "type": "cell", **fields}
        return api(operator).post("/api/v1/previews/", body, format="multipart").json()

    unknown = preview()
    assert unknown["summary"] is None and "no header" in unknown["error"]
    assert unknown["first_rows"][0] == ["0.0", "0.0", "4.1900", "25.0"]
    summary = preview(column_map=unknown["suggested_map"])["summary"]
    assert summary["discharged_ah"] == pytest.approx(9, abs=0.01)
    assert summary["columns"]["voltage"] == "Column 3"
    assert not Measurement.objects.exists()


def test_the_same_file_twice_adds_nothing(battery):
    assert upload(battery, discharge_csv()) == upload(battery, discharge_csv())
    assert battery.assessments.count() == 1


def test_a_refused_upload_stores_nothing(battery, monkeypatch):
    monkeypatch.setattr(default_storage, "save", lambda *_: pytest.fail("a file was stored"))
    with pytest.raises(InputError, match="no full"):
        upload(battery, discharge_csv(stop_at=0.41))
    assert not Measurement.objects.exists()


def test_a_doubt_in_the_file_holds_the_grade(battery):
    lines = discharge_csv().splitlines(keepends=True)
    upload(battery, b"".join(lines[:200] + lines[240:]))
    assert battery.assessment.provisional
    assert "Nothing was logged" in str(battery.assessment.result)


def test_a_stored_measurement_exports_as_bdf(battery, api, viewer):
    measurement = upload(battery, discharge_csv())
    exported = api(viewer).get(f"/api/v1/batteries/007/measurements/{measurement.pk}/bdf/").content
    log = read_log(exported, "a.bdf.csv")
    assert log.format == "BDF"
    assert storage.store_series(log.series) == measurement.samples_sha256


def test_an_upload_is_fitted_once(battery):
    with mock.patch.object(analysis, "estimate_ocv", wraps=analysis.estimate_ocv) as fitting:
        upload(battery, discharge_csv(8.765))
    assert fitting.call_count == 1


def test_a_refusal_names_the_doubt_that_the_file_was_read_with(battery):
    volts = np.linspace(4.1, 3.0, 55)
    rows = "".join(f"0:{minute:02d},-10,{volt:.3f}\n" for minute, volt in enumerate(volts))
    with pytest.raises(InputError, match=r"may have been misread.*hh:mm"):
        upload(battery, f"Time,Current (A),Voltage (V)\n{rows}".encode())
