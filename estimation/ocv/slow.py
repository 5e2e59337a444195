"""Pseudo-OCV from a slow discharge and, where there is one, a slow charge.

    both branches     OCV = Vd + w (Vc - Vd),    w = (1/2 + Id / (Id + Ic)) / 2
    discharge alone   OCV = Vd + the voltage step in the first 30 s of load

At equal currents this is the mean of the branches, as Kang et al. take it from runs at 0.05C. Departures: up to C/8
is accepted, the currents may differ, and each branch is scaled to its own capacity.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from estimation.cc_discharges import (
    CUT_OFF_TOLERANCE_V,
    SHORTEST_S,
    Discharge,
    full_discharges,
    one_per_rate,
)
from estimation.ocv.curve import SOC_GRID_PERCENT, VOLTMETER_V, OcvCurve, banded_curve, isotonic, resample
from estimation.ocv.rests import SHORTEST_REST_S, settled_voltage
from estimation.rest_currents import REST_C_RATE
from estimation.series import FloatArray, Series
from estimation.spec import CellSpec
from estimation.steady_loads import find_steady_loads
from estimation.wording import OcvWarning

SLOW_C_RATE = 0.125
# A slow charge starts from a rested empty cell, which stands well above its cut-off.
EMPTY_RESTS_WITHIN_V = 0.65
# Per cell and per C: a large cell's drop, for a log that does not show the step from rest.
USUAL_DROP_V_PER_C = 0.1
SAME_CAPACITY_WITHIN = 0.03


@dataclass(frozen=True, eq=False)
class _Charge:
    current_a: float
    charged_ah: FloatArray
    voltage_v: FloatArray
    # With its constant-voltage tail.
    total_ah: float


def _slow_charges(log: Series, spec: CellSpec) -> Iterator[_Charge]:
    charge_ah = log.charge_ah()
    full_v = (spec.v_max - CUT_OFF_TOLERANCE_V) * spec.series
    for load in find_steady_loads(log, 1, REST_C_RATE * spec.rated_ah, full_v, SHORTEST_S):
        voltage_v = log.voltage_v[load.rows]
        whole = voltage_v[-1] >= full_v and voltage_v[0] <= (spec.v_min + EMPTY_RESTS_WITHIN_V) * spec.series
        if whole and load.current_a <= SLOW_C_RATE * spec.rated_ah:
            charged_ah = np.maximum.accumulate(charge_ah[load.rows] - charge_ah[load.start])
            yield _Charge(load.current_a, charged_ah, voltage_v, charge_ah[load.stop - 1] - charge_ah[load.start])


def _load_drop_v(discharge: Discharge, spec: CellSpec) -> float:
    """The drop in the first half minute of load, in which a slow discharge moves the OCV little."""
    usual_v = USUAL_DROP_V_PER_C * spec.series * discharge.current_a / spec.rated_ah
    if discharge.rest_v is None:
        return usual_v
    # Where the OCV is steep at full charge, as in LFP, the drop is mostly the OCV's own.
    return float(np.clip(discharge.step_drop_v(30), 0, 3 * usual_v))


def _one_branch(
    discharge: Discharge, spec: CellSpec, soc: FloatArray, discharge_v: FloatArray, basis_ah: float
) -> OcvCurve:
    drop_v = _load_drop_v(discharge, spec)
    c_rate = discharge.current_a / spec.rated_ah
    # Diffusion holds the surface about five minutes of current ahead of the bulk.
    lag_v = np.abs(np.gradient(discharge_v, soc)) * 100 * c_rate / 12
    floor_v = VOLTMETER_V * spec.series
    warning = OcvWarning.ONE_BRANCH()
    below_v, above_v = np.full_like(soc, drop_v + floor_v), 2 * drop_v + 2 * lag_v + floor_v
    return banded_curve(f"discharge at {c_rate:.2g}C", basis_ah, soc, discharge_v + drop_v, below_v, above_v, [warning])


def _both_branches(
    discharge: Discharge, charge: _Charge, spec: CellSpec, soc: FloatArray, discharge_v: FloatArray, basis_ah: float
) -> OcvCurve:
    # Each branch runs from empty to full, so each is laid over its own total: a sensor's offset then cancels.
    filled_ah = np.clip(1 - (1 - soc / 100) * basis_ah / discharge.capacity_ah, 0, 1) * charge.total_ah
    charge_v = resample(
        charge.charged_ah, charge.voltage_v, np.minimum(filled_ah, charge.charged_ah[-1]), charge.total_ah / 100
    )
    charge_v = np.maximum(charge_v, discharge_v)
    # At unequal currents the truth lies nearer the slower branch, but hysteresis does not depend on the current.
    share = (0.5 + discharge.current_a / (discharge.current_a + charge.current_a)) / 2
    mean_v = discharge_v + share * (charge_v - discharge_v)
    rest = discharge.rest_after
    if filled_ah[0] < 1e-6 * basis_ah and rest and np.ptp(rest.time_s) >= SHORTEST_REST_S:
        mean_v[0] = np.clip(settled_voltage(rest).voltage_v, discharge_v[0], charge_v[0])
    warnings = []
    if abs(charge.total_ah / discharge.capacity_ah - 1) > SAME_CAPACITY_WITHIN:
        warnings.append(OcvWarning.BRANCHES_DIFFER(charged_ah=charge.total_ah, discharged_ah=discharge.capacity_ah))
    floor_v = VOLTMETER_V * spec.series
    method = f"mean of charge and discharge at {discharge.current_a / spec.rated_ah:.2g}C"
    curve = banded_curve(
        method, basis_ah, soc, mean_v, mean_v - discharge_v + floor_v, charge_v - mean_v + floor_v, warnings
    )
    return replace(curve, charge_v=isotonic(charge_v), discharge_v=isotonic(discharge_v))


def ocv_from_slow_curves(
    logs: Sequence[Series],
    spec: CellSpec,
    capacity_ah: float | None = None,
    discharges: Sequence[Discharge] | None = None,
) -> OcvCurve | None:
    """Without `capacity_ah`, SOC is of the slow discharge's own. `discharges` saves finding the full ones again."""
    if discharges is None:
        discharges = full_discharges(logs, spec)
    discharge = next(iter(one_per_rate(discharges)), None)
    if discharge is None or discharge.current_a > SLOW_C_RATE * spec.rated_ah:
        return None
    basis_ah = capacity_ah or discharge.capacity_ah
    drawn_ah = basis_ah * (1 - SOC_GRID_PERCENT / 100)
    discharge_v = resample(discharge.drawn_ah, discharge.samples.voltage_v, drawn_ah, basis_ah / 100)
    soc, discharge_v = SOC_GRID_PERCENT[np.isfinite(discharge_v)], discharge_v[np.isfinite(discharge_v)]
    if len(soc) < 2:
        return None
    # One that took much less did not start empty.
    charges = [one for log in logs for one in _slow_charges(log, spec) if one.total_ah > 0.85 * discharge.capacity_ah]
    if not charges:
        return _one_branch(discharge, spec, soc, discharge_v, basis_ah)
    charge = min(reversed(charges), key=lambda one: round(abs(np.log(one.current_a / discharge.current_a)), 1))
    return _both_branches(discharge, charge, spec, soc, discharge_v, basis_ah)
