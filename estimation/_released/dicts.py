"""Results as dicts, which are records today."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from estimation.c_rates import rate_statistics, rate_stress, tally_rates
from estimation.cc_discharges import Discharge
from estimation.cell.discharge_circuit import fit_discharge_circuit
from estimation.ocv.curve import OcvCurve
from estimation.ocv.dqdv import dqdv_of
from estimation.plain import plain
from estimation.series import FloatArray
from estimation.spec import CellSpec
from estimation.taps.diagnosis import diagnose_string


def _as_dict(record: Any) -> Any:
    """Dataclasses become dicts and tuples lists. Arrays and numbers stay as they are."""
    if is_dataclass(record) and not isinstance(record, type):
        return {field.name: _as_dict(getattr(record, field.name)) for field in fields(record)}
    return [_as_dict(item) for item in record] if isinstance(record, tuple) else record


def summarise_use(c_rate: FloatArray, seconds: FloatArray) -> dict[str, Any]:
    """Statistics and rating from C-rates alone, with all charge counted as regeneration."""
    tally = tally_rates(c_rate, seconds, np.zeros(len(c_rate), bool), np.array([0]))
    statistics = rate_statistics({name: values[0] for name, values in tally.items()})
    return plain(statistics | rate_stress(statistics))


def circuit_from_discharges(discharges: Sequence[Discharge], ocv: OcvCurve, rated_ah: float) -> dict[str, Any] | None:
    """`fit_discharge_circuit` as a dict."""
    return _as_dict(fit_discharge_circuit(discharges, ocv, rated_ah))


def incremental_capacity(discharge: Discharge, spec: CellSpec, capacity_ah: float) -> dict[str, Any]:
    """`dqdv_of` as a dict."""
    return _as_dict(dqdv_of(discharge, spec, capacity_ah))


def diagnose_cells(reference: Discharge, discharges: Sequence[Discharge], spec: CellSpec) -> dict[str, Any]:
    """`diagnose_string` as a dict."""
    return _as_dict(diagnose_string(reference, discharges, spec))
