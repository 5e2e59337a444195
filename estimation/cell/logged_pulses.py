"""The pulses and two-tier steps that a log holds, each with its DC resistance read straight from the samples.

10 s pulse from rest:   R = (V(10 s) - V_rest) / I
two-tier step:          R = (V_high - V_low) / (I_high - I_low), at the end of each tier
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from estimation.cell.placing import Placed, place
from estimation.cell.pulses import PulseFit, fit_pulse
from estimation.cell.records import STEP_C_RATE
from estimation.cell.resistances import PULSE_S
from estimation.cell.timeline import measured_temperature_c
from estimation.rest_currents import IDLE_C_RATE
from estimation.series import Series
from estimation.spec import CellSpec

_LONGEST_PULSE_S = 120.0
_SMALLEST_C_RATE = 0.15
_SHORTEST_REST_S = 30.0
_FITTED_REST_S = 60.0
# The standards step to five times the current, for a sixth to a tenth of the time.
_TIER_RATIO = (4.0, 6.0)
_SHORTEST_LOW_TIER_S = 9.0


@dataclass(frozen=True)
class LoggedPulse:
    # dcr_10s_ohm or dcr_two_tier_ohm.
    kind: str
    ohm: float
    current_a: float
    # None if the log never shows the battery full.
    soc_percent: float | None
    temperature_c: float | None
    fit: PulseFit | None


class _Level(NamedTuple):
    first_row: int
    last_row: int
    current_a: float
    duration_s: float


def _levels(log: Series, spec: CellSpec) -> Iterator[_Level]:
    """Each stretch of constant current, without the single samples of a ramp."""
    current_a, time_s = log.current_a, log.time_s
    steps = np.flatnonzero(np.abs(np.diff(current_a)) > STEP_C_RATE * spec.rated_ah + 0.05 * np.abs(current_a[1:])) + 1
    for first, stop in pairwise([0, *steps.tolist(), len(log)]):
        if stop - first > 1 or first == 0 or time_s[first] - time_s[first - 1] > 0.5:
            yield _Level(first, stop - 1, current_a[stop - 1], time_s[stop - 1] - time_s[max(first - 1, 0)])


def _pulses(placed: Placed, spec: CellSpec, capacity_ah: float, fitted: bool) -> Iterator[LoggedPulse]:
    log, idle_a = placed.log, IDLE_C_RATE * spec.rated_ah
    time_s, voltage_v, temperature_c = log.time_s, log.voltage_v, measured_temperature_c(log)
    levels, follows_rest = list(_levels(log, spec)), False
    for index, ((_, before, before_a, before_s), (first, last, load_a, load_s)) in enumerate(pairwise(levels)):
        low_tier, follows_rest = follows_rest, abs(before_a) <= idle_a and (index == 0 or before_s >= _SHORTEST_REST_S)
        if abs(load_a) < _SMALLEST_C_RATE * spec.rated_ah or load_s > _LONGEST_PULSE_S:
            continue
        soc_and_temperature = (
            float(100 * (1 - placed.drawn_ah[before] / capacity_ah)) if placed.anchored else None,
            None if temperature_c is None else float(temperature_c[before]),
        )
        begin_s = max(time_s[before], 2 * time_s[first] - time_s[min(first + 1, last)])
        if follows_rest and time_s[last] - begin_s >= 0.97 * PULSE_S and last - first >= 2:
            end_v = np.interp(begin_s + PULSE_S, time_s[first : last + 1], voltage_v[first : last + 1])
            after = levels[index + 2] if index + 2 < len(levels) else None
            rest_end = after.last_row if after and abs(after.current_a) <= idle_a else last
            rows = slice(before, min(rest_end + 1, int(np.searchsorted(time_s, time_s[last] + _FITTED_REST_S))))
            fit = fit_pulse(np.maximum(time_s[rows], begin_s), log.current_a[rows], voltage_v[rows]) if fitted else None
            yield LoggedPulse("dcr_10s_ohm", (end_v - voltage_v[before]) / load_a, load_a, *soc_and_temperature, fit)
        elif (
            low_tier
            and before_a < -idle_a
            and before_s >= max(_SHORTEST_LOW_TIER_S, 4 * load_s)
            and _TIER_RATIO[0] <= load_a / before_a <= _TIER_RATIO[1]
        ):
            ohm = (voltage_v[last] - voltage_v[before]) / (load_a - before_a)
            yield LoggedPulse("dcr_two_tier_ohm", ohm, load_a, *soc_and_temperature, None)


def logged_pulses(
    logs: Sequence[Series], spec: CellSpec, capacity_ah: float, *, fitted: bool = True
) -> list[LoggedPulse]:
    """With `fitted`, each 10 s pulse also gets a 1RC circuit of its own."""
    return [pulse for one in place(logs, spec) for pulse in _pulses(one, spec, capacity_ah, fitted) if pulse.ohm > 0]


def standard_pulse(pulses: Sequence[LoggedPulse], kind: str, spec: CellSpec) -> LoggedPulse | None:
    """The discharge nearest half charge, 25 °C and 1C, of those near enough to compare with a datasheet."""

    def distance(pulse: LoggedPulse) -> float:
        if pulse.kind != kind or pulse.current_a > 0 or pulse.soc_percent is None:
            return np.inf
        off_k = 0 if pulse.temperature_c is None else pulse.temperature_c - 25
        return float(
            np.max(np.abs([(pulse.soc_percent - 50) / 36, off_k / 8]))
            + abs(np.log(-pulse.current_a / spec.rated_ah)) / 20
        )

    return min((pulse for pulse in pulses if distance(pulse) <= 1), key=distance, default=None)
