"""Self-discharge from rest voltages: the drop on the shelf, over the slope that a known discharge showed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from estimation.errors import InputError
from instruments.runner.checkpoint import Finding

MONTH_S = 30.44 * 86400
# Per cell, at 95 %: allowances for the meter and late relaxation, and for the OCV's change with temperature.
VOLTAGE_DOUBT_V = 0.0005
DOUBT_V_PER_K = 0.0003
# The slope is measured just above the charge at which the battery is stored.
SLOPE_DOUBT = 0.25
# In percent a month. A result with more doubt than this, and than half of itself, says nothing.
USEFUL_DOUBT_PERCENT = 2.0


@dataclass(frozen=True)
class SelfDischarge:
    percent: float
    uncertainty_percent: float


def self_discharge(readings: Sequence[Finding], series: int, capacity_ah: float) -> SelfDischarge:
    """In percent of `capacity_ah` a month, from `ocv` findings. With cell taps, that of the worst cell."""
    if len(readings) < 4:
        raise InputError("it takes four rest voltages")
    upper, lower, earlier, later = *readings[:2], *readings[-2:]
    if upper.below_full_ah is None or lower.below_full_ah is None or lower.below_full_ah <= upper.below_full_ah:
        raise InputError("no known discharge lies between the first two rest voltages")
    months = (later.time_s - earlier.time_s) / MONTH_S
    if months <= 0 or abs((later.below_full_ah or 0) - (earlier.below_full_ah or 0)) > 0.001 * capacity_ah:
        raise InputError("the battery did not rest between the last two readings")
    drawn_percent = 100 * (lower.below_full_ah - upper.below_full_ah) / capacity_ah
    tapped = series > 1 and all(len(reading.cells_v) == series for reading in readings)
    voltages = [reading.cells_v if tapped else (reading.value / series,) for reading in (upper, lower, earlier, later)]
    warming_k = abs((later.temperature_c or 0) - (earlier.temperature_c or 0))
    doubt_v = math.hypot(VOLTAGE_DOUBT_V, DOUBT_V_PER_K * warming_k)
    results = []
    for upper_v, lower_v, earlier_v, later_v in zip(*voltages, strict=True):
        if upper_v - lower_v < 4 * VOLTAGE_DOUBT_V:
            raise InputError("the voltage curve is too flat here to show a loss of charge")
        percent_per_v = drawn_percent / (upper_v - lower_v) / months
        percent = (earlier_v - later_v) * percent_per_v
        results.append(SelfDischarge(percent, math.hypot(doubt_v * percent_per_v, SLOPE_DOUBT * percent)))
    worst = max(results, key=lambda result: result.percent)
    if worst.uncertainty_percent > max(USEFUL_DOUBT_PERCENT, worst.percent / 2):
        raise InputError(f"the voltages leave a doubt of {worst.uncertainty_percent:.1f} % a month")
    if worst.percent < -worst.uncertainty_percent:
        raise InputError("the voltage rose on the shelf, so the battery was charged or had not settled")
    return SelfDischarge(max(worst.percent, 0), worst.uncertainty_percent)
