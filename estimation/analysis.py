"""What a battery's capacity tests say about it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estimation.budgets import REFERENCE_C, Budget, CurrentAccuracy, resistance_budget
from estimation.capacity_budget import ASSUMED_CURRENT_ACCURACY_PERCENT, REFERENCE_C_RATE, capacity_budget
from estimation.cc_discharges import (
    EMPTY_WITHIN_V,
    Discharge,
    best_of_repeats,
    find_discharges,
    one_per_rate,
    repeats_of,
)
from estimation.cell.discharge_circuit import DischargeCircuit, fit_discharge_circuit
from estimation.cell.logged_pulses import logged_pulses, standard_pulse
from estimation.errors import InputError
from estimation.messages import Message
from estimation.ocv.choice import OCV_METHODS, estimate_ocv
from estimation.ocv.curve import OcvCurve
from estimation.ocv.dqdv import dqdv_of
from estimation.ocv.forms import FORMULAS, can_fit, fit_form
from estimation.ocv.rates import ocv_from_line
from estimation.results import Analysis, DischargeCurve, FullDischarge, OcvForm, PulseConditions, SetAside
from estimation.series import Series
from estimation.spec import CellSpec
from estimation.taps.diagnosis import diagnose_string
from estimation.taps.readings import dead_taps
from estimation.wording import CapacityHold, CapacityWarning, OcvWarning

__all__ = [
    "ASSUMED_CURRENT_ACCURACY_PERCENT",
    "REFERENCE_C",
    "REFERENCE_C_RATE",
    "analyse",
    "analyse_tests",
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


def _summary(discharge: Discharge, spec: CellSpec) -> FullDischarge:
    charge_ah = np.linspace(0, discharge.capacity_ah, 120)
    return FullDischarge(
        c_rate=discharge.current_a / spec.rated_ah,
        capacity_ah=discharge.capacity_ah,
        energy_wh=float(np.trapezoid(discharge.samples.voltage_v, discharge.drawn_ah)),
        temperature_c=discharge.mean_temperature_c,
        curve=DischargeCurve(charge_ah, discharge.voltage_at(charge_ah)),
    )


def _capacity_warnings(reference: Discharge, budget: Budget, spec: CellSpec) -> Iterator[Message]:
    if reference.end_v > spec.v_min + EMPTY_WITHIN_V[True]:
        yield CapacityWarning.CUT_OFF_ASSUMED(end_v=reference.end_v)
    if (soh_percent := 100 * reference.capacity_ah / spec.rated_ah) > 110:
        yield CapacityWarning.ABOVE_RATING(soh_percent=soh_percent)
    if reference.resumed_at:
        yield CapacityWarning.PAUSED()
    if reference.gap_doubt_ah:
        yield CapacityWarning.GAP()
    if reference.tail_ah > 0.002 * reference.capacity_ah:
        yield CapacityWarning.TAIL(tail_ah=reference.tail_ah)
    for term in budget.terms():
        if term.percent > NOTABLE_PERCENT:
            yield CapacityWarning.LARGE_TERM(percent=term.percent, source=term.source)


def _ocv_forms(ocv: OcvCurve | None, spec: CellSpec) -> tuple[OcvForm, ...] | None:
    if ocv is None or not can_fit(ocv.soc_percent, ocv.voltage_v / spec.series):
        return None
    forms = (fit_form(name, ocv.soc_percent, ocv.voltage_v / spec.series) for name in FORMULAS)
    return tuple(OcvForm(**vars(form), voltage_v=spec.series * form.voltage_v(ocv.soc_percent)) for form in forms)


def _with_circuit(
    analysis: Analysis, ecm: DischargeCircuit | None, reference: Discharge, accuracy: CurrentAccuracy
) -> Analysis:
    if ecm is None:
        return analysis
    r0_ohm = float(ecm.r0_ohm[0])
    budget = resistance_budget(
        "r0_ohm",
        r0_ohm,
        accuracy_percent=accuracy.reading_percent,
        temperature_c=reference.start_temperature_c,
        extra={"sampling and fit": 100 * ecm.r0_uncertainty_ohm / r0_ohm},
    )
    return replace(
        analysis,
        ecm=ecm,
        r0_ohm=r0_ohm,
        r0_uncertainty_ohm=budget.of(r0_ohm),
        r0_soc_percent=100.0,
        resistance_budget=budget.terms(),
        impedance_1khz_ohm=ecm.impedance_1khz_ohm,
    )


def _with_dc_resistances(analysis: Analysis, logs: Sequence[Series], spec: CellSpec) -> Analysis:
    pulses = logged_pulses(logs, spec, analysis.capacity_ah, fitted=False)
    ten_s, two_tier = (standard_pulse(pulses, kind, spec) for kind in ("dcr_10s_ohm", "dcr_two_tier_ohm"))
    return replace(
        analysis,
        dcr_10s_ohm=ten_s.ohm if ten_s else None,
        dcr_two_tier_ohm=two_tier.ohm if two_tier else None,
        dcr_conditions={
            pulse.kind: PulseConditions(pulse.soc_percent, pulse.temperature_c, pulse.current_a)
            for pulse in filter(None, (ten_s, two_tier))
        },
    )


def _contradictions(
    reference: Discharge, full: Sequence[Discharge], origins: Sequence[int], spec: CellSpec
) -> Iterator[Message]:
    """Another test that gave far less than its rate explains: one of the two is old, or of another battery."""
    own = next(origin for one, origin in zip(full, origins, strict=True) if one is reference)
    for origin in sorted(set(origins) - {own}):
        last = [one for one, its in zip(full, origins, strict=True) if its == origin][-1]
        faster_c = max(last.current_a - reference.current_a, 0) / spec.rated_ah
        comparable = faster_c <= 1 and (last.mean_temperature_c or REFERENCE_C) >= REFERENCE_C - 10
        if comparable and last.capacity_ah < reference.capacity_ah * (1 - REPEATS_WITHIN - LOSS_PER_C * faster_c):
            yield CapacityHold.CONTRADICTED(
                other=last.samples.name,
                other_ah=last.capacity_ah,
                graded=reference.samples.name,
                graded_ah=reference.capacity_ah,
            )


def analyse_tests(
    logs: Sequence[Series], spec: CellSpec, *, accuracies: Sequence[CurrentAccuracy] = (), ocv_method: str = "auto"
) -> Analysis:
    """`logs` are oldest first. `accuracies` has that of each log's cycler, or is empty."""
    full, set_aside, origins = _discharges(logs, spec)
    nearest = min(full, key=lambda one: abs(one.current_a / spec.rated_ah - REFERENCE_C_RATE))
    reference = best_of_repeats(repeats_of(nearest, full))
    accuracy = accuracies[origins[full.index(reference)]] if accuracies else CurrentAccuracy()
    budget = capacity_budget(reference, spec, accuracy.reading_percent, full)
    ocv = estimate_ocv(logs, spec, ocv_method, reference.capacity_ah, full)
    ecm = fit_discharge_circuit(full, ocv, spec.rated_ah) if ocv else None
    warnings = list(_capacity_warnings(reference, budget, spec))
    if ocv is None:
        warnings.append(OcvWarning.NO_CURVE(needs=OCV_METHODS[ocv_method]))
    else:
        warnings += ocv.warnings
        if ecm is None:
            warnings.append(OcvWarning.NO_CIRCUIT())
    summary, soh_percent = _summary(reference, spec), 100 * reference.capacity_ah / spec.rated_ah
    dead = (CapacityHold.DEAD_TAP(number=number) for number in dead_taps(reference.samples, spec))
    analysis = Analysis(
        capacity_ah=summary.capacity_ah,
        energy_wh=summary.energy_wh,
        temperature_c=summary.temperature_c,
        capacity_uncertainty_ah=budget.of(summary.capacity_ah),
        energy_uncertainty_wh=budget.of(summary.energy_wh),
        soh_percent=soh_percent,
        soh_uncertainty_percent=budget.of(soh_percent),
        soh_low_percent=soh_percent - budget.of(soh_percent),
        soh_high_percent=soh_percent + budget.of(soh_percent),
        soh_basis=f"Capacity at {summary.c_rate:.2g}C over the rated {spec.rated_ah:g} Ah.",
        uncertainty_budget=budget.terms(),
        discharges=tuple(_summary(discharge, spec) for discharge in full),
        set_aside=tuple(
            SetAside(one.current_a / spec.rated_ah, one.capacity_ah, one.set_aside_because)
            for one in set_aside
            if one.set_aside_because
        ),
        ocv=ocv,
        ocv_line=ocv_from_line(full, spec, reference.capacity_ah),
        ocv_forms=_ocv_forms(ocv, spec),
        dqdv=dqdv_of(one_per_rate(full)[0], spec, reference.capacity_ah),
        warnings=tuple(warnings),
        holds=(*dead, *_contradictions(reference, full, origins, spec)),
        **vars(diagnose_string(reference, full, spec)),
    )
    return _with_dc_resistances(_with_circuit(analysis, ecm, reference, accuracy), logs, spec)


def analyse(
    logs: Sequence[Series], spec: CellSpec, *, current_accuracy_percent: float | None = None, ocv_method: str = "auto"
) -> dict[str, Any]:
    """`analyse_tests` as JSON data, with one accuracy for every log."""
    accuracies = [CurrentAccuracy(current_accuracy_percent)] * len(logs)
    return analyse_tests(logs, spec, accuracies=accuracies, ocv_method=ocv_method).as_json()
