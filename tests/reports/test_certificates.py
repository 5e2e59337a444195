import io
import json
from contextlib import nullcontext
from functools import partial

import pytest
from django.test import Client
from PIL import Image
from pyhanko.pdf_utils.incremental_writer import IncrementalPdfFileWriter
from pypdf import PdfReader

from estimation.errors import InputError
from grading.errors import Conflict
from grading.models import Battery, Customer, Lot
from grading.services.assessments import override_grade
from grading.services.evidence import record_check, void
from grading.services.measurements import upload_measurements
from reports import services
from reports.document import render_test_report
from reports.keys import site_certificates, site_signer
from reports.models import Certificate
from reports.signatures import sign, verify
from tests.grading.exports import discharge_csv
from tests.records import checked_battery, graded_battery
from tests.threads import side_by_side

pytestmark = pytest.mark.django_db


def issue(battery):
    return services.issue_document(battery=battery, actor=None)


def read(document):
    return PdfReader(io.BytesIO(services.pdf_of(document)))


def text_of(document):
    return " ".join(" ".join(page.extract_text() for page in read(document).pages).split())


def public_page(document):
    return Client().get(f"/v/{document.token}/").content.decode()


def test_it_is_pdf_a_with_the_results_attached_and_names_in_any_script(settings, tmp_path, engineer):
    Image.new("RGB", (60, 20), "teal").save(tmp_path / "logo.png")
    settings.CELLGRADE_ISSUER_NAME, settings.CELLGRADE_ISSUER_LOGO = "배터리 시험소", str(tmp_path / "logo.png")
    lot = Lot.objects.create(code="批次一", customer=Customer.objects.create(name="Énergie Łódź 电池"))
    battery = graded_battery(lot=lot)
    override_grade(battery=battery, grade="B", reason="Dented *terminal*", actor=engineer)
    document = issue(battery)
    pdf, text = read(document), text_of(document)
    for expected in (
        "배터리 시험소",
        "Énergie Łódź 电池",
        "批次一",
        "from A to B by engineer: Dented *terminal*",
        "Guarded",
    ):
        assert expected in text
    assert battery.measurements.get().original_sha256 in text and "Outlook" in text
    assert pdf.pages[0].images and b'pdfaid:part="3"' in pdf.xmp_metadata.stream.get_data()
    attached = json.loads(pdf.attachments["results.json"][0])
    assert (attached["result"]["grade"], attached["issue"]["number"]) == ("B", document.number)


def test_customer_data_is_marked_and_the_public_page_says_little():
    battery = graded_battery(lot=Lot.objects.create(code="secret lot", customer=Customer.objects.create(name="Buyer")))
    upload_measurements(battery=battery, files=[("c.csv", discharge_csv(8.9, -5))], source="customer", actor=None)
    document = issue(battery)
    assert "supplied by the customer" in text_of(document)
    page = public_page(document)
    assert "Valid certificate" in page and "Buyer" not in page and "secret lot" not in page
    assert len(document.token) >= 22 and Client().get(f"/v/{document.token[:-1]}/").status_code == 404


def test_a_changed_byte_an_appended_revision_or_a_strangers_key_fails(settings, tmp_path):
    pdf = services.pdf_of(issue(graded_battery()))
    trusted = site_certificates(settings.CELLGRADE_KEYS_DIR)
    assert verify(pdf, trusted).valid
    for place in range(20, len(pdf), len(pdf) // 25):
        assert not verify(pdf[:place] + bytes([pdf[place] ^ 1]) + pdf[place + 1 :], trusted).valid, place
    writer, revised = IncrementalPdfFileWriter(io.BytesIO(pdf)), io.BytesIO()
    writer.update_root()
    writer.write(revised)
    assert "appended" in verify(revised.getvalue(), trusted).reason
    unsigned = render_test_report(identity={"serial": "B1"}, result={"grade": "A"}, evidence=[])
    forged = sign(unsigned, site_signer(tmp_path, settings.CELLGRADE_ISSUER_NAME))
    assert "unknown key" in verify(forged, trusted).reason and "no signature" in verify(unsigned, trusted).reason


def test_old_certificates_verify_after_a_supplied_key_replaces_the_first(settings, tmp_path, cli):
    old = issue(graded_battery("old"))
    site_signer(tmp_path, "Supplied issuer")
    settings.CELLGRADE_SIGNING_KEY = str(tmp_path / "signing.pem")
    new = issue(graded_battery("new"))
    signers = []
    for document in (old, new):
        (tmp_path / "c.pdf").write_bytes(services.pdf_of(document))
        signers.append(cli.json("verify", tmp_path / "c.pdf")["signer"])
    assert "Supplied issuer" in signers[1] and "Supplied issuer" not in signers[0]
    settings.CELLGRADE_SIGNING_CERT = str(settings.CELLGRADE_KEYS_DIR / "signing.pem")
    with pytest.raises(InputError, match="does not belong"):
        services.signer()


def test_it_never_changes_but_is_superseded_or_revoked(engineer):
    battery = graded_battery()
    first = issue(battery)
    pdf = services.pdf_of(first)
    second = services.reissue_document(battery=battery, actor=engineer)
    assert second.number == f"{first.number}-R2" and first.number in text_of(second)
    services.revoke(certificate=second, reason="Wrong serial", actor=engineer)
    first.refresh_from_db()
    assert "Superseded" in public_page(first) and "Revoked" in public_page(second) and services.pdf_of(first) == pdf
    with pytest.raises(Conflict, match="revoked"):
        issue(battery)
    first.pdf_sha256 = "0"
    with pytest.raises(Conflict):
        first.save()


@pytest.mark.parametrize(
    ("news", "reason"),
    [
        (lambda battery: record_check(battery=battery, kind="recall", passed=False, actor=None), "quarantined"),
        (lambda battery: void(evidence=battery.measurements.get(), reason="Mixed up", actor=None), "no longer"),
        (
            lambda battery: upload_measurements(battery=battery, files=[("b.csv", discharge_csv(8.4))], actor=None),
            "8.4 Ah",
        ),
    ],
)
def test_adverse_evidence_flags_it(news, reason):
    battery = graded_battery(capacity_ah=9.6)
    document = issue(battery)
    record_check(battery=battery, kind="incident", passed=True, actor=None)
    assert Certificate.objects.get().status == "valid"
    news(battery)
    document.refresh_from_db()
    assert document.status == "flagged" and reason in document.status_reason


def test_a_grade_that_its_lot_has_overtaken_is_not_certified():
    early = graded_battery("early", acir_ohm=0.0046)
    for number in range(8):
        checked_battery(f"peer {number}", acir_ohm=0.0036)
    assert early.grade == "A"
    with pytest.raises(Conflict, match="times its lot's median"):
        issue(early)


@pytest.mark.django_db(transaction=True)
@pytest.mark.parametrize("one_machine", [True, False])
def test_numbers_are_unique_and_without_gaps_when_requests_race(one_machine, monkeypatch):
    if not one_machine:
        monkeypatch.setattr(services, "numbering_lock", nullcontext)
    serials = [graded_battery(f"B{number}").serial for number in range(3)]
    services.signer()
    issued = side_by_side(*(partial(issue, Battery.objects.get(serial=serial)) for serial in serials * 2))
    assert Certificate.objects.count() == 3 and {document.number[-6:] for document in issued} == {
        f"{number:06d}" for number in (1, 2, 3)
    }
