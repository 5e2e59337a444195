from dataclasses import replace

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from estimation.cell.files import to_json
from grading import storage
from grading.models import Battery, BatteryType, Lot
from grading.models.cell_models import FittedModel
from grading.readers.bdf import write_bdf
from grading.services.measurements import store_measurement
from tests.estimation.soc_logs import NMC, drive

CELL = "/api/v1/batteries/C1/"
LOG, TRUTH = drive(NMC, seconds=1500)


@pytest.fixture
def measurement(db):
    kind = BatteryType.objects.create(name="cell", chemistry="nmc", rated_capacity_ah=3, cell_v_min=2.7, cell_v_max=4.2)
    battery = Battery.objects.create(serial="C1", type=kind, lot=Lot.objects.create(code="L1"))
    return store_measurement(
        battery=battery, series=LOG, name="drive", format="BDF", purpose="characterisation", actor=None
    )


@pytest.fixture
def fitted(measurement):
    sha256 = storage.store(to_json(replace(NMC, spec=measurement.battery.type.spec())).encode())
    fitted = FittedModel.objects.create(
        battery=measurement.battery, sha256=sha256, capacity_ah=3, rms_v=0, simulated=True
    )
    fitted.measurements.add(measurement)
    return fitted


def upload(client, content, **options):
    return client.post(f"{CELL}soc/", {"file": SimpleUploadedFile("log.csv", content), **options}, format="multipart")


def test_a_viewer_gets_soc_along_a_measurement_thinned_to_its_ends(api, viewer, measurement, fitted):
    body = api(viewer).get(f"{CELL}measurements/{measurement.pk}/soc/?initial_soc_percent=50&most_points=10").json()
    assert (body["model"], body["simulated"], body["method"], body["rows"]) == (fitted.pk, True, "ekf", 1500)
    assert len(body["soc_percent"]) == len(body["uncertainty_percent"]) == 10
    assert body["time_s"][-1] == 1499
    assert body["soc_percent"][-1] == body["final_soc_percent"] == pytest.approx(TRUTH[-1], abs=0.5)


@pytest.mark.parametrize("method", ["rls-ekf", "multi-model"])
def test_an_operator_gets_soc_along_an_upload_that_is_not_stored(api, operator, viewer, fitted, method):
    body = upload(api(operator), write_bdf(LOG), method=method, most_points=5000).json()
    assert body["soc_percent"] == pytest.approx(TRUTH, abs=3)
    assert (body["uncertainty_percent"] is None, "r0_ohm" in body) == (method == "multi-model", method == "rls-ekf")
    assert fitted.battery.measurements.count() == 1
    assert upload(api(viewer), write_bdf(LOG)).status_code == 403


def test_without_a_model_the_answer_says_so(api, viewer, measurement):
    response = api(viewer).get(f"{CELL}measurements/{measurement.pk}/soc/")
    assert response.status_code == 409
    assert "has no model" in response.json()["error"]["message"]


def test_bad_requests_are_refused(api, operator, measurement, fitted):
    client = api(operator)
    for query in (
        "method=guess",
        "initial_soc_percent=nan",
        "initial_soc_percent=101",
        "initial_uncertainty_percent=nan",
    ):
        assert client.get(f"{CELL}measurements/{measurement.pk}/soc/?{query}").status_code == 400
    assert client.get(f"{CELL}measurements/{measurement.pk + 1}/soc/").status_code == 404
    assert upload(client, b"a,b\n1,2\n").status_code == 400
