"""Gauss-Newton for the unknowns x of a `Layout`, with their posterior covariance (Laplace's approximation).

    minimise   e' W e + (x - mean)' inv(prior covariance) (x - mean),   e = V - V_model(x)

W holds each sample's weight over its expected variance, times Huber's weight, which is renewed at each iteration.
The samples of an episode (a load and the rest after it) share an unknown offset, which is marginalised out.
"""

from dataclasses import dataclass, replace

import numpy as np

from estimation.cell.layout import Layout
from estimation.cell.records import Record
from estimation.cell.response import Response
from estimation.deferred import scipy
from estimation.series import FloatArray

_ITERATIONS = 30
_TOLERANCE = 2e-3
_HUBER = 2.0
_LONGEST_STEP = 1.5
_ANCHORED_OFFSET_V = 0.005


@dataclass(frozen=True, eq=False)
class Solution:
    response: Response
    covariance: FloatArray
    # Weighted squares of the errors and of the departure from the prior.
    cost: float


class _Residuals:
    """The weighted residuals of one record, with each episode's common offset marginalised out."""

    def __init__(self, record: Record, errors_v: FloatArray) -> None:
        self.record, self.errors_v = record, errors_v
        huber_weight = np.minimum(1, _HUBER * record.expected_error_v / np.maximum(np.abs(errors_v), 1e-12))
        self.weights = record.weight * huber_weight / record.expected_error_v**2
        self.offset_variance = 1 / (
            np.bincount(record.episode, self.weights, len(record.level_error_v)) + record.level_error_v**-2
        )

    def cost(self, errors_v: FloatArray) -> float:
        offsets = np.bincount(self.record.episode, self.weights * errors_v, len(self.offset_variance))
        return float(self.weights @ errors_v**2 - self.offset_variance @ offsets**2)

    def normal_equations(self, response: Response) -> FloatArray:
        """J'WJ, with J'We as a last column."""
        size = len(response.unknowns) + 1
        products, offsets = np.zeros((size, size)), np.zeros((len(self.offset_variance), size))
        for rows, jacobian in response.jacobians(self.record):
            used, root = np.r_[np.flatnonzero(jacobian.any(axis=0)), size - 1], np.sqrt(self.weights[rows, None])
            weighted = np.column_stack([jacobian[:, used[:-1]], self.errors_v[rows]]) * root
            products[np.ix_(used, used)] += weighted.T @ weighted
            episodes, starts = np.unique(self.record.episode[rows], return_index=True)
            offsets[np.ix_(episodes, used)] += np.add.reduceat(weighted * root, starts)
        return (products - offsets.T * self.offset_variance @ offsets)[:-1]


def solve(layout: Layout) -> Solution:
    """The search runs in whitened coordinates z, in which the prior is a unit normal: x = mean + root z."""
    records, mean = layout.guess.records, layout.unknowns.mean
    root, z = scipy.linalg.cholesky(layout.unknowns.covariance(), lower=True), np.zeros(len(mean))

    def errors_at(point: FloatArray) -> list[FloatArray]:
        return [record.voltage_v - Response(layout, mean + root @ point).voltage_v(record) for record in records]

    errors_v = errors_at(z)
    for _ in range(_ITERATIONS):
        parts = [_Residuals(record, errors) for record, errors in zip(records, errors_v, strict=True)]
        normal = np.sum([part.normal_equations(Response(layout, mean + root @ z)) for part in parts], axis=0)
        factor = scipy.linalg.cho_factor(root.T @ normal[:, :-1] @ root + np.eye(len(z)))
        step = scipy.linalg.cho_solve(factor, root.T @ normal[:, -1] - z)
        damping = min(1.0, _LONGEST_STEP / max(np.abs(root @ step).max(), 1e-12))
        cost = sum(map(_Residuals.cost, parts, errors_v)) + z @ z
        # Backtracking line search.
        for length in damping * 0.5 ** np.arange(8):
            trial = z + length * step
            trial_errors_v = errors_at(trial)
            improvement = 1 - (sum(map(_Residuals.cost, parts, trial_errors_v)) + trial @ trial) / (cost + 1e-9)
            if improvement > 0:
                z, errors_v = trial, trial_errors_v
                break
        if not improvement > _TOLERANCE * damping**2:
            break
    # Errors larger than expected widen every interval.
    reduced_chi_squared = max(1.0, cost / sum(record.weight.sum() for record in records))
    return Solution(
        Response(layout, mean + root @ z),
        reduced_chi_squared * root @ scipy.linalg.cho_solve(factor, root.T),
        float(cost),
    )


def anchor_ocv(solution: Solution) -> Solution:
    """Refits the OCV alone, with the dynamics fixed and the episodes' offsets held to 5 mV a cell."""
    response, layout = solution.response, solution.response.layout
    x, normal = response.unknowns.copy(), np.zeros((len(response.unknowns), len(response.unknowns) + 1))
    for record in layout.guess.records:
        level_error_v = np.minimum(record.level_error_v, _ANCHORED_OFFSET_V * layout.series)
        errors_v = record.voltage_v - response.voltage_v(record)
        normal += _Residuals(replace(record, level_error_v=level_error_v), errors_v).normal_equations(response)
    free = np.r_[layout.discharge_branch.columns, layout.shift.columns if layout.shift else slice(0)]
    prior = np.linalg.inv(layout.unknowns.covariance()[np.ix_(free, free)])
    x[free] += np.linalg.solve(normal[np.ix_(free, free)] + prior, normal[free, -1] - prior @ x[free])
    return replace(solution, response=Response(layout, x))
