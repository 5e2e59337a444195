"""A pack of unequal cells through time, with the current that each parallel cell takes."""

from dataclasses import dataclass

import numpy as np

from estimation.cell.diffusion import MODE_GAINS, MODE_RATES
from estimation.cell.model import likely_branch
from estimation.cell.packs import Pack
from estimation.cell.saturation import as_linear
from estimation.cell.tables import HYSTERESIS_SPAN_PERCENT
from estimation.series import FloatArray

_SLOPE_OVER_PERCENT = 0.25


@dataclass(frozen=True, eq=False)
class PackState:
    current_a: float
    cell_current_a: FloatArray
    group_voltage_v: FloatArray
    soc_percent: FloatArray
    temperature_c: FloatArray


class SteppedPack:
    """Within a step each cell is a source behind a resistance, which makes the sharing of current linear."""

    def __init__(self, pack: Pack, soc_percent: float, temperature_c: float) -> None:
        self.pack, shape = pack, pack.capacity_ah.shape
        self._soc = np.full(shape, soc_percent - pack.imbalance_percent[:, None])
        self._branch, self._temperature_c = np.full(shape, likely_branch(soc_percent)), np.full(shape, temperature_c)
        self._pairs_v, self._lags = np.zeros((pack.cell.circuit.pairs, *shape)), np.zeros((len(MODE_RATES), *shape))
        self._share = pack.capacity_ah / pack.capacity_ah.sum(axis=1, keepdims=True)
        self._current_a = 0.0

    def carry(self, load: float, seconds: float, surroundings_c: float, *, power: bool, heated: bool) -> PackState:
        """Unless `heated`, the cells are at `surroundings_c`."""
        pack, cell = self.pack, self.pack.cell
        thermal = cell.thermal if heated else None
        temperature_c = self._temperature_c if thermal else np.full_like(self._soc, surroundings_c)
        percent_per_a, lag_per_a = seconds / (36 * pack.capacity_ah), np.zeros_like(self._lags)
        if cell.diffusion:
            diffusion_s = cell.diffusion.time_at(temperature_c)
            lag_settling = -np.expm1(-seconds * MODE_RATES[:, None, None] / diffusion_s)
            lag_per_a = MODE_GAINS[:, None, None] * diffusion_s / pack.capacity_ah * lag_settling
            self._lags *= 1 - lag_settling
        # The tables are read where an even share of the current would take each cell.
        even_a = self._share * (self._current_a if power else load)
        lag = (self._lags + lag_per_a * even_a).sum(axis=0)
        surface = self._soc + percent_per_a * even_a + (cell.diffusion.felt_percent(lag) if cell.diffusion else 0)
        surface_per_a = percent_per_a + lag_per_a.sum(axis=0)
        ohm, tau_s = cell.circuit.at(surface, temperature_c, even_a * cell.capacity_ah / pack.capacity_ah)
        ohm, settling = ohm * pack.resistance_ratio, -np.expm1(-seconds / tau_s)
        if saturation_v := cell.circuit.saturation_v:
            share, settling[-1] = as_linear(self._pairs_v[-1], even_a * ohm[-1], seconds / tau_s[-1], saturation_v)
            ohm[-1] *= share
        branch = np.clip(self._branch + percent_per_a * even_a / HYSTERESIS_SPAN_PERCENT, -1, 1)
        open_v, higher_v = cell.ocv.at(np.array([surface, surface + _SLOPE_OVER_PERCENT]), temperature_c, branch)
        ocv_ohm = np.maximum(higher_v - open_v, 0) / _SLOPE_OVER_PERCENT * surface_per_a
        self._pairs_v *= 1 - settling
        source_v = open_v - ocv_ohm * even_a + self._pairs_v.sum(axis=0)
        siemens = 1 / (ohm[0] + pack.connection_ohm + (ohm[1:] * settling).sum(axis=0) + ocv_ohm)
        group_ohm = 1 / siemens.sum(axis=1)
        group_source_v = (source_v * siemens).sum(axis=1) * group_ohm
        self._current_a = load
        if power:
            total_v, total_ohm = group_source_v.sum(), group_ohm.sum()
            self._current_a = (np.sqrt(max(total_v**2 + 4 * total_ohm * load, 0)) - total_v) / (2 * total_ohm)
        group_v = group_source_v + self._current_a * group_ohm
        cell_a = (group_v[:, None] - source_v) * siemens

        self._soc = self._soc + percent_per_a * cell_a
        self._branch = np.clip(self._branch + percent_per_a * cell_a / HYSTERESIS_SPAN_PERCENT, -1, 1)
        self._pairs_v += ohm[1:] * settling * cell_a
        self._lags += lag_per_a * cell_a
        if thermal:
            settled_c = surroundings_c + cell_a * (group_v[:, None] - open_v) / thermal.cooling_w_per_k
            rate = thermal.cooling_w_per_k / thermal.heat_capacity_j_per_k
            temperature_c = temperature_c - (settled_c - temperature_c) * np.expm1(-seconds * rate)
        self._temperature_c = temperature_c
        return PackState(self._current_a, cell_a, group_v, self._soc, temperature_c)
