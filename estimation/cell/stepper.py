"""A cell that is advanced one step at a time, for a caller that chooses each current from the last voltage."""

import numpy as np

from estimation.cell import step
from estimation.cell.diffusion import MODE_GAINS, MODE_RATES
from estimation.cell.model import CellModel, likely_branch
from estimation.cell.tables import REFERENCE_C

# The circuit's tables are read again only after this much change, which makes a step some ten times cheaper.
_STALE_SOC_PERCENT = 0.25
_STALE_K = 0.1
_STALE_C_RATE = 0.02


class SteppedCell:
    def __init__(self, model: CellModel, soc_percent: float = 50.0, ambient_c: float = REFERENCE_C) -> None:
        self.model, self.soc_percent = model, soc_percent
        self.ambient_c = self.temperature_c = ambient_c
        self.branch = likely_branch(soc_percent)
        self.rc_v = [0.0] * model.circuit.pairs
        self._lags_percent = np.zeros_like(MODE_RATES)
        self._surface_percent = soc_percent
        self._read_tables(0.0)

    def _read_tables(self, current_a: float) -> None:
        model = self.model
        resistance_ohm, tau_s = model.circuit.at(self._surface_percent, self.temperature_c, current_a)
        self.r0_ohm: float = resistance_ohm.item(0)
        self._pairs = list(zip(resistance_ohm[1:].tolist(), tau_s.tolist(), model.circuit.saturations_v, strict=True))
        ocv = model.ocv
        self._ocv_v = ocv.at(ocv.soc_percent, self.temperature_c) if ocv.shift else ocv.voltage_v
        self._read_at = self._surface_percent, self.temperature_c, current_a
        self._ocv_at: tuple[float, float] | None = None

    @property
    def source_v(self) -> float:
        """The voltage behind R0: the terminals show `source_v + current_a * r0_ohm`."""
        if self._ocv_at != (self._surface_percent, self.branch):  # It is asked for many times between two steps.
            ocv = self.model.ocv
            voltage_v = np.interp(self._surface_percent, ocv.soc_percent, self._ocv_v)
            if ocv.hysteresis_v is not None:
                voltage_v += self.branch * np.interp(self._surface_percent, ocv.soc_percent, ocv.hysteresis_v)
            self._ocv_at, self._ocv_now_v = (self._surface_percent, self.branch), float(voltage_v)
        return self._ocv_now_v + sum(self.rc_v)

    def carry(self, current_a: float, seconds: float) -> None:
        """Advance by one step under a constant current."""
        model = self.model
        soc_change = step.soc_change_percent(current_a, seconds, model.capacity_ah)
        self.soc_percent += soc_change
        self.branch = step.hysteresis_step(self.branch, float(soc_change))
        self._surface_percent = self.soc_percent
        if model.diffusion:
            diffusion_s = model.diffusion.time_at(self.temperature_c)
            fraction = step.settled_fraction(seconds * MODE_RATES / diffusion_s)
            free, per_a = step.diffusion_step(self._lags_percent, MODE_GAINS, diffusion_s, model.capacity_ah, fraction)
            self._lags_percent = free + per_a * current_a
            lag_percent = float(self._lags_percent.sum())
            self._surface_percent += step.surface_offset_percent(lag_percent, model.diffusion.charge_share)
        soc_percent, temperature_c, read_a = self._read_at
        if (
            abs(self._surface_percent - soc_percent) > _STALE_SOC_PERCENT
            or abs(self.temperature_c - temperature_c) > _STALE_K
            or (len(model.circuit.current_a) > 1 and abs(current_a - read_a) > _STALE_C_RATE * model.capacity_ah)
        ):
            self._read_tables(current_a)
        for index, (r_ohm, tau_s, saturation_v) in enumerate(self._pairs):
            free_v, pair_ohm = step.pair_step(self.rc_v[index], current_a, r_ohm, seconds / tau_s, saturation_v)
            self.rc_v[index] = float(free_v + pair_ohm * current_a)
        if thermal := model.thermal:
            heat_w = current_a * (current_a * self.r0_ohm + sum(self.rc_v))
            self.temperature_c = float(thermal.step(self.temperature_c, self.ambient_c, heat_w, seconds))
