"""The Rauch-Tung-Striebel smoother, which runs backwards over a filter's results.

    G = P_k F' inv(F P_k F' + Q),   x_k += G (x_smoothed - x_predicted),   P_k += G (P_smoothed - P_predicted) G'

The textbook form stores every state at every sample. Here SOC moves only by counted charge, which depends only on the
sensor's offset and the capacity. So the pass uses those three states at about 100 rows, and counts charge between.
"""

from typing import NamedTuple, Self

import numpy as np

from estimation.series import FloatArray
from estimation.soc import state as at
from estimation.soc.counting import count_charge
from estimation.soc.samples import Samples
from estimation.soc.state import CAPACITY, OFFSET, SOC, FilterState

_COUNTING_STATES = slice(CAPACITY + 1)


class Checkpoint(NamedTuple):
    """The states of SOC, offset and capacity, as the forward filter had them just after `row`."""

    row: int
    state: FloatArray
    covariance: FloatArray
    auxiliary: FloatArray

    @classmethod
    def of(cls, row: int, filter_state: FilterState) -> Self:
        state, covariance = (
            filter_state.state[_COUNTING_STATES],
            filter_state.covariance[_COUNTING_STATES, _COUNTING_STATES],
        )
        return cls(row, state.copy(), covariance.copy(), filter_state.auxiliary.copy())


def smooth(
    samples: Samples, capacity_ah: float, checkpoints: list[Checkpoint], soc_percent: FloatArray, variance: FloatArray
) -> None:
    """Overwrite the filter's SOC and variance. The checkpoints run from the first row to the last."""
    last = checkpoints[-1]
    state, covariance, scale = last.state, last.covariance, 1 + last.state[CAPACITY]
    counted, percent_per_as = soc_percent, scale / (36 * capacity_ah)
    count_charge(samples, last.state[OFFSET], percent_per_as, counted)
    smoothed, clipped = [(last.row, state[SOC] - counted[last.row], covariance[SOC, SOC])], 0.0
    for early, late in zip(checkpoints[-2::-1], checkpoints[:0:-1], strict=True):
        moved, added = counted[late.row] - counted[early.row], late.auxiliary - early.auxiliary
        transition = np.eye(len(state))
        transition[SOC, OFFSET] = (samples.time_s[early.row] - samples.time_s[late.row]) * percent_per_as
        transition[SOC, CAPACITY] = moved / scale
        predicted = last.state + transition @ (early.state - last.state)
        predicted[SOC] += moved
        predicted_covariance = transition @ early.covariance @ transition.T
        # Charge clipped at the SOC limits in consecutive blocks is one correlated error, so its sum is squared.
        clipped_later, clipped = clipped, abs(added[at.CLIPPED_PERCENT]) + clipped if added[at.CLIPPED_PERCENT] else 0.0
        predicted_covariance[SOC, SOC] += max(added[at.COUNT_VARIANCE], 0) + max(clipped**2 - clipped_later**2, 0)
        gain = np.linalg.solve(predicted_covariance, transition @ early.covariance).T
        state = early.state + gain @ (state - predicted)
        covariance = early.covariance + gain @ (covariance - predicted_covariance) @ gain.T
        smoothed.append((early.row, state[SOC] - counted[early.row], max(covariance[SOC, SOC], 0)))
    rows, shifts, variances = np.transpose(smoothed[::-1])
    every_row = np.arange(len(counted), dtype=float)
    soc_percent += np.interp(every_row, rows, shifts)
    variance[:] = np.interp(every_row, rows, variances)
