import io
import re

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.urls import reverse
from pypdf import PdfReader

from grading.models import Battery, BatteryType, Operation
from grading.services.operations import run_operation
from tests.grading.exports import discharge_csv
from tests.records import CELL, cell_type

SERIAL = '<b>#read("x")'


@pytest.fixture
def act(client, engineer):
    client.force_login(engineer)
    page = client.post(
        reverse("admin:grading_battery_add"), {"serial": SERIAL, "type": cell_type().pk, "_save": ""}
    ).url

    def act(name, **data):
        return client.post(f"{page}{name}/", data, follow=True, headers={"Referer": page}).content.decode()

    act("upload", files=[SimpleUploadedFile("a.csv", discharge_csv())], purpose="capacity")
    return act


def test_a_provisional_grade_gets_a_report_that_says_what_is_missing(act, client):
    assert SERIAL not in act("issue")
    pdf = client.get(reverse("reports:download", args=[Battery.objects.get().certificates.get().pk])).content
    text = PdfReader(io.BytesIO(pdf)).pages[0].extract_text()
    assert "test report" in text.lower() and "visual inspection" in text and SERIAL in text
    assert "Tested 20" in text
    assert "names no instrument" in "".join(page.extract_text() for page in PdfReader(io.BytesIO(pdf)).pages)


def test_the_page_leads_from_checklist_to_label_and_revocation(act):
    assert "Approve and certify" in act("checklist", voltage_v="3,7", acir_ohm="4.1")
    assert Battery.objects.get().assessment.acir_ohm == pytest.approx(0.0041)
    assert "Print its label" in act("issue")
    document = Battery.objects.get().certificates.get()
    assert f"{document} is revoked" in act("revoke", target=document.number, reason="Wrong lot")


def test_damage_quarantines_until_an_engineer_voids_the_finding(act):
    assert "Keep it in quarantine" in act("checklist", voltage_v=3.7, findings=["Swelling", "Leak"])
    assert "no override can lift" in act("override", grade="A", reason="Looks fine")
    finding = Battery.objects.get().safetychecks.get(kind="visual")
    assert finding.note == "Swelling, Leak"
    assert 'data-grade="A"' in act("void", target=f"safetychecks-{finding.pk}", reason="Wrong battery")


@pytest.mark.parametrize(("amps", "grade"), [(7.0, "B"), (2.3, "A")])
def test_a_harsh_usage_log_caps_the_grade(act, client, amps, grade):
    rows = "".join(f"{t},{-amps if t % 100 < 80 else amps / 2},3.7\n" for t in range(1200))
    log = SimpleUploadedFile("drive.csv", f"Time (s),Current (A),Voltage (V)\n{rows}".encode())
    assert f'data-grade="{grade}"' in act("usage", file=log)
    assert Battery.objects.get().assessment.result["usage"]["mean_discharge_c_rate"] == pytest.approx(amps / 10)
    assert "drive.csv" in client.get(reverse("console:usage", args=[Battery.objects.get().pk])).text


def test_a_refusal_names_its_cause_and_keeps_what_was_typed(act, client, viewer):
    assert "empty.csv" in act("upload", files=[SimpleUploadedFile("empty.csv", b"")], purpose="capacity")
    page = act("check", kind="visual", note="typed at length")
    assert "say whether it passed" in page and 'value="typed at length"' in page
    client.force_login(viewer)
    refusal = act("check", kind="visual", passed="false")
    assert "needs the operator role" in refusal and "Go to the home page" in refusal


def test_disassembly_keeps_the_lineage(client, operator):
    client.force_login(operator)
    module = Battery.objects.create(serial="M", type=BatteryType.objects.create(name="module", level="module", **CELL))
    form = {"type": cell_type().pk, "serials": "01\r\n\r\n02\r\n"}
    address = reverse("console:battery-action", args=[module.pk, "disassemble"])
    assert "01 is in the list more than once" in client.post(address, form | {"serials": "01\n01"}).text
    page = client.post(address, form, follow=True)
    assert list(module.children.order_by("position").values_list("serial", "position")) == [("01", 1), ("02", 2)]
    assert "Its parts" in page.text
    assert "taken from" in client.get(reverse("console:battery", args=[module.children.first().pk])).text


def test_a_model_is_fitted_and_asked_how_long_it_would_last(act, client):
    act("upload", files=[SimpleUploadedFile("fast.csv", discharge_csv(8.9, -10))], purpose="capacity")
    act("fit")
    run_operation(Operation.objects.get().pk)
    page = act("runtime", load=3, unit="current_a", ambient_c=25)
    assert "would last 3.0 h" in page and "Model file" in page
    address = reverse("console:soc", args=[Battery.objects.get().measurements.first().pk])
    assert address in page and re.search(r"From (99|100)\.\d to -?\d\.\d %", client.get(address).text)


def test_an_engineer_corrects_a_mistyped_serial(act):
    assert "It is corrected" in act("correct", serial="S-2", type=cell_type().pk, reason="Misread label")
    assert Battery.objects.get().serial == "S-2"
