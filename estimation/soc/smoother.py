"""Carries what a filter learnt late in a log back to its start (Rauch, Tung and Striebel).

SOC moves only by counted charge, which depends on nothing but the sensor's offset and the capacity. So the backward
pass needs just those three states, at a few hundred rows, and charge is counted between them.
"""

from typing import NamedTuple, Self

import numpy as np

from estimation.series import FloatArray
from estimation.soc import belief as at
from estimation.soc.belief import CAPACITY, OFFSET, SOC, Belief
from estimation.soc.counting import count
from estimation.soc.samples import Samples

_COUNTING = slice(CAPACITY + 1)


class Checkpoint(NamedTuple):
    """A filter just after `row`."""

    row: int
    state: FloatArray
    covariance: FloatArray
    memory: FloatArray

    @classmethod
    def of(cls, row: int, belief: Belief) -> Self:
        state, covariance = belief.state[_COUNTING], belief.covariance[_COUNTING, _COUNTING]
        return cls(row, state.copy(), covariance.copy(), belief.memory.copy())


def smooth(
    samples: Samples, capacity_ah: float, checkpoints: list[Checkpoint], soc_percent: FloatArray, variance: FloatArray
) -> None:
    """Overwrite the filter's SOC and variance. The checkpoints run from the first row to the last."""
    last = checkpoints[-1]
    state, covariance, scale = last.state, last.covariance, 1 + last.state[CAPACITY]
    counted, percent_per_as = soc_percent, scale / (36 * capacity_ah)
    count(samples, last.state[OFFSET], percent_per_as, counted)
    found, refused = [(last.row, state[SOC] - counted[last.row], covariance[SOC, SOC])], 0.0
    for early, late in zip(checkpoints[-2::-1], checkpoints[:0:-1], strict=True):
        moved, added = counted[late.row] - counted[early.row], late.memory - early.memory
        transition = np.eye(len(state))
        transition[SOC, OFFSET] = (samples.time_s[early.row] - samples.time_s[late.row]) * percent_per_as
        transition[SOC, CAPACITY] = moved / scale
        expected = last.state + transition @ (early.state - last.state)
        expected[SOC] += moved
        spread = transition @ early.covariance @ transition.T
        # The charge that the filter refused in one spell, at full or far below empty, is one error of the count.
        later, refused = refused, abs(added[at.REFUSED_PERCENT]) + refused if added[at.REFUSED_PERCENT] else 0.0
        spread[SOC, SOC] += max(added[at.COUNT_VARIANCE], 0) + max(refused**2 - later**2, 0)
        gain = np.linalg.solve(spread, transition @ early.covariance).T
        state = early.state + gain @ (state - expected)
        covariance = early.covariance + gain @ (covariance - spread) @ gain.T
        found.append((early.row, state[SOC] - counted[early.row], max(covariance[SOC, SOC], 0)))
    rows, shifts, variances = np.transpose(found[::-1])
    every_row = np.arange(len(counted), dtype=float)
    soc_percent += np.interp(every_row, rows, shifts)
    variance[:] = np.interp(every_row, rows, variances)
