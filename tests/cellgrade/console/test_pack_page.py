import gzip
import re

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.urls import reverse

from cellgrade.demo_pack import PACK
from grading.models import BatteryType
from grading.services.batteries import register_battery
from instruments.models import Instrument, Station
from instruments.services.bms import read_bms
from instruments.virtual.can_adapters import Dongle, serving
from tests.can_logs import candump, kia_cells, kia_state
from tests.instruments.bms.test_live import virtual

LOG = candump([*kia_state(355, discharged_ah=8000), *kia_cells([180 if cell == 17 else 185 for cell in range(1, 97)])])


@pytest.fixture
def pack(db):
    return register_battery(serial="P1", type=BatteryType.objects.create(name="Pack", **PACK), actor=None)


def upload(make):
    return {"file": SimpleUploadedFile("pack.log", LOG.encode()), "pack": make}


def test_a_log_puts_a_map_of_the_cells_on_the_packs_page(pack, client, operator):
    client.force_login(operator)
    address = reverse("console:battery-action", args=[pack.pk, "bms-log"])
    assert "is the log of a Hyundai or Kia" in client.post(address, upload("nissan-leaf")).text
    page = client.post(address, upload("hyundai-kia"), follow=True).text
    assert len(re.findall(r"<b>Module \d+</b>", page)) == 12
    assert re.findall(r'"cell weak">\s*<b>(\d+)</b><span>([\d.]+)', page) == [("17", "3.600")]
    assert "Read its BMS" not in page
    assert "200 full cycles" in client.get(reverse("console:usage", args=[pack.pk])).text


def test_the_api_takes_a_log_and_gives_back_its_frames(pack, api, operator, viewer):
    address = "/api/v1/batteries/P1/bms-readings/"
    assert api(viewer).post(address, upload("hyundai-kia"), format="multipart").status_code == 403
    assert api(operator).post(address, upload("vw-meb"), format="multipart").status_code == 400
    stored = api(operator).post(address, upload("hyundai-kia"), format="multipart").json()
    assert (stored["values"]["pack_v"], stored["suspect_cells"]) == (355, [{"cell": 17, "finding": "low"}])
    assert gzip.decompress(api(viewer).get(f"{address}{stored['id']}/frames/").content).decode() == LOG
    assert api(viewer).get("/api/v1/batteries/P1/usage/").json()["bms"]["discharged_ah"] == 8000


def test_a_live_reading_is_followed_on_the_page(pack, api, client, operator):
    client.force_login(operator)
    station, page = Station.objects.create(name="intake"), reverse("console:battery", args=[pack.pk])
    with serving(bms := virtual("nissan-leaf"), Dongle) as resource:
        details = {"name": "Dongle", "role": "logger", "driver": "bms-nissan-leaf", "resource": resource}
        asking = {"instrument": Instrument.objects.create(station=station, **details).pk}
        for bms.awake, shown in ((False, "No Nissan Leaf answers"), (True, "Module 12")):
            answer = api(operator).post("/api/v1/batteries/P1/read-bms/", asking)
            assert answer.status_code == 202 and "is reading its BMS" in client.get(page).text
            read_bms(answer.json()["id"])
            assert shown in client.get(page).text
    assert pack.bmsreadings.get().simulated
