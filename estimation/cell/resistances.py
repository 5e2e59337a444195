"""The standard tests, simulated on a model: 1 kHz impedance, DC resistances and power capability."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from estimation.cell.model import CellModel
from estimation.cell.stepper import SteppedCell
from estimation.cell.tables import REFERENCE_C
from estimation.deferred import scipy

METER_HZ = 1000.0
PULSE_S = 10.0
# IEC 61960's: C-rate and seconds of the low tier, then of the high.
TWO_TIERS = ((0.2, 10.0), (1.0, 1.0))
RATED_SOC_PERCENT = (20.0, 50.0, 80.0)
_STEPS = 5
# The ratio of model to meter may differ from the type's normal one by this factor without a warning.
_TOLERATED_FACTOR = 1.5


def impedance_ohm(
    model: CellModel, soc_percent: ArrayLike = 50.0, temperature_c: float = REFERENCE_C, frequency_hz: float = METER_HZ
) -> np.ndarray:
    """The ladder's complex small-signal impedance. Diffusion adds nothing at a meter's frequency."""
    resistance_ohm, tau_s = model.circuit.at(soc_percent, temperature_c)
    return resistance_ohm[0] + (resistance_ohm[1:] / (1 + 2j * np.pi * frequency_hz * tau_s)).sum(axis=0)


def compare_with_meter(
    model_ohm: float, meter_ohm: float, normal_ratio: float | None = None
) -> tuple[float, str | None]:
    """Their ratio, and any warning.

    A cycler's R0 includes charge transfer that a meter does not see, so only the type's own ratio can judge it.
    """
    ratio, finding = model_ohm / meter_ohm, None
    if normal_ratio and ratio > normal_ratio * _TOLERATED_FACTOR:
        finding = f"far above the normal {normal_ratio:g}: look for a bad contact in the test, or a bad cell"
    elif ratio < (normal_ratio or 1) / _TOLERATED_FACTOR:
        finding = "too low: check the meter's contact, and that both describe the same unit"
    warning = finding and f"At 1 kHz the model gives {ratio:.2f} times the meter's reading, which is {finding}."
    return ratio, warning


def _voltages_after(
    model: CellModel, soc_percent: float, temperature_c: float, *loads: tuple[float, float]
) -> list[float]:
    """At rest, then at the end of each (current, seconds)."""
    cell = SteppedCell(model, soc_percent, temperature_c)
    voltages_v = [cell.source_v]
    for current_a, seconds in loads:
        for _ in range(_STEPS):
            cell.carry(current_a, seconds / _STEPS)
        voltages_v.append(cell.source_v + current_a * cell.r0_ohm)
    return voltages_v


def dcr_10s_ohm(model: CellModel, soc_percent: float = 50.0, temperature_c: float = REFERENCE_C) -> float:
    """At the end of a 1C discharge pulse."""
    rest_v, loaded_v = _voltages_after(model, soc_percent, temperature_c, (-model.spec.rated_ah, PULSE_S))
    return (rest_v - loaded_v) / model.spec.rated_ah


def dcr_two_tier_ohm(model: CellModel, soc_percent: float = 50.0, temperature_c: float = REFERENCE_C) -> float:
    (low_a, low_s), (high_a, high_s) = ((-c_rate * model.spec.rated_ah, seconds) for c_rate, seconds in TWO_TIERS)
    _, low_v, high_v = _voltages_after(model, soc_percent, temperature_c, (low_a, low_s), (high_a, high_s))
    return (low_v - high_v) / (low_a - high_a)


def pulse_limit(
    model: CellModel, soc_percent: float = 50.0, temperature_c: float = REFERENCE_C, *, charging: bool = False
) -> tuple[float, float]:
    """The sizes of the current and power that bring the battery to its voltage limit in ten seconds."""
    sign, limit_v = (1, model.v_max) if charging else (-1, model.v_min)

    def margin_v(size_a: float) -> float:
        return sign * (limit_v - _voltages_after(model, soc_percent, temperature_c, (sign * size_a, PULSE_S))[1])

    if margin_v(0) <= 0:
        return 0.0, 0.0
    high_a = model.capacity_ah
    while margin_v(high_a) > 0 and high_a < 500 * model.capacity_ah:
        high_a *= 2
    size_a = high_a if margin_v(high_a) > 0 else scipy.optimize.brentq(margin_v, 0, high_a, rtol=1e-4)
    return size_a, size_a * limit_v


def ratings(model: CellModel, temperature_c: float = REFERENCE_C) -> list[dict[str, Any]]:
    """Power is limited by voltage alone: the maker's current limit may be far lower."""
    tested_a = max(map(abs, model.tested("current_a") or [np.inf]))
    rows = []
    for soc in RATED_SOC_PERCENT:
        current_a, power_w = pulse_limit(model, soc, temperature_c)
        rows.append(
            {
                "soc_percent": soc,
                "temperature_c": temperature_c,
                "impedance_1khz_ohm": float(abs(impedance_ohm(model, soc, temperature_c))),
                "dcr_10s_ohm": dcr_10s_ohm(model, soc, temperature_c),
                "dcr_two_tier_ohm": dcr_two_tier_ohm(model, soc, temperature_c),
                "discharge_current_a": current_a,
                "discharge_power_w": power_w,
                "charge_power_w": pulse_limit(model, soc, temperature_c, charging=True)[1],
                "beyond_tested_current": bool(current_a > 1.1 * tested_a),
            }
        )
    return rows
