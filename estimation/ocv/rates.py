"""OCV from constant-current discharges at two or more rates: the default method, and the straight line with its band.

    OCV = V1 + (V1 - V2) g1 / (g2 - g1)

V1 and V2 are the two slowest curves at equal surface charge, and g their effective currents (see `overpotential`).

After Jung, Kim, Tae, Lim and Rho, who extrapolate five rates linearly to zero current (`estimation.rate_fit`).
Departures:

- Overpotential is not linear in current and fast discharges heat the cell, so g takes the place of the current.
- Only two rates are extrapolated. A third helps to estimate the nonlinearity.
- The rests before and after the discharges correct the curve, which is then made monotonic and given a band.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimation.cc_discharges import SAME_TEMPERATURE_K, Discharge, one_per_rate
from estimation.messages import Message
from estimation.ocv.band import Extrapolation, band_v
from estimation.ocv.curve import SOC_GRID_PERCENT, VOLTMETER_V, OcvCurve, banded_curve
from estimation.ocv.overpotential import (
    DEPTH,
    RateCurve,
    at_equal_surface_charge,
    effective_currents,
    estimate_lag,
    estimate_nonlinearity,
    gap_v,
    rate_curves,
)
from estimation.ocv.rests import SHORTEST_REST_S, settled_voltage
from estimation.rate_fit import extrapolate
from estimation.series import FloatArray
from estimation.signals import gaussian_smoothed
from estimation.spec import CellSpec
from estimation.wording import OcvWarning

# Closer rates magnify every difference between two tests, so a faster one is taken where there is one.
RATE_STEP = 1.4
# The share of the capacity over which a rest corrects the curve.
REST_REACH = 0.15
FASTEST_TRUSTED_C_RATE = 0.6


class _Rest(NamedTuple):
    depth: float
    # Per cell, with its 95 % uncertainty.
    voltage_v: float
    uncertainty_v: float


def _spaced_rates(rates: Sequence[Discharge]) -> list[Discharge]:
    """Up to three of the slowest. Faster ones add more model error than they remove noise."""
    chosen = [rates[0]]
    for rate in rates:
        if rate.current_a >= RATE_STEP * chosen[-1].current_a:
            chosen.append(rate)
    return chosen[:3] if len(chosen) > 1 else [rates[0], rates[-1]]


def _rests(curves: Sequence[RateCurve], spec: CellSpec) -> Iterator[_Rest]:
    """The rest before the slowest discharge, and the rest after each."""
    if before_v := curves[0].discharge.rest_v:
        yield _Rest(0.0, before_v / spec.series, 2 * VOLTMETER_V)
    for curve in curves:
        rest = curve.discharge.rest_after
        if rest and np.ptp(rest.time_s) >= SHORTEST_REST_S and curve.end_depth <= 1:
            voltage_v, uncertainty_v = settled_voltage(rest)
            yield _Rest(curve.end_depth, voltage_v / spec.series, uncertainty_v / spec.series)


def _rest_correction_v(
    ocv_v: FloatArray, prior_v: FloatArray, curves: Sequence[RateCurve], spec: CellSpec
) -> FloatArray:
    """The correction by the rest voltages: kriging with an exponential kernel, scaled by the curve's `prior_v`."""
    if not (rests := list(_rests(curves, spec))):
        return np.zeros_like(ocv_v)
    depth, rest_v, uncertainty_v = np.transpose(rests)
    # Two tests agree on their charge to about 0.3 %, which matters where the curve is steep.
    charge_error_v = 0.003 * np.interp(depth, DEPTH, np.abs(np.gradient(ocv_v, DEPTH)))
    # The rest before the load shares no error with the curve once the load has settled.
    length_scale = np.where(depth > 0, REST_REACH, 0.005)

    def covariance(at: FloatArray) -> FloatArray:
        scale = np.outer(np.interp(at, DEPTH, prior_v), np.interp(depth, DEPTH, prior_v))
        return scale * np.exp(-np.abs(at[:, None] - depth) / length_scale)

    among_rests = np.minimum(covariance(depth), covariance(depth).T)
    noise = np.diag(uncertainty_v**2 + VOLTMETER_V**2 + np.where(depth > 0, charge_error_v, 0) ** 2)
    return covariance(DEPTH) @ np.linalg.solve(among_rests + noise, rest_v - np.interp(depth, DEPTH, ocv_v))


def _extrapolated(curves: Sequence[RateCurve], spec: CellSpec) -> Extrapolation | None:
    nonlinearity = estimate_nonlinearity(curves, spec)
    effective = effective_currents(curves[:2], nonlinearity.value)
    if (effective[1] < 1.03 * effective[0]).any():
        return None
    lag = estimate_lag(curves, effective, spec)
    slow_v, fast_v = (at_equal_surface_charge(curves[at], lag * effective[at, -1]) for at in (0, 1))
    both = np.isfinite(fast_v)
    leverage = effective[0] / (effective[1] - effective[0])
    raw_v = np.interp(DEPTH, DEPTH[both], ((slow_v - fast_v) * leverage)[both])
    resistive_v = np.maximum(gaussian_smoothed(raw_v, 4), 0)
    return Extrapolation(slow_v + resistive_v, slow_v, raw_v, leverage, nonlinearity.uncertainty, DEPTH[both][-1])


def _warnings(used: Sequence[Discharge], spec: CellSpec) -> Iterator[Message]:
    if (slowest := used[0].current_a / spec.rated_ah) > FASTEST_TRUSTED_C_RATE:
        yield OcvWarning.FAST_RATES(c_rate=slowest)
    if used[1].current_a < RATE_STEP * used[0].current_a:
        yield OcvWarning.CLOSE_RATES()
    starts_c = [one.start_temperature_c for one in used if one.start_temperature_c is not None]
    if starts_c and (spread_k := max(starts_c) - min(starts_c)) > SAME_TEMPERATURE_K:
        yield OcvWarning.TEMPERATURES_DIFFER(spread_k=spread_k)
    if spec.chemistry == "lfp":
        yield OcvWarning.LFP_HYSTERESIS()


def ocv_from_rates(discharges: Sequence[Discharge], spec: CellSpec, capacity_ah: float) -> OcvCurve | None:
    """None without two rates, or if the faster does not lie below the slower, as it must in one battery."""
    rates = one_per_rate(discharges)
    if len(rates) < 2:
        return None
    # Rates at another temperature are left out while two remain.
    first_c = rates[0].start_temperature_c
    same_temperature = [
        one
        for one in rates
        if first_c is None
        or one.start_temperature_c is None
        or abs(one.start_temperature_c - first_c) <= SAME_TEMPERATURE_K
    ]
    rates = same_temperature if len(same_temperature) > 1 else rates
    used = _spaced_rates(rates)
    every_curve = rate_curves(rates, spec)
    curves = [curve for curve in every_curve if curve.discharge in used]
    gaps_v = gap_v(curves)
    if len(gaps_v) < 10 or np.median(gaps_v) <= 0 or not (found := _extrapolated(curves, spec)):
        return None
    under_v, over_v = band_v(found, curves, spec)
    ocv_v = found.ocv_v + _rest_correction_v(found.ocv_v, under_v, every_curve, spec)
    depth = (1 - SOC_GRID_PERCENT / 100) * capacity_ah / rates[0].capacity_ah
    reached = depth <= 1.001
    # The OCV cannot lie below the voltage under discharge, which bounds the band.
    most_below_v = np.maximum(ocv_v - curves[0].voltage_v, 0) + VOLTMETER_V
    estimate_v, below_v, above_v = (
        spec.series * np.interp(depth[reached], DEPTH, values)
        for values in (ocv_v, np.minimum(under_v, most_below_v), over_v)
    )
    c_rates = ", ".join(f"{one.current_a / spec.rated_ah:.2g}C" for one in used)
    method = f"overpotential model through {c_rates}"
    warnings = list(_warnings(used, spec))
    return banded_curve(method, capacity_ah, SOC_GRID_PERCENT[reached], estimate_v, below_v, above_v, warnings)


def ocv_from_line(discharges: Sequence[Discharge], spec: CellSpec, capacity_ah: float) -> OcvCurve | None:
    """The straight line through every rate. Its residuals do not show its bias, so its band includes the default's."""
    found = extrapolate(discharges, capacity_ah, rates_used=len(discharges))
    if not found or not (model := ocv_from_rates(discharges, spec, capacity_ah)):
        return None
    line, _ = found
    soc_percent, voltage_v = line["soc_percent"], line["voltage_v"]
    floor_v = VOLTMETER_V * spec.series
    return replace(
        model,
        method=f"straight line through {len(one_per_rate(discharges))} rates",
        soc_percent=soc_percent,
        voltage_v=voltage_v,
        low_v=np.minimum(voltage_v - floor_v, np.interp(soc_percent, model.soc_percent, model.low_v)),
        high_v=np.maximum(voltage_v + floor_v, np.interp(soc_percent, model.soc_percent, model.high_v)),
    )
