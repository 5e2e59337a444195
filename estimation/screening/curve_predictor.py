"""An estimate with a calibrated interval from one window, among training curves at its current.

    half-width = q σ(x) × the mean of |e| / σ over the matched windows, weighted by nearness

σ is the predictive standard deviation, e a held-out error, and q the conformal quantile (see `predictor`).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimation.screening.curve_regression import KERNELS, Curves, LocalGaussianProcess, binned
from estimation.screening.model import Estimate
from estimation.screening.predictor import RESISTANCE_MARGIN, conformal_quantile
from estimation.screening.regression import blend_shares
from estimation.screening.sweeps import STEPS_PER_WINDOW
from estimation.screening.wording import Declined
from estimation.series import FloatArray

FEWEST_CURVES, FEWEST_CURVE_CELLS = 8, 4
_CALIBRATION_VOLTAGES = 16
# A kernel with less weight in the blend is dropped.
_LEAST_SHARE = 0.03
# The repeatability of a capacity test on one channel.
_LEAST_HALF_WIDTH_POINTS = 0.3
# A window is declined if its σ exceeds this multiple of the 95th percentile of the held-out windows' σ.
_MOST_SIGMA_RATIO = 3.0
# How far an estimate may lie outside the training SOH: this, or a third of their range.
_SOH_MARGIN_POINTS = 3.0


def _enough_curves(curves: Curves) -> bool:
    return len(curves.cells) >= FEWEST_CURVES and len(np.unique(curves.cells)) >= FEWEST_CURVE_CELLS


def _processes(
    curves: Curves, mean_v: float, steps: int, shares: FloatArray, uses_acir: bool
) -> tuple[np.ndarray, list[LocalGaussianProcess]]:
    """The cell of each matched window, and a process for each kernel with a share: none if too few curves match."""
    near, windows_v = curves.matched(mean_v, steps)
    if not _enough_curves(matched := curves.take(near)):
        return matched.cells, []
    log_acir = np.log(matched.acir_ohm) if uses_acir else np.zeros(len(windows_v))
    kernels = [kernel for kernel, share in zip(KERNELS, shares, strict=True) if share]
    return matched.cells, [LocalGaussianProcess(kernel, windows_v, log_acir, matched) for kernel in kernels]


def _blend(shares: FloatArray, values: list) -> FloatArray:
    return np.tensordot(shares[shares > 0], np.array(values), 1)


def _standardised_errors(shares: FloatArray, processes: list[LocalGaussianProcess]) -> FloatArray:
    """|e| / σ of each matched window."""
    return np.abs(_blend(shares, [one.errors for one in processes])) / _blend(shares, [one.sigmas for one in processes])


def _local_mean(values: FloatArray, distances: FloatArray, counted: np.ndarray | bool = True) -> FloatArray:
    """For each row of `distances`, the mean of `values` by inverse-distance weighting."""
    weights = counted / (distances**2 + np.quantile(distances, 0.25, axis=-1, keepdims=True) ** 2 + 1e-12)
    return weights @ values / weights.sum(axis=-1) + 1e-9


@dataclass(frozen=True, eq=False)
class Calibration:
    """The blend's weights and conformal quantile, by leave-one-cell-out validation at voltages that span the curves."""

    uses_acir: bool
    shares: FloatArray
    interval_factor: float
    mean_error_points: float

    @classmethod
    def fit(cls, curves: Curves, *, uses_acir: bool) -> Self | None:
        """None if the curves share too little of their range."""
        if not _enough_curves(curves):
            return None
        levels = (np.arange(_CALIBRATION_VOLTAGES) + 0.5) / _CALIBRATION_VOLTAGES
        voltages_v = np.nanquantile(curves.window_means_v(STEPS_PER_WINDOW), levels)
        fits = [_processes(curves, mean_v, STEPS_PER_WINDOW, np.ones(len(KERNELS)), uses_acir) for mean_v in voltages_v]
        if not (fits := [(cells, processes) for cells, processes in fits if processes]):
            return None
        shares = blend_shares(np.hstack([[one.errors for one in processes] for _, processes in fits]))
        shares = np.where(shares < _LEAST_SHARE, 0, shares)
        shares /= shares.sum()
        errors, scores = [], []
        for cells, every_process in fits:
            processes = [one for one, share in zip(every_process, shares, strict=True) if share]
            distances = _blend(shares, [one.distances for one in processes])
            standardised = _standardised_errors(shares, processes)
            scores.append(standardised / _local_mean(standardised, distances, cells[:, None] != cells))
            errors.append(np.abs(_blend(shares, [one.errors for one in processes])))
        factor = conformal_quantile(np.concatenate(scores), np.concatenate([cells for cells, _ in fits]))
        return cls(uses_acir, shares, factor, float(np.concatenate(errors).mean()))

    def predict(self, curves: Curves, steps_v: FloatArray, acir_ohm: float) -> Estimate:
        known_ohm = curves.acir_ohm
        if (
            self.uses_acir
            and not known_ohm.min() / RESISTANCE_MARGIN <= acir_ohm <= known_ohm.max() * RESISTANCE_MARGIN
        ):
            return Estimate(declined=Declined.OTHER_ACIR())
        mean_v = float(steps_v.mean())
        _, processes = _processes(curves, mean_v, len(steps_v), self.shares, self.uses_acir)
        if not processes:
            return Estimate(declined=Declined.OTHER_VOLTAGE(voltage_v=mean_v))
        found = [one.predict(binned(steps_v), np.log(acir_ohm) if self.uses_acir else 0.0) for one in processes]
        soh, sigma, distances = (_blend(self.shares, list(values)) for values in zip(*found, strict=True))
        if sigma > _MOST_SIGMA_RATIO * np.quantile(_blend(self.shares, [one.sigmas for one in processes]), 0.95):
            return Estimate(declined=Declined.OTHER_SHAPE())
        low, high = curves.soh_percent.min(), curves.soh_percent.max()
        if max(low - soh, soh - high) > max(_SOH_MARGIN_POINTS, (high - low) / 3):
            return Estimate(declined=Declined.OTHER_SOH(low=float(low), high=float(high)))
        half_width = self.interval_factor * sigma * _local_mean(_standardised_errors(self.shares, processes), distances)
        return Estimate.around(float(soh), max(float(half_width), _LEAST_HALF_WIDTH_POINTS))
