"""Finding the stretches of a log in which a constant current flows, through noise, pauses and a tapering tail."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from estimation.coulomb_counting import interval_ah
from estimation.deferred import scipy
from estimation.series import FloatArray, Series
from estimation.signals import moving_majority, noise_sigma, runs

Rows = NDArray[np.intp]

STEADY_WITHIN = 0.05
# Noise from sample to sample beyond this share of the current is a varying load, not a noisy sensor.
_MOST_NOISE_SHARE = 0.15
FEWEST_SAMPLES = 10
# A second load that ends within this share of the first one's voltage only repeats its cut-off.
SAME_CUT_OFF = 0.005
# After a pause the voltage returns to within this share of where it was, in half the time under load so far.
_RETURN_WITHIN = 0.001
# The least and the most time allowed for that.
_RETURN_TIME_RANGE_S = (60, 600)
# A voltage that goes back by this share across a gap in the log shows a charge or a rest that the log leaves out.
_RESTART_JUMP = 0.1


@dataclass(frozen=True, eq=False)
class SteadyLoad:
    # The samples under load, without those of any pause.
    rows: Rows
    current_a: float
    # The whole stretch, with any ramp before the constant current and any taper after it.
    start: int
    stop: int


def _steady_part(time_s: FloatArray, load_a: FloatArray, start: int, stop: int) -> SteadyLoad | None:
    load_a = load_a[start:stop]
    # The level that moves most of the charge: a long taper has many samples but moves little.
    moved = np.gradient(time_s[start:stop]) * np.abs(load_a)
    if not moved.sum() > 0:
        return None
    level_a = float(np.quantile(load_a, 0.5, weights=moved, method="inverted_cdf"))
    noise_a = noise_sigma(load_a)
    if noise_a > _MOST_NOISE_SHARE * level_a:
        return None
    near = np.abs(load_a - level_a) < max(STEADY_WITHIN * level_a, 4 * noise_a)
    first, last = np.flatnonzero(near)[[0, -1]]
    inner = slice(first, last + 1)
    if last - first < 2 or np.average(near[inner], weights=moved[inner] + 1e-12) < 0.97:
        return None
    level_a = float(np.median(load_a[inner]))
    if 4 * noise_a > STEADY_WITHIN * level_a:
        averaged_a = scipy.ndimage.uniform_filter1d(load_a[inner], 61)
        if (np.abs(averaged_a - level_a) < STEADY_WITHIN * level_a).mean() < 0.95:
            return None
    return SteadyLoad(np.arange(start + first, start + last + 1), level_a, start, stop)


def _resumes(before: SteadyLoad, after: SteadyLoad, log: Series, sign: int) -> bool:
    """Whether `after` carries on where `before` paused."""
    if abs(after.current_a / before.current_a - 1) > STEADY_WITHIN:
        return False
    pause = slice(before.rows[-1] + 1, after.rows[0])
    moved_as = 3600 * interval_ah(log.time_s[pause], log.current_a[pause]).sum()
    under_load_as = before.current_a * (log.time_s[before.rows[-1]] - log.time_s[before.rows[0]])
    if abs(moved_as) > 0.01 * under_load_as + 2 * before.current_a:
        return False
    resumed_v, paused_v = sign * log.voltage_v[after.rows], sign * log.voltage_v[before.rows[-1]]
    # After a mere pause the voltage is soon back where it was. After a charge that the log leaves out, it is not.
    returned = np.append(resumed_v >= paused_v - _RETURN_WITHIN * abs(paused_v), True)
    return_s = log.time_s[after.rows[min(int(np.argmax(returned)), len(after.rows) - 1)]] - log.time_s[after.rows[0]]
    if return_s > np.clip(under_load_as / before.current_a / 2, *_RETURN_TIME_RANGE_S):
        return False
    margin_v = SAME_CUT_OFF * abs(paused_v)
    # On a flat curve the voltage hardly falls further, so a load that lasts also counts as resumed.
    went_on = np.ptp(log.time_s[after.rows]) > 2 * max(return_s, _RETURN_TIME_RANGE_S[0])
    return bool(went_on or resumed_v[-1] > paused_v + margin_v or paused_v - resumed_v[0] < 4 * margin_v)


def _loaded_stretches(log: Series, sign: int, resting_a: float) -> Iterator[tuple[int, int]]:
    # The median hides a single dropped or stray reading and leaves a step where it is.
    loaded = moving_majority(sign * log.current_a > resting_a, 3)
    jumped_back = -sign * np.diff(log.voltage_v) > _RESTART_JUMP * np.abs(log.voltage_v[1:])
    restarts = np.flatnonzero(jumped_back & (np.diff(log.time_s) > _RETURN_TIME_RANGE_S[1])) + 1
    for start, stop in runs(loaded):
        yield from pairwise([start, *restarts[(restarts > start) & (restarts < stop)], stop])


def find_steady_loads(
    log: Series, sign: int, resting_a: float, limit_v: float, shortest_s: float
) -> Iterator[SteadyLoad]:
    """Constant currents of one sign. One that pauses short of `limit_v` and then resumes counts once."""
    load_a, stretches = sign * log.current_a, _loaded_stretches(log, sign, resting_a)
    pieces = (_steady_part(log.time_s, load_a, start, stop) for start, stop in stretches if stop - start >= 3)
    joined: list[SteadyLoad] = []
    for piece in filter(None, pieces):
        last = joined[-1] if joined else None
        if last and sign * (limit_v - log.voltage_v[last.rows[-1]]) > 0 and _resumes(last, piece, log, sign):
            joined[-1] = SteadyLoad(np.concatenate([last.rows, piece.rows]), last.current_a, last.start, piece.stop)
        else:
            joined.append(piece)
    for load in joined:
        if len(load.rows) > FEWEST_SAMPLES and np.ptp(log.time_s[load.rows[[0, -1]]]) >= shortest_s:
            yield load
