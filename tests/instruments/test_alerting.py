"""Alarms reach a person, through a real SMTP server and a real web server on loopback."""

import socket
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from django.db.models import F
from django.urls import reverse
from django.utils import timezone

from grading.models import Event
from instruments import tasks
from instruments.models import Alarm, Alerting, Channel, Station
from instruments.services import alerting
from instruments.services.alarms import end_alarms, raise_alarm
from instruments.services.channels import lock_channel, raise_silence_alarms, unlock_channel
from instruments.services.wording import BenchAlarm
from tests.instruments.mail import SETTINGS, mail_server
from tests.instruments.rig import fresh, new_battery


@pytest.fixture
def admin_api(api, administrator):
    return api(administrator)


@pytest.fixture
def mailbox(admin_api, monkeypatch):
    with mail_server(admin_api, monkeypatch) as box:
        yield box


@pytest.fixture
def beats(admin_api):
    seen = []

    class Monitor(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append(self.path)
            self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")

    with HTTPServer(("127.0.0.1", 0), Monitor) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        admin_api.patch(SETTINGS, {"heartbeat_url": f"http://127.0.0.1:{server.server_port}/site"})
        yield seen
        server.shutdown()


@pytest.fixture
def channel(station, wire):
    wire(new_battery())
    return station.channels["S1"]


def minutes_pass(minutes):
    Alarm.objects.update(mailed_at=F("mailed_at") - timedelta(minutes=minutes))
    Alerting.objects.update(mail_due_at=F("mail_due_at") - timedelta(minutes=minutes))


def test_an_alarm_is_mailed_again_until_it_is_acknowledged(mailbox, channel, api, operator):
    lock_channel(channel, BenchAlarm.SAFETY_STOP(battery="S1", reason="It reached 61 °C.\nBcc: other@example.org"))
    raise_alarm(channel.station, BenchAlarm.STATION_SILENT())
    for minutes, mails in ((0, 1), (9, 1), (2, 2)):
        minutes_pass(minutes)
        tasks.mail_alarms()
        assert len(mailbox) == mails
    recipients, mail = mailbox[-1]
    assert recipients == ["day@example.org", "night@example.org"] and "(and 1 more)" in mail["Subject"]
    assert "bench/S1" in mail.get_content() and "61 °C" in mail.get_content()
    client = api(operator)
    for alarm in client.get("/api/v1/alarms/?acknowledged=false").data["results"]:
        assert client.post(f"/api/v1/alarms/{alarm['id']}/acknowledge/").data["acknowledged_by"] == "operator"
    minutes_pass(60)
    tasks.mail_alarms()
    assert len(mailbox) == 2 and fresh(channel).alarm


def test_an_alarm_that_comes_and_goes_is_one_and_is_still_mailed(mailbox, channel):
    for _ in range(3):
        lock_channel(channel, BenchAlarm.SILENT())
        end_alarms(channel.alarms.all())
    tasks.mail_alarms()
    assert (Alarm.objects.count(), fresh(channel).alarm) == (1, "") and "since ended" in mailbox[0][1].get_content()


def test_the_end_of_one_lock_leaves_another_and_unlocking_acknowledges(channel, engineer):
    lock_channel(channel, BenchAlarm.NOT_OFF())
    lock_channel(channel, BenchAlarm.SILENT())
    raise_silence_alarms()
    assert fresh(channel).alarm == BenchAlarm.NOT_OFF()
    unlock_channel(channel=channel, actor=engineer)
    assert not channel.alarms.filter(acknowledged_at=None).exists()


def test_mail_that_fails_is_tried_again_and_meanwhile_withholds_the_heartbeat(mailbox, beats, channel, admin_api):
    tasks.send_heartbeat()
    admin_api.patch(SETTINGS, {"smtp_password": "wrong"})
    lock_channel(channel, BenchAlarm.NOT_OFF())
    tasks.mail_alarms(), tasks.send_heartbeat()
    state = admin_api.get(SETTINGS).data
    assert (mailbox, beats) == ([], ["/site"]) and "535" in state["mail_error"] and "smtp_password" not in state
    assert admin_api.post("/api/v1/alerting/test/").status_code == 409
    Alerting.objects.update(smtp_password="secret")
    minutes_pass(1)
    tasks.mail_alarms(), tasks.send_heartbeat()
    assert (len(mailbox), len(beats), Alerting.current().mail_error) == (1, 2, "")
    assert not any("secret" in f"{event.summary}{event.data}" for event in Event.objects.all())


def test_a_recipient_that_is_refused_is_named_and_the_others_are_not_flooded(mailbox, channel):
    mailbox.refuses = "night"
    lock_channel(channel, BenchAlarm.NOT_OFF())
    for _ in range(2):
        tasks.mail_alarms()
        minutes_pass(1)
    assert [to for to, _ in mailbox] == [["day@example.org"]] and "night@example.org" in Alerting.current().mail_error


def test_a_station_mails_only_what_the_worker_has_left(mailbox, channel):
    lock_channel(channel, BenchAlarm.NOT_OFF())
    alerting.mail_overdue_alarms()
    assert not mailbox
    minutes_pass(1)
    Alarm.objects.update(raised_at=timezone.now() - timedelta(minutes=1))
    alerting.mail_overdue_alarms()
    assert len(mailbox) == 1


def test_by_default_nothing_is_sent_and_the_board_says_so(channel, client, operator, monkeypatch):
    lock_channel(channel, BenchAlarm.NOT_OFF())
    with monkeypatch.context() as offline:
        offline.setattr(socket, "socket", None)
        tasks.mail_alarms(), tasks.send_heartbeat()
    client.force_login(operator)
    board = client.get(reverse("console:bench")).text
    assert "mailed to nobody" in board and "1 not acknowledged" in board
    raise_alarm(channel.station, BenchAlarm.STATION_SILENT())
    client.post(reverse("console:acknowledge", args=[channel.alarms.get().pk]))
    assert [alarm.channel for alarm in Alarm.objects.filter(acknowledged_at=None)] == [None]


@pytest.mark.parametrize(
    ("given", "field"),
    [
        ({"recipients": "night"}, "recipients"),
        ({"recipients": "night@example.org"}, "smtp_host"),
        ({"heartbeat_url": "example.org/ping"}, "heartbeat_url"),
        ({"repeat_minutes": 0}, "repeat_minutes"),
    ],
)
def test_settings_that_cannot_work_are_refused(admin_api, given, field):
    assert list(admin_api.patch(SETTINGS, given).data["error"]["fields"]) == [field]


def test_the_admin_keeps_the_password_and_does_not_show_it(mailbox, client, administrator):
    client.force_login(administrator)
    page = reverse("admin:instruments_alerting_change", args=[1])
    form = client.get(page)
    assert "secret" not in form.text
    client.post(page, form.context["adminform"].form.initial | {"smtp_password": "", "repeat_minutes": 3})
    client.post(reverse("admin:instruments_alerting_changelist"), {"action": "send_test", "_selected_action": [1]})
    assert (Alerting.current().repeat_minutes, len(mailbox)) == (3, 1)


def test_a_station_that_stops_while_a_battery_is_connected_raises_an_alarm(channel):
    Station.objects.update(simulated=False, seen_at=timezone.now() - timedelta(minutes=5))
    raise_silence_alarms()
    assert not Alarm.objects.exists()
    Channel.objects.update(awaiting_unload=channel.simulates)
    raise_silence_alarms(), raise_silence_alarms()
    assert Alarm.objects.get(ended_at=None).code == BenchAlarm.STATION_SILENT.code
    Station.objects.update(seen_at=timezone.now())
    raise_silence_alarms()
    assert Alarm.objects.get().has_passed


def test_the_password_cannot_be_got_back_out(mailbox, admin_api, client, administrator):
    client.force_login(administrator)
    listing = reverse("admin:instruments_alerting_changelist")
    assert client.get(listing, {"smtp_password__startswith": "s"}).status_code == 400
    page, port = reverse("admin:instruments_alerting_change", args=[1]), Alerting.current().smtp_port
    refused = client.post(
        page, client.get(page).context["adminform"].form.initial | {"smtp_password": "", "smtp_port": 1}
    )
    assert "Enter the password again" in refused.text and "secret" not in refused.text
    assert admin_api.patch(SETTINGS, {"smtp_port": 1}).status_code == 400
    assert "ä" not in admin_api.patch(SETTINGS, {"smtp_password": "gehäuse"}).text
    assert (Alerting.current().smtp_port, Alerting.current().smtp_password) == (port, "secret")
    assert admin_api.patch(SETTINGS, {"smtp_port": 1, "smtp_user": ""}).status_code == 200
    assert not Alerting.current().smtp_password
    assert admin_api.patch(SETTINGS, {"smtp_port": 2, "smtp_user": "u", "smtp_password": "new"}).status_code == 200
