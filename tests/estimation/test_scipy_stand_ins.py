"""The few routines that spare a plain grading the import of SciPy give SciPy's answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, ndimage, optimize

from estimation.cell.pulses import _fibonacci_search
from estimation.cell.step import solve_recurrence
from estimation.ocv.curve import isotonic
from estimation.signals import gaussian_smoothed, moving_majority, moving_maximum


@pytest.fixture(params=[1, 2, 3, 8, 65, 401])
def values(request):
    return np.random.default_rng(request.param).normal(size=request.param)


def test_moving_windows(values):
    assert_allclose(gaussian_smoothed(values, 20), ndimage.gaussian_filter1d(values, 20, mode="nearest"))
    assert_allclose(gaussian_smoothed(values, 2, mirrored=True), ndimage.gaussian_filter1d(values, 2))
    assert_array_equal(moving_maximum(values, 31), ndimage.maximum_filter1d(values, 31))
    assert_array_equal(moving_majority(values > 0.2, 5), ndimage.median_filter(values, 5, mode="nearest") > 0.2)


def test_isotonic_regression(values):
    curve_v, sigma_v = values + np.arange(len(values)) / 10, np.abs(values[::-1]) + 0.01
    assert_allclose(isotonic(curve_v), optimize.isotonic_regression(curve_v).x)
    assert_allclose(isotonic(curve_v, sigma_v), optimize.isotonic_regression(curve_v, weights=sigma_v**-2).x)


def test_a_short_relaxation_is_the_banded_solve(values):
    decay = np.exp(-np.abs(values[::-1]) / 50)
    recurrence = np.eye(len(values)) - np.diag(decay[1:], -1)
    assert_allclose(solve_recurrence(decay, values), linalg.solve_triangular(recurrence, values, lower=True))


def test_the_search_finds_a_minimum_anywhere_in_its_range():
    for last in range(-5, 30):
        for lowest in range(-8, 33):
            assert _fibonacci_search(lambda at, lowest=lowest: abs(at - lowest), -5, last) == min(max(lowest, -5), last)
