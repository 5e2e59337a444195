"""A pack of unequal cells through time, with the current that each parallel cell takes.

Over one step of `step`, cell j is a source E_j behind a resistance R_j, which includes the slope of its OCV. So

    V_group = (I + sum(E_j / R_j)) / sum(1 / R_j),   I_j = (V_group - E_j) / R_j
"""

from dataclasses import dataclass

import numpy as np

from estimation.cell import step
from estimation.cell.diffusion import MODE_GAINS, MODE_RATES
from estimation.cell.model import likely_branch
from estimation.cell.packs import Pack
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
    def __init__(self, pack: Pack, soc_percent: float, temperature_c: float) -> None:
        self.pack, shape = pack, pack.capacity_ah.shape
        self._soc = np.full(shape, soc_percent - pack.imbalance_percent[:, None])
        self._branch, self._temperature_c = np.full(shape, likely_branch(soc_percent)), np.full(shape, temperature_c)
        self._pairs_v, self._lags = np.zeros((pack.cell.circuit.pairs, *shape)), np.zeros((len(MODE_RATES), *shape))
        self._share = pack.capacity_ah / pack.capacity_ah.sum(axis=1, keepdims=True)
        self._current_a = 0.0

    def carry(self, load: float, seconds: float, surroundings_c: float, *, power: bool, heated: bool) -> PackState:
        """Advance by one step under a current, or a `power`. Unless `heated`, the cells are at `surroundings_c`."""
        pack, cell = self.pack, self.pack.cell
        thermal = cell.thermal if heated else None
        temperature_c = self._temperature_c if thermal else np.full_like(self._soc, surroundings_c)
        percent_per_a, lag_per_a = step.soc_change_percent(1, seconds, pack.capacity_ah), np.zeros_like(self._lags)
        if cell.diffusion:
            diffusion_s, gains = cell.diffusion.time_at(temperature_c), MODE_GAINS[:, None, None]
            fraction = step.settled_fraction(seconds * MODE_RATES[:, None, None] / diffusion_s)
            self._lags, lag_per_a = step.diffusion_step(self._lags, gains, diffusion_s, pack.capacity_ah, fraction)
        # The tables are read where an even share of the current would take each cell.
        even_a = self._share * (self._current_a if power else load)
        lag = (self._lags + lag_per_a * even_a).sum(axis=0)
        surface = (
            self._soc + percent_per_a * even_a + (cell.diffusion.surface_offset_percent(lag) if cell.diffusion else 0)
        )
        surface_per_a = percent_per_a + lag_per_a.sum(axis=0)
        ohm, tau_s = cell.circuit.at(surface, temperature_c, even_a * cell.capacity_ah / pack.capacity_ah)
        ohm *= pack.resistance_ratio
        for k, saturation_v in enumerate(cell.circuit.saturations_v):
            self._pairs_v[k], ohm[k + 1] = step.pair_step(
                self._pairs_v[k], even_a, ohm[k + 1], seconds / tau_s[k], saturation_v
            )
        branch = step.hysteresis_step(self._branch, percent_per_a * even_a)
        open_v, higher_v = cell.ocv.at(np.array([surface, surface + _SLOPE_OVER_PERCENT]), temperature_c, branch)
        ocv_ohm = np.maximum(higher_v - open_v, 0) / _SLOPE_OVER_PERCENT * surface_per_a
        source_v = open_v - ocv_ohm * even_a + self._pairs_v.sum(axis=0)
        siemens = 1 / (ohm.sum(axis=0) + pack.connection_ohm + ocv_ohm)
        group_ohm = 1 / siemens.sum(axis=1)
        group_source_v = (source_v * siemens).sum(axis=1) * group_ohm
        self._current_a = step.current_for_power_a(load, group_source_v.sum(), group_ohm.sum()) if power else load
        group_v = group_source_v + self._current_a * group_ohm
        cell_a = (group_v[:, None] - source_v) * siemens

        self._soc = self._soc + percent_per_a * cell_a
        self._branch = step.hysteresis_step(self._branch, percent_per_a * cell_a)
        self._pairs_v += ohm[1:] * cell_a
        self._lags += lag_per_a * cell_a
        if thermal:
            temperature_c = thermal.step(temperature_c, surroundings_c, cell_a * (group_v[:, None] - open_v), seconds)
        self._temperature_c = temperature_c
        return PackState(self._current_a, cell_a, group_v, self._soc, temperature_c)
