"""SOH from one window, by Gaussian processes over the windows that have its mean voltage in each training curve.

Matching by voltage takes the unknown state of charge out of the problem. What differs between the matched windows
is then the battery.

    k(r) = 1 + l² / 4 matern(r / l)

r is the distance between two windows of 12 mean voltages, in partly whitened principal components, and l is the length
scale. The processes are blended as in `regression`. The method is this project's own.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from estimation.deferred import scipy
from estimation.screening.regression import leave_one_cell_out
from estimation.series import FloatArray
from estimation.stats import matern

_BINS = 12
# As shares of the voltage, so that they hold for strings: noise, and how far a curve may stop short of a match.
_NOISE, _MATCHED_WITHIN = 5e-5, 0.01
# Of the logarithm.
_LEAST_ACIR_SPREAD = 0.02


@dataclass(frozen=True)
class _Hyperparameters:
    # From 0, where the largest differences between curves dominate, to 1, where every direction counts alike.
    whitening: float
    length_scale: float
    noise: float
    acir_weight: float


KERNELS = (
    _Hyperparameters(whitening=0.0, length_scale=8, noise=0.003, acir_weight=0.3),
    _Hyperparameters(whitening=0.5, length_scale=8, noise=0.003, acir_weight=0.3),
    _Hyperparameters(whitening=0.5, length_scale=2, noise=0.01, acir_weight=1.0),
    _Hyperparameters(whitening=1.0, length_scale=8, noise=0.03, acir_weight=0.3),
    _Hyperparameters(whitening=1.0, length_scale=8, noise=0.3, acir_weight=2.0),
)


def binned(steps_v: FloatArray) -> FloatArray:
    edges = np.linspace(0, steps_v.shape[-1], _BINS + 1).round().astype(int)
    return np.add.reduceat(steps_v, edges[:-1], axis=-1) / np.diff(edges)


@dataclass(frozen=True, eq=False)
class Curves:
    """Training curves at one current, as mean voltages in equal steps. The other arrays have an entry per curve."""

    c_rate: float
    steps_v: tuple[FloatArray, ...]
    cells: np.ndarray
    soh_percent: FloatArray
    acir_ohm: FloatArray

    def take(self, rows: np.ndarray) -> "Curves":
        steps_v = tuple(self.steps_v[row] for row in np.flatnonzero(rows))
        return Curves(self.c_rate, steps_v, self.cells[rows], self.soh_percent[rows], self.acir_ohm[rows])

    @cached_property
    def _padded_v(self) -> FloatArray:
        padded_v = np.full((len(self.steps_v), max(map(len, self.steps_v)) + 1), np.nan)
        for row, steps_v in zip(padded_v, self.steps_v, strict=True):
            row[: len(steps_v)] = steps_v
        return padded_v

    def window_means_v(self, steps: int) -> FloatArray:
        """A row per curve and a column per start; NaN where the curve ends too soon."""
        sums = np.cumsum(np.pad(self._padded_v, ((0, 0), (1, 0))), axis=1)
        return (sums[:, steps:] - sums[:, :-steps]) / steps

    def matched(self, mean_v: float, steps: int) -> tuple[np.ndarray, FloatArray]:
        """Which curves have a window with about this mean voltage, and those windows."""
        beyond_v = np.maximum.accumulate(np.sign(self.c_rate) * (self.window_means_v(steps) - mean_v), axis=1)
        rows = np.arange(len(beyond_v))
        before = np.clip((beyond_v < 0).sum(axis=1) - 1, 0, np.isfinite(beyond_v).sum(axis=1) - 2)
        short_v, past_v = beyond_v[rows, before], beyond_v[rows, before + 1]
        share = np.clip(-short_v / np.maximum(past_v - short_v, 1e-12), 0, 1)[:, None]
        columns = before[:, None] + np.arange(steps)
        first_v, second_v = (self._padded_v[rows[:, None], columns + shift] for shift in (0, 1))
        windows_v = first_v + share * (second_v - first_v)
        near = np.abs(windows_v.mean(axis=1) / mean_v - 1) < _MATCHED_WITHIN
        return near, binned(windows_v[near])


class _Prediction(NamedTuple):
    soh_percent: float
    sigma: float
    # To each matched window.
    distances: FloatArray


class LocalGaussianProcess:
    """A fit to the matched windows. `errors` and `sigmas` are each window's, with its whole cell left out.

    `log_acir` is zero for every window if AC-IR is not used, so that it adds nothing to any distance.
    """

    def __init__(self, kernel: _Hyperparameters, windows_v: FloatArray, log_acir: FloatArray, curves: Curves) -> None:
        self._kernel, self._centre_v = kernel, windows_v.mean(axis=0)
        variances, axes = np.linalg.eigh(np.cov(windows_v.T))
        variances = np.maximum(variances, 0) + (_NOISE * self._centre_v.mean()) ** 2
        gains = variances ** (-kernel.whitening / 2)
        self._projection = axes * gains / np.sqrt(variances @ gains**2)
        self._acir_gain = kernel.acir_weight / max(log_acir.std(), _LEAST_ACIR_SPREAD)
        self._rows = self._scaled(windows_v, log_acir)
        self.distances = scipy.spatial.distance.cdist(self._rows, self._rows)
        self._precision = np.linalg.inv(self._covariance(self.distances) + kernel.noise * np.eye(len(windows_v)))
        self._mean_percent = curves.soh_percent.mean()
        centred = curves.soh_percent - self._mean_percent
        self._coefficients = self._precision @ centred
        self.errors, variances = leave_one_cell_out(self._precision, centred, curves.cells)
        self.sigmas = np.sqrt(variances)

    def _scaled(self, windows_v: FloatArray, log_acir: FloatArray) -> FloatArray:
        return np.column_stack([(windows_v - self._centre_v) @ self._projection, self._acir_gain * log_acir])

    def _covariance(self, distances: FloatArray) -> FloatArray:
        return 1 + self._kernel.length_scale**2 / 4 * matern(distances / self._kernel.length_scale)

    def predict(self, window_v: FloatArray, log_acir: float) -> _Prediction:
        distances = scipy.spatial.distance.cdist(self._scaled(window_v[None], np.array([log_acir])), self._rows)[0]
        covariance = self._covariance(distances)
        variance = self._covariance(np.zeros(1))[0] - covariance @ self._precision @ covariance
        sigma = np.sqrt(max(variance, 0) + self._kernel.noise)
        return _Prediction(float(self._mean_percent + covariance @ self._coefficients), float(sigma), distances)
