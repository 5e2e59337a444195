"""The unknowns of a fit, and their Gaussian prior. Both depend on what the logs hold."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimation.cell.first_guess import Guess
from estimation.cell.records import Record
from estimation.cell.tables import TYPICAL_ACTIVATION_K, arrhenius_term, axis
from estimation.cell.typical import TYPICAL_OHM_AH
from estimation.cell.unknowns import Surface, Unknowns, matern_covariance
from estimation.coulomb_counting import zero_order_hold_ah
from estimation.series import FloatArray

CIRCUIT_SOC_PERCENT = axis(0, 2.5, 5, 10, 15, 20, 30, 40, 50, 60, 70, 80, 90, 95, 100)
_COARSE_SOC_PERCENT = axis(0, 10, 25, 50, 75, 100)
_OCV_SOC_PERCENT = axis(-2, 0, 1, 2, 3.5, 5, 7.5, *range(10, 96, 5), 97, 98.5, 99.5, 100, 101)
_GAP_SOC_PERCENT = axis(20, 35, 50, 65, 80, 90, 100)
_SAME_TEMPERATURE_K = 5.0
_MARGIN_K = 15.0
_LOADED_C_RATE = 0.25
_SUSTAINED_S = 300.0
# Per cell: the overpotential at which charge transfer departs from Ohm's law.
_BUTLER_VOLMER_V = 0.1
# Per cell: 2RT/F, at which one symmetric reaction saturates.
_SATURATION_V = 0.05
# Pulses alone cannot separate the slow pair from diffusion, so it is then held at the time scale of the electrolyte.
ELECTROLYTE_TAU_S = 60.0
_DIFFUSION_S = 3000.0
# Usual activation energies over the gas constant: 12, 42 and 33 kJ/mol.
_OHMIC_ACTIVATION_K = 1500.0
_TRANSFER_ACTIVATION_K = 5000.0
_DIFFUSION_ACTIVATION_K = 4000.0


def _warped(soc_percent: FloatArray) -> FloatArray:
    """SOC warped for a stationary prior: stretched near empty and full, where a cell's parameters change fastest."""
    return soc_percent - 50 * np.exp(-np.maximum(soc_percent, -2) / 8) + 15 * np.exp((soc_percent - 100) / 3)


def start_c(record: Record) -> float:
    return float(np.median(record.temperature_c[:20]))


def _tested_temperatures_c(records: Sequence[Record]) -> FloatArray:
    """The distinct temperatures at which the tests started."""
    starts_c = np.sort([start_c(record) for record in records])
    groups = np.split(starts_c, np.flatnonzero(np.diff(starts_c) > _SAME_TEMPERATURE_K) + 1)
    return np.round([group.mean() for group in groups], 1)


def _temperature_knots(records: Sequence[Record], tested_c: FloatArray) -> FloatArray:
    """The tested temperatures, and more beyond them to cover self-heating and extrapolate the trend."""
    logged_c = np.concatenate([record.temperature_c for record in records])
    if np.ptp(logged_c) < 1:
        return tested_c
    warmer_c = np.arange(tested_c[-1] + _MARGIN_K, max(logged_c.max(), tested_c[-1]) + _MARGIN_K + 1, _MARGIN_K)
    return np.r_[min(tested_c[0] - _MARGIN_K, logged_c.min()), tested_c, warmer_c]


def _holds_sustained_load(record: Record, capacity_ah: float) -> bool:
    """Whether the measured current averages over C/4 for some five minutes."""
    time_s, measured = np.cumsum(record.span_s), record.weight > 0
    charge_ah = zero_order_hold_ah(time_s, record.current_a * measured)
    moved_ah = charge_ah - np.interp(time_s - _SUSTAINED_S, time_s, charge_ah)
    return bool((np.abs(moved_ah) > _LOADED_C_RATE * capacity_ah * _SUSTAINED_S / 3600).any())


def _activation_sigma_k(loaded: Sequence[Record], loaded_c: FloatArray) -> float:
    """The activation's prior sigma. Self-heating is confounded with current and SOC, so alone it gets a tight one."""
    if len(loaded_c) > 1:
        return 1500.0
    return 500.0 if any(np.ptp(record.temperature_c) > _SAME_TEMPERATURE_K * 1.5 for record in loaded) else 100.0


def _edge_sampling_s(records: Sequence[Record], capacity_ah: float) -> float | None:
    """How soon the voltage is sampled after the large steps of current. None if there are none."""
    delays_s, steps_a = [], []
    for record in records:
        rows = np.flatnonzero(record.stepped)
        next_rows = np.minimum(rows + 1, len(record.span_s) - 1)
        delays_s += np.maximum(record.span_s[rows], record.span_s[next_rows]).tolist()
        steps_a += np.abs(record.current_a[rows] - record.current_a[rows - 1]).tolist()
    large = np.greater(steps_a, max([0.04 * capacity_ah, *np.divide(steps_a, 4)]))
    return float(np.percentile(np.compress(large, delays_s), 30)) if large.any() else None


@dataclass(frozen=True)
class Element:
    """R0 or one RC pair. All its surfaces are logarithms."""

    resistance: Surface
    # What charging adds to the resistance.
    charging: Surface | None
    # The reciprocal of the overpotential above which the resistance falls with current, by the Butler-Volmer law.
    butler_volmer: Surface | None
    # The same law in a pair's own voltage, in place of that in the current: the voltage above which the pair saturates.
    saturation: Surface | None
    tau: Surface | None


class Layout:
    def __init__(self, guess: Guess, series: int, pairs: int, *, diffusion: bool, saturation: bool = False) -> None:
        self.guess, self.series, self.unknowns = guess, series, Unknowns()
        records, capacity_ah, add = guess.records, guess.capacity_ah, self.unknowns.add
        self.tested_c = _tested_temperatures_c(records)
        self.temperature_c = _temperature_knots(records, self.tested_c)
        self.edge_s = _edge_sampling_s(records, capacity_ah)
        # A slow curve identifies neither resistance nor diffusion, nor their dependence on temperature.
        loaded = [record for record in records if np.abs(record.current_a).max() > _LOADED_C_RATE * capacity_ah]
        self.loaded, self.loaded_c = bool(loaded), _tested_temperatures_c(loaded or records)
        held_c = [start_c(record) for record in loaded if _holds_sustained_load(record, capacity_ah)]
        # Whether a sustained load was logged at every temperature.
        self.sustained = bool(held_c) and np.abs(self.loaded_c[:, None] - held_c).min(axis=1).max() < _MARGIN_K / 2
        self._activation_sigma_k = _activation_sigma_k(loaded, self.loaded_c)
        self.charged = any(record.current_a.max() > _LOADED_C_RATE * capacity_ah for record in records)
        self.slow_tau_held = diffusion and not self.sustained

        typical_ohm = TYPICAL_OHM_AH * series / capacity_ah
        if pairs == 1:
            self.elements = [self._element(typical_ohm, TYPICAL_ACTIVATION_K, butler_volmer=True)]
        else:
            fast_s = np.clip(2 * (self.edge_s or 5), 0.2, 10)
            self.elements = [
                self._element(typical_ohm, _OHMIC_ACTIVATION_K, butler_volmer=False),
                self._element(typical_ohm / 2, _TRANSFER_ACTIVATION_K, fast_s, butler_volmer=True),
            ]
        # Pulses of unequal size show a slow non-linearity that a sustained load does not have.
        self.elements.append(
            self._element(
                typical_ohm / 2,
                TYPICAL_ACTIVATION_K,
                ELECTROLYTE_TAU_S,
                butler_volmer=self.sustained and not saturation,
                saturates=self.sustained and saturation,
                held=self.slow_tau_held,
            )
        )

        ocv_axis = _warped(_OCV_SOC_PERCENT)
        prior = matern_covariance(ocv_axis, 0.05 * series, 150) + matern_covariance(ocv_axis, guess.ocv_sigma_v, 20)
        self.discharge_branch = add((_OCV_SOC_PERCENT,), 0.0, prior)
        self.half_gap = self.shift = self.diffusion = None
        if guess.ocv.hysteresis_v is not None:
            self.half_gap = add((_GAP_SOC_PERCENT,), 0.0, matern_covariance(_GAP_SOC_PERCENT, 0.5, 40))
        if len(self.tested_c) > 1:
            along_soc = matern_covariance(_warped(CIRCUIT_SOC_PERCENT), 0.01 * series, 40)
            along_both = np.kron(matern_covariance(self.tested_c, 1, 40), along_soc).astype(float)
            self.shift = add((self.tested_c, CIRCUIT_SOC_PERCENT), 0.0, along_both)
        if diffusion:
            # Log of the time at 25 °C, activation in thousands of kelvin, and log of the charge share.
            mean = axis(np.log(_DIFFUSION_S), _DIFFUSION_ACTIVATION_K / 1000, 0)
            sigma = [1.5, self._activation_sigma_k / 1000, 1.5 if self.charged else 0.01]
            self.diffusion = add((axis(0, 1, 2),), mean, np.diag(sigma) ** 2)

    def _element(
        self,
        typical_ohm: float,
        activation_k: float,
        tau_s: float | None = None,
        *,
        butler_volmer: bool,
        saturates: bool = False,
        held: bool = False,
    ) -> Element:
        temperature_c, coarse, add = self.temperature_c, _COARSE_SOC_PERCENT, self.unknowns.add
        arrhenius = arrhenius_term(temperature_c, np.median(self.loaded_c))[:, None]
        sigma_share = 1.0 if self.loaded else 0.1
        # Over temperature: a level, an activation energy, and a gentle departure from Arrhenius's law.
        departure = matern_covariance(temperature_c, self._activation_sigma_k / 5000, 50)
        trend = (1.5 * sigma_share) ** 2 + self._activation_sigma_k**2 * arrhenius * arrhenius.T + departure
        over_temperature = matern_covariance(temperature_c, 1, 90_000 / self._activation_sigma_k)

        def prior(soc_percent: FloatArray, sigma: float) -> FloatArray:
            along_soc = matern_covariance(_warped(soc_percent), sigma * sigma_share, 50)
            return np.kron(trend, np.ones_like(along_soc)) + np.kron(over_temperature, along_soc)

        mean = np.log(typical_ohm) + activation_k * arrhenius
        return Element(
            add((temperature_c, CIRCUIT_SOC_PERCENT), mean, prior(CIRCUIT_SOC_PERCENT, 0.5)),
            add((coarse,), 0.0, matern_covariance(_warped(coarse), 0.2, 60)) if self.charged else None,
            add((axis(0),), -np.log(_BUTLER_VOLMER_V * self.series), np.eye(1)) if butler_volmer else None,
            add((axis(0),), np.log(_SATURATION_V * self.series), np.eye(1)) if saturates else None,
            add((temperature_c, coarse), np.log(tau_s), prior(coarse, 0.3) * (1e-8 if held else 1)) if tau_s else None,
        )
