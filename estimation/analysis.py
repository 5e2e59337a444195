"""What a battery's capacity tests say about it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from estimation.cc_discharges import EMPTY_WITHIN_V, Discharge, find_discharges
from estimation.errors import InputError
from estimation.plain import plain
from estimation.rate_fit import extrapolate, fit_circuit
from estimation.series import Series
from estimation.spec import CellSpec

REFERENCE_C_RATE = 0.2
REFERENCE_C = 25.0
ASSUMED_CURRENT_ACCURACY_PERCENT = 0.5


def check_fit(series: Series, spec: CellSpec) -> None:
    middle_v, top_v = np.percentile(series.voltage_v, [50, 99])
    if middle_v < spec.v_min * spec.series * 0.9 or top_v > (spec.v_max + 0.2) * spec.series:
        raise InputError(
            f"{series.name}: its voltage ({series.voltage_v.min():.4g} to {series.voltage_v.max():.4g} V) does not fit "
            f"{spec.series} {spec.chemistry.upper()} in series ({spec.v_min * spec.series:.4g} to "
            f"{spec.v_max * spec.series:.4g} V). Check the chemistry, series count and voltage limits."
        )


def _temperature_c(samples: Series) -> float | None:
    for channel in (samples.temperature_c, samples.ambient_c):
        if channel is not None and np.isfinite(channel).any():
            return float(np.nanmean(channel))
    return None


def _summary(discharge: Discharge, spec: CellSpec) -> dict[str, Any]:
    charge_ah = np.linspace(0, discharge.capacity_ah, 120)
    return {
        "c_rate": discharge.current_a / spec.rated_ah,
        "capacity_ah": discharge.capacity_ah,
        "energy_wh": np.trapezoid(discharge.samples.voltage_v, discharge.drawn_ah),
        "temperature_c": _temperature_c(discharge.samples),
        "curve": {"charge_ah": charge_ah, "voltage_v": discharge.voltage_at(charge_ah)},
    }


def _budget(discharge: Discharge, spec: CellSpec, accuracy_percent: float | None) -> dict[str, float]:
    """Expanded (95 %) contributions, in percent of the capacity."""
    time_s, temperature_c = discharge.samples.time_s, _temperature_c(discharge.samples)
    return {
        "current accuracy": accuracy_percent or ASSUMED_CURRENT_ACCURACY_PERCENT,
        "sampling": 100 * np.median(np.diff(time_s)) / (time_s[-1] - time_s[0]),
        "temperature": 0.75 if temperature_c is None else 0.15 * abs(temperature_c - REFERENCE_C),
        "rate": abs(np.log(discharge.current_a / spec.rated_ah / REFERENCE_C_RATE)),
        "start and end of the discharge": 0.5,
    }


def _cells(discharge: Discharge) -> dict[str, Any]:
    taps = discharge.samples.cell_voltages_v
    if taps is None or not np.isfinite(taps[-1]).any():
        return {"cells": None, "limiting_cell": None}
    cells = [{"number": number, "end_voltage_v": end_v} for number, end_v in enumerate(taps[-1], start=1)]
    return {"cells": cells, "limiting_cell": np.nanargmin(taps[-1]) + 1}


def analyse(logs: Sequence[Series], spec: CellSpec, *, current_accuracy_percent: float | None = None) -> dict[str, Any]:
    for log in logs:
        check_fit(log, spec)
    found = [discharge for log in logs for discharge in find_discharges(log, spec)]
    full = [discharge for discharge in found if not discharge.set_aside_because]
    if not full:
        why = found[-1].set_aside_because if found else "it holds only charge, rest or a varying load"
        raise InputError(f"{', '.join(log.name for log in logs)}: no full constant-current discharge: {why}.")
    # Of repeats at one rate the last counts, as it follows any conditioning.
    reference = min(reversed(full), key=lambda one: round(abs(one.current_a / spec.rated_ah - REFERENCE_C_RATE), 2))
    summary, budget = _summary(reference, spec), _budget(reference, spec, current_accuracy_percent)
    soh_percent = 100 * reference.capacity_ah / spec.rated_ah
    relative = float(np.linalg.norm(list(budget.values()))) / 100
    ocv, total_ohm = extrapolate(full, reference.capacity_ah) or (None, np.empty(0))
    ecm = fit_circuit(full, ocv["soc_percent"], total_ohm) if ocv else None
    warnings = []
    if ocv is None:
        warnings.append("OCV and the circuit need full discharges at two or more rates.")
    elif ecm is None:
        warnings.append("The circuit cannot be fitted: no discharge shows the step from rest in enough detail.")
    if reference.end_v > spec.v_min + EMPTY_WITHIN_V[True]:
        warnings.append(f"The discharge ended at {reference.end_v:.2f} V a cell, which was taken to be its cut-off.")
    if soh_percent > 110:
        warnings.append(f"It holds {soh_percent:.0f} % of its rating: check the rated capacity.")
    return plain(
        {key: summary[key] for key in ("capacity_ah", "energy_wh", "temperature_c")}
        | {
            "capacity_uncertainty_ah": relative * reference.capacity_ah,
            "soh_percent": soh_percent,
            "soh_uncertainty_percent": relative * soh_percent,
            "soh_basis": f"Capacity at {summary['c_rate']:.2g}C over the rated {spec.rated_ah:g} Ah.",
            "uncertainty_budget": [{"source": source, "percent": percent} for source, percent in budget.items()],
            "discharges": [_summary(discharge, spec) for discharge in full],
            "set_aside": [
                {
                    "c_rate": one.current_a / spec.rated_ah,
                    "capacity_ah": one.capacity_ah,
                    "reason": one.set_aside_because,
                }
                for one in found
                if one.set_aside_because
            ],
            "ocv": ocv,
            "ecm": ecm,
            "r0_ohm": ecm["r0_ohm"][0] if ecm else None,
            **_cells(reference),
            "warnings": warnings,
            "holds": [],
        }
    )
