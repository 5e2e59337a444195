"""A normal fit to many single estimates, which are kept in a form small enough to store and to pool."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from estimation.series import FloatArray

_KEPT_VALUES = 400
_BINS = 20
_FENCE_SIGMAS = 4


class StepEstimates(NamedTuple):
    """One estimate for each step of current or SOC in a log, with the row of that step."""

    rows: np.ndarray = np.empty(0, int)
    values: FloatArray = np.empty(0)
    # Why they are too few to use. Empty if they suffice.
    why_not: str = ""


@dataclass(frozen=True, eq=False)
class Estimates:
    """`count` estimates, represented by at most a few hundred of their quantiles."""

    values: FloatArray
    count: int

    @classmethod
    def of(cls, values: FloatArray) -> Self:
        if len(values) <= _KEPT_VALUES:
            return cls(values, len(values))
        return cls(np.quantile(values, (np.arange(_KEPT_VALUES) + 0.5) / _KEPT_VALUES), len(values))

    def scaled(self, factor: float) -> Self:
        return type(self)(self.values * factor, self.count)


@dataclass(frozen=True, eq=False)
class NormalFit:
    mean: float
    sd: float
    count: int
    edges: FloatArray
    counts: FloatArray


def fit_normal(groups: Sequence[Estimates], fewest: int) -> NormalFit | None:
    """Mean, spread and histogram of the estimates, less those far outside the bulk. None if there are too few."""
    groups = [group for group in groups if group.count]
    if sum(group.count for group in groups) < fewest:
        return None
    values = np.concatenate([group.values for group in groups])
    weights = np.concatenate([np.full(len(group.values), group.count / len(group.values)) for group in groups])
    low, middle, high = np.quantile(values, [0.16, 0.5, 0.84], weights=weights, method="inverted_cdf")
    kept = np.abs(values - middle) <= _FENCE_SIGMAS * max((high - low) / 2, 0.05 * abs(middle))
    values, weights = values[kept], weights[kept]
    mean = float(np.average(values, weights=weights))
    sd = float(np.sqrt(np.average((values - mean) ** 2, weights=weights)))
    half_range = max(np.abs(values - mean).max(), 1e-3 * abs(mean), 1e-12) * 1.001
    counts, edges = np.histogram(values, _BINS, (mean - half_range, mean + half_range), weights=weights)
    return NormalFit(mean, sd, round(weights.sum()), edges, counts.round(1))
