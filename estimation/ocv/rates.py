"""OCV from constant-current discharges at several rates."""

from collections.abc import Sequence

import numpy as np

from estimation.cc_discharges import Discharge
from estimation.ocv.curve import VOLTMETER_V, OcvCurve, banded_curve
from estimation.rate_fit import extrapolate
from estimation.spec import CellSpec


def ocv_from_rates(discharges: Sequence[Discharge], spec: CellSpec, capacity_ah: float) -> OcvCurve | None:
    if not (found := extrapolate(discharges, capacity_ah)):
        return None
    line, total_ohm = found
    band_v = VOLTMETER_V * spec.series + np.abs(total_ohm) * min(one.current_a for one in discharges) / 2
    return banded_curve(line["method"], capacity_ah, line["soc_percent"], line["voltage_v"], band_v, band_v)
