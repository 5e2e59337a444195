"""The assessment's 1RC circuit, from constant-current discharges with their edges and rests.

    Z(t) = (V - OCV) / I = R0 + R1 (1 - exp(-t / tau)),   C1 = tau / R1

The steps of the current give R0: onto the load at full charge, and off it wherever a discharge is interrupted. The
relaxation after them gives tau. R0 + R1 is the least-squares slope of the overpotential against current, at each SOC.

After Jung, Kim, Tae, Lim and Rho. Their equation 4 adds a resistance to an impulse response, with a time constant that
no cycler can see; the step response is fitted here instead.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from estimation.cc_discharges import Discharge, one_per_rate
from estimation.cell.edges import Edge, final_edge, pause_edges, starting_edge
from estimation.cell.resistances import METER_HZ
from estimation.ocv.curve import OcvCurve
from estimation.ocv.overpotential import settled_v
from estimation.series import FloatArray

SOC_PERCENT = np.arange(5.0, 96.0, 5.0)
_FEWEST_PAUSES = 3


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
    # Where R0 was measured, rising. Between these it is interpolated, and beyond them held.
    r0_measured_at_percent: tuple[float, ...] = (100.0,)


def _r0(starts: Sequence[Edge]) -> tuple[float, float]:
    """R0 and its uncertainty: the mean over the edges that were sampled soonest, weighted by the current squared."""
    soonest_s = min(edge.delay_s for edge in starts)
    ohm, uncertainty, current_a = np.transpose(
        [(e.r0_ohm, e.r0_uncertainty_ohm, e.current_a) for e in starts if e.delay_s <= 2 * soonest_s + 0.1]
    )
    mean_ohm = np.average(ohm, weights=current_a**2)
    return float(mean_ohm), float(np.sqrt(np.average(4 * (ohm - mean_ohm) ** 2 + uncertainty**2, weights=current_a**2)))


def _tau_s(edges_at: Mapping[float, Sequence[Edge]], soc_percent: FloatArray) -> tuple[FloatArray, float] | None:
    """The time constant, interpolated between the SOCs that have edges, and its uncertainty as a factor."""
    fits = [(soc, e.fit) for soc, edges in edges_at.items() for e in edges if e.fit and not e.fit.unresolved]
    if not fits:
        return None
    at, log_tau, uncertainty = np.transpose([(soc, np.log(f.tau_s), f.tau_uncertainty_s / f.tau_s) for soc, f in fits])
    places = np.unique(at)
    curve = np.interp(soc_percent, places, [np.median(log_tau[at == place]) for place in places])
    return np.exp(curve), float(np.exp(min(np.hypot(2 * log_tau.std(), np.median(uncertainty)), 5)))


def _edges_by_soc(rates: Sequence[Discharge], capacity_ah: float) -> dict[float, list[Edge]]:
    """The edges at full charge, and in the pauses of the discharge that has most of them. Emptiest first."""
    pauses = max((list(pause_edges(one)) for one in rates), key=len, default=[])
    pauses = pauses if len(pauses) >= _FEWEST_PAUSES else []
    edges_at = {100 * (1 - edge.drawn_ah / capacity_ah): [edge] for edge in reversed(pauses)}
    starts = [edge for one in rates if (edge := starting_edge(one))]
    return edges_at | {100.0: starts} if starts else edges_at


def fit_discharge_circuit(discharges: Sequence[Discharge], ocv: OcvCurve, rated_ah: float) -> DischargeCircuit | None:
    """None if no discharge shows a step from or to rest."""
    rates = one_per_rate(discharges)
    if not (edges_at := _edges_by_soc(rates, ocv.capacity_ah)):
        return None
    measured_at, edges = tuple(edges_at), [edge for found in edges_at.values() for edge in found]
    measured_ohm, measured_uncertainty = np.transpose([_r0(found) for found in edges_at.values()])
    r0_ohm = np.interp(SOC_PERCENT, measured_at, measured_ohm)
    r0_uncertainty = float(np.interp(50, measured_at, measured_uncertainty))
    drawn_ah = ocv.capacity_ah * (1 - SOC_PERCENT / 100)
    loaded_v = np.array([settled_v(one, drawn_ah, rated_ah / 100) for one in rates])
    drop_v = np.interp(SOC_PERCENT, ocv.soc_percent, ocv.voltage_v, left=np.nan, right=np.nan) - loaded_v
    current_a = np.array([[one.current_a] for one in rates]) * np.isfinite(drop_v)
    squares_a2 = np.maximum((current_a**2).sum(axis=0), 1e-30)
    total_ohm = np.nansum(current_a * drop_v, axis=0) / squares_a2
    if not (kept := total_ohm > r0_ohm).any():
        return None
    errors_v = (drop_v - current_a * total_ohm)[:, kept]
    band_v = np.interp(SOC_PERCENT, ocv.soc_percent, ocv.high_v - ocv.low_v) / 2
    total_uncertainty = np.hypot(
        (band_v * current_a.sum(axis=0) / squares_a2)[kept],
        2 * np.sqrt(np.nansum(errors_v**2, axis=0) / squares_a2[kept]),
    )
    soc_percent, r0_ohm, r1_ohm = SOC_PERCENT[kept], r0_ohm[kept], (total_ohm - r0_ohm)[kept]
    r1_uncertainty = np.hypot(total_uncertainty, r0_uncertainty)
    time_constant = _tau_s(edges_at | {0.0: [edge for one in rates if (edge := final_edge(one))]}, soc_percent)
    tau_s, tau_factor = time_constant or (np.full_like(r1_ohm, np.nan), np.nan)
    delay_s = min(edge.delay_s for edge in edges)
    reasons = [edge.fit.unresolved if edge.fit else "too few samples follow each step" for edge in edges]
    seen = f"from {measured_at[0]:.0f} % SOC up" if len(measured_at) > 1 else "at full charge"
    unresolved = [
        (
            "r0_ohm",
            soc_percent[soc_percent < measured_at[0]],
            f"it is seen only {seen}, {delay_s:.2g} s after the step, and is held from there",
        ),
        ("r1_ohm", SOC_PERCENT[~kept], "no discharge lies further below the OCV there than R0 explains"),
        ("r1_ohm", soc_percent[r1_uncertainty > r1_ohm], "its uncertainty exceeds its value"),
        ("c1_f", soc_percent[: 0 if time_constant else None], reasons[-1]),
    ]
    middle = np.argmin(np.abs(soc_percent - 50))
    return DischargeCircuit(
        soc_percent=soc_percent,
        r0_ohm=r0_ohm,
        r1_ohm=r1_ohm,
        c1_f=tau_s / r1_ohm,
        tau_s=tau_s,
        r0_uncertainty_ohm=r0_uncertainty,
        r1_uncertainty_ohm=r1_uncertainty,
        c1_uncertainty_f=tau_s / r1_ohm * np.hypot(tau_factor - 1, r1_uncertainty / r1_ohm),
        rms_v=np.sqrt(np.nanmean(errors_v**2)),
        edge_rms_v=max((edge.fit.rms_v for edge in edges if edge.fit), default=None),
        first_sample_s=delay_s,
        impedance_1khz_ohm=abs(
            r0_ohm[middle] + (r1_ohm[middle] / (1 + 2j * np.pi * METER_HZ * tau_s[middle]) if time_constant else 0)
        ),
        by_rate=tuple(
            RateResistance(one.current_a / rated_ah, one.mean_temperature_c, row_v[kept] / one.current_a)
            for one, row_v in zip(rates, drop_v, strict=True)
        ),
        unresolved=tuple(Unresolved(name, where, why or "") for name, where, why in unresolved if len(where)),
        r0_measured_at_percent=measured_at,
    )
