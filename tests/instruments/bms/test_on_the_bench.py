"""A pack on a virtual channel whose only sensors are its BMS's."""

import re
from datetime import timedelta

import pytest
from django.core.exceptions import ValidationError
from django.utils import timezone

from cellgrade.demo_pack import PACK
from grading.errors import Conflict
from grading.models import BatteryType, Operation
from grading.services.batteries import register_battery
from instruments.bms import session
from instruments.drivers import pack_bms
from instruments.models import Channel, Instrument, Job
from instruments.services import bms as requests
from instruments.services import execution, jobs
from instruments.services.checks import check_station
from instruments.virtual.battery import WeakCell


@pytest.fixture
def pack(db):
    return register_battery(serial="P1", type=BatteryType.objects.create(name="Pack", **PACK), actor=None)


def run(pack, station):
    job = jobs.queue_job(battery=pack, procedure="capacity", channel=station.channels["P1"], actor=None)
    Job.objects.filter(pk=job.pk).update(state="running")
    execution.run_job(job.pk)
    job.refresh_from_db()
    pack.refresh_from_db()
    assert not station.cyclers["P1"].live
    return job


def once_charging(station, change):
    """From then on the BMS says what `change` makes of its values."""
    bms = station.bmss["P1"]
    truth, begun = bms.state, []

    def state():
        values = truth()
        if begun or values["current_a"] > 1:
            begun.append(True)
            change(values)
        return values

    bms.state = state


def test_one_test_through_a_coarse_bms_names_the_weak_module(pack, station, wire):
    wire(pack, 88, soc_percent=90, weak_cell=WeakCell(53, 0.85), bms="hyundai-kia")
    job = run(pack, station)
    assert job.state == "done", job.message
    result = pack.assessment.result
    assert [module["verdict"] for module in result["module_verdicts"]] == ["keep"] * 6 + ["replace"] + ["keep"] * 5
    assert pack.soh_percent == pytest.approx(88 * 0.85, abs=2)
    assert result["simulated"] and all(cell["resistance_ohm"] is None for cell in result["cells"])


MISHAPS = {
    "no reading for cell 7": lambda bms, values: values["cells_v"].update({7: None}),
    "add up to": lambda bms, values: values["cells_v"].update(dict.fromkeys(range(1, 97), 3.4)),
    "no longer gives a reading": lambda bms, values: values.update(temperatures_c=(25, 125, 25)),
    "At -5.0 °C it is too cold": lambda bms, values: values.update(temperatures_c=(25, -5, 25)),
    "no temperature": lambda bms, values: values.update(temperatures_c=()),
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_bms_that_cannot_be_believed_stops_the_test_and_not_the_pack(pack, station, wire, mishap):
    wire(pack, bms="nissan-leaf")
    once_charging(station, lambda values: MISHAPS[mishap](station.bmss["P1"], values))
    job = run(pack, station)
    assert (job.state, pack.grade, pack.status) == ("failed", "", "received")
    assert re.search(mishap, job.message)


def test_a_silent_bms_stops_the_test(pack, station, wire, monkeypatch):
    def fall_silent(values):
        station.bmss["P1"].awake = False
        monkeypatch.setattr(session, "FRAME_WITHIN_S", 0.001)

    wire(pack, bms="nissan-leaf")
    once_charging(station, fall_silent)
    job = run(pack, station)
    assert (job.state, pack.grade, pack.status) == ("failed", "", "received")
    assert re.search("no complete reply|No Nissan Leaf answers", job.message)


def test_a_bms_that_repeats_its_last_values_stops_the_test(pack, station, wire):
    twin, frozen = wire(pack, bms="nissan-leaf"), {}
    once_charging(station, lambda values: values.update(frozen) if frozen else frozen.update(values))
    assert (run(pack, station).state, pack.status) == ("failed", "received")
    assert twin.battery.cells[0].soc_percent < 60


def test_a_hot_pack_is_stopped_on_its_bms_s_word(pack, station, wire):
    wire(pack, bms="nissan-leaf")
    once_charging(station, lambda values: values.update(temperatures_c=(25, 70, 25)))
    assert (run(pack, station).state, pack.status) == ("safety_stop", "quarantined")


@pytest.mark.parametrize(
    ("make", "series", "fresh_for_s", "problem"),
    [("bmw-i3", 96, 60, "no single cells"), ("vw-meb", 98, 60, "gave 96 cells"), ("nissan-leaf", 96, -1, "stale")],
)
def test_no_current_flows_without_fresh_readings_of_every_cell(
    pack, station, wire, monkeypatch, make, series, fresh_for_s, problem
):
    twin = wire(pack, bms=make)
    monkeypatch.setattr(pack_bms, "FRESH_FOR_S", fresh_for_s)
    BatteryType.objects.update(series=series, module_layout="")
    pack.type.refresh_from_db()
    job = run(pack, station)
    assert job.state == "failed" and problem in job.message
    assert twin.battery.cells[0].soc_percent == pytest.approx(50, abs=0.001)


def test_a_channel_takes_a_bms_without_inputs_and_the_station_checks_it(pack, station, wire):
    wire(pack, bms="nissan-leaf")
    channel = Channel.objects.get(name="P1")
    channel.temperature_input, channel.tap_inputs = None, []
    channel.full_clean()
    assert channel.temperature_input and channel.tap_inputs[:96] == list(range(1, 97))
    assert [found.detail for found in check_station(station.station) if found.role == "logger"] == ["P1 is at 25.0 °C."]
    adapter = Instrument(station=station.station, name="CAN", role="logger", driver="bms-vw-meb", resource="can0")
    with pytest.raises(ValidationError, match="None is searched for"):
        adapter.full_clean()


def test_a_station_reads_a_bms_once_when_asked_and_never_late(pack, station, wire, operator):
    wire(pack, bms="nissan-leaf", claimed_soh_percent=91)
    asking = {"battery": pack, "instrument": station.channels["P1"].logger, "actor": operator}
    late = requests.request_reading(**asking)
    with pytest.raises(Conflict, match="reading a BMS now"):
        requests.request_reading(**asking)
    Operation.objects.update(created_at=timezone.now() - timedelta(seconds=requests.BEGUN_WITHIN_S + 1))
    requests.read_bms(late.pk)
    operation = requests.request_reading(**asking)
    for _ in range(2):
        requests.read_bms(operation.pk)
    assert list(Operation.objects.order_by("id").values_list("state", flat=True)) == ["failed", "done"]
    record = pack.bmsreadings.get()
    assert (record.reading.soh_percent, len(record.reading.cells_v), record.simulated) == (91, 96, True)
    assert record.recorded_by == operator.username
