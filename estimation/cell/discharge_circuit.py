"""The assessment's 1RC circuit, from constant-current discharges with their edges and rests.

The step onto the load gives R0. The settling after it, and in the rest that follows, gives the time constant.
What else lies between the OCV and each discharge is R1.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from estimation.cc_discharges import Discharge, one_per_rate
from estimation.cell.pulses import PulseFit, fit_pulse
from estimation.cell.resistances import METER_HZ
from estimation.ocv.curve import OcvCurve, resample
from estimation.plain import as_dict
from estimation.series import FloatArray

SOC_PERCENT = np.arange(5.0, 96.0, 5.0)
_WINDOW_S = 300.0
_MOST_SAMPLES = 400
_LATEST_FIRST_SAMPLE_S = 65.0
_VOLTAGE_STEP = 5e-5


@dataclass(frozen=True, eq=False)
class RateResistance:
    c_rate: float
    temperature_c: float | None
    total_ohm: FloatArray


@dataclass(frozen=True, eq=False)
class Unresolved:
    parameter: str
    soc_percent: FloatArray
    reason: str


@dataclass(frozen=True, eq=False)
class DischargeCircuit:
    """Arrays run over `soc_percent`, with NaN where a value is not known. Uncertainties are 95 % half-widths."""

    soc_percent: FloatArray
    r0_ohm: FloatArray
    r1_ohm: FloatArray
    c1_f: FloatArray
    tau_s: FloatArray
    r0_uncertainty_ohm: float
    r1_uncertainty_ohm: FloatArray
    c1_uncertainty_f: FloatArray
    rms_v: float
    edge_rms_v: float | None
    first_sample_s: float
    impedance_1khz_ohm: float
    by_rate: tuple[RateResistance, ...] = ()
    unresolved: tuple[Unresolved, ...] = ()


@dataclass(frozen=True)
class _Edge:
    at_start: bool
    current_a: float
    delay_s: float
    r0_ohm: float
    r0_uncertainty_ohm: float
    fit: PulseFit | None


def _edge(
    before: tuple[float, float], time_s: FloatArray, voltage_v: FloatArray, step_a: float, window_s: float
) -> _Edge | None:
    """`before` is the time and voltage of the last sample ahead of the step."""
    if len(time_s) > 2 and abs(voltage_v[0] - before[1]) < abs(voltage_v[1] - before[1]) / 5:
        # Some cyclers log the new current before the voltage has answered it.
        before, time_s, voltage_v = (time_s[0], before[1]), time_s[1:], voltage_v[1:]
    count = int(np.searchsorted(time_s, time_s[0] + window_s, side="right"))
    rows = np.unique(np.geomspace(1, count, _MOST_SAMPLES).astype(int)) - 1
    # A cycler samples fast after a step: a long wait for the first sample was mostly spent before the step.
    delay_s = min(time_s[0] - before[0], np.diff(time_s[:6]).max(initial=0) or np.inf)
    if delay_s > _LATEST_FIRST_SAMPLE_S:
        return None
    elapsed_s = np.r_[0, time_s[rows] - time_s[0] + delay_s]
    fit = fit_pulse(elapsed_s, np.r_[0, np.full(len(rows), step_a)], np.r_[before[1], voltage_v[rows]])
    first_ohm = (voltage_v[0] - before[1]) / step_a
    # The fit's own R0 takes in faster processes that one pair cannot follow, so the first sample is corrected instead.
    settled_ohm = -fit.r1_ohm * np.expm1(-delay_s / fit.tau_s) if fit and not fit.unresolved else 0.0
    r0_ohm = first_ohm - min(settled_ohm, first_ohm / 2)
    noise_v = np.median(np.abs(np.diff(voltage_v[:40], 2))) if len(voltage_v) > 10 else 0.0
    doubt_ohm = np.hypot(1.7 * noise_v + _VOLTAGE_STEP * before[1], step_a * (first_ohm - r0_ohm)) / abs(step_a)
    return _Edge(step_a < 0, abs(step_a), delay_s, r0_ohm, doubt_ohm, fit) if r0_ohm > 0 else None


def _edges(discharge: Discharge) -> Iterator[_Edge | None]:
    time_s, voltage_v, current_a = discharge.samples.time_s, discharge.samples.voltage_v, discharge.current_a
    if discharge.rest_v is not None:
        rest_s = discharge.log.time_s[max(discharge.rows.start - 1, 0)] if discharge.log else -np.inf
        window_s = min(_WINDOW_S, np.ptp(time_s) / 10)
        yield _edge((rest_s, discharge.rest_v), time_s, voltage_v, -current_a, window_s)
    if (rest := discharge.rest_after) and not discharge.tail_ah > 1e-3 * discharge.capacity_ah:
        yield _edge((time_s[-1], voltage_v[-1]), rest.time_s, rest.voltage_v, current_a, 2 * _WINDOW_S)


def _r0(starts: Sequence[_Edge]) -> tuple[float, float]:
    """Of the edges that were sampled soonest, weighted towards the large steps, which noise disturbs least."""
    soonest_s = min(edge.delay_s for edge in starts)
    ohm, doubt, current_a = np.transpose(
        [(e.r0_ohm, e.r0_uncertainty_ohm, e.current_a) for e in starts if e.delay_s <= 2 * soonest_s + 0.1]
    )
    mean_ohm = np.average(ohm, weights=current_a**2)
    return float(mean_ohm), float(np.sqrt(np.average(4 * (ohm - mean_ohm) ** 2 + doubt**2, weights=current_a**2)))


def _tau_s(edges: Sequence[_Edge], soc_percent: FloatArray) -> tuple[FloatArray, float] | None:
    """Between its values at full and at empty, and the factor by which the edges leave it open."""
    fits = [(edge.at_start, edge.fit) for edge in edges if edge.fit and not edge.fit.unresolved]
    if not fits:
        return None
    at_start, log_tau, doubt = np.transpose([(at, np.log(f.tau_s), f.tau_uncertainty_s / f.tau_s) for at, f in fits])
    ends = np.unique(at_start)
    curve = np.interp(soc_percent, 100 * ends, [np.median(log_tau[at_start == end]) for end in ends])
    return np.exp(curve), float(np.exp(min(np.hypot(2 * log_tau.std(), np.median(doubt)), 5)))


def fit_discharge_circuit(discharges: Sequence[Discharge], ocv: OcvCurve, rated_ah: float) -> DischargeCircuit | None:
    """None if no discharge shows its step from rest."""
    rates = one_per_rate(discharges)
    edges = [edge for discharge in rates for edge in _edges(discharge) if edge]
    if not (starts := [edge for edge in edges if edge.at_start]):
        return None
    r0_ohm, r0_doubt = _r0(starts)
    drawn_ah = ocv.capacity_ah * (1 - SOC_PERCENT / 100)
    loaded_v = np.array([resample(one.drawn_ah, one.samples.voltage_v, drawn_ah, rated_ah / 100) for one in rates])
    drop_v = np.interp(SOC_PERCENT, ocv.soc_percent, ocv.voltage_v, left=np.nan, right=np.nan) - loaded_v
    current_a = np.array([[one.current_a] for one in rates]) * np.isfinite(drop_v)
    squares_a2 = np.maximum((current_a**2).sum(axis=0), 1e-30)
    total_ohm = np.nansum(current_a * drop_v, axis=0) / squares_a2
    if not (kept := total_ohm > r0_ohm).any():
        return None
    errors_v = (drop_v - current_a * total_ohm)[:, kept]
    band_v = np.interp(SOC_PERCENT, ocv.soc_percent, ocv.high_v - ocv.low_v) / 2
    total_doubt = np.hypot(
        (band_v * current_a.sum(axis=0) / squares_a2)[kept],
        2 * np.sqrt(np.nansum(errors_v**2, axis=0) / squares_a2[kept]),
    )
    soc_percent, r1_ohm, r1_doubt = SOC_PERCENT[kept], total_ohm[kept] - r0_ohm, np.hypot(total_doubt, r0_doubt)
    settling = _tau_s(edges, soc_percent)
    tau_s, tau_factor = settling or (np.full_like(r1_ohm, np.nan), np.nan)
    delay_s = min(edge.delay_s for edge in starts)
    reasons = [edge.fit.unresolved if edge.fit else "too few samples follow each step" for edge in starts]
    unresolved = [
        (
            "r0_ohm",
            soc_percent,
            f"it is seen only at full charge, {delay_s:.2g} s after the step, and is held from there",
        ),
        ("r1_ohm", SOC_PERCENT[~kept], "no discharge lies further below the OCV there than R0 explains"),
        ("r1_ohm", soc_percent[r1_doubt > r1_ohm], "its uncertainty exceeds its value"),
        ("c1_f", soc_percent[: 0 if settling else None], reasons[-1]),
    ]
    middle = np.argmin(np.abs(soc_percent - 50))
    return DischargeCircuit(
        soc_percent=soc_percent,
        r0_ohm=np.full_like(r1_ohm, r0_ohm),
        r1_ohm=r1_ohm,
        c1_f=tau_s / r1_ohm,
        tau_s=tau_s,
        r0_uncertainty_ohm=r0_doubt,
        r1_uncertainty_ohm=r1_doubt,
        c1_uncertainty_f=tau_s / r1_ohm * np.hypot(tau_factor - 1, r1_doubt / r1_ohm),
        rms_v=np.sqrt(np.nanmean(errors_v**2)),
        edge_rms_v=max((edge.fit.rms_v for edge in starts if edge.fit), default=None),
        first_sample_s=delay_s,
        impedance_1khz_ohm=abs(
            r0_ohm + (r1_ohm[middle] / (1 + 2j * np.pi * METER_HZ * tau_s[middle]) if settling else 0)
        ),
        by_rate=tuple(
            RateResistance(one.current_a / rated_ah, one.mean_temperature_c, row_v[kept] / one.current_a)
            for one, row_v in zip(rates, drop_v, strict=True)
        ),
        unresolved=tuple(Unresolved(name, where, why or "") for name, where, why in unresolved if len(where)),
    )


def circuit_from_discharges(discharges: Sequence[Discharge], ocv: OcvCurve, rated_ah: float) -> dict[str, Any] | None:
    """`fit_discharge_circuit` as a dict."""
    return as_dict(fit_discharge_circuit(discharges, ocv, rated_ah))
