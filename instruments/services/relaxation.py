"""How far a battery's voltage can move while it stands: by relaxing, by self-discharge and by another meter's error.

From its last known voltage V, with currents as magnitudes and the chemistry's typical OCV curve:

    I      = max of I(t) / (1 + sqrt((t_end - t) / 60 s)), for charge and for discharge
    V_up   = V + 3 R I_discharge
    V_down = V - 3 R I_charge
    high   = OCV(SOC(V_up) + 3 % + 5 % min(discharge C-rate, 1)) + margin
    low    = OCV(SOC(V_down) - 3 % - 5 % min(charge C-rate, 1) - 3 % a month) - margin

R is the median dV/dI at the log's steps in current. The band is a rule of thumb of this project, wide on purpose: it
only has to tell that another battery is on the leads.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import TypeAdapter

from estimation.cell.typical import typical_ocv
from estimation.series import Series
from estimation.spec import CellSpec

# Per cell: for another instrument and a typed value, and for the same instrument on the same leads.
MARGIN_V, SAME_CHANNEL_MARGIN_V = 0.1, 0.03
# Near full and near empty a little charge moves the voltage far, so the band is also widened along the OCV curve.
_SLACK_PERCENT = 3.0
_SELF_DISCHARGE_PERCENT_A_MONTH = 3.0
_MONTH_S = 30.44 * 86400
# All of a battery's polarisation, as a multiple of its first step in voltage.
_POLARISATION_OVER_STEP = 3.0
# An aged cell's resistance times its capacity, where no step in the current shows it.
_AGED_OHM_AH = 0.15
_FADES_IN_S = 60.0


@dataclass(frozen=True)
class KnownVoltage:
    voltage_v: float
    # Unix time.
    at_s: float
    source: str
    # The largest recent currents, faded by the time since. Both are zero or more.
    charge_a: float = 0.0
    discharge_a: float = 0.0
    resistance_ohm: float | None = None
    cells_v: tuple[float, ...] = ()

    @classmethod
    def at_end_of(cls, log: Series, at_s: float, source: str, spec: CellSpec) -> Self:
        faded_a = log.current_a / (1 + np.sqrt(np.abs(log.time_s[-1] - log.time_s) / _FADES_IN_S))
        steps_a, steps_v = np.diff(log.current_a), np.diff(log.voltage_v)
        edges = (np.abs(steps_a) > 0.05 * spec.rated_ah) & (steps_a * steps_v > 0)
        ohm = float(np.median(steps_v[edges] / steps_a[edges])) if edges.any() else None
        cells_v = () if log.cell_voltages_v is None else tuple(map(float, log.cell_voltages_v[-1]))
        recent_a = max(float(faded_a.max()), 0), max(-float(faded_a.min()), 0)
        return cls(float(log.voltage_v[-1]), at_s, source, *recent_a, ohm, cells_v)

    @classmethod
    def load(cls, stored: dict[str, Any]) -> "KnownVoltage":
        return _ADAPTER.validate_python(stored)

    def dump(self) -> dict[str, Any]:
        return _ADAPTER.dump_python(self, mode="json")

    def band_v(self, spec: CellSpec, now_s: float, margin_v: float = MARGIN_V) -> tuple[float, float]:
        """The lowest and highest rest voltage that the same battery can show now."""
        ocv, ohm = typical_ocv(spec), self.resistance_ohm or _AGED_OHM_AH * spec.series / spec.rated_ah
        lost_percent = _SELF_DISCHARGE_PERCENT_A_MONTH * max(now_s - self.at_s, 0) / _MONTH_S
        window = (ocv.soc_percent >= 0) & (ocv.soc_percent <= 100)
        socs, volts = ocv.soc_percent[window], ocv.voltage_v[window]

        def moved(current_a: float, percent: float) -> float:
            relaxed_v = self.voltage_v + _POLARISATION_OVER_STEP * current_a * ohm
            # A load leaves the electrodes' surface fuller or emptier than their bulk.
            percent += 5 * float(np.clip(current_a / spec.rated_ah, -1, 1))
            shifted_v = float(np.interp(np.interp(relaxed_v, volts, socs) + percent, socs, volts))
            return max(shifted_v, relaxed_v) if percent > 0 else min(shifted_v, relaxed_v)

        low_v, high_v = moved(-self.charge_a, -_SLACK_PERCENT - lost_percent), moved(self.discharge_a, _SLACK_PERCENT)
        return low_v - margin_v * spec.series, high_v + margin_v * spec.series


_ADAPTER = TypeAdapter(KnownVoltage)
