"""The analysis of a battery's capacity tests.

    SOH = 100 Q / rated capacity,    energy = ∫ V dQ

Q is the charge of the reference discharge. `capacity_tests` finds the discharges, `capacity_budget` gives each an
uncertainty budget, and `capacity_bounds` chooses the reference and bounds Q. The OCV, the equivalent circuit and the
findings on single cells come from the same discharges.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from estimation.budgets import (
    REFERENCE_C_RATE,
    REFERENCE_SOC_PERCENT,
    Budget,
    CurrentAccuracy,
    resistance_budget,
)
from estimation.capacity_bounds import CapacityBounds, combine
from estimation.capacity_budget import budgeted_test
from estimation.capacity_tests import discharges_of, is_evidence
from estimation.cc_discharges import CUT_OFF_TOLERANCE_V, SAME_TEMPERATURE_K, Discharge, one_per_rate
from estimation.cell.discharge_circuit import DischargeCircuit, fit_discharge_circuit
from estimation.cell.logged_pulses import logged_pulses, standard_pulse
from estimation.messages import Message
from estimation.ocv.choice import OCV_METHODS, estimate_ocv
from estimation.ocv.curve import OcvCurve
from estimation.ocv.dqdv import dqdv_of
from estimation.ocv.forms import FORMULAS, can_fit, fit_form
from estimation.ocv.rates import ocv_from_line
from estimation.results import Analysis, DischargeCurve, FullDischarge, OcvForm, PulseConditions, SetAside
from estimation.series import Series
from estimation.shortfall import load_drop_v
from estimation.spec import CellSpec
from estimation.taps.diagnosis import diagnose_string
from estimation.taps.readings import dead_taps
from estimation.two_stage import least_energy_lost_wh
from estimation.ungraded_charge import ungraded_charge_holds
from estimation.wording import CapacityHold, CapacityWarning, OcvWarning, Retest, UnderstatedBecause

# A term of the capacity's budget above this draws a warning, since a better test could remove it.
NOTABLE_PERCENT = 2.0
# An aged cell's overpotential at 1C, for a log with no rest to measure it from.
_ASSUMED_DROP_V = 0.15


def check_capacity_test(logs: Sequence[Series], spec: CellSpec) -> None:
    """Refuse what `analyse` would refuse, without fitting anything."""
    discharges_of(logs, spec)


def _full_discharge(discharge: Discharge, spec: CellSpec) -> FullDischarge:
    charge_ah = np.linspace(0, discharge.capacity_ah, 120)
    return FullDischarge(
        c_rate=discharge.current_a / spec.rated_ah,
        capacity_ah=discharge.capacity_ah,
        energy_wh=float(np.trapezoid(discharge.samples.voltage_v, discharge.drawn_ah)),
        temperature_c=discharge.mean_temperature_c,
        curve=DischargeCurve(charge_ah, discharge.voltage_at(charge_ah)),
    )


def _capacity_warnings(reference: Discharge, budget: Budget, spec: CellSpec) -> Iterator[Message]:
    if reference.end_v > spec.v_min + CUT_OFF_TOLERANCE_V:
        yield CapacityWarning.CUT_OFF_ASSUMED(end_v=reference.end_v)
    if (soh_percent := 100 * reference.capacity_ah / spec.rated_ah) > 110:
        yield CapacityWarning.ABOVE_RATING(soh_percent=soh_percent)
    if reference.resumed_at:
        yield CapacityWarning.PAUSED()
    if reference.gap_uncertainty_ah:
        yield CapacityWarning.GAP()
    if reference.tail_ah > 0.002 * reference.capacity_ah:
        yield CapacityWarning.TAIL(tail_ah=reference.tail_ah)
    if reference.past_cut_off_ah > 0.002 * reference.capacity_ah:
        yield CapacityWarning.PAST_CUT_OFF(past_ah=reference.past_cut_off_ah, v_min=spec.v_min)
    if fast := reference.first_stage:
        fast_c_rate, c_rate = fast.current_a / spec.rated_ah, reference.current_a / spec.rated_ah
        yield CapacityWarning.TWO_STAGE(fast_c_rate=fast_c_rate, c_rate=c_rate)
    for term in budget.terms():
        if term.percent > NOTABLE_PERCENT and not term.upper_bound_only:
            yield CapacityWarning.LARGE_TERM(percent=term.percent, source=term.source)


def _ocv_forms(ocv: OcvCurve, spec: CellSpec) -> tuple[OcvForm, ...] | None:
    if not can_fit(ocv.soc_percent, ocv.voltage_v / spec.series):
        return None
    forms = (fit_form(name, ocv.soc_percent, ocv.voltage_v / spec.series) for name in FORMULAS)
    return tuple(OcvForm(**vars(form), voltage_v=spec.series * form.voltage_v(ocv.soc_percent)) for form in forms)


def _with_circuit(
    analysis: Analysis, ecm: DischargeCircuit | None, reference: Discharge, accuracy: CurrentAccuracy
) -> Analysis:
    if ecm is None:
        return replace(analysis, warnings=(*analysis.warnings, OcvWarning.NO_CIRCUIT()))
    at_half_charge = ecm.r0_measured_at_percent[0] <= REFERENCE_SOC_PERCENT
    soc_percent = REFERENCE_SOC_PERCENT if at_half_charge else ecm.r0_measured_at_percent[0]
    r0_ohm = float(np.interp(soc_percent, ecm.soc_percent, ecm.r0_ohm))
    budget = resistance_budget(
        "r0_ohm",
        r0_ohm,
        accuracy_percent=accuracy.reading_percent,
        temperature_c=reference.start_temperature_c,
        soc_percent=soc_percent if at_half_charge else None,
        extra={"sampling and fit": 100 * ecm.r0_uncertainty_ohm / r0_ohm},
    )
    return replace(
        analysis,
        ecm=ecm,
        r0_ohm=r0_ohm,
        r0_uncertainty_ohm=budget.of(r0_ohm),
        r0_soc_percent=soc_percent,
        r0_temperature_c=reference.start_temperature_c,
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


def _capacity_analysis(bounds: CapacityBounds, found: Sequence[Discharge], spec: CellSpec) -> Analysis:
    reference, budget = bounds.reference.discharge, bounds.reference.budget
    summary, percent_per_ah = _full_discharge(reference, spec), 100 / spec.rated_ah
    mean_v, bounded = summary.energy_wh / summary.capacity_ah, math.isfinite(bounds.high_ah)
    because = bounds.reference.understated_because
    # Load and cold lower the voltage as well as the charge. The drop grows to about twice its first step.
    sag_v = 2 * spec.series * (load_drop_v(reference, spec) or 0.0) if because else 0.0
    if fast := reference.first_stage:
        sag_v = max(sag_v, 2 * spec.series * (load_drop_v(fast, spec) or _ASSUMED_DROP_V))
    warnings = [*_capacity_warnings(reference, budget, spec), *bounds.warnings]
    if bounds.high_ah > (1 + NOTABLE_PERCENT / 100) * summary.capacity_ah and because:
        warnings.append(CapacityWarning.UNDERSTATED(because=" and ".join(because)))
    if bounds.contradictions:
        because = (*because, UnderstatedBecause.CONTRADICTED())
    retest = Retest.REFERENCE_TEST(v_max=spec.v_max, v_min=spec.v_min, current_a=REFERENCE_C_RATE * spec.rated_ah)
    dead = (CapacityHold.DEAD_TAP(number=number) for number in dead_taps(reference.samples, spec))
    return Analysis(
        capacity_ah=summary.capacity_ah,
        energy_wh=summary.energy_wh,
        temperature_c=summary.temperature_c,
        capacity_uncertainty_ah=budget.of(summary.capacity_ah),
        energy_uncertainty_wh=budget.of(summary.energy_wh),
        soh_percent=percent_per_ah * summary.capacity_ah,
        soh_uncertainty_percent=percent_per_ah * budget.of(summary.capacity_ah),
        soh_low_percent=percent_per_ah * bounds.low_ah,
        soh_high_percent=percent_per_ah * bounds.high_ah if bounded else None,
        energy_high_wh=(mean_v + sag_v) * bounds.high_ah if bounded else None,
        understated_because=because,
        retest=retest if because else None,
        soh_basis=f"Capacity at {summary.c_rate:.2g}C over the rated {spec.rated_ah:g} Ah.",
        first_stage_c_rate=fast.current_a / spec.rated_ah if fast else None,
        energy_lost_wh=0.0 if because else least_energy_lost_wh(reference, spec),
        uncertainty_budget=budget.terms(),
        discharges=tuple(_full_discharge(one, spec) for one in found if one is reference or not one.set_aside_because),
        set_aside=tuple(
            SetAside(one.current_a / spec.rated_ah, one.capacity_ah, one.set_aside_because)
            for one in found
            if one.set_aside_because and one is not reference
        ),
        warnings=tuple(warnings),
        holds=(*dead, *ungraded_charge_holds(reference, spec), *bounds.contradictions),
    )


def _comparable_discharges(bounds: CapacityBounds) -> list[Discharge]:
    """The full discharges at one current that ran at about the temperature of the reference."""
    reference = bounds.reference.discharge
    full = (one for one in bounds.current if not one.set_aside_because)
    return [one.first_stage or one for one in full if one.began_within(SAME_TEMPERATURE_K, reference)]


def _with_ocv(
    analysis: Analysis, logs: Sequence[Series], full: Sequence[Discharge], spec: CellSpec, method: str
) -> Analysis:
    ocv = estimate_ocv(logs, spec, method, analysis.capacity_ah, full)
    if ocv is None:
        return replace(analysis, warnings=(*analysis.warnings, OcvWarning.NO_CURVE(needs=OCV_METHODS[method])))
    return replace(
        analysis,
        ocv=ocv,
        ocv_line=ocv_from_line(full, spec, analysis.capacity_ah),
        ocv_forms=_ocv_forms(ocv, spec),
        warnings=(*analysis.warnings, *ocv.warnings),
    )


def analyse_tests(
    logs: Sequence[Series], spec: CellSpec, *, accuracies: Sequence[CurrentAccuracy] = (), ocv_method: str = "auto"
) -> Analysis:
    """Capacity, SOH, OCV, circuit and cell findings, from `logs` given oldest first.

    `accuracies` has that of each log's cycler, or is empty.
    """
    found = discharges_of(logs, spec)
    accuracy_of: dict[Series | None, CurrentAccuracy] = dict(
        zip(logs, accuracies or [CurrentAccuracy()] * len(logs), strict=True)
    )
    rates = one_per_rate([one for one in found if not one.set_aside_because])
    tests = [budgeted_test(one, spec, accuracy_of[one.log], rates) for one in found if is_evidence(one, spec)]
    bounds = combine(tests, spec)
    reference, full = (
        bounds.reference.discharge.first_stage or bounds.reference.discharge,
        _comparable_discharges(bounds),
    )
    analysis = _with_ocv(_capacity_analysis(bounds, found, spec), logs, full, spec, ocv_method)
    analysis = replace(
        analysis,
        dqdv=dqdv_of(one_per_rate(full or [reference])[0], spec, analysis.capacity_ah),
        **vars(diagnose_string(reference, full or [reference], spec)),
    )
    if analysis.ocv:
        ecm = fit_discharge_circuit(full, analysis.ocv, spec.rated_ah)
        analysis = _with_circuit(analysis, ecm, reference, accuracy_of[reference.log])
    return _with_dc_resistances(analysis, logs, spec)


def analyse(
    logs: Sequence[Series], spec: CellSpec, *, current_accuracy_percent: float | None = None, ocv_method: str = "auto"
) -> dict[str, Any]:
    """`analyse_tests` as JSON data, with one accuracy for every log."""
    accuracies = [CurrentAccuracy(current_accuracy_percent)] * len(logs)
    return analyse_tests(logs, spec, accuracies=accuracies, ocv_method=ocv_method).as_json()
