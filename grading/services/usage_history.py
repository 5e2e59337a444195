"""A battery's usage history, summed from the stored samples of the logs in a snapshot."""

from functools import partial
from typing import Any

import numpy as np

from estimation.cell.files import from_json
from estimation.history.digest import Digest
from estimation.history.drive import Drive
from estimation.history.overlaps import Fingerprint, fingerprint, repeated_spans
from estimation.history.records import UsageSummary
from estimation.history.summary import Source, digest_fresh, list_trips, summarise
from estimation.series import FloatArray
from grading import storage
from grading.derived import cached_result

Snapshot = list[dict[str, Any]]


def _drive(log: dict[str, Any]) -> Drive:
    return Drive.from_channels(storage.load_table(log["samples_sha256"]))


def _fingerprint(log: dict[str, Any]) -> Fingerprint:
    return Fingerprint.from_plain(cached_result(["footprint", log["samples_sha256"]], lambda: fingerprint(_drive(log))))


def _source(log: dict[str, Any], repeated: FloatArray) -> Source:
    model_sha256 = log.get("model_sha256")

    def compute() -> tuple[list[dict[str, Any]], float]:
        model = from_json(storage.load(model_sha256)) if model_sha256 else None
        digests, repeated_s = digest_fresh(_drive(log), repeated, log["rated_ah"], model)
        return [digest.as_json() for digest in digests], repeated_s

    key = ["digests", log["samples_sha256"], round(log["rated_ah"], 9), repeated, model_sha256]
    digests, repeated_s = cached_result(key, compute)
    details = {name: log[name] for name in ("route", "current_share", "voltage_share", "inherited") if name in log}
    return Source(log["name"], [Digest.from_plain(digest) for digest in digests], repeated_s, **details)


def _sources(inputs: Snapshot) -> list[Source]:
    """Each log's samples are read once: a new log costs only its own, and a voided one those that it overlapped."""
    repeated = repeated_spans([_fingerprint(log) for log in inputs]) if len(inputs) > 1 else [np.empty((0, 2))]
    return [_source(log, spans) for log, spans in zip(inputs, repeated, strict=True)]


def _rated_ah(inputs: Snapshot) -> float:
    return inputs[0]["rated_ah"] * inputs[0].get("current_share", 1)


def _summary(inputs: Snapshot) -> UsageSummary:
    summary = summarise(_sources(inputs), _rated_ah(inputs), inputs[0].get("service_days"))
    warnings = [warning for log in inputs for warning in log["warnings"]] + summary["warnings"]
    return summary | {"warnings": list(dict.fromkeys(warnings))}


def usage_result(inputs: Snapshot) -> UsageSummary | None:
    # A new log may get another id when its write begins again.
    key = ["usage", [log | {"id": None} for log in inputs]]
    return cached_result(key, partial(_summary, inputs)) if inputs else None


def usage_trips(inputs: Snapshot) -> list[dict[str, Any]]:
    return cached_result(["trips", inputs], lambda: list_trips(_sources(inputs), _rated_ah(inputs))) if inputs else []
