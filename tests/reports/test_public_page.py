import io
import math
import re

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from hypothesis import given, settings
from hypothesis import strategies as st
from pypdf import PdfReader

from grading import storage
from grading.models import BatteryType, Customer, Lot
from grading.services.site import save_site_details
from reports import public_page
from reports.buyer_copies import buyers_pdf_sha256
from reports.labels import _capacity_line, labels_pdf
from reports.models import Certificate
from reports.services import issue_document, pdf_of, reissue_document, revoke
from reports.stated_capacity import StatedCapacity
from reports.tokens import new_token, tokens_meant_by
from tests.records import checked_battery, graded_battery


def label_of(battery):
    battery.refresh_from_db()
    return PdfReader(io.BytesIO(labels_pdf([battery]))).pages[0].extract_text()


def test_an_address_has_no_look_alikes_and_at_least_128_bits():
    tokens = [new_token().replace("-", "") for _ in range(200)]
    used = set("".join(tokens))
    assert not used & set("0O1ILQ") and not any(set(pair) <= used for pair in ("5S", "8B", "2Z", "6G", "UV"))
    assert len(tokens[0]) * math.log2(len(used)) >= 128


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.text(max_size=30), st.sampled_from(["", " ", "-", "–"]))
def test_a_token_is_found_however_it_is_typed(site_address, gap):
    token = "2568-VACD-EFHJ-KMNP-RTWX-Y347-9AAA"
    typed = token.translate(str.maketrans("2568V", "ZSGBU")).lower().replace("-", gap)
    assert token in tokens_meant_by(f"{site_address}/V/{typed}/")


def test_the_page_gives_capacity_date_and_contact_at_new_and_old_addresses(db, client):
    save_site_details(changes={"contact": "sales@lab.example"}, actor=None)
    document = issue_document(battery=graded_battery(), actor=None)
    page = client.get(f"/V/{document.token.lower().replace('-', ' ')}", follow=True).text
    assert re.search(r"Capacity</dt><dd>9\.0\d Ah, 3\d\.\d Wh<", page) and "mailto:sales@lab.example" in page
    assert f"Tested</dt><dd>{document.assessment.result['tested_on']}" in page
    Certificate._base_manager.update(token="lI0O-_old1TokenOf22Chr")
    assert client.get("/v/lI0O-_old1TokenOf22Chr/").status_code == 200
    assert client.get("/v/li0o-_old1tokenof22chr/").status_code == 404


def test_a_buyer_checks_the_pdf_in_hand(db, client, monkeypatch):
    battery = graded_battery(lot=Lot.objects.create(code="L9", customer=Customer.objects.create(name="Owner")))
    earlier, document = issue_document(battery=battery, actor=None), reissue_document(battery=battery, actor=None)
    pdf = pdf_of(document)

    def check(content):
        answer = client.post(document.verify_path, {"pdf": SimpleUploadedFile("mine.pdf", content)})
        found = re.search(r'class="check( matches)?" role="alert">(.*)', answer.text)
        return (bool(found[1]), found[2]) if found else (False, answer.status_code)

    for content, matches, said in (
        (pdf, True, "exactly as it was issued"),
        (storage.load(buyers_pdf_sha256(document)), True, "buyer’s copy"),
        (pdf[:900] + bytes([pdf[900] ^ 1]) + pdf[901:], False, "It has been changed"),
        (pdf + b"\n", False, "It has been changed"),
        (pdf_of(earlier), False, "That one is superseded"),
        (b"a photograph", False, "not a PDF"),
    ):
        found = check(content)
        assert found[0] == matches and said in found[1]
    revoke(certificate=document, reason="Wrong battery", actor=None)
    assert not check(pdf)[0] and "now revoked" in check(pdf)[1]
    assert client.post(document.verify_path).status_code == 400
    monkeypatch.setattr(public_page, "MOST_PDF_BYTES", 1000)
    assert "not checked" in check(pdf)[1]
    assert check(pdf) == (False, 429) and client.get(document.verify_path).status_code == 200


@pytest.mark.parametrize(
    ("changes", "on_label", "on_page"),
    [
        ({}, "9.00 Ah · 33.0 Wh", "9.00 Ah, 33.0 Wh<"),
        ({"soh_estimated": True, "energy_wh": None}, "est. 9.00 Ah · est. 33.8 Wh", "9.00 Ah (estimated)"),
        ({"understated_because": ["cold"], "soh_low_percent": 88.09}, "≥ 8.80 Ah · ≥ 32.2 Wh", "at least 8.80 Ah"),
    ],
)
def test_an_estimate_or_a_bound_is_marked(changes, on_label, on_page):
    contents = StatedCapacity.of({"capacity_ah": 9.0, "energy_wh": 33.0, "soh_percent": 90.0} | changes)
    kind = BatteryType(rated_capacity_ah=10, chemistry="lmo")
    assert _capacity_line(contents, kind) == on_label and on_page in public_page._capacity(contents) + "<"


def test_a_label_gives_ah_wh_and_voltage(db):
    assert re.search(r"\n9\.0\d Ah · 3\d\.\d Wh\nAbout 3\.65 V nominal", label_of(graded_battery()))
    assert re.search(r"\nRated 10 Ah · est\. 3\d\.\d Wh\nAbout 3\.65 V nominal", label_of(checked_battery("B2")))
