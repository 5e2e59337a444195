"""What a battery's capacity tests say about it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from estimation.budgets import REFERENCE_C, Budget, resistance_budget
from estimation.capacity_budget import ASSUMED_CURRENT_ACCURACY_PERCENT, REFERENCE_C_RATE, capacity_budget
from estimation.cc_discharges import (
    EMPTY_WITHIN_V,
    Discharge,
    best_of_repeats,
    find_discharges,
    one_per_rate,
    repeats_of,
)
from estimation.cell.discharge_circuit import circuit_from_discharges
from estimation.cell.logged_pulses import logged_pulses, standard_pulse
from estimation.errors import InputError
from estimation.ocv.choice import OCV_METHODS, estimate_ocv
from estimation.ocv.curve import OcvCurve
from estimation.ocv.dqdv import incremental_capacity
from estimation.ocv.forms import FORMULAS, can_fit, fit_form
from estimation.ocv.rates import ocv_from_line
from estimation.plain import plain
from estimation.series import Series
from estimation.spec import CellSpec
from estimation.taps.diagnosis import diagnose_cells
from estimation.taps.readings import dead_taps

__all__ = [
    "ASSUMED_CURRENT_ACCURACY_PERCENT",
    "REFERENCE_C",
    "REFERENCE_C_RATE",
    "analyse",
    "check_capacity_test",
    "check_fit",
]

# A term of the capacity's budget above this is a fault of the test that a second one could put right.
NOTABLE_PERCENT = 2.0
# Shares of the capacity by which another test may fall short: as a repeat, and for each further 1C.
REPEATS_WITHIN = 0.06
LOSS_PER_C = 0.3


def check_fit(series: Series, spec: CellSpec) -> None:
    middle_v, top_v = np.percentile(series.voltage_v, [50, 99])
    if middle_v < spec.v_min * spec.series * 0.9 or top_v > (spec.v_max + 0.2) * spec.series:
        raise InputError(
            f"{series.name}: its voltage ({series.voltage_v.min():.4g} to {series.voltage_v.max():.4g} V) does not fit "
            f"{spec.series} {spec.chemistry.upper()} in series ({spec.v_min * spec.series:.4g} to "
            f"{spec.v_max * spec.series:.4g} V). Check the chemistry, series count and voltage limits."
        )


def _discharges(logs: Sequence[Series], spec: CellSpec) -> tuple[list[Discharge], list[Discharge], list[int]]:
    """The full ones, of which there is at least one, those set aside, and the index of each full one's log."""
    for log in logs:
        check_fit(log, spec)
    by_log = [list(find_discharges(log, spec)) for log in logs]
    found = [discharge for of_log in by_log for discharge in of_log]
    full = [discharge for discharge in found if not discharge.set_aside_because]
    if not full:
        why = found[-1].set_aside_because if found else "it holds only charge, rest or a varying load"
        raise InputError(f"{', '.join(log.name for log in logs)}: no full constant-current discharge: {why}.")
    origins = [index for index, of_log in enumerate(by_log) for one in of_log if not one.set_aside_because]
    return full, [discharge for discharge in found if discharge.set_aside_because], origins


def check_capacity_test(logs: Sequence[Series], spec: CellSpec) -> None:
    """Refuse what `analyse` would refuse, without fitting anything."""
    _discharges(logs, spec)


def _summary(discharge: Discharge, spec: CellSpec) -> dict[str, Any]:
    charge_ah = np.linspace(0, discharge.capacity_ah, 120)
    return {
        "c_rate": discharge.current_a / spec.rated_ah,
        "capacity_ah": discharge.capacity_ah,
        "energy_wh": np.trapezoid(discharge.samples.voltage_v, discharge.drawn_ah),
        "temperature_c": discharge.mean_temperature_c,
        "curve": {"charge_ah": charge_ah, "voltage_v": discharge.voltage_at(charge_ah)},
    }


def _capacity(reference: Discharge, budget: Budget, spec: CellSpec) -> dict[str, Any]:
    summary, soh_percent = _summary(reference, spec), 100 * reference.capacity_ah / spec.rated_ah
    return {key: summary[key] for key in ("capacity_ah", "energy_wh", "temperature_c")} | {
        "capacity_uncertainty_ah": budget.of(reference.capacity_ah),
        "energy_uncertainty_wh": budget.of(summary["energy_wh"]),
        "soh_percent": soh_percent,
        "soh_uncertainty_percent": budget.of(soh_percent),
        "soh_basis": f"Capacity at {summary['c_rate']:.2g}C over the rated {spec.rated_ah:g} Ah.",
        "uncertainty_budget": budget.rows(),
    }


def _capacity_warnings(reference: Discharge, budget: Budget, spec: CellSpec) -> Iterator[str]:
    if reference.end_v > spec.v_min + EMPTY_WITHIN_V[True]:
        yield f"The discharge ended at {reference.end_v:.2f} V a cell, which was taken to be its cut-off."
    if (soh_percent := 100 * reference.capacity_ah / spec.rated_ah) > 110:
        yield f"It holds {soh_percent:.0f} % of its rating: check the rated capacity."
    if reference.resumed_at:
        yield "The discharge was paused and resumed. Its parts are counted together."
    if reference.gap_doubt_ah:
        yield "The log of the discharge has a gap. Charge in it counts only if the voltage went on falling."
    if reference.tail_ah > 0.002 * reference.capacity_ah:
        yield f"A further {reference.tail_ah:.3g} Ah, drawn after the constant current, is not counted as capacity."
    for row in budget.rows():
        if row["percent"] > NOTABLE_PERCENT:
            yield f"The capacity's uncertainty includes {row['percent']:.1f} % for: {row['source']}."


def _ocv_forms(ocv: OcvCurve | None, spec: CellSpec) -> list[dict[str, Any]] | None:
    """Parameters and errors are one cell's. `voltage_v` is at the terminals, at the SOCs of `ocv`."""
    if ocv is None or not can_fit(ocv.soc_percent, ocv.voltage_v / spec.series):
        return None
    forms = [fit_form(name, ocv.soc_percent, ocv.voltage_v / spec.series) for name in FORMULAS]
    return [plain(form) | {"voltage_v": spec.series * form.voltage_v(ocv.soc_percent)} for form in forms]


def _circuit(ecm: dict[str, Any] | None, reference: Discharge, accuracy_percent: float | None) -> dict[str, Any]:
    if ecm is None:
        return dict.fromkeys(("ecm", "r0_ohm", "r0_uncertainty_ohm", "resistance_budget", "impedance_1khz_ohm"))
    r0_ohm = ecm["r0_ohm"][0]
    budget = resistance_budget(
        "r0_ohm",
        r0_ohm,
        accuracy_percent=accuracy_percent,
        temperature_c=reference.start_temperature_c,
        extra={"sampling and fit": 100 * ecm["r0_uncertainty_ohm"] / r0_ohm},
    )
    return {
        "ecm": ecm,
        "r0_ohm": r0_ohm,
        "r0_uncertainty_ohm": budget.of(r0_ohm),
        "resistance_budget": budget.rows(),
        "impedance_1khz_ohm": ecm["impedance_1khz_ohm"],
    }


def _dc_resistances(logs: Sequence[Series], spec: CellSpec, capacity_ah: float) -> dict[str, Any]:
    pulses = logged_pulses(logs, spec, capacity_ah, fitted=False)
    found = {kind: standard_pulse(pulses, kind, spec) for kind in ("dcr_10s_ohm", "dcr_two_tier_ohm")}
    conditions = {
        kind: {"soc_percent": pulse.soc_percent, "temperature_c": pulse.temperature_c, "current_a": pulse.current_a}
        for kind, pulse in found.items()
        if pulse
    }
    return {kind: pulse.ohm if pulse else None for kind, pulse in found.items()} | {"dcr_conditions": conditions}


def _holds(reference: Discharge, spec: CellSpec) -> Iterator[str]:
    for number in dead_taps(reference.samples, spec):
        yield f"Tap {number} reads almost no voltage: its lead is broken or its cell is dead."


def _contradictions(
    reference: Discharge, full: Sequence[Discharge], origins: Sequence[int], spec: CellSpec
) -> Iterator[str]:
    """Another test that gave far less than its rate explains: one of the two is old, or of another battery."""
    own = next(origin for one, origin in zip(full, origins, strict=True) if one is reference)
    for origin in sorted(set(origins) - {own}):
        last = [one for one, its in zip(full, origins, strict=True) if its == origin][-1]
        faster_c = max(last.current_a - reference.current_a, 0) / spec.rated_ah
        comparable = faster_c <= 1 and (last.mean_temperature_c or REFERENCE_C) >= REFERENCE_C - 10
        if comparable and last.capacity_ah < reference.capacity_ah * (1 - REPEATS_WITHIN - LOSS_PER_C * faster_c):
            yield (
                f"{last.samples.name} gave {last.capacity_ah:.4g} Ah and {reference.samples.name} "
                f"{reference.capacity_ah:.4g} Ah, which their rates do not explain. Leave out the one that is wrong."
            )


def analyse(
    logs: Sequence[Series], spec: CellSpec, *, current_accuracy_percent: float | None = None, ocv_method: str = "auto"
) -> dict[str, Any]:
    full, set_aside, origins = _discharges(logs, spec)
    nearest = min(full, key=lambda one: abs(one.current_a / spec.rated_ah - REFERENCE_C_RATE))
    reference = best_of_repeats(repeats_of(nearest, full))
    budget = capacity_budget(reference, spec, current_accuracy_percent, full)
    ocv = estimate_ocv(logs, spec, ocv_method, reference.capacity_ah, full)
    ecm = circuit_from_discharges(full, ocv, spec.rated_ah) if ocv else None
    warnings = list(_capacity_warnings(reference, budget, spec))
    if ocv is None:
        warnings.append(f"OCV and the circuit need {OCV_METHODS[ocv_method]}.")
    else:
        warnings += ocv.warnings
        if ecm is None:
            warnings.append("The circuit cannot be fitted: no discharge shows the step from rest in enough detail.")
    return plain(
        {
            **_capacity(reference, budget, spec),
            "discharges": [_summary(discharge, spec) for discharge in full],
            "set_aside": [
                {
                    "c_rate": one.current_a / spec.rated_ah,
                    "capacity_ah": one.capacity_ah,
                    "reason": one.set_aside_because,
                }
                for one in set_aside
            ],
            "ocv": ocv,
            "ocv_line": ocv_from_line(full, spec, reference.capacity_ah),
            "ocv_forms": _ocv_forms(ocv, spec),
            "dqdv": incremental_capacity(one_per_rate(full)[0], spec, reference.capacity_ah),
            **_circuit(ecm, reference, current_accuracy_percent),
            **_dc_resistances(logs, spec, reference.capacity_ah),
            **diagnose_cells(reference, full, spec),
            "warnings": warnings,
            "holds": [*_holds(reference, spec), *_contradictions(reference, full, origins, spec)],
        }
    )
