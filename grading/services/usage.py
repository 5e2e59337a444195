"""Usage logs of a battery, and of the module and pack that it arrived in."""

from functools import partial
from typing import Any

import numpy as np
from django.db import transaction

from estimation.cell.files import from_json
from estimation.history.digest import Digest
from estimation.history.drive import Drive
from estimation.history.overlaps import Footprint, footprint, repeated_spans
from estimation.history.summary import Source, digest_fresh, list_trips, summarise
from estimation.series import FloatArray
from grading import storage
from grading.derived import remembered
from grading.models import Battery, BatteryType
from grading.models.usage import UsageLog
from grading.readers.vehicle import read_vehicle_log
from grading.roles import Actor, Role, name_of, require
from grading.services import audit
from grading.services.batteries import lock

Snapshot = list[dict[str, Any]]

# A rated capacity is seldom further than this from the cell's times the cells in parallel.
_TOPOLOGY_TOLERANCE = 0.25
_LOG_FIELDS = ("id", "name", "format", "route", "original_sha256", "samples_sha256", "warnings")


def add_usage_log(
    *, battery: Battery, name: str, content: bytes, column_map: str = "", route: str = "", actor: Actor
) -> UsageLog:
    """Store the log and assess the battery and its parts. Samples that it already has are not added again."""
    from grading.services.evidence import assess_with_parts  # Assessing reads usage, so this cannot be at the top.

    require(actor, Role.OPERATOR)
    log = read_vehicle_log(content, name, column_map=column_map, rated_ah=battery.type.rated_capacity_ah)
    usage_log = UsageLog(
        battery=battery,
        name=name[-255:],
        format=log.format,
        route=route.strip(),
        column_map=column_map,
        original_sha256=storage.store(content),
        samples_sha256=storage.store_table(log.drive.channels()),
        warnings=list(log.warnings),
        recorded_by=name_of(actor),
    )
    del log  # Assessing loads the samples again.
    usage_log.full_clean()
    with transaction.atomic():
        lock(battery)
        present = battery.usagelogs.filter(voided_at=None)
        if known := present.filter(samples_sha256=usage_log.samples_sha256).first():
            return known
        usage_log.save()
        audit.record("usage_log.stored", f"{name} stored", actor=actor, battery=battery, usage_log=usage_log.pk)
        assess_with_parts(battery, actor)
    return usage_log


def original_of(*, log: UsageLog, actor: Actor) -> bytes:
    """The file as it was uploaded. It can show where somebody drove, so each download is on record."""
    require(actor, Role.ADMINISTRATOR)
    content = storage.load(log.original_sha256)
    audit.record("usage_log.downloaded", f"The original of {log} downloaded", actor=actor, battery=log.battery)
    return content


def _shares(part: BatteryType, whole: BatteryType) -> dict[str, float]:
    """The part's share of the whole's current and voltage. Ratings overrule parallel counts that are far off."""
    by_rating, by_count = part.rated_capacity_ah / whole.rated_capacity_ah, part.parallel / whole.parallel
    current_share = by_count if abs(by_count / by_rating - 1) <= _TOPOLOGY_TOLERANCE else by_rating
    return {"current_share": current_share, "voltage_share": part.series / whole.series}


def _model_sha256(battery: Battery) -> str | None:
    valid = battery.fitted_models.exclude(measurements__voided_at__isnull=False)
    return valid.values_list("sha256", flat=True).first()


def usage_inputs(battery: Battery) -> Snapshot:
    """Its own logs, then its parents'. `rated_ah` is its rating as seen from the terminals where the log was taken."""
    lineage = [battery]
    while lineage[-1].parent is not None:
        lineage.append(lineage[-1].parent)
    made_on = next(filter(None, (holder.manufactured_on for holder in lineage)), None)
    snapshot = []
    for holder in lineage:
        if logs := holder.usagelogs.filter(voided_at=None).order_by("id").values(*_LOG_FIELDS):
            shares = _shares(battery.type, holder.type)
            context = shares | {
                "rated_ah": battery.type.rated_capacity_ah / shares["current_share"],
                "inherited": holder is not battery,
                "service_days": made_on and max((holder.registered_at.date() - made_on).days, 0),
                "model_sha256": _model_sha256(holder),
            }
            snapshot += [log | context for log in logs]
    return snapshot


def _drive(log: dict[str, Any]) -> Drive:
    return Drive.from_channels(storage.load_table(log["samples_sha256"]))


def _footprint(log: dict[str, Any]) -> Footprint:
    return Footprint.from_plain(remembered(["footprint", log["samples_sha256"]], lambda: footprint(_drive(log))))


def _source(log: dict[str, Any], repeated: FloatArray) -> Source:
    model_sha256 = log.get("model_sha256")

    def compute() -> tuple[list[Digest], float]:
        model = from_json(storage.load(model_sha256)) if model_sha256 else None
        return digest_fresh(_drive(log), repeated, log["rated_ah"], model)

    key = ["digests", log["samples_sha256"], round(log["rated_ah"], 9), repeated, model_sha256]
    digests, repeated_s = remembered(key, compute)
    details = {name: log[name] for name in ("route", "current_share", "voltage_share", "inherited") if name in log}
    return Source(log["name"], [Digest.from_plain(digest) for digest in digests], repeated_s, **details)


def _sources(inputs: Snapshot) -> list[Source]:
    """Each log's samples are read once: a new log costs only its own, and a voided one those that it overlapped."""
    repeated = repeated_spans([_footprint(log) for log in inputs]) if len(inputs) > 1 else [np.empty((0, 2))]
    return [_source(log, spans) for log, spans in zip(inputs, repeated, strict=True)]


def _rated_ah(inputs: Snapshot) -> float:
    return inputs[0]["rated_ah"] * inputs[0].get("current_share", 1)


def _summary(inputs: Snapshot) -> dict[str, Any]:
    summary = summarise(_sources(inputs), _rated_ah(inputs), inputs[0].get("service_days"))
    warnings = [warning for log in inputs for warning in log["warnings"]] + summary["warnings"]
    return summary | {"warnings": list(dict.fromkeys(warnings))}


def usage_result(inputs: Snapshot) -> dict[str, Any] | None:
    return remembered(["usage", inputs], partial(_summary, inputs)) if inputs else None


def usage_trips(inputs: Snapshot) -> list[dict[str, Any]]:
    return remembered(["trips", inputs], lambda: list_trips(_sources(inputs), _rated_ah(inputs))) if inputs else []
