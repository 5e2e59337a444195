"""SOH with a 90 % conformal prediction interval, and a refusal for a test far from the training set.

    score      = |e| / (d m)
    half-width = q d m

e is a training test's error with its cell left out, d the mean distance to the three nearest tests of other cells, and
m the mean of |e| / d among similar estimates. q is the 0.9 (n + 1) / n quantile of the scores.

Departures from split conformal prediction: held-out errors take the place of a calibration set, so coverage is
approximate; every cell weighs the same; and n is the effective sample size, since one cell's tests are correlated.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from estimation.deferred import scipy
from estimation.screening.features import KINDS, LEAST_SPREAD
from estimation.screening.regression import GaussianProcess, fit_blend
from estimation.series import FloatArray

COVERAGE = 0.9
# A capacity test is itself no better than this, so no interval is narrower.
LEAST_HALF_WIDTH_POINTS = 0.5
_NEIGHBOURS = 3
_LEAST_DISTANCE = 0.3
# Errors are pooled over estimates that lie within about this share of the SOH's standard deviation.
_POOLING_WIDTH = 0.3
# Features are linear up to about this many standard deviations and logarithmic beyond.
_LINEAR_UP_TO = 4.0
# Novelty is a test's distance d over the 95th percentile of the training tests' d. Beyond the first figure there is
# too little to calibrate by, so the interval widens steeply; beyond the second the test is declined.
_CALIBRATED_NOVELTY, _MOST_NOVELTY = 1.2, 4.0
# It is also declined once that widening takes the half-width past this.
_MOST_HALF_WIDTH_POINTS = 35
# How far the rest voltage may lie outside the training range: this, or a third of the range.
_REST_MARGIN_V = 0.05
# The factor by which a resistance may lie outside those of the training tests nearest in rest voltage.
RESISTANCE_MARGIN = 1.3
_FEWEST_NEAR_IN_VOLTAGE = 60
_RANGE_CHECKED_FEATURES = {1: "resistance", 2: "polarisation", len(KINDS) - 1: "AC-IR"}


def _scaled(features: FloatArray, training: FloatArray) -> FloatArray:
    low, centre, high = np.percentile(training, [10, 50, 90], axis=0)
    spread = np.maximum((high - low) / 2.56, LEAST_SPREAD[: training.shape[1]])
    return _LINEAR_UP_TO * np.arcsinh((features - centre) / spread / _LINEAR_UP_TO)


def _neighbour_distance(distances: FloatArray) -> FloatArray:
    nearest = np.partition(distances, _NEIGHBOURS - 1, axis=1)[:, :_NEIGHBOURS]
    return np.maximum(nearest.mean(axis=1), _LEAST_DISTANCE)


def _local_mean(estimates: FloatArray, known: FloatArray, errors: FloatArray, weights: FloatArray) -> FloatArray:
    """The mean of `errors` among similar estimates, shrunk towards the overall mean with the weight of one cell."""
    width = _POOLING_WIDTH * known.std() + 1e-6
    similar = np.exp(-0.5 * ((estimates[:, None] - known) / width) ** 2) * weights
    return (similar @ errors + errors.mean()) / (similar.sum(axis=1) + 1) + 1e-9


def conformal_quantile(scores: FloatArray, serials: np.ndarray) -> float:
    """The score that a new cell's test stays under with probability COVERAGE. Every cell has the same weight.

    The finite-sample correction uses the effective sample size, from the intraclass correlation of a cell's scores.
    """
    _, cells, sizes = np.unique(serials, return_inverse=True, return_counts=True)
    cell_means = np.bincount(cells, scores) / sizes
    intraclass_correlation = min(1.0, (cell_means.var() + 1e-12) / (scores.var() + 1e-12))
    effective_count = len(scores) / (1 + (sizes.mean() - 1) * intraclass_correlation)
    level = min(1.0, COVERAGE * (effective_count + 1) / effective_count)
    return float(np.quantile(scores, level, weights=1 / sizes[cells], method="inverted_cdf"))


def _out_of_range(row: FloatArray, training: FloatArray) -> str | None:
    rest_v = training[:, 0]
    near = training[np.argsort(np.abs(rest_v - row[0]))[: max(_FEWEST_NEAR_IN_VOLTAGE, len(training) // 3)]]
    checks = [("rest voltage", row[0], rest_v, max(_REST_MARGIN_V, np.ptp(rest_v) / 3))] + [
        (name, row[column], near[:, column], np.log(RESISTANCE_MARGIN))
        for column, name in _RANGE_CHECKED_FEATURES.items()
        if column < len(row)
    ]
    for name, value, known, margin in checks:
        if not known.min() - margin <= value <= known.max() + margin:
            return f"its {name} is well {'above' if value > known.max() else 'below'} theirs"
    return None


class _Predictions(NamedTuple):
    soh_percent: FloatArray
    half_width_points: FloatArray
    # How each test differs from the training set. None where it does not.
    unlike: list[str | None]


@dataclass(frozen=True, eq=False)
class Predictor:
    """The arrays have an entry per training test."""

    features: FloatArray
    weights: FloatArray
    held_out_percent: FloatArray
    # Held-out error in points, per unit of distance to the nearest other cells.
    error_per_distance: FloatArray
    processes: tuple[GaussianProcess, ...]
    mean_percent: float
    # q in the equation above.
    interval_factor: float
    # The 95th percentile of the training tests' distances to the nearest other cells.
    usual_distance: float

    @classmethod
    def fit(cls, features: FloatArray, soh_percent: FloatArray, serials: np.ndarray) -> Self:
        _, cells, sizes = np.unique(serials, return_inverse=True, return_counts=True)
        rows, weights, mean = _scaled(features, features), 1 / sizes[cells], float(soh_percent.mean())
        processes, errors = fit_blend(rows, soh_percent - mean, cells)
        other_cell = cells[:, None] != cells
        distance = _neighbour_distance(np.where(other_cell, scipy.spatial.distance.cdist(rows, rows), np.inf))
        held_out, relative = soh_percent - errors, np.abs(errors) / distance
        scores = relative / _local_mean(held_out, held_out, relative, weights * other_cell)
        factor = conformal_quantile(scores, cells)
        return cls(features, weights, held_out, relative, processes, mean, factor, float(np.quantile(distance, 0.95)))

    def predict(self, features: FloatArray) -> _Predictions:
        rows, known = _scaled(features, self.features), _scaled(self.features, self.features)
        soh = self.mean_percent + np.sum([process.predict(rows, known) for process in self.processes], axis=0)
        distance = _neighbour_distance(scipy.spatial.distance.cdist(rows, known))
        spread = distance * _local_mean(soh, self.held_out_percent, self.error_per_distance, self.weights)
        novelty = distance / self.usual_distance
        widening = np.maximum(1, novelty / _CALIBRATED_NOVELTY) ** 3
        half_width = np.maximum(self.interval_factor * spread, LEAST_HALF_WIDTH_POINTS) * widening
        out_of_distribution = (novelty > _MOST_NOVELTY) | ((widening > 1) & (half_width > _MOST_HALF_WIDTH_POINTS))
        unlike = [
            _out_of_range(row, self.features) or ("its pulse response has an unfamiliar shape" if novel else None)
            for row, novel in zip(features, out_of_distribution, strict=True)
        ]
        return _Predictions(soh, half_width, unlike)
