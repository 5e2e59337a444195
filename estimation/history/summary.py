"""A battery's usage history per trip, per route and over its life, from the digests of its logs."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from estimation.c_rates import dwell_s
from estimation.cell.model import CellModel
from estimation.errors import InputError
from estimation.history.capacity import FEWEST_POINTS
from estimation.history.digest import Digest, digest
from estimation.history.drive import Drive
from estimation.history.health import health
from estimation.history.overlaps import fingerprint, fresh_parts, repeated_spans
from estimation.history.records import UsageSummary
from estimation.history.resistance import FEWEST_STEPS
from estimation.history.tallies import Tallies, combine, describe
from estimation.messages import Message
from estimation.plain import plain
from estimation.series import FloatArray
from estimation.usage_wording import Coverage, UsageWarning

# A rating from less of the battery's life than this comes with a caution.
THIN_COVERAGE_PERCENT = 5


@dataclass(frozen=True, eq=False)
class Source:
    """What one log adds to a history."""

    name: str
    digests: Sequence[Digest]
    repeated_s: float = 0.0
    route: str = ""
    # The parts of the logged current and voltage that fall to this battery: under 1 if it was part of the logged one.
    current_share: float = 1.0
    voltage_share: float = 1.0
    inherited: bool = False


def digest_fresh(
    drive: Drive, repeated: FloatArray, rated_ah: float, model: CellModel | None = None
) -> tuple[list[Digest], float]:
    """Digests of what lies outside the `repeated` spans, and the seconds left out."""
    if not len(repeated):
        return [digest(drive, rated_ah, model)], 0.0
    parts = fresh_parts(drive, repeated)
    whole_s, *parts_s = (float(dwell_s(part.time_s, drive.gap_s).sum()) for part in (drive, *parts))
    return [digest(part, rated_ah, model) for part in parts], whole_s - sum(parts_s)


def sources_of(logs: Sequence[tuple[str, str, Drive]], rated_ah: float, model: CellModel | None = None) -> list[Source]:
    """Sources from the name, route and samples of each log."""
    repeated = repeated_spans([fingerprint(drive) for *_, drive in logs]) if len(logs) > 1 else [np.empty((0, 2))]
    return [
        Source(name, *digest_fresh(drive, spans, rated_ah, model), route=route)
        for (name, route, drive), spans in zip(logs, repeated, strict=True)
    ]


def _scaled(source: Source, tallies: Tallies) -> Tallies:
    factors = {name: source.current_share for name in tallies if name.endswith("_ah") or name == "capacity_sum"}
    factors["resistance_sum"] = source.voltage_share / source.current_share
    return {name: values * factors.get(name, 1) for name, values in tallies.items()}


def _describe(tally: dict[str, Any], rated_ah: float) -> dict[str, Any]:
    def mean(name: str, fewest: int) -> float | None:
        return tally[f"{name}_sum"] / tally[f"{name}_count"] if tally[f"{name}_count"] >= fewest else None

    estimates = {"capacity_ah": mean("capacity", FEWEST_POINTS), "r0_ohm": mean("resistance", FEWEST_STEPS)}
    return describe(tally, rated_ah) | estimates


def list_trips(sources: Sequence[Source], rated_ah: float) -> list[dict[str, Any]]:
    """The statistics of each trip. Histograms are left as arrays."""
    trips = []
    for source in sources:
        for part in source.digests:
            tallies = _scaled(source, part.tallies)
            for index in np.flatnonzero(tallies["logged_s"]):
                start_s, end_s = part.trip_spans_s[index]
                started = datetime.fromtimestamp(start_s, UTC).replace(tzinfo=None) if part.dated else None
                trips.append(
                    {"log": source.name, "route": source.route, "start_s": start_s, "end_s": end_s}
                    | {"started_at": started and started.isoformat(timespec="seconds")}
                    | _describe({name: values[index] for name, values in tallies.items()}, rated_ah)
                )
    return trips


def _coverage(sources: Sequence[Source], lifetime: dict[str, Any], service_days: float | None) -> dict[str, Any]:
    parts = [(part, source.current_share) for source in sources for part in source.digests]
    lifetime_ah = max((part.lifetime_discharged_ah or 0) * share for part, share in parts)
    odometer_km = max(part.odometer_km or 0 for part, _ in parts)
    for basis, logged, whole, wording in (
        ("charge", lifetime["discharged_ah"], lifetime_ah, Coverage.CHARGE),
        ("distance", lifetime["distance_km"], odometer_km, Coverage.DISTANCE),
        ("time", lifetime["hours"] / 24, service_days, Coverage.TIME),
    ):
        # A counter that shows little more than the log itself was reset with it, and says nothing of a lifetime.
        if logged and whole and (basis == "time" or whole > 1.05 * logged):
            percent = min(100 * logged / whole, 100)
            shown = np.format_float_positional(percent, 2, fractional=False, trim="-")
            return {"percent": percent, "basis": basis, "text": wording(percent=shown, whole=whole)}
    return {"percent": None, "basis": None, "text": Coverage.UNKNOWN()}


def named_warnings(logs: Iterable[tuple[str, Iterable[str]]]) -> list[Message]:
    """Each warning once, after the names of the logs that have it."""
    names = defaultdict(list)
    for name, warnings in logs:
        for warning in dict.fromkeys(warnings):
            names[warning].append(name)
    return [
        (UsageWarning.OF_LOGS if more else UsageWarning.OF_LOG)(
            name=first, more=len(more), warning=text, because=text.as_json() if isinstance(text, Message) else None
        )
        for text, (first, *more) in names.items()
    ]


def _warnings(sources: Sequence[Source]) -> list[Message]:
    found = named_warnings((each.name, [text for part in each.digests for text in part.warnings]) for each in sources)
    if (repeated_s := sum(source.repeated_s for source in sources)) >= 1:
        found.append(UsageWarning.OVERLAP(minutes=repeated_s / 60))
    return found


def summarise(sources: Sequence[Source], rated_ah: float, service_days: float | None = None) -> UsageSummary:
    """The whole history. Health comes from the battery's own logs if it has any, else from its nearest parent's."""
    parts = [(source, _scaled(source, part.tallies)) for source in sources for part in source.digests]
    if not parts:
        raise InputError("A usage history needs at least one log.")
    tallies = {name: np.concatenate([part[name] for _, part in parts]) for name in parts[0][1]}
    routes = np.concatenate([np.full(len(part["logged_s"]), source.route, object) for source, part in parts])
    driven = tallies["driving_s"] > 0
    lifetime = describe(combine(tallies), rated_ah) | {"trip_count": driven.sum()}
    coverage = _coverage(sources, lifetime, service_days)
    if lifetime["stress"] != "unknown" and (coverage["percent"] or 100) < THIN_COVERAGE_PERCENT:
        lifetime["stress_reasons"].append(coverage["text"])
    messages_by_key = {"stress_reasons": lifetime["stress_reasons"], "warnings": _warnings(sources)}
    nearest = parts[0][0]
    shares = nearest.current_share, nearest.voltage_share
    same_unit = [source for source in sources if (source.current_share, source.voltage_share) == shares]
    return plain(
        lifetime
        | health([part for source in same_unit for part in source.digests], rated_ah, *shares)
        | {
            "rated_ah": rated_ah,
            "inherited": nearest.inherited,
            "coverage": coverage,
            "messages": {key: [message.as_json() for message in messages] for key, messages in messages_by_key.items()},
            "routes": [
                {"route": route, "trip_count": driven[routes == route].sum()}
                | _describe(combine(tallies, routes == route), rated_ah)
                for route in sorted(set(routes) - {""})
            ],
            "warnings": messages_by_key["warnings"],
        }
    )
