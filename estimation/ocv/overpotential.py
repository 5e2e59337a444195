"""A cell's overpotential as a function of current, identified from discharges at different rates.

    V(q, I) = OCV(q + lag g) - R(q) g
    g       = i / (1 + nonlinearity i) exp(-PER_KELVIN ΔT),    i = I / I2

q is the depth of discharge, g the effective current, I2 the second slowest current and ΔT the logged warming.
`nonlinearity` stands for charge-transfer kinetics, and for heating that no sensor logged. `lag` stands for solid
diffusion, which keeps the particles' surface emptier than their bulk. Both hold for the whole curve, so noise in one
place cannot move them, while R is free at every depth.

The model is this project's own. With no lag, nonlinearity or warming it is the straight line of `estimation.rate_fit`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimation.cc_discharges import FLAT_CHEMISTRIES, Discharge
from estimation.ocv.curve import resample
from estimation.series import FloatArray
from estimation.signals import first_fall_to
from estimation.spec import CellSpec

# Charge drawn, as a share of the slowest discharge's capacity.
DEPTH = np.linspace(0, 1, 201)
# Past the settling of the load, and short of where diffusion limits a fast discharge.
PLATEAU = (DEPTH > 0.05) & (DEPTH < 0.5)
PER_KELVIN = 0.007
# For each volt of a cell's overpotential at the second rate.
_PRIOR_NONLINEARITY_PER_V = 1.0
EDGE_S = 10
SETTLES_AFTER_PAUSE_S = 600
LONGEST_LAG = 0.5


@dataclass(frozen=True, eq=False)
class RateCurve:
    """One discharge over DEPTH, per cell. NaN where it had ended."""

    discharge: Discharge
    voltage_v: FloatArray
    # Its resistance relative to that at the start of the slowest discharge, from its temperature.
    resistance_factor: FloatArray
    # How much emptier than the slowest discharge it began.
    start_depth: float
    end_depth: float


@dataclass(frozen=True)
class Nonlinearity:
    value: float
    uncertainty: float


def _temperature_c(discharge: Discharge, drawn_ah: FloatArray) -> FloatArray | None:
    logged_c = discharge.samples.temperature_c
    if logged_c is None or not (known := np.isfinite(logged_c)).any():
        return None
    return resample(
        discharge.drawn_ah[known],
        logged_c[known],
        np.minimum(drawn_ah, discharge.drawn_ah[known][-1]),
        1e-2 * drawn_ah[-1],
    )


def settled_v(discharge: Discharge, drawn_ah: FloatArray, width_ah: float) -> FloatArray:
    """The voltage under load, bridging the recovery after each pause."""
    time_s = discharge.samples.time_s
    kept = np.ones(len(time_s), bool)
    for resumed in discharge.resumed_at:
        kept[resumed:-1] &= time_s[resumed:-1] > time_s[resumed] + min(SETTLES_AFTER_PAUSE_S, np.ptp(time_s) / 20)
    return resample(discharge.drawn_ah[kept], discharge.samples.voltage_v[kept], drawn_ah, width_ah)


def _start_depth(discharge: Discharge, slowest: Discharge, spec: CellSpec) -> float:
    if discharge.rest_v is None or slowest.rest_v is None or spec.chemistry in FLAT_CHEMISTRIES:
        return 0.0
    top_v, lower_v = slowest.voltage_at(np.array([0, 0.03 * slowest.capacity_ah]))
    return float(np.clip(0.03 * (slowest.rest_v - discharge.rest_v) / max(top_v - lower_v, 1e-3), -0.05, 0.05))


def rate_curves(rates: Sequence[Discharge], spec: CellSpec) -> list[RateCurve]:
    """The discharges, slowest first, at equal charge below the slowest one's start."""
    capacity_ah = rates[0].capacity_ah
    starts = [_start_depth(rate, rates[0], spec) for rate in rates]
    drawn_ah = [np.maximum(DEPTH - start, 0) * capacity_ah for start in starts]
    logged = [_temperature_c(rate, drawn) for rate, drawn in zip(rates, drawn_ah, strict=True)]
    known = [temperature_c for temperature_c in logged if temperature_c is not None]
    warming_k = np.array(known) - known[0][0] if len(known) == len(rates) else np.zeros((len(rates), len(DEPTH)))
    return [
        RateCurve(
            rate,
            settled_v(rate, drawn, drawn[-1] / 100) / spec.series,
            np.exp(-PER_KELVIN * np.clip(warming, -50, 50)),
            start,
            start + rate.capacity_ah / capacity_ah,
        )
        for rate, drawn, warming, start in zip(rates, drawn_ah, warming_k, starts, strict=True)
    ]


def effective_currents(curves: Sequence[RateCurve], nonlinearity: float) -> FloatArray:
    """g of each curve over DEPTH, in units of the second slowest current."""
    relative = np.array([[curve.discharge.current_a / curves[1].discharge.current_a] for curve in curves])
    return relative / (1 + nonlinearity * relative) * np.array([curve.resistance_factor for curve in curves])


def gap_v(curves: Sequence[RateCurve]) -> FloatArray:
    """How far the second curve lies under the slowest, over as much of the plateau as it ran."""
    gaps_v = (curves[0].voltage_v - curves[1].voltage_v)[PLATEAU]
    return gaps_v[np.isfinite(gaps_v)]


def _nonlinearity_from_steps(
    curves: Sequence[RateCurve], spec: CellSpec, overpotential_v: float
) -> Nonlinearity | None:
    """From the voltage steps at the start, which show only the fast part of the overpotential, at full charge."""
    slow_v, fast_v = (curve.discharge.step_drop_v(EDGE_S) / spec.series for curve in curves[:2])
    if not 0 < slow_v < fast_v:
        return None
    ratio = curves[0].discharge.current_a / curves[1].discharge.current_a
    excess = slow_v / fast_v / ratio
    nonlinearity = np.clip((excess - 1) / (1 - excess * ratio), 0, 1) * min(fast_v / overpotential_v, 1)
    return Nonlinearity(nonlinearity, 0.04 + 0.6 * nonlinearity)


def _nonlinearity_from_third_rate(curves: Sequence[RateCurve]) -> Nonlinearity | None:
    """The median over the plateau of the nonlinearity that explains how three curves are spaced."""
    if len(curves) < 3:
        return None
    upper_v, lower_v = -np.diff([curve.voltage_v for curve in curves[:3]], axis=0)
    used = PLATEAU & (upper_v > 0) & (lower_v > 0)
    if used.sum() < 10:
        return None
    candidates = np.linspace(0, 1, 101)
    steps = np.diff([effective_currents(curves[:3], nonlinearity)[:, used] for nonlinearity in candidates], axis=1)
    found = candidates[np.argmin(np.abs(steps[:, 1] * upper_v[used] / lower_v[used] - steps[:, 0]), axis=0)]
    # Where no candidate is small enough, the third rate is diffusion-limited, which widens the uncertainty.
    return Nonlinearity(float(np.median(found)), float(0.02 + np.std(found) / 2 + 0.1 * np.mean(found == 0)))


def estimate_nonlinearity(curves: Sequence[RateCurve], spec: CellSpec) -> Nonlinearity:
    """The inverse-variance mean of a prior and of the estimates from the voltage steps and from a third rate."""
    overpotential_v = np.median(gap_v(curves)) / (1 - curves[0].discharge.current_a / curves[1].discharge.current_a)
    prior = min(_PRIOR_NONLINEARITY_PER_V * overpotential_v, 0.25)
    found = [Nonlinearity(prior, 0.03 + 0.7 * prior), _nonlinearity_from_steps(curves, spec, overpotential_v)]
    values, uncertainties = np.array(
        [(one.value, one.uncertainty) for one in [*found, _nonlinearity_from_third_rate(curves)] if one]
    ).T
    weights = uncertainties**-2.0
    mean = float(np.average(values, weights=weights))
    variance = 1 / weights.sum() + np.average((values - mean) ** 2, weights=weights)
    return Nonlinearity(mean, float(np.sqrt(variance)))


def estimate_lag(curves: Sequence[RateCurve], effective: FloatArray, spec: CellSpec) -> float:
    """The diffusion lag, from how much sooner the second rate reaches the knee than its resistance explains."""
    slow, fast = curves[:2]
    level_v = fast.discharge.samples.voltage_v[-1] / spec.series + np.percentile(gap_v(curves), 25)
    slow_depth = first_fall_to(level_v, slow.voltage_v, DEPTH)
    lag = (slow_depth - fast.end_depth) / (effective[1, -1] - effective[0, -1])
    return float(np.clip(lag, 0, LONGEST_LAG / effective[1, -1]))


def at_equal_surface_charge(curve: RateCurve, lag: float) -> FloatArray:
    """Its voltage against the depth that the particles' surface has reached. The lag builds up as charge is drawn."""
    running = np.isfinite(curve.voltage_v)
    surface = DEPTH - lag * np.expm1(-2 * DEPTH / max(lag, 1e-9))
    return np.interp(DEPTH, surface[running], curve.voltage_v[running], right=np.nan)
