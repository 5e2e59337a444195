"""Bias correction by a few reference cells that were tested along with the new ones, and then measured.

    bias     = Σ w e / Σ w,    w = 1 / h
    interval = estimate - bias ± t sqrt(s² h + s² / Σ w)

e is a reference's error, h the model's own half-width, and s² the weighted variance of the errors. The two quantiles t
of Student's distribution are unequal, because an SOH below the interval earns a grade too high.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from estimation.deferred import scipy
from estimation.screening.model import Estimate
from estimation.screening.predictor import COVERAGE, LEAST_HALF_WIDTH_POINTS
from estimation.screening.wording import Declined
from estimation.series import FloatArray

FEWEST_REFERENCES = 3
# The model's own interval counts as this many more references, which steadies a variance taken from so few.
_PRIOR_CELLS = 1
# The chance of an SOH below the interval. That miss earns a grade too high, so most of the misses are left above.
_LOWER_TAIL = 0.02
# Where references show a bias, the narrowest intervals miss most, and those are the ones that settle grades.
_LOWER_TAIL_IF_BIASED, _SIGNIFICANT_BIAS_SIGMAS = 0.01, 2.0
# The significance levels of the test for a shift, upwards and downwards. A false alarm costs a few tests, and a missed
# rise costs wrong grades.
_FALSE_ALARM_RATE_UP, _FALSE_ALARM_RATE_DOWN = 0.25, 0.05


def _half_width(estimate: Estimate) -> float:
    assert estimate.high is not None and estimate.soh_percent is not None
    return max(estimate.high - estimate.soh_percent, LEAST_HALF_WIDTH_POINTS)


@dataclass(frozen=True)
class Correction:
    """A Student's t prediction interval around the estimate less its bias.

    An error's variance is taken to grow with the model's own half-width, and not with its square: in another
    set-up the model still ranks its uncertainties, but less well.
    """

    cells: int
    # Estimated less measured SOH.
    bias_points: float
    bias_variance: float
    variance_per_half_width: float

    @classmethod
    def fit(cls, estimates: Sequence[Estimate], soh_percent: FloatArray, serials: np.ndarray) -> Self:
        """A cell counts once, however many tests it has."""
        given = [row for row, found in enumerate(estimates) if found.declined is None and soh_percent[row] > 0]
        names, cells, sizes = np.unique(serials[given], return_inverse=True, return_counts=True)
        if len(names) < FEWEST_REFERENCES:
            return cls(len(names), 0.0, 0.0, 0.0)
        errors = np.array([estimates[row].soh_percent for row in given]) - soh_percent[given]
        half_widths = np.array([_half_width(estimates[row]) for row in given])
        weights = 1 / (half_widths * sizes[cells])
        bias = np.average(errors, weights=weights)
        prior = np.median(half_widths) / scipy.special.ndtri((1 + COVERAGE) / 2) ** 2
        variance = (weights @ (errors - bias) ** 2 + _PRIOR_CELLS * prior) / (len(names) - 1 + _PRIOR_CELLS)
        return cls(len(names), float(bias), float(variance / weights.sum()), float(variance))

    def apply(self, estimate: Estimate) -> Estimate:
        if estimate.soh_percent is None:
            return estimate
        if self.cells < FEWEST_REFERENCES:
            return Estimate(declined=Declined.UNPROVEN(count=self.cells, fewest=FEWEST_REFERENCES))
        sigma = np.sqrt(self.variance_per_half_width * _half_width(estimate) + self.bias_variance)
        biased = self.bias_points**2 > _SIGNIFICANT_BIAS_SIGMAS**2 * self.bias_variance
        lower_tail = _LOWER_TAIL_IF_BIASED if biased else _LOWER_TAIL
        half_widths = (
            scipy.special.stdtrit(self.cells - 1 + _PRIOR_CELLS, [1 - lower_tail, COVERAGE + lower_tail]) * sigma
        )
        below, above = np.maximum(half_widths, LEAST_HALF_WIDTH_POINTS)
        return Estimate.around(estimate.soh_percent - self.bias_points, below, above)


def has_shifted(estimates: Sequence[Estimate], soh_percent: FloatArray, correction: Correction | None) -> bool:
    """Whether these cells' mean error differs from the references', or from zero where the model needed none.

    The estimates are uncorrected, and none is declined.
    """
    errors = np.array([one.soh_percent for one in estimates]) - soh_percent
    half_widths = np.array([_half_width(one) for one in estimates])
    if correction:
        variances, bias = correction.variance_per_half_width * half_widths, correction.bias_points
    else:
        variances, bias = (half_widths / scipy.special.ndtri((1 + COVERAGE) / 2)) ** 2, 0.0
    sigma = np.sqrt(1 / (1 / variances).sum() + (correction.bias_variance if correction else 0))
    fall, rise = scipy.special.ndtri([_FALSE_ALARM_RATE_DOWN, 1 - _FALSE_ALARM_RATE_UP]) * sigma
    return not fall <= np.average(errors, weights=1 / variances) - bias <= rise
