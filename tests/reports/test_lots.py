import csv
import io
import zipfile
from dataclasses import replace
from datetime import timedelta

import pytest
from django.utils import timezone
from openpyxl import load_workbook
from pypdf import PdfReader

from grading.models import Operation
from grading.models.operations import BatchItem
from grading.services import batches
from grading.services.operations import run_operation
from reports import lots
from reports.models import Certificate
from reports.services import issue_document
from tests.records import a_lot, checked_battery, graded_battery

FORMULA = '=HYPERLINK("x","y")'


@pytest.fixture
def client(api, operator):
    for serial, capacity_ah in ((FORMULA, 9.0), ("007", 7.5), ("spent", 5.0)):
        graded_battery(serial, capacity_ah, location="@bay\x0b1")
    checked_battery("untested")
    return api(operator)


def download(client, name):
    response = client.get(f"/api/v1/lots/L1/files/{name}/")
    assert response.status_code == 200, response.content
    return io.BytesIO(b"".join(response.streaming_content))


def test_the_yield_counts_final_grades_only(client):
    summary = client.get("/api/v1/lots/L1/summary/").json()
    assert summary["grades"] == {"A": 1, "B": 1, "C": 0, "recycle": 1} and summary["batteries"] == 4
    assert summary["yield_percent"] == pytest.approx(200 / 3)
    assert summary["distributions"]["soh_percent"]["median"] == pytest.approx(75, abs=0.2)


def test_no_cell_of_a_spreadsheet_is_a_formula(client):
    rows = list(csv.DictReader(io.TextIOWrapper(download(client, "report.csv"), "utf-8-sig")))
    assert {row["Serial"] for row in rows} == {f"'{FORMULA}", "007", "spent", "untested"}
    assert {row["Location"][:2] for row in rows if row["Location"]} == {"'@"}
    book = load_workbook(download(client, "report.xlsx"))
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {FORMULA, "007"} <= {cell.value for cell in cells} and "f" not in {cell.data_type for cell in cells}


def test_the_report_has_a_row_and_the_labels_a_page_for_each(client):
    text = "".join(page.extract_text() for page in PdfReader(download(client, "report.pdf")).pages)
    assert all(expected in text for expected in ("66.7 %", "007", "untested", FORMULA))
    labels = [page.extract_text() for page in PdfReader(download(client, "labels.pdf")).pages]
    assert sorted(label.split("\n")[0] for label in labels) == ["GRADE A", "GRADE B", "NOT GRADED", "RECYCLE"]


def test_certifying_resumes_after_a_crash_without_duplicates(client, monkeypatch):
    assert client.get("/api/v1/lots/L1/files/certificates.zip/").status_code == 409
    operation = client.post("/api/v1/lots/L1/certify/").json()

    def die_after_two(**arguments):
        issue_document(**arguments)
        if Certificate.objects.count() == 2:
            raise SystemExit

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setitem(batches._batches, "certify_lot", replace(batches._batches["certify_lot"], service=die_after_two))
        run_operation(operation["id"])
    assert [client.get(operation["url"]).json()[key] for key in ("state", "done", "total")] == ["running", 1, 3]
    Operation.objects.update(heartbeat_at=timezone.now() - timedelta(minutes=1))
    BatchItem.objects.update(claimed_at=timezone.now() - timedelta(minutes=1))
    run_operation(operation["id"])
    assert client.get(operation["url"]).json()["result"] == {"certified": 3, "refused": {}}
    names = zipfile.ZipFile(download(client, "certificates.zip")).namelist()
    assert sorted(names) == sorted([*(f"{number}.pdf" for number in Certificate.objects.all()), "index.csv"])
    assert len(names) == 4 and lots.valid_certificates(a_lot()).count() == 3
