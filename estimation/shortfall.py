"""Upper bounds on the capacity that a fast, cold or undercharged discharge missed, against the reference test.

    equivalent rate    C' = C exp(0.04 (25 - T)), for a temperature T below 25 °C
    rate loss          s  = (1 - 0.2 / C') r
    undercharge        s  = (a full cell's rest voltage - this one's) / the least slope of the OCV near full
    bound              100 s / (1 - s), in percent of the measured capacity

r is the share left in the battery at the cut-off. It is read from the knee of the curve, and from the rest voltage
afterwards. LFP's undercharge comes from a table. There is no bound where s exceeds a half, nor on the rate loss
below 15 °C. The method is this project's own, and its constants are empirical.
"""

import math

import numpy as np

from estimation.budgets import REFERENCE_C, REFERENCE_C_RATE
from estimation.cc_discharges import FLAT_CHEMISTRIES, Discharge
from estimation.ocv.rests import settled_voltage
from estimation.rest_currents import IDLE_C_RATE
from estimation.signals import first_fall_to
from estimation.spec import CHEMISTRIES, CellSpec
from estimation.taps.readings import cell_range_v

# Below this the loss is large and varies from cell to cell, so it has no bound.
_COLD_C = 15.0
# A test that may have missed more than this share of the true capacity gives no upper bound.
_MOST_MISSED_SHARE = 0.5

_FULL_TAPER_C_RATE = 0.11
_LONGEST_WAIT_S = 24 * 3600
# What the constant-voltage phase would have added, per C at which the charge was broken off.
_UNTAPERED_SHARE_PER_C = 0.25
# Per cell: how far below the charge voltage a full cell rests, and the least that its OCV falls per percent from there.
_TOP_OF_CURVE_V = {"lmo": (0.02, 0.0045), "lto": (0.2, 0.004)}
_TOP_OF_CURVE_DEFAULT_V = (0.02, 0.0065)
# A rested LFP cell reads about 3.34 V anywhere from 70 % to nearly full.
_LFP_REST_V, _LFP_MISSING_SHARE = (3.32, 3.33, 3.36, 3.38, 3.45), (1.0, 0.3, 0.3, 0.03, 0.0)
# Per cell and per C, for a log that does not show the step from rest: a low and a high resistance.
_LEAST_DROP_V_PER_C, _MOST_DROP_V_PER_C = 0.06, 0.25

_STEP_S = 20.0
_SHORTEST_REST_S = 240.0
# Overpotential grows by this share for each kelvin of cooling.
POLARISATION_PER_K = 0.04
_UNLOGGED_C = 18.0
# The rest voltage gives an estimate. This factor makes it a bound.
_REST_SAFETY_FACTOR = 1.6
# Without a rest afterwards, only a moderate load that reached the knee of the curve can be bounded.
_FASTEST_UNRESTED_C_RATE = 2.1
_LARGEST_UNRESTED_DROP_V = 0.35
_LEAST_KNEE_V = 0.3
# The last share of the curve, whose slope is read, and the most overpotential there as a multiple of the first drop.
_LAST_SHARE, _MOST_END_DROP_RATIO = 0.02, 4.0
_DROP_GROWTH = 2.0
# Below this, diffusion may hide more than the curve allows for, so only the rest voltage is used.
_ROOM_C = 20.0
# The seconds of current that diffusion holds back without showing in the shape of the curve.
_DIFFUSION_LAG_S = {"lfp": 800.0}
_DIFFUSION_LAG_DEFAULT_S = 500.0
# The share of the capacity allowed per volt of a cell's drop, which goes on growing after the first seconds.
_DROP_GROWTH_SHARE_PER_V = 0.5


def _percent_of_measured(share_of_true: float) -> float:
    return 100 * share_of_true / (1 - share_of_true) if share_of_true <= _MOST_MISSED_SHARE else math.inf


def _last_charge_c_rate(discharge: Discharge, spec: CellSpec) -> float | None:
    """The current at which the log's charge ended at the charge voltage, if no load or long wait followed."""
    if discharge.log is None:
        return None
    earliest = np.searchsorted(discharge.log.time_s, discharge.samples.time_s[0] - _LONGEST_WAIT_S)
    before = discharge.log.take(slice(earliest, discharge.rows.start))
    charging = np.flatnonzero(before.current_a > IDLE_C_RATE * spec.rated_ah)
    if not len(charging):
        return None
    since = before.take(slice(charging[-1], None))
    still_full = since.charge_ah()[-1] > -0.002 * spec.rated_ah
    at_top = cell_range_v(since.take(slice(1)), spec).highest_v[0] >= spec.v_max - 0.02
    return float(since.current_a[0] / spec.rated_ah) if still_full and at_top else None


def starting_v(discharge: Discharge, spec: CellSpec) -> float:
    """The highest cell's voltage at the start: at rest if the log shows one, else under load."""
    top_v = float(cell_range_v(discharge.samples.take(slice(1)), spec).highest_v[0])
    return top_v + (discharge.rest_v - discharge.samples.voltage_v[0]) / spec.series if discharge.rest_v else top_v


def undercharge_percent(discharge: Discharge, spec: CellSpec) -> float:
    """The most charge that was missing at the start, from the logged charge and the voltage at rest."""
    ended_c_rate = _last_charge_c_rate(discharge, spec)
    if ended_c_rate is not None and ended_c_rate <= _FULL_TAPER_C_RATE:
        return 0.0
    rested_v = starting_v(discharge, spec)
    if not discharge.rest_v:
        rested_v += _LEAST_DROP_V_PER_C * (discharge.first_stage or discharge).current_a / spec.rated_ah
    if spec.chemistry == "lfp":
        share = float(np.interp(rested_v, _LFP_REST_V, _LFP_MISSING_SHARE))
    else:
        relaxes_v, per_percent_v = _TOP_OF_CURVE_V.get(spec.chemistry, _TOP_OF_CURVE_DEFAULT_V)
        share = max(spec.v_max - relaxes_v - rested_v, 0) / per_percent_v / 100
    # Soon after such a charge the voltage has not yet fallen to show what is missing.
    untapered = _UNTAPERED_SHARE_PER_C * (ended_c_rate - _FULL_TAPER_C_RATE) if ended_c_rate else 0.0
    return _percent_of_measured(max(share, untapered))


def load_drop_v(discharge: Discharge, spec: CellSpec) -> float | None:
    """One cell's overpotential once the load has been on for some seconds, if the log shows it."""
    first = discharge.first_stage or discharge
    if spec.chemistry in FLAT_CHEMISTRIES:
        # The step from full is mostly the OCV's own fall, but the plateau's height is known.
        plateau_v = float(np.interp(0.4, first.depth, first.samples.voltage_v / spec.series))
        drop_v = CHEMISTRIES[spec.chemistry].v_nominal + 0.09 - plateau_v
    elif first.rest_v:
        drop_v = first.step_drop_v(_STEP_S) / spec.series
    else:
        return None
    return max(drop_v, 0.0) * discharge.current_a / first.current_a


def _share_below(level_v: float, discharge: Discharge, spec: CellSpec) -> float:
    """The share of the capacity that came after a cell's voltage under load first fell to `level_v`."""
    return 1 - first_fall_to(level_v, discharge.samples.voltage_v / spec.series, discharge.depth)


def _share_by_rest(rest_v: float, drop_v: float, discharge: Discharge, spec: CellSpec) -> float:
    """The share left at the cut-off, from the rest voltage afterwards.

    Load brings the knee of the curve forward by about the charge that it leaves behind. So that voltage, less the
    load's drop, meets the curve about that far from its end.
    """
    return _REST_SAFETY_FACTOR * _share_below(rest_v - drop_v, discharge, spec)


def _share_by_curve(discharge: Discharge, spec: CellSpec, drop_v: float | None, equivalent_c_rate: float) -> float:
    """The share left at the cut-off, from the knee of the curve, with an allowance for diffusion."""
    c_rate = discharge.current_a / spec.rated_ah
    drop_v = _MOST_DROP_V_PER_C * c_rate if drop_v is None else drop_v
    middle_v, end_v = np.interp([0.5, 1], discharge.depth, discharge.samples.voltage_v) / spec.series
    no_knee = middle_v - end_v < min(_LEAST_KNEE_V, 3 * drop_v)
    if c_rate > _FASTEST_UNRESTED_C_RATE or drop_v > _LARGEST_UNRESTED_DROP_V or no_knee:
        return 1.0
    knee = _share_below(min(end_v + 4 * drop_v, middle_v - _LEAST_KNEE_V / 2), discharge, spec)
    # The knee only steepens, so its last slope overstates what a lower end would add.
    last_fall_v = np.interp(1 - _LAST_SHARE, discharge.depth, discharge.samples.voltage_v) / spec.series - end_v
    knee = min(knee, _MOST_END_DROP_RATIO * drop_v * _LAST_SHARE / max(last_fall_v, 1e-6))
    by_voltage = knee + _DROP_GROWTH_SHARE_PER_V * drop_v
    # Diffusion holds back some minutes of the current, which is a larger share of a worn battery.
    lag_ah = _DIFFUSION_LAG_S.get(spec.chemistry, _DIFFUSION_LAG_DEFAULT_S) / 3600 * equivalent_c_rate * spec.rated_ah
    share = 1 - (1 - by_voltage) * discharge.capacity_ah / (discharge.capacity_ah + lag_ah)
    return max(share, _REST_SAFETY_FACTOR * discharge.past_cut_off_ah / discharge.capacity_ah)


def _residual_share(discharge: Discharge, spec: CellSpec, equivalent_c_rate: float) -> float:
    """The share of the true capacity that was still in the battery at the cut-off."""
    drop_v = load_drop_v(discharge, spec)
    by_curve = _share_by_curve(discharge, spec, drop_v, equivalent_c_rate)
    rest = discharge.rest_after
    if rest is None or np.ptp(rest.time_s) < _SHORTEST_REST_S or discharge.tail_ah:
        return by_curve
    rest_v = settled_voltage(rest).voltage_v / spec.series
    drop_v = drop_v or _LEAST_DROP_V_PER_C * discharge.current_a / spec.rated_ah
    # The drop grows after its first seconds. The curve's bound stands unless the rest shows more even so.
    most, least = (_share_by_rest(rest_v, growth * drop_v, discharge, spec) for growth in (1, _DROP_GROWTH))
    most += 0.01 * equivalent_c_rate
    cool = discharge.coldest_c is not None and discharge.coldest_c < _ROOM_C
    return most if cool else min(most, max(by_curve, least))


def rate_loss_percent(discharge: Discharge, spec: CellSpec) -> float:
    """The most capacity that rate and cold cost, beyond what they cost the reference test."""
    logged_c = discharge.coldest_c
    if logged_c is not None and logged_c < _COLD_C:
        return math.inf
    cool_k = max(REFERENCE_C - (_UNLOGGED_C if logged_c is None else logged_c), 0)
    equivalent_c_rate = discharge.current_a / spec.rated_ah * math.exp(POLARISATION_PER_K * cool_k)
    if (excess := 1 - REFERENCE_C_RATE / equivalent_c_rate) <= 0:
        return 0.0
    return _percent_of_measured(excess * _residual_share(discharge, spec, equivalent_c_rate))
