"""Storing logged series, from uploads and from the bench."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from django.db.models import Q
from django.utils import timezone

from estimation.analysis import check_capacity_test
from estimation.budgets import CurrentAccuracy
from estimation.errors import InputError
from estimation.extremes import extremes_of_test
from estimation.messages import Message
from estimation.series import Series
from estimation.spec import check_voltage_range
from grading import storage
from grading.decision.result import Result
from grading.errors import Conflict
from grading.evidence.capacity import CapacityTest, analyse_stored, campaigns_of
from grading.evidence.dating import dated, on_site_clock
from grading.evidence.limits import damage_in, stored_extremes
from grading.evidence.wording import UploadWarning
from grading.models import Battery, BatteryType, Measurement
from grading.models.evidence import Source
from grading.readers import Log, read_log
from grading.readers.log import holds_in_errors
from grading.readers.preview import preview
from grading.readers.wording import ReadNote
from grading.roles import Actor, Role, name_of, require
from grading.services import audit
from grading.services.assessments import assess
from grading.services.batteries import contents_of, lock
from grading.services.cyclers import Record, cycler_records
from grading.services.evidence import quarantine_if_damaged, withdraw
from grading.services.maps import resolve_map
from grading.services.redating import contradiction, correct_test_date, require_a_date
from grading.transactions import outside_transaction, write_transaction

DatedBy = Measurement.DatedBy


@dataclass(frozen=True)
class _Upload:
    """A file that has been read, and is in the storage with its samples."""

    name: str
    log: Log
    sha256: str
    samples_sha256: str


def store_measurement(*, battery: Battery, series: Series, name: str, actor: Actor, **details: Any) -> Measurement:
    """Keep the samples without assessing them. Samples that the battery already has are not added again."""
    require(actor, Role.OPERATOR)
    # The result holds the series, so that no other can take its id.
    sha256, _ = outside_transaction(("samples", id(series)), lambda: (storage.store_series(series), series))
    return _record(battery, series, sha256, name, actor, **details)


@write_transaction
def _record(
    battery: Battery, series: Series, samples_sha256: str, name: str, actor: Actor, **details: Any
) -> Measurement:
    lock(battery)
    same = Q(samples_sha256=samples_sha256)
    if original := details.get("original_sha256"):
        # Another release of the reader may have made slightly other samples of the same file.
        same |= Q(original_sha256=original, column_map=details.get("column_map", ""))
    if known := battery.measurements.filter(same, voided_at=None).first():
        return known
    details.setdefault("dated_by", DatedBy.BENCH if details.get("source") == Source.BENCH else DatedBy.UPLOAD)
    said = (*details.get("warnings", ()), *details.get("holds", ()))
    measurement = Measurement(
        messages=[message.as_json() for message in said if isinstance(message, Message)],
        battery=battery,
        name=name[-255:],
        samples_sha256=samples_sha256,
        rows=len(series),
        duration_s=float(series.time_s[-1] - series.time_s[0]),
        recorded_by=name_of(actor),
        **details,
    )
    measurement.full_clean()
    measurement.save()
    audit.record("measurement.stored", f"{name} stored", actor=actor, battery=battery, measurement=measurement.pk)
    return measurement


def others_with_file(sha256: str, battery: Battery) -> list[str]:
    """A few other batteries that have this very file. That may be right, as for a module and one of its parts."""
    same = Measurement.objects.filter(original_sha256=sha256, voided_at=None)
    return sorted(set(same.exclude(battery=battery).order_by().values_list("battery__serial", flat=True)[:3]))


def _sharing(name: str, sha256: str, battery: Battery) -> list[Message]:
    """A warning if another battery has the same file. It omits that serial, since a certificate prints it."""
    return [UploadWarning.SHARED(name=name)] if others_with_file(sha256, battery) else []


def preview_upload(
    *, content: bytes, name: str, column_map: str = "", type: BatteryType | None = None, actor: Actor
) -> dict[str, Any]:
    """What an upload would read from the file, checked against the battery type if one is given. Stores nothing."""
    require(actor, Role.OPERATOR)
    return preview(content, name, column_map=resolve_map(column_map), spec=type.spec() if type else None)


def _shows_harm(log: Series, kind: BatteryType) -> bool:
    extremes = extremes_of_test(log, kind.spec())
    overheated = extremes.hottest_c is not None and extremes.hottest_c > kind.max_temperature_c
    return overheated or damage_in(log.name, extremes, kind) is not None


def _purpose_of(logs: list[Series], kind: BatteryType, wanted: str) -> str:
    """A test that was cut short because the battery overheated is no capacity test, but it must stay on record."""
    try:
        if wanted == Measurement.Purpose.CAPACITY:
            check_capacity_test(logs, kind.spec())
    except InputError as error:
        if any(_shows_harm(log, kind) for log in logs):
            return Measurement.Purpose.RECORD
        raise InputError(
            f"{error} The type {kind} runs from {kind.cell_v_min:g} to {kind.cell_v_max:g} V a cell, which an engineer "
            "can change. Other tests are uploaded with another purpose."
        ) from error
    return wanted


def _dating(log: Log, stated_at: datetime | None) -> tuple[datetime, str]:
    """When the test was run, and who says so. A stated date counts where the file gives another day, or none."""
    file_at = log.started_at and on_site_clock(log.started_at)
    if stated_at and not (file_at and file_at.date() == timezone.localdate(stated_at)):
        return stated_at, DatedBy.STATED
    return (file_at, DatedBy.FILE) if file_at else (timezone.now(), DatedBy.UPLOAD)


def _prepare(
    battery: Battery,
    uploads: Sequence[_Upload],
    stated_at: datetime | None,
    purpose: str,
    instruments: list[Record],
    replaces: Sequence[Measurement],
) -> None:
    """Do the slow part of the assessment first, so that the write need not begin again."""
    spec, drafts = battery.type.spec(), []
    for upload in uploads:
        name, sha256 = upload.name, upload.samples_sha256
        taken_at, dated_by = _dating(upload.log, stated_at)
        stored_extremes(sha256, spec)
        if not battery.measurements.filter(samples_sha256=sha256, voided_at=None).exists():
            dating = {"taken_at": taken_at, "dated_by": dated_by}
            drafts.append(Measurement(name=name[-255:], samples_sha256=sha256, instruments=instruments, **dating))
    if drafts and purpose == Measurement.Purpose.CAPACITY:
        analyse_stored([CapacityTest.of(test) for test in next(campaigns_of(battery, drafts, replaces))], spec)
    elif purpose == Measurement.Purpose.RECORD:
        for draft in drafts:
            analyse_stored([CapacityTest.of(dated(draft))], spec)


def _store_upload(
    battery: Battery, upload: _Upload, stated_at: datetime | None, actor: Actor, **details: Any
) -> Measurement:
    name, log, sha256 = upload.name, upload.log, upload.sha256
    taken_at, dated_by = _dating(log, stated_at)
    first = battery.measurements.filter(original_sha256=sha256).order_by("id").first()
    if first and dated_by == DatedBy.UPLOAD:
        # Voiding a file and uploading it again makes no new test.
        taken_at = first.recorded_at
    # That a log is simulated needs no warning, since every page and document shows it.
    warnings = [note for note in log.warnings if note != ReadNote.MARKED_SIMULATED()]
    warnings += contradiction(name, stated_at, log.started_at) if stated_at else []
    measurement = _record(
        battery=battery,
        series=log.series,
        samples_sha256=upload.samples_sha256,
        name=name,
        format=log.format,
        original_sha256=sha256,
        taken_at=taken_at,
        dated_by=dated_by,
        warnings=[*warnings, *_sharing(name, sha256, battery)],
        holds=list(log.holds),
        simulated=log.simulated,
        actor=actor,
        **details,
    )
    if details["instruments"] and measurement.instruments != details["instruments"]:
        raise Conflict(f"{name} is on record with another cycler, or none. Void it, then upload it again.")
    if stated_at and dated(measurement).at.date() != timezone.localdate(stated_at):
        reason = "stated when it was uploaded again"
        correct_test_date(measurement=measurement, taken_at=stated_at, reason=reason, actor=actor)
    return measurement


@write_transaction
def _store_and_assess(
    battery: Battery,
    uploads: Sequence[_Upload],
    stated_at: datetime | None,
    replaces: Sequence[Measurement],
    actor: Actor,
    **details: Any,
) -> list[Measurement]:
    measurements = [_store_upload(battery, upload, stated_at, actor, **details) for upload in uploads]
    for shorter in replaces:
        withdraw(shorter, f"The test was exported again with more rows, as {measurements[0]}.", actor)
    for measurement in measurements:
        extremes = stored_extremes(measurement.samples_sha256, battery.type.spec())
        quarantine_if_damaged(battery, measurement.name, extremes, actor)
    if Result.from_json(assess(battery=battery, actor=actor).result).unsafe:
        for part in contents_of(battery):
            assess(battery=part, actor=actor)
    return measurements


def upload_measurements(
    *,
    battery: Battery,
    files: Sequence[tuple[str, bytes]],
    purpose: str = Measurement.Purpose.CAPACITY,
    source: str = Source.SITE,
    column_map: str = "",
    taken_at: datetime | None = None,
    cycler: str = "",
    accuracy_percent: float | None = None,
    range_percent: float | None = None,
    range_a: float | None = None,
    replaces: Sequence[Measurement] = (),
    actor: Actor,
) -> list[Measurement]:
    """Store all of the files and assess the battery, or store none and say why.

    `taken_at` states when they were run. Without it each is dated by its own stamps, or else now. `cycler` is the
    name or serial of one of the site's. For any other, the three figures after it state the accuracy of its current.
    `replaces` are shorter exports of the same test, which are voided.
    """
    require(actor, Role.OPERATOR)
    if taken_at:
        require_a_date(taken_at)
    if not files:
        raise InputError("Choose at least one file.")
    if source == Source.BENCH:
        raise InputError("An upload cannot be marked as measured on this site's bench.")
    instruments = cycler_records(cycler, CurrentAccuracy.stated(accuracy_percent, range_percent, range_a))
    spec, column_map = battery.type.spec(), resolve_map(column_map)
    logs = [read_log(content, name, column_map=column_map or None, spec=spec) for name, content in files]
    for log in logs:
        check_voltage_range(log.series, spec)
    with holds_in_errors(logs):
        purpose = _purpose_of([log.series for log in logs], battery.type, purpose)
    uploads = [
        _Upload(name, log, storage.store(content), storage.store_series(log.series))
        for (name, content), log in zip(files, logs, strict=True)
    ]
    _prepare(battery, uploads, taken_at, purpose, instruments, replaces)
    details = {"purpose": purpose, "source": source, "column_map": column_map, "instruments": instruments}
    return _store_and_assess(battery, uploads, taken_at, replaces, actor, **details)
