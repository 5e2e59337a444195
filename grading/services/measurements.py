"""Storing logged series, from uploads and from the bench."""

from collections.abc import Sequence
from typing import Any

from django.db import transaction
from django.db.models import Q

from estimation.analysis import check_capacity_test, check_fit
from estimation.errors import InputError
from estimation.series import Series
from grading import storage
from grading.models import Battery, BatteryType, Measurement
from grading.models.evidence import Source
from grading.readers import read_log
from grading.readers.preview import preview
from grading.roles import Actor, Role, name_of, require
from grading.services import audit
from grading.services.assessments import assess
from grading.services.batteries import lock
from grading.services.maps import resolve_map


@transaction.atomic
def store_measurement(*, battery: Battery, series: Series, name: str, actor: Actor, **details: Any) -> Measurement:
    """Keep the samples without assessing them. Samples that the battery already has are not added again."""
    require(actor, Role.OPERATOR)
    samples_sha256 = storage.store_series(series)
    lock(battery)
    same = Q(samples_sha256=samples_sha256)
    if original := details.get("original_sha256"):
        # Another release of the reader may have made slightly other samples of the same file.
        same |= Q(original_sha256=original, column_map=details.get("column_map", ""))
    if known := battery.measurements.filter(same, voided_at=None).first():
        return known
    measurement = Measurement(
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


def _sharing(name: str, sha256: str, battery: Battery) -> list[str]:
    """Without the other's serial, since a certificate prints it."""
    return [f"{name} was already on record for another battery."] if others_with_file(sha256, battery) else []


def preview_upload(
    *, content: bytes, name: str, column_map: str = "", type: BatteryType | None = None, actor: Actor
) -> dict[str, Any]:
    """What an upload would read from the file, checked against the battery type if one is given. Stores nothing."""
    require(actor, Role.OPERATOR)
    return preview(content, name, column_map=resolve_map(column_map), spec=type.spec() if type else None)


def _require_capacity_test(logs: list[Series], kind: BatteryType) -> None:
    try:
        check_capacity_test(logs, kind.spec())
    except InputError as error:
        raise InputError(
            f"{error} The type {kind} runs from {kind.cell_v_min:g} to {kind.cell_v_max:g} V a cell, which an engineer "
            "can change. Other tests are uploaded with another purpose."
        ) from error


def upload_measurements(
    *,
    battery: Battery,
    files: Sequence[tuple[str, bytes]],
    purpose: str = Measurement.Purpose.CAPACITY,
    source: str = Source.SITE,
    column_map: str = "",
    actor: Actor,
) -> list[Measurement]:
    """Store all of the files and assess the battery, or store none and say why."""
    require(actor, Role.OPERATOR)
    if not files:
        raise InputError("Choose at least one file.")
    if source == Source.BENCH:
        raise InputError("An upload cannot be marked as measured on this site's bench.")
    spec, column_map = battery.type.spec(), resolve_map(column_map)
    logs = [read_log(content, name, column_map=column_map or None, spec=spec) for name, content in files]
    for log in logs:
        check_fit(log.series, spec)
    if purpose == Measurement.Purpose.CAPACITY:
        _require_capacity_test([log.series for log in logs], battery.type)
    with transaction.atomic():
        originals = [(name, storage.store(content)) for name, content in files]
        measurements = [
            store_measurement(
                battery=battery,
                series=log.series,
                name=name,
                format=log.format,
                purpose=purpose,
                source=source,
                original_sha256=sha256,
                column_map=column_map,
                warnings=[*log.warnings, *_sharing(name, sha256, battery)],
                holds=list(log.holds),
                actor=actor,
            )
            for (name, sha256), log in zip(originals, logs, strict=True)
        ]
        assess(battery=battery, actor=actor)
    return measurements
