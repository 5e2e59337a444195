"""Self-discharge s in percent a month, from the voltage or the charge that a battery loses in t months on the shelf.

By voltage, with the OCV slope k = ΔV / ΔSOC from a known discharge before the shelf:

    s = (V_earlier - V_later) / (k t)
    U² = (U_V / (k t))² + (0.25 s)²        U_V² = (0.5 mV)² + (0.3 mV/K ΔT)²

By charge retention, from a full discharge before the shelf and one after it:

    s = 100 (1 - Q_later / Q_earlier) / t
    U² = (0.3² + (0.1 ΔT)²) / t²

U is the uncertainty at 95 %. Its terms are allowances, not measured figures.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from estimation.errors import InputError
from instruments.runner.checkpoint import Finding

MONTH_S = 30.44 * 86400
# Per cell, at 95 %: allowances for the meter and late relaxation, and for the OCV's change with temperature.
VOLTAGE_UNCERTAINTY_V = 0.0005
UNCERTAINTY_V_PER_K = 0.0003
# The slope is measured just above the charge at which the battery is stored.
SLOPE_RELATIVE_UNCERTAINTY = 0.25
# Less than this per cell, and hysteresis or relaxation would pass for slope.
LEAST_V_PER_PERCENT = 0.002
# How well two full discharges agree, and how capacity moves with temperature.
REPEATABILITY_PERCENT = 0.3
UNCERTAINTY_PERCENT_PER_K = 0.1
# In percent a month. A result is refused if its uncertainty exceeds both this and half of its value.
MAX_UNCERTAINTY_PERCENT = 2.0


@dataclass(frozen=True)
class SelfDischarge:
    percent: float
    uncertainty_percent: float


def _warming_k(earlier: Finding, later: Finding) -> float:
    return abs((later.temperature_c or 0) - (earlier.temperature_c or 0))


def _by_charge(earlier: Finding, shelved: Finding, later: Finding) -> SelfDischarge:
    months = (later.time_s - shelved.time_s) / MONTH_S
    if months <= 0 or earlier.value <= 0:
        raise InputError("the first reading follows no full discharge")
    uncertainty_percent = math.hypot(REPEATABILITY_PERCENT, UNCERTAINTY_PERCENT_PER_K * _warming_k(earlier, later))
    return SelfDischarge(100 * (1 - later.value / earlier.value) / months, uncertainty_percent / months)


def _by_voltage(readings: Sequence[Finding], series: int, capacity_ah: float) -> SelfDischarge:
    """The drop on the shelf, over the slope that a known discharge showed. With taps, that of the worst cell."""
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
    uncertainty_v = math.hypot(VOLTAGE_UNCERTAINTY_V, UNCERTAINTY_V_PER_K * _warming_k(earlier, later))
    results = []
    for upper_v, lower_v, earlier_v, later_v in zip(*voltages, strict=True):
        if upper_v - lower_v < LEAST_V_PER_PERCENT * drawn_percent:
            raise InputError("the voltage curve is too flat here to show a loss of charge")
        percent_per_v = drawn_percent / (upper_v - lower_v) / months
        percent = (earlier_v - later_v) * percent_per_v
        results.append(
            SelfDischarge(percent, math.hypot(uncertainty_v * percent_per_v, SLOPE_RELATIVE_UNCERTAINTY * percent))
        )
    return max(results, key=lambda result: result.percent)


def self_discharge(findings: Sequence[Finding], series: int, capacity_ah: float) -> SelfDischarge:
    """Self-discharge in percent a month. Raises InputError, with the reason, where the readings cannot tell."""
    drawn, voltages = ([finding for finding in findings if finding.kind == kind] for kind in ("charge_drawn", "ocv"))
    result = _by_charge(*drawn[-3:]) if len(drawn) > 2 else _by_voltage(voltages, series, capacity_ah)
    if result.uncertainty_percent > max(MAX_UNCERTAINTY_PERCENT, abs(result.percent) / 2):
        raise InputError(f"the readings leave an uncertainty of {result.uncertainty_percent:.1f} % a month")
    if result.percent < -result.uncertainty_percent:
        raise InputError("the battery gained on the shelf, so it was charged or had not settled")
    return SelfDischarge(max(result.percent, 0), result.uncertainty_percent)
