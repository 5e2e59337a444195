"""The 95 % band, per cell, of an OCV extrapolated from two rates. Each side is a root sum of squares.

Both sides have the voltmeter, the model's error, ripple in the resistive drop, misplaced charge and the diffusion lag.
Self-heating, saturated overpotential, and the hysteresis of silicon and LFP put the truth mostly above the curve, and
count for more on that side. The coefficients are empirical.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimation.budgets import REFERENCE_C
from estimation.cc_discharges import FLAT_CHEMISTRIES
from estimation.ocv.curve import VOLTMETER_V
from estimation.ocv.overpotential import DEPTH, PER_KELVIN, RateCurve
from estimation.series import FloatArray
from estimation.signals import gaussian_smoothed, moving_maximum
from estimation.spec import CellSpec

# Of the slowest curve's overpotential, what the model misses even where its nonlinearity is known.
_MODEL_ERROR = 0.13
# The share of the resistive drop's greatest ripple before the knee that applies at every depth: at 25 °C, and more
# for each kelvin below.
_RIPPLE_FLOOR, _RIPPLE_PER_K = 0.45, 0.03
# Of the correction for diffusion. The lag is measured at the knee, and diffusivity changes with charge.
_LAG_ERROR = 0.4
# Per C of the slowest rate. Overpotential that saturates at a low current is hidden, and puts the truth above.
_SATURATED_BELOW_V_PER_C, _SATURATED_ABOVE_V_PER_C = 0.004, 0.017
# Measured LFP loses this much at almost any current, which no extrapolation can see.
_LFP_HYSTERESIS_V = 0.01
# How much more than PER_KELVIN warming may lower the resistance at 25 °C, and the cooling that makes it e times more.
_PER_KELVIN_ERROR, _ACTIVATION_K = 0.005, 10.0
# A graphite cell is still above this at 15 % SOC. Silicon gives its charge lower down, with a wide hysteresis.
_GRAPHITE_ABOVE_V = 3.42
_SILICON_BELOW_V, _SILICON_SHARE, _MOST_SILICON_V = 3.6, 0.25, 0.08
# The share of silicon's allowance that also applies below the curve.
_SILICON_UNDER = 0.6


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """Arrays run over DEPTH."""

    ocv_v: FloatArray
    # The slowest curve moved to equal surface charge, and the resistive drop that was added to it, unsmoothed.
    lagged_v: FloatArray
    resistive_v: FloatArray
    # The factor from the gap between the two curves to that drop.
    leverage: FloatArray
    nonlinearity_uncertainty: float
    # How far the second rate reached.
    shared_depth: float


def _kelvin_below_reference(slowest: RateCurve) -> float:
    start_c = slowest.discharge.start_temperature_c
    return 0.0 if start_c is None else float(np.clip(REFERENCE_C - start_c, 0, 20))


def _heating_v(found: Extrapolation, curves: Sequence[RateCurve], overpotential_v: FloatArray) -> FloatArray:
    """The error from self-heating: the faster discharge runs warmer, which narrows the gap, most in a cold cell."""
    warmer_k = np.abs(np.log(curves[0].resistance_factor / curves[1].resistance_factor)) / PER_KELVIN
    share = (
        _PER_KELVIN_ERROR * np.exp(_kelvin_below_reference(curves[0]) / _ACTIVATION_K) * warmer_k * (1 + found.leverage)
    )
    return np.minimum(share, 1) * overpotential_v


def _silicon_v(ocv_v: FloatArray, spec: CellSpec) -> FloatArray:
    if spec.chemistry not in ("nmc", "nca"):
        return np.zeros_like(ocv_v)
    silicon_weight = np.clip((_GRAPHITE_ABOVE_V - np.interp(0.85, DEPTH, ocv_v)) / 0.04, 0, 1)
    return silicon_weight * np.clip(_SILICON_SHARE * (_SILICON_BELOW_V - ocv_v), 0, _MOST_SILICON_V)


def band_v(found: Extrapolation, curves: Sequence[RateCurve], spec: CellSpec) -> tuple[FloatArray, FloatArray]:
    """The band's half-widths below and above the curve, over DEPTH."""
    ocv_v, slowest = found.ocv_v, curves[0]
    overpotential_v = np.maximum(ocv_v - slowest.voltage_v, np.median(ocv_v - found.lagged_v))
    # Load smooths the OCV's staging steps. The ripple of the drop between the two rates measures that error.
    ripple_v = moving_maximum(np.abs(found.resistive_v - gaussian_smoothed(found.resistive_v, 20)), 31)
    sloping = spec.chemistry not in FLAT_CHEMISTRIES
    # Steps can also be smoothed away at both rates, so a share of the largest ripple applies at every depth.
    before_knee = (DEPTH > 0.1) & (min(found.shared_depth - 0.2, 0.6) > DEPTH)
    floor_share = sloping * (_RIPPLE_FLOOR + _RIPPLE_PER_K * _kelvin_below_reference(slowest))
    ripple_v = np.maximum(ripple_v, floor_share * ripple_v[before_knee].max(initial=0))
    past_second_rate = np.clip((DEPTH - found.shared_depth) / 0.05, 0, 1)
    symmetric_v = np.linalg.norm(
        [
            VOLTMETER_V * np.hypot(1, found.leverage / 2),
            (_MODEL_ERROR + 1.5 * found.nonlinearity_uncertainty + past_second_rate) * overpotential_v,
            1.5 * gaussian_smoothed(ripple_v, 4),
            (0.002 + abs(curves[1].start_depth) * found.leverage) * np.abs(np.gradient(ocv_v, DEPTH)),
            sloping * _LAG_ERROR * gaussian_smoothed(found.lagged_v - slowest.voltage_v, 6),
        ],
        axis=0,
    )
    c_rate, heating_v = slowest.discharge.current_a / spec.rated_ah, _heating_v(found, curves, overpotential_v)
    lfp_v, silicon_v = _LFP_HYSTERESIS_V * (spec.chemistry == "lfp"), _silicon_v(ocv_v, spec)
    below_v2 = (_SATURATED_BELOW_V_PER_C * c_rate) ** 2 + (heating_v / 2) ** 2 + (_SILICON_UNDER * silicon_v) ** 2
    above_v2 = (_SATURATED_ABOVE_V_PER_C * c_rate) ** 2 * min(c_rate, 1) + heating_v**2 + silicon_v**2 + lfp_v**2
    return np.sqrt(symmetric_v**2 + below_v2), np.sqrt(symmetric_v**2 + above_v2)
