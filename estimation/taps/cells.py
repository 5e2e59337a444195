"""Each cell's resistance, capacity and charge offset, from its tap during a discharge.

    resistance = (V at rest - V after 10 s of load) / I        after 1 s for LFP and LTO
    capacity   = Q (empty - full) / (end - start)
    offset     = Q (start - full) / (end - start)

Q is the string's capacity. `start` and `end` are the cell's on the template (see `alignment`), `full` is the start of
the fullest cell, and `empty` is where this one would reach the cut-off.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimation.cc_discharges import FLAT_CHEMISTRIES, RELAXES_V, Discharge, empty_below_v
from estimation.ocv.curve import resample
from estimation.rest_currents import TAP_REST_SHARE_OF_LOAD
from estimation.series import FloatArray
from estimation.signals import noise_sigma
from estimation.spec import CellSpec
from estimation.taps.alignment import DEPTH, SETTLED_DEPTH, Alignment, AlignmentPrior, align
from estimation.taps.readings import FINEST_STEP_V, plausible_v, resolution_v

RESISTANCE_AT_S = 10
# The OCV of a full LFP or LTO cell falls so fast that a longer step would mostly measure that.
FLAT_RESISTANCE_AT_S = 1
# Per cell: how far two channels disagree.
TAP_OFFSET_V = 0.002
# Taps that read in coarser steps than this show a resistance only if its drop spans so many of them.
_COARSE_STEP_V, _FEWEST_STEPS = 0.004, 10
# The prior's sigma for a cell's extra drop, where the log shows no step from rest.
UNKNOWN_DROP_V_PER_C = 0.04
# Between the outer and the inner cells of a module, which warm unequally. It grows faster than the current.
DRIFT_AT_1C_V = 0.006
# Above this rate the load smears the curve's features, and an offset reads too small.
_RATE_BIAS_FROM_C_RATE = 0.5
_MOST_RATE_BIAS = 0.045
# Shares of the capacity, for the error of assuming one curve for all cells: the least, and per unit of stretch.
_LEAST_UNCERTAINTY = 0.003
_MISMATCH_UNCERTAINTY = 0.1
# A limiting cell that began emptier than this leaves much of the other cells' curves without a template.
_FULLY_OBSERVED_OFFSET = 0.25


@dataclass(frozen=True, eq=False)
class CellEstimates:
    """One value a tap, NaN where it is not known. Uncertainties are 95 %."""

    usable: NDArray[np.bool_]
    end_v: FloatArray
    resistance_ohm: FloatArray
    resistance_uncertainty_ohm: FloatArray
    capacity_ah: FloatArray
    capacity_uncertainty_ah: FloatArray
    # The part of that uncertainty which it does not share with the other cells.
    own_uncertainty_ah: FloatArray
    # The charge that it lacked when the fullest cell was full.
    offset_ah: FloatArray
    offset_uncertainty_ah: FloatArray


@dataclass(frozen=True, eq=False)
class _LoadSteps:
    """Each tap at rest, its fall over the first seconds of load, and the uncertainty of that fall."""

    rest_v: FloatArray
    drop_v: FloatArray
    uncertainty_v: FloatArray
    # The taps' resolution if it is coarse, else 0.
    coarse_v: float = 0.0


def _load_steps(discharge: Discharge, count: int, spec: CellSpec) -> _LoadSteps:
    rest_v, drop_v, uncertainty_v = np.full((3, count), np.nan)
    log, first = discharge.log, discharge.rows.start
    if log is None or log.cell_voltages_v is None or log.cell_voltages_v.shape[1] != count or not discharge.rest_v:
        return _LoadSteps(rest_v, drop_v, uncertainty_v)
    earlier = np.arange(max(first - 20, 0), first)
    resting = earlier[np.abs(log.current_a[earlier]) < TAP_REST_SHARE_OF_LOAD * discharge.current_a][-5:]
    loaded = np.arange(first, min(discharge.rows.stop, first + 600))
    read_at_s = log.time_s[first] + (FLAT_RESISTANCE_AT_S if spec.chemistry in FLAT_CHEMISTRIES else RESISTANCE_AT_S)
    step_v = resolution_v(log.cell_voltages_v[discharge.rows])
    coarse_v = step_v if step_v > _COARSE_STEP_V else 0.0
    for tap, tap_v in enumerate(log.cell_voltages_v.T):
        before, under = (rows[tap_v[rows] > 0] for rows in (resting, loaded))
        if len(before) and len(under) and log.time_s[under[0]] - log.time_s[first] <= 6 * RESISTANCE_AT_S:
            rest_v[tap] = np.median(tap_v[before])
            drop_v[tap] = rest_v[tap] - np.interp(read_at_s, log.time_s[under], tap_v[under])
            uncertainty_v[tap] = np.hypot(coarse_v or FINEST_STEP_V, 2.5 * noise_sigma(tap_v[under]))
    return _LoadSteps(rest_v, np.where(drop_v > 0, drop_v, np.nan), uncertainty_v, coarse_v)


def _resistances_ohm(discharges: Sequence[Discharge], count: int, spec: CellSpec) -> tuple[FloatArray, FloatArray]:
    """Resistances and their uncertainties, from the fastest discharge whose step the taps resolve."""
    for discharge in sorted(discharges, key=lambda one: -one.current_a):
        steps = _load_steps(discharge, count, spec)
        if np.isfinite(steps.drop_v).any() and np.nanmedian(steps.drop_v) >= _FEWEST_STEPS * steps.coarse_v:
            return steps.drop_v / discharge.current_a, steps.uncertainty_v / discharge.current_a
    return np.full(count, np.nan), np.full(count, np.nan)


def _transient_excess_ohm(resistance_ohm: FloatArray, reference: Discharge, taps_v: FloatArray) -> FloatArray:
    """Of each cell's excess over the middle one, the part that does not also lower its voltage on a flat plateau."""
    plateau = np.abs(reference.depth - 0.45) < 0.1
    level_v = np.ma.masked_invalid(taps_v[plateau]).mean(axis=0)
    sustained_ohm = (np.ma.median(level_v) - level_v).filled(np.nan) / reference.current_a
    return np.fmax(resistance_ohm - np.nanmedian(resistance_ohm) - np.fmax(sustained_ohm, 0), 0)


def _curve_v(discharge: Discharge, tap_v: FloatArray) -> FloatArray:
    known = np.isfinite(tap_v)
    drawn_ah = discharge.drawn_ah[known]
    return resample(drawn_ah, tap_v[known], np.minimum(DEPTH * discharge.capacity_ah, drawn_ah[-1]), drawn_ah[-1] / 70)


def _start_prior(rests_v: FloatArray, template_v: FloatArray, spec: CellSpec, rounding_v: float) -> tuple[float, float]:
    """The mean and sigma of the start, from the two cells' rest voltages and the slope of the curve's first fifth."""
    if not np.isfinite(rests_v).all():
        return 0.0, np.inf
    if spec.chemistry in FLAT_CHEMISTRIES:
        return 0.0, 0.005 if rests_v.min() >= spec.v_max - RELAXES_V[spec.chemistry] else np.inf
    upper_v, lower_v = np.interp([SETTLED_DEPTH, 0.2], DEPTH, template_v)
    slope_v = max((upper_v - lower_v) / (0.2 - SETTLED_DEPTH), 0.2)
    start = (rests_v[0] - rests_v[1]) / slope_v
    return start, float(np.hypot(0.4 * start, np.hypot(TAP_OFFSET_V, rounding_v) / slope_v))


def _prior(
    rests_v: FloatArray, drops_v: FloatArray, template_v: FloatArray, c_rate: float, spec: CellSpec, coarse_v: float
) -> AlignmentPrior:
    """The prior of one cell's alignment. `rests_v` and `drops_v` are the limiting cell's, then this one's."""
    step_v = drops_v[1] - drops_v[0]
    # The drop goes on growing after the step, by up to as much again.
    drop_v, sigma_v = (1.3 * step_v, 0.4 * step_v) if np.isfinite(step_v) else (0.0, UNKNOWN_DROP_V_PER_C * c_rate)
    # The standard deviation of one rounded reading. A start rests on two of them, and a drop on four.
    rounding_v = coarse_v / np.sqrt(12)
    sigma_v = np.hypot(sigma_v, 1.3 * 2 * rounding_v)
    return AlignmentPrior(
        *_start_prior(rests_v, template_v, spec, np.sqrt(2) * rounding_v),
        drop_v,
        np.hypot(sigma_v, TAP_OFFSET_V + 0.003 * c_rate),
        np.hypot(sigma_v, DRIFT_AT_1C_V * c_rate**1.5),
    )


def _half_width(allowed: FloatArray) -> float:
    return float(np.abs(allowed - allowed[0]).max())


def _fill_charges(
    cells: CellEstimates, alignments: dict[int, Alignment], template_v: FloatArray, c_rate: float, string_ah: float
) -> None:
    """Writes the capacity and the offset of each aligned cell, with their uncertainties, into `cells`."""
    # Full is where the fullest cell began. One whose start is uncertain must not set it for all.
    fullest = min(alignments.values(), key=lambda one: one.start[0] + _half_width(one.start) / 2)
    full, full_uncertainty = fullest.start[0], _half_width(fullest.start)
    # A cell that may have begun fuller still leaves it open how much the others lacked.
    full_uncertainty = max(full_uncertainty, full - np.median([one.start.min() for one in alignments.values()]))
    knee_slope_v = max((template_v[-3] - template_v[-1]) / DEPTH[2], 1.0)
    # The emptier the limiting cell began, the less of the others' curves it shows.
    unobserved = max(-full - _FULLY_OBSERVED_OFFSET, 0) * min(c_rate, 1)
    for tap, one in alignments.items():
        stretch = one.end - one.start
        empty = np.maximum(1 - one.drop_v / knee_slope_v, one.end)
        start = np.maximum(one.start, full)
        capacity, offset = (empty - one.start + start - full) / stretch, (start - full) / stretch
        rate_bias = min(0.8 * max(c_rate - _RATE_BIAS_FROM_C_RATE, 0) * offset[0], _MOST_RATE_BIAS)
        # A cell of another size works at another C-rate, so the template fits it less well.
        mismatch = _MISMATCH_UNCERTAINTY * abs(1 / stretch[0] - 1)
        least = math.hypot(_LEAST_UNCERTAINTY, rate_bias, mismatch, unobserved)
        cells.capacity_ah[tap] = string_ah * capacity[0]
        cells.capacity_uncertainty_ah[tap] = string_ah * math.hypot(_half_width(capacity), full_uncertainty, least)
        cells.own_uncertainty_ah[tap] = string_ah * math.hypot(_half_width(capacity), least)
        cells.offset_ah[tap] = string_ah * offset[0]
        from_fullest = 0.0 if one is fullest else full_uncertainty
        cells.offset_uncertainty_ah[tap] = string_ah * math.hypot(_half_width(offset), from_fullest, least)


def estimate_cells(reference: Discharge, discharges: Sequence[Discharge], spec: CellSpec) -> CellEstimates | None:
    """Aligns each cell with the limiting one, which alone reaches the cut-off. None without a usable tap."""
    if reference.samples.cell_voltages_v is None:
        return None
    taps_v = plausible_v(reference.samples.cell_voltages_v)
    # A tap with no reading near the end cannot be aligned with the others.
    usable = np.isfinite(taps_v[reference.drawn_ah >= 0.98 * reference.capacity_ah]).sum(axis=0) > 0
    if not usable.any():
        return None
    count = len(usable)
    end_v = np.array([known[-1] if len(known := tap_v[np.isfinite(tap_v)]) else np.nan for tap_v in taps_v.T])
    resistance_ohm, uncertainty_ohm = _resistances_ohm(discharges, count, spec)
    if spec.chemistry in FLAT_CHEMISTRIES and np.isfinite(resistance_ohm).any():
        uncertainty_ohm = np.hypot(uncertainty_ohm, _transient_excess_ohm(resistance_ohm, reference, taps_v))
    unknown_ah = np.full((5, count), np.nan)
    cells = CellEstimates(
        usable, np.where(usable, end_v, np.nan), np.where(usable, resistance_ohm, np.nan), uncertainty_ohm, *unknown_ah
    )
    limiting = int(np.nanargmin(cells.end_v))
    # A tap may span several cells.
    cells_per_tap = max(round(spec.series * np.nanmean(taps_v[:, limiting]) / reference.samples.voltage_v.mean()), 1)
    reached_cut_off = end_v[limiting] / cells_per_tap <= empty_below_v(spec)
    if reached_cut_off and usable.sum() > 1:
        curves_v = {int(tap): _curve_v(reference, taps_v[:, tap]) / cells_per_tap for tap in np.flatnonzero(usable)}
        steps, template_v = _load_steps(reference, count, spec), curves_v[limiting]
        c_rate = reference.current_a / spec.rated_ah
        alignments = {limiting: Alignment(np.zeros(1), np.ones(1), np.zeros(1))}
        for tap in sorted(curves_v.keys() - {limiting}):
            rests_v, drops_v = (values[[limiting, tap]] / cells_per_tap for values in (steps.rest_v, steps.drop_v))
            prior = _prior(rests_v, drops_v, template_v, c_rate, spec, steps.coarse_v / cells_per_tap)
            alignments[tap] = align(template_v, curves_v[tap], prior)
        _fill_charges(cells, alignments, template_v, c_rate, reference.capacity_ah)
    return cells
