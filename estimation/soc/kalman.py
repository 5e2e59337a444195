"""Runs Kalman filters along a log, starting afresh after each gap.

Where the first voltage leaves SOC open, as on a plateau or under load, a single linearisation would be sure of a wrong
answer. So filters start a few points apart and are weighed by how well each predicts the voltage, until they agree.
"""

from itertools import pairwise

import numpy as np

from estimation.cell.model import CellModel
from estimation.series import FloatArray
from estimation.soc.belief import EVIDENCE, PAIRS, SOC, Belief
from estimation.soc.ekf import OUTPUTS, run_filter
from estimation.soc.noise import Noise, noise_of
from estimation.soc.priors import first_beliefs
from estimation.soc.samples import Samples
from estimation.soc.tables import Tables, tabulate

GAP_S = 300.0
# The mean load that a gap may hide, as a standard deviation.
GAP_C_RATE = 0.3
_ROWS_A_ROUND = 1000
_DROPPED_WEIGHT = 1e-6
_AGREED_PERCENT = 0.5


def rows_after_gaps(time_s: FloatArray) -> np.ndarray:
    return np.flatnonzero(np.diff(time_s) > GAP_S) + 1


def _weights(evidence: FloatArray) -> FloatArray:
    weights = np.exp(evidence - evidence.max(axis=0))
    return weights / weights.sum(axis=0)


def _thinned(beliefs: list[Belief]) -> list[Belief]:
    """Drop the filters that the voltage has ruled out, and merge the rest once they agree."""
    weights = _weights(np.array([belief.memory[EVIDENCE] for belief in beliefs]))
    states = np.array([belief.state for belief in beliefs])
    apart = states - weights @ states
    if weights @ apart[:, SOC] ** 2 > _AGREED_PERCENT**2:
        return [belief for belief, weight in zip(beliefs, weights, strict=True) if weight > _DROPPED_WEIGHT]
    covariance = np.tensordot(weights, [belief.covariance for belief in beliefs], 1) + (weights * apart.T) @ apart
    return [beliefs[weights.argmax()]._replace(state=weights @ states, covariance=covariance)]


def _run(
    samples: Samples, tables: Tables, noise: Noise, beliefs: list[Belief], track: bool, out: FloatArray, done: int
) -> None:
    """Fill the columns of `out` from `done` on."""
    pairs, first, rows = tuple(range(PAIRS, len(beliefs[0].state))), 0, len(samples.time_s)
    while len(beliefs) > 1 and first < rows:
        end = min(first + _ROWS_A_ROUND, rows)
        each = np.zeros((len(beliefs), len(OUTPUTS), end - first))
        for belief, own in zip(beliefs, each, strict=True):
            run_filter(samples, (first, end, 0), tables, noise, belief, pairs, track, True, own)
        weights = _weights(each[:, OUTPUTS.index("evidence")])
        soc_percent, variance = each[:, 0], each[:, 1]
        variance += (soc_percent - np.sum(weights * soc_percent, axis=0)) ** 2
        out[:, done + first : done + end] = np.einsum("br,bor->or", weights, each)
        beliefs, first = _thinned(beliefs), end
    run_filter(samples, (first, rows, done + first), tables, noise, beliefs[0], pairs, track, False, out)


def filter_log(
    samples: Samples, model: CellModel, guess: tuple[float, float], *, track: bool, hysteresis: bool
) -> dict[str, FloatArray]:
    """`guess` is the initial SOC's mean and standard deviation."""
    time_s, current_a = samples.time_s, samples.current_a
    tables, noise = tabulate(model, current_a, samples.temperature_c, hysteresis), noise_of(model, samples)
    out = np.empty((len(OUTPUTS), len(time_s)))
    columns = dict(zip(OUTPUTS, out, strict=True))
    for first, end in pairwise([0, *rows_after_gaps(time_s), len(time_s)]):
        if first:
            last, gap_s = first - 1, time_s[first] - time_s[first - 1]
            moved = (current_a[last] + current_a[first]) / 2 * gap_s / (36 * model.capacity_ah)
            deviation = np.sqrt(columns["variance"][last] + (GAP_C_RATE * gap_s / 36) ** 2)
            guess = float(np.clip(columns["soc_percent"][last] + moved, 0, 100)), deviation
        part = samples.take(slice(first, end))
        _run(part, tables, noise, first_beliefs(part, model, tables, noise, guess), track, out, first)
    return columns
