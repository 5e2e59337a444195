"""R0 and one RC pair from each current step of a discharge: onto the load, off it at the end, and into each pause.

    R0 = dV / dI - R1 (1 - exp(-delay / tau))

dV is the voltage step at the first sample, which comes `delay` after the current's. R1 and tau are those of `pulses`.
The correction is held to half of dV / dI, and counts in full towards the uncertainty.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from estimation.cc_discharges import NEGLIGIBLE_SHARE, Discharge
from estimation.cell.pulses import PulseFit, fit_pulse
from estimation.cell.step import settled_fraction
from estimation.series import FloatArray

_WINDOW_S = 300.0
_MOST_SAMPLES = 400
_LATEST_FIRST_SAMPLE_S = 65.0
# Relative to the reading.
_VOLTAGE_RESOLUTION = 5e-5
# An operator's pause, logged at a slower pace, shows an R0 that cannot be compared with the others.
_LATEST_IN_PAUSE_S = 3.0


@dataclass(frozen=True)
class Edge:
    current_a: float
    delay_s: float
    r0_ohm: float
    r0_uncertainty_ohm: float
    fit: PulseFit | None
    # Since the discharge began.
    drawn_ah: float = 0.0


class _Sample(NamedTuple):
    time_s: float
    voltage_v: float


def _edge(before: _Sample, time_s: FloatArray, voltage_v: FloatArray, step_a: float, window_s: float) -> Edge | None:
    """`before` is the last sample ahead of the step."""
    if len(time_s) > 2 and abs(voltage_v[0] - before.voltage_v) < abs(voltage_v[1] - before.voltage_v) / 5:
        # Some cyclers log the new current before the voltage has responded.
        before, time_s, voltage_v = before._replace(time_s=time_s[0]), time_s[1:], voltage_v[1:]
    count = int(np.searchsorted(time_s, time_s[0] + window_s, side="right"))
    rows = np.unique(np.geomspace(1, count, _MOST_SAMPLES).astype(int)) - 1
    # A cycler samples fast after a step: a long wait for the first sample was mostly spent before the step.
    delay_s = min(time_s[0] - before.time_s, np.diff(time_s[:6]).max(initial=0) or np.inf)
    if delay_s > _LATEST_FIRST_SAMPLE_S:
        return None
    elapsed_s = np.r_[0, time_s[rows] - time_s[0] + delay_s]
    fit = fit_pulse(elapsed_s, np.r_[0, np.full(len(rows), step_a)], np.r_[before.voltage_v, voltage_v[rows]])
    first_ohm = (voltage_v[0] - before.voltage_v) / step_a
    # The fit's own R0 takes in faster processes that one pair cannot follow, so the first sample is corrected instead.
    settled_ohm = fit.r1_ohm * settled_fraction(delay_s / fit.tau_s) if fit and not fit.unresolved else 0.0
    r0_ohm = first_ohm - min(settled_ohm, first_ohm / 2)
    noise_v = np.median(np.abs(np.diff(voltage_v[:40], 2))) if len(voltage_v) > 10 else 0.0
    uncertainty_v = np.hypot(1.7 * noise_v + _VOLTAGE_RESOLUTION * before.voltage_v, step_a * (first_ohm - r0_ohm))
    return Edge(abs(step_a), delay_s, r0_ohm, uncertainty_v / abs(step_a), fit) if r0_ohm > 0 else None


def starting_edge(discharge: Discharge) -> Edge | None:
    if discharge.rest_v is None:
        return None
    time_s, voltage_v = discharge.samples.time_s, discharge.samples.voltage_v
    rest_s = discharge.log.time_s[max(discharge.rows.start - 1, 0)] if discharge.log else -np.inf
    window_s = min(_WINDOW_S, np.ptp(time_s) / 10)
    if discharge.resumed_at:
        window_s = min(window_s, time_s[discharge.resumed_at[0] - 1] - time_s[0])
    return _edge(_Sample(rest_s, discharge.rest_v), time_s, voltage_v, -discharge.current_a, window_s)


def final_edge(discharge: Discharge) -> Edge | None:
    if not (rest := discharge.rest_after) or discharge.tail_ah > NEGLIGIBLE_SHARE * discharge.capacity_ah:
        return None
    before = _Sample(discharge.samples.time_s[-1], discharge.samples.voltage_v[-1])
    return _edge(before, rest.time_s, rest.voltage_v, discharge.current_a, 2 * _WINDOW_S)


def pause_edges(discharge: Discharge) -> Iterator[Edge]:
    if (log := discharge.log) is None:
        return
    time_s, voltage_v = discharge.samples.time_s, discharge.samples.voltage_v
    for resumed in discharge.resumed_at:
        pause = log.take(slice(*np.searchsorted(log.time_s, time_s[resumed - 1 : resumed + 1])))
        pause = pause.take(np.abs(pause.current_a) <= discharge.resting_a)
        before = _Sample(time_s[resumed - 1], voltage_v[resumed - 1])
        edge = _edge(before, pause.time_s, pause.voltage_v, discharge.current_a, _WINDOW_S) if len(pause) > 2 else None
        if edge and edge.delay_s <= _LATEST_IN_PAUSE_S:
            yield replace(edge, drawn_ah=float(discharge.drawn_ah[resumed - 1]))
