"""A cell that is advanced one step at a time, for a caller that chooses each current from the last voltage."""

import math

import numpy as np

from estimation.cell.diffusion import MODE_GAINS, MODE_RATES
from estimation.cell.model import CellModel, likely_branch
from estimation.cell.saturation import as_linear
from estimation.cell.tables import HYSTERESIS_SPAN_PERCENT, REFERENCE_C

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
        self._pairs = list(zip(resistance_ohm[1:].tolist(), tau_s.tolist(), strict=True))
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
        model = self.model
        moved_percent = current_a * seconds / (36 * model.capacity_ah)
        self.soc_percent += moved_percent
        self.branch = max(-1.0, min(self.branch + moved_percent / HYSTERESIS_SPAN_PERCENT, 1.0))
        self._surface_percent = self.soc_percent
        if model.diffusion:
            diffusion_s = model.diffusion.time_at(self.temperature_c)
            settled = MODE_GAINS * diffusion_s * current_a / model.capacity_ah
            self._lags_percent -= (settled - self._lags_percent) * np.expm1(-seconds * MODE_RATES / diffusion_s)
            self._surface_percent += float(model.diffusion.felt_percent(self._lags_percent.sum()))
        soc_percent, temperature_c, read_a = self._read_at
        if (
            abs(self._surface_percent - soc_percent) > _STALE_SOC_PERCENT
            or abs(self.temperature_c - temperature_c) > _STALE_K
            or (len(model.circuit.current_a) > 1 and abs(current_a - read_a) > _STALE_C_RATE * model.capacity_ah)
        ):
            self._read_tables(current_a)
        for index, (r_ohm, tau_s) in enumerate(self._pairs):
            linear_v, share, settling = current_a * r_ohm, 1.0, -math.expm1(-seconds / tau_s)
            if model.circuit.saturation_v and index == len(self._pairs) - 1:
                share, settling = as_linear(self.rc_v[index], linear_v, seconds / tau_s, model.circuit.saturation_v)
            self.rc_v[index] += (share * linear_v - self.rc_v[index]) * settling
        if thermal := model.thermal:
            heat_w = current_a * (current_a * self.r0_ohm + sum(self.rc_v))
            settled_c = self.ambient_c + heat_w / thermal.cooling_w_per_k
            rate = thermal.cooling_w_per_k / thermal.heat_capacity_j_per_k
            self.temperature_c -= (settled_c - self.temperature_c) * math.expm1(-seconds * rate)
