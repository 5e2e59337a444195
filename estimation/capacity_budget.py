"""How far a measured capacity may lie from that at 0.2C and 25 °C, from full charge to the cut-off."""

import math
from collections.abc import Sequence

import numpy as np

from estimation.budgets import Budget, temperature_terms
from estimation.cc_discharges import (
    FLAT_CHEMISTRIES,
    LOAD_DROP_V_PER_C,
    RELAXES_DEFAULT_V,
    RELAXES_V,
    REST_C_RATE,
    Discharge,
    one_per_rate,
)
from estimation.spec import CellSpec
from estimation.steady_loads import scatter
from estimation.taps.readings import cell_range_v

REFERENCE_C_RATE = 0.2
ASSUMED_CURRENT_ACCURACY_PERCENT = 0.5
PERCENT_PER_K = 0.2
# Where no second rate measures the loss: per factor of e above 0.2C, and per C below it.
FASTER_PERCENT = 1.0
SLOWER_PERCENT = 15.0
# What differs between two proper charges, and between two stops at one cut-off.
FULL_PERCENT = 0.25
EMPTY_PERCENT = 0.1
# Where the voltage cannot say how much is missing.
UNSEEN_START_PERCENT = 0.5
FLAT_START_PERCENT = 2.0
UNSTATED_CUT_OFF_PERCENT = 0.5


def _sampling_terms(discharge: Discharge) -> dict[str, float]:
    samples = discharge.samples
    spans_s = np.diff(samples.time_s)
    unseen_ah = max(np.median(spans_s), spans_s[-1]) * discharge.current_a / 3600
    noise = 0.0
    if samples.net_ah is None:
        noise = 2 * scatter(samples.current_a) / discharge.current_a * np.linalg.norm(spans_s) / spans_s.sum()
    terms = {"sampling": 100 * math.hypot(unseen_ah / discharge.capacity_ah, noise)}
    if discharge.gap_doubt_ah:
        terms["gaps in the log"] = 100 * discharge.gap_doubt_ah / discharge.capacity_ah
    return terms


def _rate_percent(discharge: Discharge, others: Sequence[Discharge], spec: CellSpec) -> float:
    """Positive if the rate flatters the capacity."""
    reference_a = REFERENCE_C_RATE * spec.rated_ah
    log_ratio = math.log(reference_a / discharge.current_a)
    allowed = max(SLOWER_PERCENT * (reference_a - discharge.current_a) / spec.rated_ah, -FASTER_PERCENT * log_ratio)
    rates = [one for one in one_per_rate(others) if one.current_a > 1.3 * discharge.current_a]
    if not rates:
        return math.copysign(allowed, log_ratio)
    # The next rate shows this battery's own loss per ampere. Half as much again covers the curvature.
    loss_per_a = (1 - rates[0].capacity_ah / discharge.capacity_ah) / (rates[0].current_a - discharge.current_a)
    measured = 150 * loss_per_a * abs(reference_a - discharge.current_a)
    return math.copysign(max(measured, allowed / 4), log_ratio)


def _follows_full_charge(discharge: Discharge, spec: CellSpec) -> bool:
    """Whether the log shows a charge that tapered at the charge voltage, and no load since."""
    if discharge.log is None:
        return False
    before = discharge.log.take(slice(discharge.rows.start))
    charging = np.flatnonzero(before.current_a > 2 * REST_C_RATE * spec.rated_ah)
    if not len(charging):
        return False
    since = before.take(slice(charging[-1], None))
    return bool(
        since.current_a[0] <= 0.11 * spec.rated_ah
        and cell_range_v(since.take(slice(1)), spec)[1][0] >= spec.v_max - 0.02
        and since.charge_ah()[-1] > -0.002 * spec.rated_ah
        and np.ptp(since.time_s) < 24 * 3600
    )


def _percent_in_first(fall_v: float, discharge: Discharge, spec: CellSpec) -> float:
    """The share of the capacity that the first `fall_v` of a cell's curve holds, once the load has settled."""
    time_s = discharge.samples.time_s
    settled = slice(int(np.searchsorted(time_s, time_s[0] + min(60, np.ptp(time_s) / 50))), None)
    voltage_v, drawn_ah = discharge.samples.voltage_v[settled] / spec.series, discharge.drawn_ah[settled]
    fallen_v = voltage_v[0] - np.minimum.accumulate(voltage_v)
    return 100 * float(np.interp(fall_v, fallen_v, drawn_ah) - drawn_ah[0]) / discharge.capacity_ah


def _start_percents(discharge: Discharge, spec: CellSpec) -> tuple[float, float]:
    """What may have been missing at the start, and what was there beyond the charge voltage."""
    # A string is full when its highest cell is.
    top_v = float(cell_range_v(discharge.samples.take(slice(1)), spec)[1][0])
    if discharge.rest_v:
        top_v += (discharge.rest_v - discharge.samples.voltage_v[0]) / spec.series
    over_v = top_v - spec.v_max - 0.01
    beyond = _percent_in_first(over_v, discharge, spec) if over_v > 0 and spec.window_stated else 0.0
    if _follows_full_charge(discharge, spec):
        return FULL_PERCENT, beyond
    least = FULL_PERCENT
    if not discharge.rest_v:
        top_v, least = top_v + LOAD_DROP_V_PER_C * discharge.current_a / spec.rated_ah, UNSEEN_START_PERCENT
    short_v = spec.v_max - RELAXES_V.get(spec.chemistry, RELAXES_DEFAULT_V) - top_v
    if short_v <= 0:
        return least, beyond
    missing = FLAT_START_PERCENT if spec.chemistry in FLAT_CHEMISTRIES else _percent_in_first(short_v, discharge, spec)
    return least + missing, beyond


def _end_percents(discharge: Discharge, spec: CellSpec) -> tuple[float, float]:
    """What may have been left above the cut-off, and what was drawn below it."""
    if not spec.window_stated:
        return (UNSTATED_CUT_OFF_PERCENT if abs(discharge.end_v - spec.v_min) > 0.02 else EMPTY_PERCENT), 0.0
    depth = discharge.drawn_ah / discharge.capacity_ah
    lowest_v = cell_range_v(discharge.samples, spec)[0]
    if discharge.end_v < spec.v_min:
        # From the last time that it stood above the cut-off, so that one stray reading does not count.
        crossed = np.interp(-spec.v_min, -np.maximum.accumulate(lowest_v[::-1])[::-1], depth)
        return EMPTY_PERCENT, 100 * float(1 - crossed)
    # The knee only steepens, so its last slope overstates what is left.
    volts_per_percent = max(np.interp(0.99, depth, lowest_v) - discharge.end_v, 0.005)
    return EMPTY_PERCENT + (discharge.end_v - spec.v_min) / volts_per_percent, 0.0


def capacity_budget(
    discharge: Discharge, spec: CellSpec, accuracy_percent: float | None = None, others: Sequence[Discharge] = ()
) -> Budget:
    """`others` are the battery's full discharges at any rate."""
    temperature, warmth = temperature_terms(discharge.mean_temperature_c, PERCENT_PER_K)
    rate = _rate_percent(discharge, others, spec)
    (not_full, overfull), (not_empty, overdrawn) = _start_percents(discharge, spec), _end_percents(discharge, spec)
    either_way = {
        "current accuracy": accuracy_percent or ASSUMED_CURRENT_ACCURACY_PERCENT,
        **_sampling_terms(discharge),
        **temperature,
        "rate": max(-rate, 0.0),
        "start of the discharge": not_full,
        "end of the discharge": not_empty,
    }
    # Near the end, a rest lets a cell give what diffusion would have held back: about two minutes of its current.
    late_pause = any(discharge.drawn_ah[row] > 0.9 * discharge.capacity_ah for row in discharge.resumed_at)
    flattering = {
        **warmth,
        "slower than 0.2C": max(rate, 0.0),
        "start above the charge voltage": overfull,
        "end below the cut-off": overdrawn,
        "pause near the end": late_pause * 100 * discharge.current_a / 30 / discharge.capacity_ah,
    }
    return Budget(either_way, {source: percent for source, percent in flattering.items() if percent > 0.01})
