"""The uncertainty budget of a capacity, against the reference test: 0.2C at 25 °C, from full charge to the cut-off.

- Symmetric: the current's accuracy and noise, the thermometer, the two end points, and gaps in the log.
- Optimistic: a warm or slow test, an overcharged start, an end below the cut-off, a late pause, a two-stage test.
- Pessimistic: a fast or cool test, an undercharged start, an end above the cut-off, and sparse sampling.

`estimation.budgets` combines the terms, and `estimation.shortfall` bounds the larger pessimistic ones.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from estimation.budgets import (
    LEAST_LISTED_PERCENT,
    REFERENCE_C,
    REFERENCE_C_RATE,
    THERMOMETER_K,
    UNLOGGED_K,
    Budget,
    CurrentAccuracy,
)
from estimation.capacity_bounds import BudgetedDischarge
from estimation.cc_discharges import Discharge
from estimation.messages import Message
from estimation.shortfall import rate_loss_percent, starting_v, undercharge_percent
from estimation.signals import first_fall_to, noise_sigma
from estimation.spec import CellSpec
from estimation.taps.readings import cell_range_v
from estimation.wording import UnderstatedBecause

ASSUMED_CURRENT_ACCURACY_PERCENT = 0.5
# Capacity levels off above 25 °C and falls ever faster below it.
PERCENT_PER_K = 0.2
_COOL_PERCENT_PER_K = 0.4
# Per C above 0.2C: the mean rise in temperature that the test's own current can explain.
_SELF_HEATING_K_PER_C = 12.0
# The capacity gained per C below 0.2C, where no second rate measures it.
_SLOW_GAIN_PERCENT_PER_C = 15.0
# What differs between two proper charges, and between two stops at one cut-off.
_START_REPEATABILITY_PERCENT = 0.25
_END_REPEATABILITY_PERCENT = 0.1
UNSTATED_CUT_OFF_PERCENT = 0.5
# For the heat and uneven charge left by a fast first stage: percent of the capacity, and of the second stage's charge.
_TWO_STAGE_PERCENT, _SECOND_STAGE_PERCENT = 0.2, 2.0
# A test that may have missed more than this in any one way is not the reference test.
_UNDERSTATED_PERCENT = 1.0

_START, _END, _RATE, _COOL = "charge missing at the start", "charge left above the cut-off", "rate", "cooler than 25 °C"


def _noise_percent(discharge: Discharge) -> float:
    """The current's noise in its integral: 2 σ sqrt(Σ Δt²), in percent of the capacity."""
    samples, spans_s = discharge.samples, np.diff(discharge.samples.time_s)
    if samples.net_ah is not None:
        return 0.0
    return float(200 * noise_sigma(samples.current_a) * np.linalg.norm(spans_s) / 3600 / discharge.capacity_ah)


def _unsampled_percent(discharge: Discharge) -> float:
    """The charge that may have flowed before the first sample and after the last."""
    spans_s = np.diff(discharge.samples.time_s)
    return float(100 * max(np.median(spans_s), spans_s[-1]) * discharge.current_a / 3600 / discharge.capacity_ah)


def _above_reference_k(discharge: Discharge, spec: CellSpec) -> float:
    """Kelvin above 25 °C, less the self-heating of a fast test, which offsets only part of the rate's loss."""
    if discharge.start_temperature_c is None or discharge.mean_temperature_c is None:
        return 0.0
    self_heating_k = _SELF_HEATING_K_PER_C * max(discharge.current_a / spec.rated_ah - REFERENCE_C_RATE, 0)
    start_c, mean_c = discharge.start_temperature_c, discharge.mean_temperature_c
    return max(min(start_c, mean_c), mean_c - self_heating_k, REFERENCE_C) - REFERENCE_C


def _rate_allowance(allowed_percent: float, discharge: Discharge, others: Sequence[Discharge], spec: CellSpec) -> float:
    """An allowance for the rate, cut down to what a faster discharge shows of this battery's own loss per ampere."""
    coldest_c, off_reference_a = discharge.coldest_c, abs(REFERENCE_C_RATE * spec.rated_ah - discharge.current_a)
    # The factor of 1.5 allows for curvature. A warmer or fuller discharge would understate the loss, and is left out.
    measured = [
        150 * (1 - one.capacity_ah / discharge.capacity_ah) / (one.current_a - discharge.current_a) * off_reference_a
        for one in others
        if one.current_a > 1.3 * discharge.current_a
        and (coldest_c is None or one.coldest_c is None or one.coldest_c <= coldest_c + 3)
        and starting_v(one, spec) <= starting_v(discharge, spec) + 0.01
    ]
    return min(allowed_percent, max(min(measured, default=math.inf), allowed_percent / 3))


def _percent_in_first(fall_v: float, discharge: Discharge, spec: CellSpec) -> float:
    """The share of the capacity that the first `fall_v` of a cell's curve holds, once the load has settled."""
    time_s = discharge.samples.time_s
    settled = slice(int(np.searchsorted(time_s, time_s[0] + min(60, np.ptp(time_s) / 50))), None)
    voltage_v, drawn_ah = discharge.samples.voltage_v[settled] / spec.series, discharge.drawn_ah[settled]
    return 100 * float(first_fall_to(voltage_v[0] - fall_v, voltage_v, drawn_ah) - drawn_ah[0]) / discharge.capacity_ah


def _overcharge_percent(discharge: Discharge, spec: CellSpec) -> float:
    over_v = starting_v(discharge, spec) - spec.v_max - 0.01
    return _percent_in_first(over_v, discharge, spec) if over_v > 0 and spec.window_stated else 0.0


def _end_percents(discharge: Discharge, spec: CellSpec) -> tuple[float, float]:
    """What may have been left above the cut-off, and what the last samples drew below it."""
    lowest_v = cell_range_v(discharge.samples, spec).lowest_v
    if discharge.end_v < spec.v_min:
        crossed = np.interp(-spec.v_min, -np.maximum.accumulate(lowest_v[::-1])[::-1], discharge.depth)
        return 0.0, 100 * float(1 - crossed) * spec.window_stated
    # The knee only steepens, so its last slope overstates what is left.
    volts_per_percent = max(np.interp(0.99, discharge.depth, lowest_v) - discharge.end_v, 0.005)
    return float((discharge.end_v - spec.v_min) / volts_per_percent), 0.0


def _budget(discharge: Discharge, spec: CellSpec, accuracy: CurrentAccuracy, others: Sequence[Discharge]) -> Budget:
    c_rate, coldest_c = discharge.current_a / spec.rated_ah, discharge.coldest_c
    left_percent, overdrawn_percent = _end_percents(discharge, spec)
    other_cut_off = not spec.window_stated and abs(discharge.end_v - spec.v_min) > 0.02
    mean_a = 3600 * discharge.capacity_ah / np.ptp(discharge.samples.time_s) if discharge.first_stage else None
    symmetric = {
        "current accuracy": accuracy.percent_at(mean_a or discharge.current_a, ASSUMED_CURRENT_ACCURACY_PERCENT),
        "noise": _noise_percent(discharge),
        "temperature": PERCENT_PER_K * (UNLOGGED_K if coldest_c is None else THERMOMETER_K),
        "start of the discharge": _START_REPEATABILITY_PERCENT,
        "end of the discharge": UNSTATED_CUT_OFF_PERCENT if other_cut_off else _END_REPEATABILITY_PERCENT,
    }
    if discharge.gap_uncertainty_ah:
        symmetric["gaps in the log"] = 100 * discharge.gap_uncertainty_ah / discharge.capacity_ah
    # Near the end, a rest lets a cell give what diffusion would have held back: about two minutes of its current.
    late_pause = any(discharge.depth[row] > 0.9 for row in discharge.resumed_at)
    slower = _SLOW_GAIN_PERCENT_PER_C * max(REFERENCE_C_RATE - c_rate, 0)
    optimistic_bias = {
        "warmer than 25 °C": PERCENT_PER_K * _above_reference_k(discharge, spec),
        "slower than 0.2C": _rate_allowance(slower, discharge, others, spec),
        "start above the charge voltage": _overcharge_percent(discharge, spec),
        "end below the cut-off": overdrawn_percent,
        "start between two samples": 100 * discharge.lead_in_ah / discharge.capacity_ah,
        "pause near the end": late_pause * 100 * discharge.current_a / 30 / discharge.capacity_ah,
    }
    if fast := discharge.first_stage:
        second_share = 1 - fast.capacity_ah / discharge.capacity_ah
        optimistic_bias["two-stage method"] = _TWO_STAGE_PERCENT + _SECOND_STAGE_PERCENT * second_share
    rate_loss = rate_loss_percent(discharge, spec)
    at_reference = coldest_c is None or coldest_c >= REFERENCE_C - 3
    pessimistic_bias = {
        "sampling": _unsampled_percent(discharge),
        _START: undercharge_percent(discharge, spec),
        _END: left_percent,
        _RATE: _rate_allowance(rate_loss, discharge, others, spec) if at_reference and c_rate > 0.25 else rate_loss,
        _COOL: 0.0 if coldest_c is None else _COOL_PERCENT_PER_K * max(REFERENCE_C - coldest_c, 0),
    }
    optimistic_bias = {source: percent for source, percent in optimistic_bias.items() if percent > LEAST_LISTED_PERCENT}
    return Budget(symmetric, optimistic_bias, pessimistic_bias)


def _understated_because(discharge: Discharge, budget: Budget, spec: CellSpec) -> Iterator[Message]:
    notable = {source for source, percent in budget.pessimistic_bias.items() if percent > _UNDERSTATED_PERCENT}
    c_rate, coldest_c = discharge.current_a / spec.rated_ah, discharge.coldest_c
    if _RATE in notable and c_rate > 1.1 * REFERENCE_C_RATE:
        yield UnderstatedBecause.FAST(c_rate=c_rate)
    elif _RATE in notable and coldest_c is None:
        yield UnderstatedBecause.TEMPERATURE_UNKNOWN()
    if _COOL in notable:
        yield UnderstatedBecause.COLD(temperature_c=coldest_c)
    if _START in notable:
        yield UnderstatedBecause.UNDERCHARGED(start_v=starting_v(discharge, spec))
    if _END in notable:
        yield UnderstatedBecause.ENDED_HIGH(end_v=discharge.end_v)


def budgeted_test(
    discharge: Discharge, spec: CellSpec, accuracy: CurrentAccuracy, others: Sequence[Discharge] = ()
) -> BudgetedDischarge:
    """The discharge with its budget. `others` are the battery's full discharges at any rate."""
    budget = _budget(discharge, spec, accuracy, others)
    # A first sample under load is lower after a loss of capacity too, so it must not explain that loss away.
    start_known = discharge.rest_v is not None or discharge.set_aside_because is not None
    incomplete = (budget.pessimistic_bias[_START] if start_known else 0.0) + budget.pessimistic_bias[_END]
    return BudgetedDischarge(discharge, budget, incomplete, tuple(_understated_because(discharge, budget, spec)))
