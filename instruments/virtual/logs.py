"""Logs of a simulated battery, made directly: for records of tests that need not be watched on the virtual bench."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from estimation.screening.features import PULSE_C_RATES
from estimation.screening.pulses import PULSE_S, REST_S
from estimation.series import Series
from instruments.virtual.battery import SimulatedBattery

_NOISE_V = 5e-5
_TAPER_C_RATE = 0.05


class _Step(NamedTuple):
    """A discharge also ends at the cut-off, and a charge of infinite duration once its current has tapered."""

    c_rate: float
    duration_s: float
    period_s: float


def _log(battery: SimulatedBattery, steps: Iterable[_Step], seed: int) -> Series:
    spec, rows, start_s = battery.spec, [], 0.0
    for c_rate, duration_s, period_s in steps:
        current_a, elapsed_s = c_rate * spec.rated_ah, 0.0
        while True:
            if cc_cv := c_rate > 0 and math.isinf(duration_s):
                current_a = min(current_a, battery.current_at(spec.v_max * spec.series))
            voltage_v = battery.voltage_at(current_a)
            rows.append((start_s + elapsed_s, current_a, voltage_v, battery.temperature_c))
            headroom_v = voltage_v / spec.series - spec.v_min if current_a < 0 else math.inf
            if cc_cv:
                headroom_v = (
                    0 if current_a < _TAPER_C_RATE * spec.rated_ah else spec.v_max - voltage_v / spec.series + 1e-6
                )
            if elapsed_s >= duration_s or headroom_v <= 0:
                break
            step_s = period_s if headroom_v > 0.2 else min(period_s, 5)
            battery.carry(current_a, step_s)
            elapsed_s += step_s
        start_s += elapsed_s
    time_s, currents_a, voltages_v, temperature_c = np.array(rows).T
    noise_v = np.random.default_rng(seed).normal(0, _NOISE_V, len(rows))
    return Series(time_s, currents_a, voltages_v + noise_v, temperature_c)


def screening_log(battery: SimulatedBattery, seed: int = 0) -> Series:
    pulses = (step for c_rate in PULSE_C_RATES.tolist() for step in (_Step(c_rate, PULSE_S, 1), _Step(0, REST_S, 1)))
    return _log(battery, [_Step(0, 5, 1), *pulses], seed)


def capacity_log(battery: SimulatedBattery, seed: int = 0) -> Series:
    """A discharge at 0.2C of a battery that starts full."""
    return _log(battery, [_Step(0, 600, 60), _Step(-0.2, math.inf, 60), _Step(0, 600, 60)], seed)


def two_stage_log(battery: SimulatedBattery, seed: int = 0) -> Series:
    """A charge at 1C from whatever the battery has, then discharges at 1C and 0.2C."""
    steps = [
        _Step(0, 10, 10),
        _Step(1, math.inf, 15),
        _Step(0, 600, 60),
        _Step(-1, math.inf, 15),
        _Step(0, 30, 10),
        _Step(-0.2, math.inf, 15),
    ]
    return _log(battery, [*steps, _Step(0, 60, 30)], seed)
