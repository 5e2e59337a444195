"""Sums over each trip. They add up to those of a route or a lifetime without another look at the samples."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from estimation.c_rates import dwell_s, rate_statistics, rate_stress, tally_rates
from estimation.history.charge import moved_ah
from estimation.history.drive import BLOCK_ROWS, Drive, blocks
from estimation.history.phases import Phases
from estimation.messages import Message
from estimation.series import FloatArray
from estimation.usage_wording import StressReason

# Each array has a row for every trip. Those named "peak_..." combine by maximum, the others by sum.
Tallies = dict[str, FloatArray]

HOT_C = 40
COLD_C = 0
FULL_PERCENT = 90
EMPTY_PERCENT = 10
_FASTEST_KPH = 300


def tally_trips(drive: Drive, phases: Phases, rated_ah: float, *, by_counters: bool) -> Tallies:
    trip_starts, tallies = phases.trip_starts, Tallies()
    for rows in blocks(len(drive), overlap=1):
        first = np.searchsorted(trip_starts, rows.start, "right") - 1
        trips = slice(first, np.searchsorted(trip_starts, rows.start + BLOCK_ROWS))
        starts = np.maximum(trip_starts[trips] - rows.start, 0)
        part, plugged = drive.take(rows), phases.plugged[rows]
        seconds = dwell_s(part.time_s, drive.gap_s)
        moved = moved_ah(part, rated_ah, drive.gap_s, by_counters=by_counters)
        amounts = _conditions(part, seconds) | {
            "discharged_ah": moved.out_ah,
            "regen_ah": moved.in_ah * ~plugged,
            "charged_ah": moved.in_ah * plugged,
            "fast_charged_ah": moved.in_ah * phases.fast[rows],
        }
        block = tally_rates(part.current_a.astype(float) / rated_ah, seconds, plugged, starts)
        block |= {name: np.add.reduceat(amount, starts) for name, amount in amounts.items()}
        for name, values in block.items():
            total = tallies.setdefault(name, np.zeros((len(trip_starts), *values.shape[1:])))
            total[trips] = _combiner(name)(total[trips], values)
    return tallies


def _conditions(drive: Drive, seconds: FloatArray) -> dict[str, FloatArray]:
    def logged(values: np.ndarray | None) -> np.ndarray:
        return np.full(len(drive), np.nan, np.float32) if values is None else values

    hottest, coldest = logged(drive.temperature_c), logged(drive.min_temperature_c)
    soc, hours = logged(drive.soc_percent), seconds / 3600
    travelled_km = logged(drive.speed_kph) * hours
    if drive.odometer_km is not None:
        counted_km = np.diff(drive.odometer_km, append=drive.odometer_km[-1])
        possible = (counted_km >= 0) & (counted_km <= _FASTEST_KPH * hours + 2) & (seconds > 0)
        travelled_km = np.where(possible, counted_km, travelled_km)
    return {
        "temperature_s": seconds * (np.isfinite(hottest) | np.isfinite(coldest)),
        "hot_s": seconds * (np.fmax(hottest, coldest) >= HOT_C),
        "cold_s": seconds * (np.fmin(hottest, coldest) <= COLD_C),
        "soc_s": seconds * np.isfinite(soc),
        "full_s": seconds * (soc >= FULL_PERCENT),
        "empty_s": seconds * (soc <= EMPTY_PERCENT),
        "distance_km": np.fmax(travelled_km, 0),
    }


def _combiner(name: str) -> np.ufunc:
    return np.maximum if name.startswith("peak_") else np.add


def combine(tallies: Tallies, trips: np.ndarray | slice = slice(None)) -> dict[str, Any]:
    return {name: _combiner(name).reduce(values[trips], initial=0) for name, values in tallies.items()}


def describe(tally: Mapping[str, Any], rated_ah: float) -> dict[str, Any]:
    """The statistics and stress rating of one tally."""

    def share(part: str, whole: str) -> float | None:
        return tally[part] / tally[whole] if tally[whole] else None

    statistics = rate_statistics(tally) | {name: tally[name] for name in ("discharged_ah", "regen_ah", "charged_ah")}
    statistics |= {
        "throughput_ah": tally["discharged_ah"] + tally["regen_ah"] + tally["charged_ah"],
        "equivalent_cycles": tally["discharged_ah"] / rated_ah,
        "fast_charge_share": share("fast_charged_ah", "charged_ah"),
        "time_shares": {
            "hot": share("hot_s", "temperature_s"),
            "cold": share("cold_s", "temperature_s"),
            "full": share("full_s", "soc_s"),
            "empty": share("empty_s", "soc_s"),
        },
        "distance_km": tally["distance_km"] or None,
    }
    return statistics | rate_stress(statistics, _stress_factors(tally, rated_ah))


def _stress_factors(tally: Mapping[str, Any], rated_ah: float) -> list[Message]:
    """Heat, fast charging and high SOC, which add to ageing. Each must pass both a least amount and a least share."""
    found = []
    if tally["hot_s"] >= max(3600, 0.25 * tally["temperature_s"]):
        found.append(StressReason.HOT(share=tally["hot_s"] / tally["temperature_s"], temperature_c=HOT_C))
    if tally["fast_charged_ah"] >= max(3 * rated_ah, 0.5 * tally["charged_ah"]):
        found.append(StressReason.FAST_CHARGED(share=tally["fast_charged_ah"] / tally["charged_ah"]))
    if tally["full_s"] >= max(48 * 3600, 0.5 * tally["soc_s"]):
        found.append(StressReason.KEPT_FULL(share=tally["full_s"] / tally["soc_s"], soc_percent=FULL_PERCENT))
    return found
