"""Discharges of made-up cells whose every property is known, in closed form. They test plumbing and statistics."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from estimation.series import Series
from estimation.spec import CellSpec

RATED_AH = 10.0
_SOC = [-0.05, 0, 0.03, 0.08, 0.2, 0.35, 0.5, 0.6, 0.75, 0.9, 1, 1.05]
OCV_V = {
    "nmc": PchipInterpolator(_SOC, [2.0, 2.95, 3.33, 3.46, 3.56, 3.63, 3.69, 3.78, 3.92, 4.06, 4.19, 4.27]),
    "lfp": PchipInterpolator(_SOC, [1.5, 2.45, 3.0, 3.2, 3.26, 3.285, 3.29, 3.293, 3.325, 3.335, 3.45, 3.9]),
}
WINDOW_V = {"nmc": (3.0, 4.2), "lfp": (2.5, 3.65)}
REST_S = 900.0


def spec_of(chemistry="nmc", series=1):
    return CellSpec.create(RATED_AH, chemistry, series, *WINDOW_V[chemistry])


@dataclass(frozen=True)
class MadeCell:
    capacity_ah: float = 9.0
    start_soc: float = 1.0
    r0_ohm: float = 0.005
    r1_ohm: float = 0.005
    tau_s: float = 60.0
    # Charge transfer: the current at which its overpotential stops being linear. None leaves it out.
    exchange_a: float | None = None
    # Diffusion: how many seconds of current the surface runs ahead of the bulk.
    lag_s: float = 0.0
    chemistry: str = "nmc"

    def voltage_v(self, current_a, loaded_s, rested_s=0.0):
        """After `loaded_s` of discharge from rest, and then `rested_s` without load."""

        def settling(tau_s):
            return -np.expm1(-loaded_s / tau_s) * np.exp(-rested_s / tau_s)

        ahead_s = self.lag_s * settling(max(self.lag_s / 2, 1.0))
        soc = self.start_soc - current_a * (loaded_s + ahead_s) / 3600 / self.capacity_ah
        instant_v = current_a * self.r0_ohm + (0.05 * np.arcsinh(current_a / self.exchange_a) if self.exchange_a else 0)
        ocv_v = OCV_V[self.chemistry](np.maximum(soc, _SOC[0]))
        return ocv_v - current_a * self.r1_ohm * settling(self.tau_s) - instant_v * (rested_s == 0)

    def runtime_s(self, current_a, cut_off_v=None):
        time_s = np.linspace(0, 3800 * self.capacity_ah / current_a, 2000)
        cut_off_v = cut_off_v or WINDOW_V[self.chemistry][0]
        return float(np.interp(-cut_off_v, -self.voltage_v(current_a, time_s), time_s))

    def full_capacity_ah(self, c_rate=0.2):
        return replace(self, start_soc=1.0).runtime_s(c_rate * RATED_AH) * c_rate * RATED_AH / 3600


def discharge(cells, c_rate=0.2, period_s=10.0, temperature_c=25.0, cut_off_v=None):
    """A rest, a constant current through the cells in series until one is empty, and a rest."""
    current_a = c_rate * RATED_AH
    runtime_s = min(cell.runtime_s(current_a, cut_off_v) for cell in cells)
    before_s, after_s = np.arange(-60.0, 0, 10), np.arange(1, REST_S, 10.0)
    loaded_s = np.append(np.arange(0, runtime_s, period_s), runtime_s)
    taps_v = np.column_stack(
        [
            np.concatenate(
                [
                    cell.voltage_v(0.0, np.zeros_like(before_s)),
                    cell.voltage_v(current_a, loaded_s),
                    cell.voltage_v(current_a, runtime_s, after_s),
                ]
            )
            for cell in cells
        ]
    )
    time_s = np.concatenate([before_s, loaded_s, runtime_s + after_s])
    return Series(
        time_s - time_s[0],
        np.where((time_s >= 0) & (time_s <= runtime_s), -current_a, 0.0),
        taps_v.sum(axis=1),
        temperature_c=None if temperature_c is None else np.full_like(time_s, temperature_c),
        cell_voltages_v=taps_v if len(cells) > 1 else None,
        name=f"{c_rate:g}C",
    )


def as_logged(log, rng, *, gain=1.0, noise_a=0.002, noise_v=0.0005):
    """Through a cycler's sensors. Taps read in whole millivolts, and each has its own offset."""
    taps_v = log.cell_voltages_v
    if taps_v is not None:
        taps_v = np.round(taps_v + rng.normal(0, noise_v, taps_v.shape) + rng.normal(0, 0.001, taps_v.shape[1]), 3)
    return replace(
        log,
        current_a=gain * log.current_a + rng.normal(0, noise_a, len(log)),
        voltage_v=log.voltage_v + rng.normal(0, noise_v, len(log)),
        cell_voltages_v=taps_v,
    )
