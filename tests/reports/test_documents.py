"""What a certificate tells its reader, its number and its signer."""

import io

import pytest
from django.utils import timezone
from pyhanko.pdf_utils.reader import PdfFileReader
from pypdf import PdfReader

from grading import storage
from grading.evidence.wording import UploadWarning
from grading.readers.wording import ReadNote
from grading.services.evidence import record_check
from reports import services
from reports.document import render_test_report
from reports.keys import site_certificates
from reports.models import Certificate, NumberSeries
from reports.signatures import verify
from tests.records import checked_battery, graded_battery

pytestmark = pytest.mark.django_db


def issue(battery):
    return services.issue_document(battery=battery, actor=None)


def pages_of(pdf):
    return [" ".join(page.extract_text().split()) for page in PdfReader(io.BytesIO(pdf)).pages]


def test_the_first_page_tells_the_worst_and_promises_nothing_unvalidated():
    battery = graded_battery()
    first, *rest = pages_of(services.pdf_of(issue(battery)))
    assert f"Tested {timezone.localdate()}" in first and "Crash history: not known" in first
    assert "vehicle" not in first and "cycles" not in first and "Outlook (unvalidated)" in " ".join(rest)
    record_check(battery=battery, kind="incident", passed=True, actor=None)
    first = pages_of(services.pdf_of(issue(battery)))[0]
    assert "vehicle" in first and "Crash history" not in first and "Recalls: not checked" in first


def test_bad_cells_are_on_the_first_page_and_a_readers_notes_on_none():
    findings = ["normal", "out of balance", "weak", "out of balance"]
    warnings = [ReadNote.NEWEST_FIRST(), UploadWarning.SHARED(name="a.csv")]
    result = {
        "cells": [{"number": number, "finding": finding} for number, finding in enumerate(findings, 1)],
        "warnings": warnings,
        "messages": {"warnings": [warning.as_json() for warning in warnings]},
    }
    pages = pages_of(render_test_report(identity={"serial": "M", "series": 4}, result=result, evidence=[]))
    for told in ("Cells out of balance: 2 of 4 (no. 2, 4)", "Weak cells: 1 of 4", "Date of test not known"):
        assert told in pages[0]
    text = " ".join(pages)
    assert "for another battery" in text and "reversed" not in text


def test_numbers_go_on_after_those_of_an_earlier_release_and_a_failure_leaves_no_gap(monkeypatch):
    year, first, second = timezone.localdate().year, graded_battery("first"), graded_battery("second")
    issue(graded_battery("old"))
    Certificate.objects.update(number=f"CG-{year}-000041-R2")
    NumberSeries.objects.all().delete()
    with monkeypatch.context() as broken, pytest.raises(ZeroDivisionError):
        broken.setattr(storage, "store", lambda _: 1 / 0)
        issue(first)
    numbers = [issue(battery).number for battery in (second, checked_battery("untested"), first)]
    assert numbers == [f"CG-{year}-000042", f"TR-{year}-000001", f"CG-{year}-000043"]


def test_the_signer_follows_the_issuers_name_and_the_file_stays_pdf_1_7(settings, tmp_path):
    settings.CELLGRADE_KEYS_DIR = tmp_path
    before = services.pdf_of(issue(graded_battery("before")))
    settings.CELLGRADE_ISSUER_NAME = "Second Life Ltd"
    after = services.pdf_of(issue(graded_battery("after")))
    services.signer()
    trusted = site_certificates(tmp_path)
    assert len(trusted) == 2 and PdfFileReader(io.BytesIO(after)).input_version == (1, 7)
    assert "test site" in verify(before, trusted).signer and "Second Life Ltd" in verify(after, trusted).signer
