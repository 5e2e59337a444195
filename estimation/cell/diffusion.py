"""Solid diffusion in the electrodes: under load their surface SOC runs ahead of the mean, and the voltage follows it.

    z_surface = z + sum(d_m),   (t_D / r_m) dd_m/dt = g_m t_D I / Q - d_m,   t_D = radius² / diffusivity

This is Fick's law in a sphere, as in the single-particle model, cut to four modes with rates r_m and gains g_m. t_D
follows Arrhenius's law. RC pairs cannot show the effect near empty, where it brings the knee of the curve forward and
decides the runtime.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimation.cell.step import first_order_lag, surface_offset_percent
from estimation.cell.tables import arrhenius_term, axis
from estimation.errors import InputError
from estimation.series import FloatArray

# A sphere's slowest mode, and three that stand for all the faster ones. Rates are per diffusion time.
MODE_RATES = axis(20.2, 80, 400, 4000)
# Settled lag in SOC points, per second of diffusion time and per C. They sum to the sphere's 1/15.
MODE_GAINS = axis(0.495, 0.26, 0.15, 0.095) / 15 / 36


@dataclass(frozen=True)
class Diffusion:
    # Radius squared over diffusivity, at 25 °C.
    time_s: float
    activation_k: float
    # Scales the lead on charge: the electrode that limits a charge is seldom the one that limits a discharge.
    charge_share: float = 1.0

    def __post_init__(self) -> None:
        if not (0 < self.time_s <= 1e9 and abs(self.activation_k) <= 2e4 and 0 <= self.charge_share <= 10):
            raise InputError("diffusion needs time_s above 0, activation_k up to 20000 and charge_share from 0 to 10.")

    def time_at(self, temperature_c: ArrayLike) -> FloatArray:
        return self.time_s * np.exp(self.activation_k * arrhenius_term(temperature_c))

    def settled_lag_percent(self, c_rate: float, temperature_c: float) -> float:
        return float(MODE_GAINS.sum() * self.time_at(temperature_c) * c_rate)

    def lag_percent(self, span_s: FloatArray, c_rate: FloatArray, temperature_c: ArrayLike) -> FloatArray:
        """Surface less mean SOC at the end of each span, from rest."""
        diffusion_s = self.time_at(temperature_c)
        lags = [
            first_order_lag(gain * diffusion_s * c_rate, span_s * rate / diffusion_s)
            for rate, gain in zip(MODE_RATES, MODE_GAINS, strict=True)
        ]
        return self.surface_offset_percent(np.sum(lags, axis=0))

    def surface_offset_percent(self, lag_percent: FloatArray) -> FloatArray:
        return surface_offset_percent(lag_percent, self.charge_share)
