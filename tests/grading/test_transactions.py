"""Slow work stays out of write transactions, a key acts once, and a busy database says so."""

import sqlite3
from contextlib import closing, contextmanager

import pytest
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import connection

from grading import storage, transactions
from grading.api import idempotency
from grading.evidence import capacity
from grading.models import Battery, Lot, Measurement, Reading
from grading.services import measurements
from grading.services.assessments import assess
from grading.services.evidence import void
from grading.services.recomputing import recompute
from grading.transactions import outside_transaction, write_transaction
from reports.models import Certificate
from reports.services import issue_document, pdf_of
from tests import transaction_guard
from tests.grading.exports import discharge_csv
from tests.records import a_lot, checked_battery, graded_battery

KEY = {"Idempotency-Key": "k-1"}


class Crash(BaseException):
    """The process dies: no handler runs."""


def crash(*_):
    raise Crash


def upload(client, stop_at=1.0, **options):
    files = [SimpleUploadedFile("test.csv", discharge_csv(stop_at=stop_at))]
    return client.post("/api/v1/batteries/B1/measurements/", {"files": files}, format="multipart", **options)


def test_a_write_begins_again_with_its_records_as_they_were(db):
    lot, seen = a_lot(), []

    @write_transaction
    def rename(lot):
        lot.supplier += "+"
        lot.save()
        return outside_transaction("once", lambda: seen.append(Lot.objects.get().supplier) or 7)

    assert (rename(lot), seen, lot.supplier, Lot.objects.get().supplier) == (7, [""], "+", "+")


def test_a_failure_of_slow_work_is_met_where_it_was_asked_for(db):
    @write_transaction
    def write():
        try:
            return outside_transaction("fails", lambda: 1 / 0)
        except ZeroDivisionError:
            return "handled"

    assert write() == "handled"


def test_a_write_whose_evidence_never_settles_still_ends(db):
    keys = iter(range(10**6))
    assert write_transaction(lambda: outside_transaction(next(keys), transactions.is_writing))() is True
    assert next(keys) == transactions.MOST_RESTARTS + 1


def test_evidence_that_changes_during_the_analysis_decides_the_grade(db, monkeypatch):
    battery = graded_battery()
    wrong, analyse = battery.measurements.get(), capacity.analyse_tests
    measurements.store_measurement(
        battery=battery,
        series=measurements.read_log(discharge_csv(7.51), "worn.csv").series,
        name="worn.csv",
        format="csv",
        actor=None,
    )

    def analyse_while_a_test_is_voided(logs, *args, **kwargs):
        if len(logs) == 2:
            monkeypatch.undo()
            void(evidence=wrong, reason="Another battery's", actor=None)
        return analyse(logs, *args, **kwargs)

    monkeypatch.setattr(capacity, "analyse_tests", analyse_while_a_test_is_voided)
    assessment = assess(battery=battery, actor=None)
    assert [test["name"] for test in assessment.inputs["measurements"]] == ["worn.csv"]
    assert assessment.capacity_ah == pytest.approx(7.51, abs=0.05) and recompute(assessment) == []


def test_the_guard_sees_slow_work_in_a_transaction_and_in_a_post(api, operator, monkeypatch):
    checked_battery()
    monkeypatch.setattr(measurements, "stored_extremes", lambda sha256, spec: storage.load_table(sha256) and 1 / 0)
    monkeypatch.setattr(measurements, "_prepare", lambda *_: None)
    with pytest.raises(ZeroDivisionError):
        upload(api(operator))
    assert [found.split()[0] for found in transaction_guard.offences] == ["load_table"]
    transaction_guard.offences.clear()
    monkeypatch.setattr("grading.api.evidence.MeasurementResource.create.repeatable", False)
    with pytest.raises(ZeroDivisionError):
        upload(api(operator))
    assert transaction_guard.offences[0].startswith("read_log")
    transaction_guard.offences.clear()


def test_a_key_acts_once_after_a_crash_before_its_answer(api, engineer, monkeypatch):
    battery, line = checked_battery(), api(engineer)
    reading = {"kind": "voltage_v", "value": 3.7}
    requests = {
        "upload": lambda key: upload(line, headers=key),
        "reading": lambda key: line.post("/api/v1/batteries/B1/readings/", reading, headers=key),
        "issue": lambda key: line.post("/api/v1/batteries/B1/certificates/", headers=key),
        "reissue": lambda key: line.post("/api/v1/batteries/B1/certificates/reissue/", headers=key),
    }
    for name, send in requests.items():
        key = {"Idempotency-Key": name}
        with monkeypatch.context() as dying, pytest.raises(Crash):
            dying.setattr(idempotency, "_store_answer", crash)
            send(key)
        first, again = send(key), send(key)
        assert (first.status_code, again.json(), again["Idempotent-Replay"]) == (201, first.json(), "true"), name
    assert Measurement.objects.count() == Reading.objects.filter(kind="voltage_v").count() == 1
    newest, _ = Certificate.objects.all()
    assert newest.revision == 2 and newest == issue_document(battery=battery, actor=None)
    assert newest.token.encode() in pdf_of(newest)


def test_a_refused_upload_leaves_its_key_free(api, operator):
    checked_battery()
    line = api(operator)
    assert upload(line, 0.2, headers=KEY).status_code == 400
    assert upload(line, headers=KEY).status_code == 201
    assert upload(line, 0.5, headers=KEY).status_code == 409


@contextmanager
def another_writer():
    with connection.cursor() as cursor:
        if connection.vendor == "sqlite":
            other, lock = sqlite3.connect(connection.settings_dict["NAME"]), "BEGIN IMMEDIATE"
            cursor.execute("PRAGMA busy_timeout = 20")
        else:
            other = connection.get_new_connection(connection.get_connection_params())
            lock = "LOCK grading_battery, grading_lot IN EXCLUSIVE MODE"
            cursor.execute("SET lock_timeout = 20")
    with closing(other), closing(connection):
        other.execute(lock)
        yield


def test_a_busy_database_answers_503_with_retry_after(transactional_db, api, operator, client):
    checked_battery()
    line, scan = api(operator), {"serial": "S2", "type": "cell", "voltage_v": 3.7}
    line.get("/api/v1/lots/")
    client.force_login(operator)
    client.raise_request_exception = False
    with another_writer():
        answers = [line.post("/api/v1/scans/", scan, headers=headers) for headers in ({}, KEY)]
        page = client.post("/admin/grading/lot/add/", {"code": "L2", "received_on": "2026-01-01"})
    assert {(one.status_code, one["Retry-After"]) for one in (*answers, page)} == {(503, "5")}
    assert answers[0].json()["error"]["code"] == "busy" and b"The database is busy" in page.content
    assert line.post("/api/v1/scans/", scan, headers=KEY).status_code == 201 and Battery.objects.count() == 2
