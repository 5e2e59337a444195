from datetime import timedelta

import pytest
from django.core.exceptions import ValidationError
from django.urls import reverse
from django.utils import timezone

from grading.errors import Conflict
from grading.models import BatteryType
from instruments.models import Alarm, Channel, Instrument, Job
from instruments.services import execution, jobs
from instruments.tasks import sweep_jobs
from tests.instruments.watched import scanned_on, watched_channel
from tests.records import CELL, checked_battery

pytestmark = pytest.mark.usefixtures("db", "home")


def test_the_board_gives_the_steps_in_amperes_and_volts(client, operator):
    watched_channel()
    job = jobs.queue_job(battery=checked_battery(), procedure="capacity", actor=None)
    assert job.state == Job.State.WAITING
    client.force_login(operator)
    board = client.get(reverse("console:bench")).text
    for step in ("Charge at 5 A to 4.2 V, and hold that until 0.5 A", "Rest for 60 min", "Discharge at 2 A to 3 V"):
        assert f"<li>{step}</li>" in board
    assert "3 to 4.2 V, 10 A on charge, 25 A on discharge" in board


def test_a_job_waits_for_its_export_without_a_station_or_an_alarm():
    job = scanned_on(checked_battery(), watched_channel(), "five-rate")
    long_ago = timezone.now() - timedelta(days=2)
    Job.objects.update(confirmed_at=long_ago, started_at=long_ago)
    sweep_jobs()
    execution.run_job(job.pk)
    job.refresh_from_db()
    assert job.state == Job.State.RUNNING and not Alarm.objects.exists()


def test_stop_all_says_what_it_cannot_stop_and_keeps_the_channel(api, operator):
    channel = watched_channel()
    job, client = scanned_on(checked_battery(), channel), api(operator)
    following = jobs.queue_job(battery=checked_battery("B2"), procedure="capacity", actor=None)
    answer = client.post("/api/v1/jobs/stop-all/").json()
    assert (answer["stopped"], answer["not_stopped"]) == (0, ["lab/arbin-3"])
    assert answer["message"].startswith("Not stopped")
    following.refresh_from_db()
    assert following.state == Job.State.QUEUED
    assert client.post(f"/api/v1/jobs/{job.pk}/confirm-stopped/").json()["state"] == "aborted"
    following.refresh_from_db()
    assert following.channel == channel
    assert client.post(f"/api/v1/jobs/{following.pk}/confirm-stopped/").status_code == 409


def test_abort_says_that_it_switched_nothing_off(client, operator):
    job = scanned_on(checked_battery(), watched_channel())
    client.force_login(operator)
    client.post(reverse("console:job-action", args=[job.pk, "abort"]))
    board = client.get(reverse("console:bench-live")).text
    assert "cellgrade cannot switch this cycler off" in board and "It is stopped" in board


@pytest.mark.parametrize(
    ("procedure", "kind", "reason"),
    [
        ("self-discharge", {}, "only capacity tests"),
        ("screening", {"max_charge_a": 20}, "only capacity tests"),
        ("capacity", {"series": 4}, "needs its own protection"),
        ("capacity", {"rated_capacity_ah": 100, "max_charge_a": 100}, "needs 50 A"),
    ],
)
def test_what_it_cannot_run_is_refused(procedure, kind, reason):
    other = BatteryType.objects.create(name="other", **CELL | kind)
    battery = checked_battery(type=other, voltage_v=3.7 * other.series)
    with pytest.raises(Conflict, match=reason):
        jobs.queue_job(battery=battery, procedure=procedure, channel=watched_channel(), actor=None)


def test_only_a_scheduled_cycler_has_several_channels():
    first = watched_channel("1")
    watched_channel("2")
    ratings = {"station": first.station, "max_voltage_v": 5, "max_current_a": 5, "max_power_w": 25}
    with pytest.raises(ValidationError, match="already exists"):
        Channel(name="again", cycler=first.cycler, cycler_channel="2", **ratings).full_clean()
    address = "TCPIP0::127.0.0.1::5025::SOCKET"
    supply = Instrument.objects.create(
        station=first.station, name="ea", role="cycler", driver="ea-psb", resource=address
    )
    with pytest.raises(ValidationError, match="has one output"):
        Channel(name="half", cycler=supply, cycler_channel="2", **ratings).full_clean()
    first.cycler.driver, first.cycler.resource = "ea-psb", address.replace("5025", "5026")
    with pytest.raises(ValidationError, match="another kind"):
        first.cycler.full_clean()


def test_it_is_set_up_through_the_api(api, engineer):
    client = api(engineer)
    client.post("/api/v1/stations/", {"name": "lab"})
    unit = {"station": "lab", "name": "arbin", "role": "cycler", "driver": "watched-folder", "resource": r"D:\Exports"}
    channel = {"station": "lab", "cycler": client.post("/api/v1/instruments/", unit).json()["id"]}
    channel |= {"max_voltage_v": 5, "max_current_a": 5, "max_power_w": 25}
    added = [client.post("/api/v1/channels/", channel | {"name": name}).json() for name in ("1", "2")]
    assert [one["cycler_channel"] for one in added] == ["1", "2"]
