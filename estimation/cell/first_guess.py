"""The capacity, a first OCV curve and each log's place on it: the starting point of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimation.cc_discharges import Discharge, full_discharges, one_per_rate
from estimation.cell.placing import Placed, place
from estimation.cell.records import Record, make_record
from estimation.cell.tables import Ocv, axis
from estimation.cell.timeline import measured_temperature_c
from estimation.cell.typical import typical_ocv
from estimation.ocv.curve import isotonic, resample
from estimation.ocv.rests import SHORTEST_REST_S, ocv_from_rests
from estimation.ocv.slow import SLOW_C_RATE, ocv_from_slow_curves
from estimation.rest_currents import IDLE_C_RATE
from estimation.series import FloatArray, Series
from estimation.spec import CellSpec

SOC_PERCENT = axis(-20, -10, -5, -2, -1, *np.arange(0, 100.1, 0.25), 100.5, 101, 102, 105, 110, 120)
# Per cell: the standard deviation of the first curve about the OCV, by its source.
_OCV_SIGMA_V = {"slow": 0.01, "rests": 0.015, "loaded": 0.04, "typical": 0.08}
_TYPICAL_HALF_GAP_V = 0.01
_STEEPEST_V_PER_PERCENT = 0.1
_SAME_TEMPERATURE_K = 6.0


@dataclass(frozen=True, eq=False)
class Guess:
    capacity_ah: float
    ocv: Ocv
    ocv_sigma_v: float
    records: list[Record]
    warnings: list[str]


def _extrapolated(soc_percent: FloatArray, voltage_v: FloatArray, spec: CellSpec) -> FloatArray:
    """Extrapolated to the whole grid: along the chemistry's typical curve to 0 and 100 %, then linearly."""
    typical = typical_ocv(spec)
    soc_percent, voltage_v = soc_percent[np.isfinite(voltage_v)], voltage_v[np.isfinite(voltage_v)]
    inside = np.clip(SOC_PERCENT, 0, 100)
    excess_v = np.interp(inside, soc_percent, voltage_v) - typical.at(np.clip(inside, *soc_percent[[0, -1]]))
    curve_v = isotonic(typical.at(inside) + excess_v)
    ends_v = np.interp([0, 1, 99, 100], SOC_PERCENT, curve_v)
    low, high = np.clip(np.diff(ends_v)[::2] / spec.series, 0.01, _STEEPEST_V_PER_PERCENT) * spec.series
    beyond_v = low * np.minimum(SOC_PERCENT, 0) + high * np.maximum(SOC_PERCENT - 100, 0)
    return np.maximum(curve_v + beyond_v, spec.v_min * spec.series / 2)


def _capacity_without_full_discharge(placed: Sequence[Placed], spec: CellSpec, warnings: list[str]) -> float:
    """The deepest point reached from full, extrapolated to empty along the chemistry's typical curve."""
    deepest = max((one for one in placed if one.anchored), key=lambda one: one.drawn_ah.max(), default=None)
    if deepest is not None:
        drawn_ah, log = float(deepest.drawn_ah.max()), deepest.log
        late = deepest.drawn_ah >= 0.995 * drawn_ah
        left_percent = max(float(typical_ocv(spec).soc_at(log.voltage_v[late].max())), 0.0)
        if drawn_ah > 0.2 * spec.rated_ah and left_percent < (10 if spec.chemistry == "lfp" else 50):
            if left_percent > 2:
                warnings.append(
                    f"No log holds a full steady discharge. The capacity is the {drawn_ah:.4g} Ah that was drawn, "
                    f"and {left_percent:.0f} % more that its last voltage suggests."
                )
            return drawn_ah / (1 - left_percent / 100)
    warnings.append(
        "No log runs from full to near empty, so the capacity is not known and the rating stands in for it."
    )
    return max(spec.rated_ah, *(float(np.ptp(one.drawn_ah)) for one in placed))


def _discharge_branch(
    logs: Sequence[Series], spec: CellSpec, slowest: Discharge | None, capacity_ah: float
) -> tuple[str, FloatArray]:
    """The first OCV curve's source, as a key of `_OCV_SIGMA_V`, and its voltages on the grid."""
    slow = slowest is not None and slowest.current_a <= SLOW_C_RATE * spec.rated_ah
    if not slow and (rests := ocv_from_rests(logs, spec, capacity_ah)):
        return "rests", _extrapolated(rests.soc_percent, rests.voltage_v, spec)
    if slowest is None:
        return "typical", _extrapolated(axis(0, 100), typical_ocv(spec).at([0, 100]), spec)
    soc = SOC_PERCENT[abs(SOC_PERCENT - 50) <= 50]
    voltage_v = resample(slowest.drawn_ah, slowest.samples.voltage_v, capacity_ah * (1 - soc / 100), capacity_ah / 200)
    return "slow" if slow else "loaded", _extrapolated(soc, voltage_v, spec)


def _half_gap_v(
    logs: Sequence[Series], spec: CellSpec, placed: Sequence[Placed], capacity_ah: float
) -> FloatArray | None:
    """A first guess of half the hysteresis. None unless a log charges over half the capacity, which a fit needs."""
    if not any((np.maximum.accumulate(one.drawn_ah) - one.drawn_ah).max() > capacity_ah / 2 for one in placed):
        return None
    half_gap_v = np.full_like(SOC_PERCENT, _TYPICAL_HALF_GAP_V * spec.series)
    curve = ocv_from_slow_curves(logs, spec, capacity_ah)
    if curve and curve.charge_v is not None and curve.discharge_v is not None:
        # Near the ends the gap is mostly the load's.
        half_gap_v = np.interp(np.clip(SOC_PERCENT, 10, 90), curve.soc_percent, curve.charge_v - curve.discharge_v) / 2
    return np.maximum(half_gap_v * np.interp(SOC_PERCENT, [95, 100], [1, 0.15]), 0.001 * spec.series)


def _soc_by_voltage(one: Placed, ocv: Ocv, capacity_ah: float) -> FloatArray:
    """The SOC of a log that never shows full charge: a grid search over its start for the best fit of OCV + I R."""
    rows = np.linspace(0, len(one.log) - 1, 300).astype(int)
    moved = -100 * one.drawn_ah / capacity_ah
    current_a, starts = one.log.current_a[rows], np.arange(-1.0, 101, 0.1) - moved.max()
    starts = starts[starts + moved.min() >= min(-3, starts[-1] + moved.min())]
    weights = 1 / (1 + (current_a / (0.1 * capacity_ah)) ** 2)
    errors_v = one.log.voltage_v[rows] - ocv.at(starts[:, None] + moved[rows], branch=1 if moved[-1] > 5 else -1)
    resistance_ohm = np.maximum(errors_v @ (weights * current_a) / (weights @ current_a**2 + 1e-12), 0)
    return starts[np.argmin((errors_v - resistance_ohm[:, None] * current_a) ** 2 @ weights)] + moved


def _capacity_ratio(records: Sequence[Record], slowest: Discharge, ocv: Ocv, capacity_ah: float) -> float:
    """The ratio of the slow discharge's capacity to the capacity that the other tests' rest voltages imply."""
    measured_c, rests = measured_temperature_c(slowest.samples), []
    for record in records:
        if measured_c is None or abs(record.temperature_c[0] - measured_c.mean()) < _SAME_TEMPERATURE_K:
            idle = np.abs(record.current_a) < IDLE_C_RATE * capacity_ah
            rested = idle & (record.age_s > SHORTEST_REST_S) & (record.soc_percent < 90)
            rests.append([record.soc_percent[rested], record.voltage_v[rested]])
    soc, voltage_v = np.concatenate([np.empty((2, 0)), *rests], axis=1)
    # Without rests at the knee near empty, a scale error of SOC cannot be told from an offset of the voltage.
    if len(np.unique(soc // 10)) < 5 or soc.min() > 15:
        return 1.0
    ratios = np.arange(0.85, 1.15, 0.001)
    errors_v = voltage_v - ocv.at(100 - (100 - soc) * ratios[:, None], branch=-1)
    return float(ratios[np.argmin(errors_v.std(axis=1))])


def first_guess(logs: Sequence[Series], spec: CellSpec) -> Guess:
    placed, warnings = place(logs, spec), list[str]()
    rates = one_per_rate(full_discharges(logs, spec))
    slowest = rates[0] if rates else None
    capacity_ah = slowest.capacity_ah if slowest else _capacity_without_full_discharge(placed, spec, warnings)
    source, discharge_v = _discharge_branch(logs, spec, slowest, capacity_ah)
    half_gap_v = _half_gap_v(logs, spec, placed, capacity_ah)
    ocv = Ocv(SOC_PERCENT, discharge_v if half_gap_v is None else discharge_v + half_gap_v, half_gap_v)
    if source in ("loaded", "typical") and len(rates) < 2:
        warnings.append("With no slow discharge, second rate or series of rests, OCV and resistance are hard to part.")
    for name in dict.fromkeys(one.log.name for one in placed if not one.anchored):
        warnings.append(f"{name} does not show the battery full, so its SOC was read from its voltage.")
    socs = [
        100 * (1 - one.drawn_ah / capacity_ah) if one.anchored else _soc_by_voltage(one, ocv, capacity_ah)
        for one in placed
    ]
    records = [make_record(one.log, soc, capacity_ah, spec.series, ocv) for one, soc in zip(placed, socs, strict=True)]
    # A cell ages between tests. The slow curve gives the shape and the SOC scale; the rests rescale it along SOC.
    slow = [np.abs(one.log.current_a).max() < 2 * SLOW_C_RATE * spec.rated_ah for one in placed]
    others = [
        record for record, one, is_slow in zip(records, placed, slow, strict=True) if one.anchored and not is_slow
    ]
    ratio = _capacity_ratio(others, slowest, ocv, capacity_ah) if slowest and source == "slow" else 1.0
    if abs(ratio - 1) >= 0.01:
        warnings.append(
            f"The rests show {abs(1 / ratio - 1):.1%} {'less' if ratio > 1 else 'more'} capacity than the slow "
            "discharge, as if the battery had aged between the tests. The OCV follows the rests."
        )
        moved = 100 - (100 - SOC_PERCENT) * ratio
        ocv = Ocv(SOC_PERCENT, ocv.at(moved), None if half_gap_v is None else np.interp(moved, SOC_PERCENT, half_gap_v))
        records = [
            make_record(one.log, 100 - (100 - soc) / ratio if is_slow else soc, capacity_ah, spec.series, ocv)
            for one, soc, is_slow in zip(placed, socs, slow, strict=True)
        ]
    return Guess(capacity_ah, ocv, _OCV_SIGMA_V[source] * spec.series, records, warnings)
