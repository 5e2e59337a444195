import io

import pytest
from django.contrib import admin
from django.core.files.uploadedfile import SimpleUploadedFile
from django.test import Client
from django.urls import reverse
from pypdf import PdfReader

from grading.models import Battery, BatteryType
from tests.grading.exports import discharge_csv

SERIAL = '<b>#read("x")'


@pytest.fixture
def act(client, engineer):
    client.force_login(engineer)
    kind = {"chemistry": "nmc", "rated_capacity_ah": 10, "cell_v_min": 3, "cell_v_max": 4.2, "new_acir_ohm": 0.004}
    fields = {"serial": SERIAL, "type": BatteryType.objects.create(name="cell", **kind).pk, "_save": ""}
    page = client.post(reverse("admin:grading_battery_add"), fields).url

    def act(name, **data):
        return client.post(f"{page}{name}/", data, follow=True, headers={"Referer": page}).content.decode()

    act("upload", files=[SimpleUploadedFile("a.csv", discharge_csv())], purpose="capacity")
    return act


def issue(act):
    act("issue")
    return Battery.objects.get().certificates.latest("id")


def complete(act):
    act("check", kind="visual", passed="true")
    act("check", kind="incoming_voltage", value=3.7)
    return act("reading", kind="acir_ohm", value=0.004)


def download(client, document):
    return client.get(reverse("reports:download", args=[document.pk])).content


def test_a_provisional_grade_gets_a_report_that_says_what_is_missing(act, client):
    text = PdfReader(io.BytesIO(download(client, issue(act)))).pages[0].extract_text()
    assert "test report" in text.lower() and "visual inspection" in text and SERIAL in text


def test_a_certificate_verifies_until_changed_and_is_flagged_by_bad_news(act, client, cli, tmp_path):
    page = complete(act)
    assert "Grade A<" in page and SERIAL not in page
    document = issue(act)
    assert document.kind == "certificate" and issue(act) == document
    pdf, path = download(client, document), tmp_path / "c.pdf"
    assert pdf not in download(Client(), document)
    for content, status in ((pdf, 0), (pdf[:900] + bytes([pdf[900] ^ 1]) + pdf[901:], 1), (pdf + b"%more\n", 1)):
        path.write_bytes(content)
        cli.text("verify", path, status=status)
    act("check", kind="visual", passed="false")
    assert "flagged" in Client().get(reverse("reports:verify", args=[document.token])).content.decode().lower()


@pytest.mark.parametrize(("amps", "grade"), [(7.0, "B"), (2.3, "A")])
def test_a_harsh_usage_log_caps_the_grade(act, amps, grade):
    rows = "".join(f"{t},{-amps if t % 100 < 80 else amps / 2},3.7\n" for t in range(1200))
    log = SimpleUploadedFile("drive.csv", f"Time (s),Current (A),Voltage (V)\n{rows}".encode())
    assert f"Grade {grade}" in act("usage", file=log)
    assert Battery.objects.get().assessment.result["usage"]["mean_discharge_c_rate"] == pytest.approx(amps / 10)


def test_errors_show_on_the_page_and_a_viewer_cannot_write(act, client, viewer):
    assert "empty.csv" in act("upload", files=[SimpleUploadedFile("empty.csv", b"")], purpose="capacity")
    assert "cannot be cycled" in act("queue", procedure="five-rate")
    client.force_login(viewer)
    assert "403" in act("check", kind="visual", passed="false")


def test_every_list_and_form_opens(act, client):
    for model in (model._meta for model in admin.site._registry if model._meta.app_label != "auth"):
        name = f"admin:{model.app_label}_{model.model_name}"
        assert client.get(reverse(f"{name}_changelist")).status_code == 200, name
        assert client.get(reverse(f"{name}_add")).status_code in (200, 403), name
