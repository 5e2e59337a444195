import base64
import hashlib
import hmac
import json
import threading
import time
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from django.db import connection, transaction
from django.utils import timezone

from cellgrade.integration.feed import events_after
from cellgrade.integration.models import Webhook
from cellgrade.integration.tasks import sweep_webhooks
from grading.models import Event
from grading.services import audit
from tests.threads import side_by_side


def happen(kind="test.happened", summary=""):
    return audit.record(kind, summary, actor=None)


def test_the_feed_pages_oldest_first(api, viewer):
    client = api(viewer)
    position = client.get("/api/v1/events/").json()["position"]
    for number in range(5):
        happen(summary=str(number))
    seen = []
    while (page := client.get(f"/api/v1/events/?after={position}&limit=2").json())["events"]:
        seen, position = seen + [event["summary"] for event in page["events"]], page["position"]
    assert seen == list("01234") and page["position"] == position


@pytest.mark.django_db(transaction=True)
def test_readers_miss_nothing_while_slow_and_quick_writers_race():
    writing = []

    def write(pause_s):
        for _ in range(15):
            with transaction.atomic():
                happen()
                time.sleep(pause_s)
        writing.append(pause_s)

    def follow():
        seen, position = [], 0
        while True:
            finished, events = len(writing) == 3, events_after(position, 7)
            if finished and not events:
                return seen
            seen += [event["id"] for event in events]
            position = events[-1]["position"] if events else position

    *_, first, second = side_by_side(*(partial(write, pause_s) for pause_s in (0, 0.004, 0.03)), follow, follow)
    assert first == second and sorted(first) == sorted(Event.objects.values_list("id", flat=True))


@pytest.mark.django_db(transaction=True)
def test_an_event_that_commits_late_comes_after_those_already_read():
    if connection.vendor == "sqlite":
        pytest.skip("SQLite has one writer at a time, so no event can commit late")
    with transaction.atomic():
        late = happen()
        (quick,) = side_by_side(happen)
        ((read,),) = side_by_side(partial(events_after, 0, 10))
    assert late.pk < quick.pk == read["id"]
    assert [event["id"] for event in events_after(read["position"], 10)] == [late.pk]


@pytest.fixture
def receiver():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.received.append((self.path, self.headers, self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(server.statuses.pop(0) if server.statuses else 204)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

        def log_message(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.received, server.statuses = [], []
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def test_a_webhook_gets_its_events_signed_in_order_and_again_until_it_takes_them(api, administrator, receiver):
    happen("job.done", "before it was added")
    body = {"url": f"http://127.0.0.1:{receiver.server_port}/hook", "kinds": "job."}
    secret = api(administrator).post("/api/v1/webhooks/", body).json()["secret"]
    for kind, summary in (("job.done", "first"), ("battery.moved", "unwanted"), ("job.failed", "second")):
        happen(kind, summary)
    receiver.statuses += [500, 307]
    for failures in (1, 2, 0):
        sweep_webhooks()
        sweep_webhooks()  # Too soon for another try.
        assert Webhook.objects.get().failures == failures
        Webhook.objects.update(due_at=timezone.now())
    assert [json.loads(body)["summary"] for _, _, body in receiver.received] == ["first"] * 3 + ["second"]
    for path, headers, body in receiver.received:
        signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.{body.decode()}".encode()
        expected = hmac.new(base64.b64decode(secret[6:]), signed, hashlib.sha256).digest()
        assert (path, headers["webhook-signature"]) == ("/hook", f"v1,{base64.b64encode(expected).decode()}")


def test_only_an_administrator_sets_a_web_address(api, engineer, administrator):
    assert api(engineer).post("/api/v1/webhooks/", {"url": "http://127.0.0.1/"}).status_code == 403
    assert "url" in api(administrator).post("/api/v1/webhooks/", {"url": "mailto:x"}).json()["error"]["fields"]
