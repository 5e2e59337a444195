"""A string of equal aged cells: an OCV curve, R0, one RC pair and a thermal mass."""

import math

import numpy as np

from estimation.spec import CellSpec

AMBIENT_C = 25.0
_SOC = np.array([-0.02, 0, 0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 1, 1.05])
_SHARE_OF_WINDOW = np.array([-0.5, 0, 0.25, 0.39, 0.5, 0.58, 0.73, 0.89, 1, 1.1])
_TAU_S = 60.0
_HEAT_CAPACITY_J_PER_K_AH = 25.0
_COOLING_S = 500.0


class SimulatedBattery:
    def __init__(self, spec: CellSpec, soh_percent: float, acir_ohm: float) -> None:
        self.spec, self.acir_ohm = spec, acir_ohm
        self.r0_ohm, self._r1_ohm = 1.3 * acir_ohm, 0.8 * acir_ohm
        self._capacity_as = 36 * soh_percent * spec.rated_ah
        self._ocv_v = spec.series * (spec.v_min + (spec.v_max - spec.v_min) * _SHARE_OF_WINDOW)
        self._soc, self._rc_v, self.temperature_c = 0.5, 0.0, AMBIENT_C

    @property
    def source_v(self) -> float:
        """The voltage behind R0."""
        return float(np.interp(self._soc, _SOC, self._ocv_v)) + self._rc_v

    def carry(self, current_a: float, seconds: float) -> None:
        self._soc += current_a * seconds / self._capacity_as
        self._rc_v += (current_a * self._r1_ohm - self._rc_v) * -math.expm1(-seconds / _TAU_S)
        heat_w = current_a * (current_a * self.r0_ohm + self._rc_v)
        warming = heat_w / (_HEAT_CAPACITY_J_PER_K_AH * self.spec.rated_ah * self.spec.series)
        self.temperature_c += (warming - (self.temperature_c - AMBIENT_C) / _COOLING_S) * seconds
