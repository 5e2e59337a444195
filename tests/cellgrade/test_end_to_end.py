import io
import json
import sys
import urllib.request

from pypdf import PdfReader

from tests.sites import free_port, wait_for

VIRTUAL_BENCH = """
import time
from cellgrade.bootstrap import set_up_django
set_up_django()
from grading.models import Battery
from instruments.demo import VirtualStation, VirtualUnit
with VirtualStation("bench", [VirtualUnit(Battery.objects.get(), 75, 1.1)]) as bench:
    print("channel", bench.channels["E2E-1"].pk, flush=True)
    time.sleep(240)
"""


def test_from_a_request_through_broker_worker_and_visa_to_the_pdf(site):
    port = free_port()
    server = site.start("serve", "--port", port)
    wait_for(lambda: "Serving" in server.log.read_text(), "the server")
    token = site.run("user", "token", "admin", "--role", "engineer").strip()
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def fetch(path, body=None):
        data = None if body is None else json.dumps(body).encode()
        with opener.open(urllib.request.Request(f"http://127.0.0.1:{port}{path}", data, headers)) as answer:
            return answer.read()

    def call(path, body=None):
        return json.loads(fetch(f"/api/v1/{path}/", body))

    limits = {"cell_v_min": 3.0, "max_charge_a": 30, "max_discharge_a": 120, "new_acir_ohm": 0.001}
    call("battery-types", {"name": "cell", "chemistry": "nmc", "rated_capacity_ah": 60, **limits})
    call("batteries", {"serial": "E2E-1", "type": "cell"})
    call("batteries/E2E-1/checks", {"kind": "visual", "passed": True})
    call("batteries/E2E-1/checks", {"kind": "incoming_voltage", "value": 3.7})
    bench = site.spawn([sys.executable, "-c", VIRTUAL_BENCH])
    wait_for(lambda: "channel" in bench.log.read_text(), "the bench")

    job = call("batteries/E2E-1/jobs", {"procedure": "five-rate", "channel": int(bench.log.read_text().split()[-1])})
    call(f"jobs/{job['id']}/confirm", {"serial": "E2E-1"})
    wait_for(lambda: call(f"jobs/{job['id']}")["state"] != "running", "the test")
    result = call("batteries/E2E-1/assessments/current")["result"]
    assert (result["grade"], result["provisional"], len(result["discharges"])) == ("B", False, 5)
    assert min(result["ecm"]["r1_ohm"]) > 0

    pdf = fetch(call("batteries/E2E-1/certificates", {})["pdf_url"])
    text = PdfReader(io.BytesIO(pdf)).pages[0].extract_text()
    assert "E2E-1" in text and "certificate" in text.lower() and f"{result['soh_percent']:.1f}" in text
    server.terminate()
    assert server.wait(60) == 0
