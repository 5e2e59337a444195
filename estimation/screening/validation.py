"""Cross-validation of a screening model by cell, and a binomial test of later checks for drift."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimation.deferred import scipy
from estimation.screening.model import FEWEST_CELLS, Estimate, PulseTests, train, usable_for_training
from estimation.screening.predictor import COVERAGE
from estimation.series import FloatArray

FOLDS = 5
WORN_BELOW_PERCENT = 85
# Drift is looked for in the newest checks, at each of these counts.
DRIFT_WINDOWS = (5, 10, 20, 40)
# A window counts as drift when the binomial p-value of its misses is below this.
_DRIFT_SIGNIFICANCE = 0.002
# One check that lies this many half-widths below the estimate counts as drift by itself.
_OUTLIER_HALF_WIDTHS = 4.0


@dataclass(frozen=True)
class Accuracy:
    """Errors and coverage are of the tests that got an estimate; None where there are none to judge by."""

    training_cells: int
    tests: int
    declined_percent: float
    mape_percent: float | None
    coverage_percent: float | None
    mean_width_points: float | None
    # Of all tests, those whose whole interval lies in one grade; and of those, the ones graded above the truth.
    settled_percent: float
    graded_too_high_percent: float | None
    # Worn batteries are rare in a young lot, so the figures above may say little about them.
    worn_tests: int = 0
    worn_mape_percent: float | None = None
    worn_coverage_percent: float | None = None


ACCURACY_LABELS = {
    "training_cells": "Training cells",
    "mape_percent": "Mean absolute error (% of SOH)",
    "coverage_percent": "Inside the 90 % interval (%)",
    "mean_width_points": "Interval width (points)",
    "settled_percent": "Settled in one grade (%)",
    "graded_too_high_percent": "Of those, graded too high (%)",
    "declined_percent": "Declined (%)",
    "worn_tests": f"Tests of worn cells, under {WORN_BELOW_PERCENT} % SOH",
    "worn_mape_percent": "Their mean absolute error (%)",
    "worn_coverage_percent": "Of them, inside the interval (%)",
}


def _percent(values: np.ndarray) -> float | None:
    return round(100 * float(values.mean()), 3) if len(values) else None


def score(
    estimates: Sequence[Estimate], soh_percent: FloatArray, limits_percent: Sequence[float], training_cells: int
) -> Accuracy:
    table = np.array([(estimate.soh_percent, estimate.low, estimate.high) for estimate in estimates], dtype=float)
    given = np.isfinite(table[:, 0])
    (soh, low, high), truth = table[given].T, soh_percent[given]
    low_grade, high_grade, true_grade = np.digitize([low, high, truth], sorted(limits_percent))
    settled, worn = low_grade == high_grade, truth < WORN_BELOW_PERCENT
    errors, inside = np.abs(soh / truth - 1), (low <= truth) & (truth <= high)
    return Accuracy(
        training_cells=training_cells,
        tests=len(estimates),
        declined_percent=round(100 * float((~given).mean()), 3),
        mape_percent=_percent(errors),
        coverage_percent=_percent(inside),
        mean_width_points=_percent((high - low) / 100),
        settled_percent=round(100 * int(settled.sum()) / len(estimates), 3),
        graded_too_high_percent=_percent((low_grade > true_grade)[settled]),
        worn_tests=int(worn.sum()),
        worn_mape_percent=_percent(errors[worn]),
        worn_coverage_percent=_percent(inside[worn]),
    )


def cross_validate(
    tests: PulseTests, limits_percent: Sequence[float], *, training_cells: int | None = None, seed: int = 0
) -> Accuracy:
    """Five folds split by cell, each with a model trained and calibrated afresh on at most `training_cells`."""
    tests = tests.take(usable_for_training(tests))
    names, cells = np.unique(tests.serials, return_inverse=True)
    random = np.random.default_rng(seed)
    fold_of = random.permutation(len(names)) % FOLDS
    estimates, truths, sizes = [], [], []
    for fold in range(FOLDS):
        chosen = random.permutation(np.flatnonzero(fold_of != fold))[:training_cells]
        model = train(tests.take(np.isin(cells, chosen)), fewest_cells=FEWEST_CELLS * (FOLDS - 1) // FOLDS)
        held_out = tests.take(fold_of[cells] == fold)
        estimates += model.predict(held_out)
        truths.append(held_out.soh_percent)
        sizes.append(len(chosen))
    return score(estimates, np.concatenate(truths), limits_percent, round(np.mean(sizes)))


def learning_curve(tests: PulseTests, limits_percent: Sequence[float], seed: int = 0) -> list[Accuracy]:
    """Held-out accuracy as the number of training cells doubles. The last entry uses all that the folds allow."""
    full = cross_validate(tests, limits_percent, seed=seed)
    sizes = [size for size in (FEWEST_CELLS * 2**step for step in range(6)) if size < 0.8 * full.training_cells]
    return [*(cross_validate(tests, limits_percent, training_cells=size, seed=seed) for size in sizes), full]


def find_drift(checks: Sequence[tuple[float, float, float]], miss_chance: float = 1 - COVERAGE) -> str | None:
    """Why the checks no longer agree with the model, if so. Each is (low, high, measured SOH), oldest first."""
    if not checks:
        return None
    low, high, measured = np.array(checks).T
    shortfall = (low + high) / 2 - measured
    if shortfall[-1] > max(_OUTLIER_HALF_WIDTHS * (high[-1] - low[-1]) / 2, 10):
        return f"A checked battery measured {measured[-1]:.1f} %, far below its {low[-1]:.1f} to {high[-1]:.1f} %."
    for missed, chance, where in (
        (measured < low, miss_chance / 2, "below"),
        ((measured < low) | (measured > high), miss_chance, "outside"),
    ):
        for window in DRIFT_WINDOWS:
            count, of = int(missed[-window:].sum()), len(missed[-window:])
            if count and scipy.special.bdtrc(count - 1, of, chance) < _DRIFT_SIGNIFICANCE:
                return f"{count} of the last {of} checked batteries measured {where} their interval."
    return None
