"""The two-stage discharge: fast to the cut-off, then slowly to the cut-off again.

    Q(slow) = Q(first stage) + Q(second stage)

The SOC at which a discharge ends depends mainly on its last current, so the total is the capacity at the slow rate.
The energy is not: the first stage delivered its charge at a lower voltage, so the measured energy is a lower bound.
"""

import math
from dataclasses import replace

import numpy as np

from estimation.budgets import REFERENCE_C, REFERENCE_C_RATE
from estimation.cc_discharges import CUT_OFF_TOLERANCE_V, Discharge
from estimation.rest_currents import REST_C_RATE, REST_SHARE_OF_FIRST_STAGE
from estimation.shortfall import POLARISATION_PER_K, load_drop_v
from estimation.signals import noise_sigma
from estimation.spec import CellSpec
from estimation.steady_loads import STEADY_WITHIN
from estimation.taps.readings import cell_range_v

FAST_C_RATE, SLOW_C_RATE = 1.0, REFERENCE_C_RATE
_LONGEST_REST_S = 3700.0
_LONGEST_SECOND_STAGE_S = 24 * 3600
# The least ratio of one stage's current to the next one's.
SLOWER_BY = 1.5
_FEWEST_SAMPLES = 3
# Per cell: the least rise of the voltage when the current is lowered.
_LEAST_RECOVERY_V = 0.01
# Of a cell's drop under load, this much may be the fall of its OCV, or a plateau lower than the usual one.
_NON_RESISTIVE_DROP_V = 0.03
# Keeps the lost energy a lower bound: the drop grows slower than the current, and a core is warmer than its sensor.
_DERATING = 0.5


def _steady_length(load_a: np.ndarray) -> int:
    """Up to where the current falls away for good, as the voltage is held or a slower stage begins."""
    level_a = np.median(load_a[:_FEWEST_SAMPLES])
    return 1 + int(np.flatnonzero(load_a >= level_a - _steady_within_a(level_a, load_a))[-1])


def _steady_within_a(level_a: float, load_a: np.ndarray) -> float:
    return max(STEADY_WITHIN * level_a, min(4 * noise_sigma(load_a), level_a / 4))


def _slow_rows(first: Discharge, load_a: np.ndarray, spec: CellSpec) -> np.ndarray | None:
    """The rows of `load_a`, which follows the first stage, in which a lower constant current flows after any rest."""
    flowing = np.abs(load_a) > max(REST_C_RATE * spec.rated_ah, REST_SHARE_OF_FIRST_STAGE * first.current_a)
    if not flowing.any():
        return None
    start = int(np.argmax(flowing))
    rows = np.arange(start, start + np.argmin(np.append(flowing[start:] & (load_a[start:] > 0), False)))
    if len(rows) >= _FEWEST_SAMPLES:
        rows = rows[: _steady_length(load_a[rows])]
    if len(rows) < _FEWEST_SAMPLES or (level_a := np.median(load_a[rows])) * SLOWER_BY > first.current_a:
        return None
    near = np.abs(load_a[rows] - level_a) < _steady_within_a(level_a, load_a[rows])
    # A sample at either end may have caught the current changing.
    return rows[near] if near.sum() >= _FEWEST_SAMPLES and (~near).sum() <= 2 + 0.03 * len(rows) else None


def with_second_stage(first: Discharge, spec: CellSpec) -> Discharge | None:
    """All stages down to 0.2C as one discharge at the last current, or None if no second stage follows `first`."""
    whole = _with_next_stage(first, spec)
    if whole and whole.current_a > SLOWER_BY * SLOW_C_RATE * spec.rated_ah:
        return with_second_stage(whole, spec) or whole
    return whole


def _with_next_stage(first: Discharge, spec: CellSpec) -> Discharge | None:
    log, last = first.log, first.rows.stop - 1
    if log is None:
        return None
    following = slice(last + 1, np.searchsorted(log.time_s, log.time_s[last] + _LONGEST_SECOND_STAGE_S))
    if (slow := _slow_rows(first, -log.current_a[following], spec)) is None:
        return None
    slow = slow + last + 1
    lowest_v = cell_range_v(log.take(slow), spec).lowest_v
    # Without a recovery, the falling current is a constant-voltage phase and no second stage.
    recovered = lowest_v.max() > first.end_v + _LEAST_RECOVERY_V
    # The fast stage overshoots its cut-off between two samples.
    same_cut_off = (
        first.end_v - CUT_OFF_TOLERANCE_V <= lowest_v[-1] <= max(first.end_v, spec.v_min) + CUT_OFF_TOLERANCE_V
    )
    if not (recovered and same_cut_off) or log.time_s[slow[0]] - log.time_s[last] > _LONGEST_REST_S:
        return None
    # Without a counter, what flowed before the second stage's first sample is not known, and is left out.
    origin = slow[0] if log.net_ah is None else last
    charge_ah = log.take(slice(origin, slow[-1] + 1)).charge_ah()[slow - origin]
    second = log.take(slow).channels()
    return replace(
        first,
        samples=replace(
            first.samples,
            **{name: np.concatenate([values, second[name]]) for name, values in first.samples.channels().items()},  # type: ignore[arg-type]
        ),
        drawn_ah=np.maximum.accumulate(np.concatenate([first.drawn_ah, first.capacity_ah - charge_ah])),
        current_a=float(-np.median(log.current_a[slow])),
        end_v=float(lowest_v[-1]),
        rows=slice(first.rows.start, int(slow[-1]) + 1),
        tail_ah=0.0,
        first_stage=first.first_stage or first,
    )


def least_energy_lost_wh(discharge: Discharge, spec: CellSpec) -> float:
    """The least that the first stage's higher current cost in energy, from the voltage that it lost under load.

    Warmth lowers that loss, so nothing is claimed unless the battery's own temperature was logged.
    """
    fast = discharge.first_stage
    if fast is None or fast.samples.temperature_c is None or not np.isfinite(fast.samples.temperature_c).any():
        return 0.0
    assert fast.start_temperature_c is not None and fast.mean_temperature_c is not None
    warmed_k = max(fast.mean_temperature_c - min(fast.start_temperature_c, REFERENCE_C), 0)
    share = math.exp(-POLARISATION_PER_K * warmed_k) - SLOW_C_RATE * spec.rated_ah / fast.current_a
    drop_v = (load_drop_v(fast, spec) or 0.0) - _NON_RESISTIVE_DROP_V
    return _DERATING * max(share, 0) * max(drop_v, 0) * spec.series * fast.capacity_ah
