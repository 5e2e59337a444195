"""Gaussian-process regression whose predictive distribution comes from its leave-one-out errors.

    k(x, x') = smooth exp(-|x - x'|² / (2 d l²)) + x·x' / d + 10,    for d standardised features
    outcomes = μ(x) + σ(x) e,    e_i = (K⁻¹ y)_i / sqrt((K⁻¹)_ii)

The noise and `smooth` are chosen from a grid by marginal likelihood. The standardised leave-one-out errors e take the
place of the usual normal distribution; with under 20 cases, Student's t at their scale does.
"""

import numpy as np

from estimation.deferred import scipy
from estimation.series import FloatArray

# Noise and the smooth part's variance, against a linear part of variance one. The likeliest pair is used.
_HYPERPARAMETERS = [(noise, smooth) for noise in (1e-3, 1e-2, 0.1, 0.4, 1.5, 6) for smooth in (0.03, 1)]
_LENGTH_SCALE = 1.5
_OFFSET_VARIANCE = 10
# With fewer cases than this, their errors are too few to give the quantiles of the tails.
_ENOUGH_FOR_QUANTILES = 20


class Regression:
    def __init__(self, features: FloatArray, targets: FloatArray) -> None:
        self._centre, self._scale = features.mean(axis=0), np.maximum(features.std(axis=0), 0.02)
        self._training, self._mean = (features - self._centre) / self._scale, targets.mean()
        centred = targets - self._mean

        def covariance(noise: float, smooth: float) -> FloatArray:
            return self._kernel(self._training, self._training, smooth) + noise * np.eye(len(targets))

        def negative_log_likelihood(noise: float, smooth: float) -> float:
            matrix = covariance(noise, smooth)
            return (
                len(targets) * np.log(centred @ np.linalg.solve(matrix, centred) + 1e-12) + np.linalg.slogdet(matrix)[1]
            )

        self._noise, self._smooth = min(_HYPERPARAMETERS, key=lambda pair: negative_log_likelihood(*pair))
        self._inverse = np.linalg.inv(covariance(self._noise, self._smooth))
        self._weights = self._inverse @ centred
        # Each case's error when predicted from the others, in units of that prediction's own spread.
        self._errors = self._weights / np.sqrt(np.diag(self._inverse))
        # The hyperparameters were chosen on these same cases, which understates the errors of a small cohort.
        self._errors *= np.sqrt((len(targets) + 2) / len(targets))
        if len(targets) < _ENOUGH_FOR_QUANTILES:
            self._errors = np.sqrt(np.mean(self._errors**2)) * scipy.special.stdtrit(
                len(targets) - 2, np.arange(1, 100) / 100
            )

    @staticmethod
    def _kernel(first: FloatArray, second: FloatArray, smooth: float) -> FloatArray:
        width = first.shape[1]
        exponent = scipy.spatial.distance.cdist(first, second, "sqeuclidean") / (2 * width * _LENGTH_SCALE**2)
        return smooth * np.exp(-exponent) + first @ second.T / width + _OFFSET_VARIANCE

    def outcomes(self, features: FloatArray) -> FloatArray:
        """Equally likely values of the target, further apart for a case unlike those it was fitted to."""
        case = ((features - self._centre) / self._scale)[None]
        covariances = self._kernel(case, self._training, self._smooth)[0]
        prior_variance = self._kernel(case, case, self._smooth)[0, 0] + self._noise
        variance = prior_variance - covariances @ self._inverse @ covariances
        return self._mean + covariances @ self._weights + np.sqrt(max(variance, 0)) * self._errors
