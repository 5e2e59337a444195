import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from estimation.cell.files import from_json
from grading.models import Battery, BatteryType, Measurement
from grading.services.cell_models import fit_battery, model_status
from grading.services.operations import run_operation
from tests.estimation.made_logs import R0_OHM, as_csv, discharge

CELL = "/api/v1/batteries/C1/"


def upload(client, *c_rates):
    files = [SimpleUploadedFile(f"{c_rate}C.csv", as_csv(discharge(c_rate))) for c_rate in c_rates]
    assert client.post(f"{CELL}measurements/", {"files": files}, format="multipart").status_code == 201


@pytest.fixture
def client(api, engineer):
    client = api(engineer)
    client.post("/api/v1/battery-types/", {"name": "t", "chemistry": "nmc", "rated_capacity_ah": 10, "cell_v_min": 3})
    client.post("/api/v1/batteries/", {"serial": "C1", "type": "t"})
    return client


@pytest.fixture
def fitted(client):
    upload(client, 0.2, 1)
    return fit_battery(battery=Battery.objects.get(), pairs=1, diffusion=False, actor=None)


def test_without_measurements_there_is_a_reason_and_no_model(client):
    current = client.get(f"{CELL}model/").json()
    assert current["model"] is None and "no capacity test" in current["note"]
    assert client.post(f"{CELL}models/").status_code == client.get(f"{CELL}runtime/?power_w=5").status_code == 409


def test_a_fit_runs_in_the_background_and_is_stored_once(client, api, viewer, fitted):
    assert api(viewer).post(f"{CELL}models/").status_code == 403
    operation = client.post(f"{CELL}models/", {"pairs": 1, "diffusion": False}).json()
    run_operation(operation["id"])
    assert client.get(operation["url"]).json()["result"] == {"battery": "C1", "model": fitted.pk}
    model = from_json(client.get(f"{CELL}models/{fitted.pk}/file/").content)
    assert model.capacity_ah == pytest.approx(10, rel=0.005) and model.fit["serial"] == "C1"
    assert b"R0 [Ohm]" in client.get(f"{CELL}models/{fitted.pk}/pybamm/").content


def test_a_viewer_asks_about_loads(client, api, viewer, fitted):
    client.post(f"{CELL}readings/", {"kind": "acir_ohm", "value": R0_OHM / 2, "soc_percent": 100})
    client = api(viewer)
    assert client.get(f"{CELL}model/").json()["meter"]["ratio"] == pytest.approx(2, rel=0.15)
    assert client.get(f"{CELL}runtime/?current_a=5").json()["runtime_s"] == pytest.approx(7200, rel=0.01)
    run = client.post(f"{CELL}simulate/", {"time_s": [0, 1800], "current_a": [0, -10]}).json()
    assert run["voltage_v"] == pytest.approx([4.19, 3.63], abs=0.01)
    for query in ("", "current_a=0", "current_a=nan", "current_a=1&power_w=1", "power_w=1&initial_soc_percent=0"):
        assert client.get(f"{CELL}runtime/?{query}").status_code == 400
    for body in ({"time_s": [1, 0], "power_w": [1, 1]}, {"time_s": [0, 1], "current_a": [1]}, {"time_s": [0]}):
        assert client.post(f"{CELL}simulate/", body).status_code == 400
    for key in ("current_a", "power_w"):
        assert client.post(f"{CELL}simulate/", {"time_s": [0, 1e10], key: [1e6, -1e6]}).status_code in (200, 400)


def test_a_model_lapses_with_what_it_was_fitted_to(client, fitted):
    upload(client, 2)
    status = model_status(Battery.objects.get())
    assert status.fitted == fitted and "newer" in status.note
    BatteryType.objects.update(rated_capacity_ah=12)
    assert "have changed" in model_status(Battery.objects.get()).note
    Measurement.objects.filter(pk=fitted.measurements.first().pk).update(voided_at=fitted.fitted_at)
    assert "voided" in client.get(f"{CELL}runtime/?power_w=5").json()["error"]["message"]


def test_a_pack_lasts_as_long_as_its_weakest_group(client, fitted):
    pack = {"series": 3, "parallel": 2, "current_a": 10, "acir_ohm": 1.5 * R0_OHM}
    equal = client.post(f"{CELL}pack-runtime/", pack).json()
    assert equal["runtime_s"] == pytest.approx(7200, rel=0.01) and equal["meter_ratio"] == pytest.approx(1, rel=0.15)
    unequal = client.post(f"{CELL}pack-runtime/", pack | {"capacities_ah": [10, 10, 10, 6, 10, 10]}).json()
    assert unequal["runtime_s"] == pytest.approx(0.8 * 7200, rel=0.02) and unequal["limiting_group"] == 2
    assert client.post(f"{CELL}pack-runtime/", pack | {"capacities_ah": [10]}).status_code == 400
