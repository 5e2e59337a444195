"""Pulses on another day, and short curves, with cells held out: `python -m benchmarks.rapid [pulses|curves]`."""

import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from cellgrade.commands.output import print_table
from estimation.screening.curve_model import random_windows, train_on_curves
from estimation.screening.features import VOLTAGE_NAMES
from estimation.screening.model import Estimate, PulseTests, train
from estimation.screening.references import Correction
from estimation.screening.regression import matern
from estimation.screening.sweeps import CurveTest
from estimation.screening.validation import FOLDS, score
from grading.readers.curve_tables import read_curve_table

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "rapid"
LIMITS_PERCENT = (80, 70, 60)
REFERENCES, DRAWS, WINDOWS_PER_FOLD, BASELINE_WINDOWS = 10, 100, 80, 700
HEADER = ("Error (points)", "Half-width", "Inside %", "Settled %", "Too high %", "Declined %")


def _figures(estimates: Sequence[Estimate], soh_percent: np.ndarray) -> list[str]:
    found = score(estimates, soh_percent, LIMITS_PERCENT, 0)
    error = np.nanmean(np.abs(np.array([one.soh_percent for one in estimates], dtype=float) - soh_percent))
    shares = (found.coverage_percent, found.settled_percent, found.graded_too_high_percent, found.declined_percent)
    return [f"{error:.2f}", f"{(found.mean_width_points or 0) / 2:.2f}", *(f"{share or 0:.1f}" for share in shares)]


def _folds(serials: Sequence[str]) -> list[np.ndarray]:
    return np.array_split(np.random.default_rng(1).permutation(np.unique(serials)), FOLDS)


def _pulse_tests(rows: pd.DataFrame) -> PulseTests:
    rated_ah, soh_percent = rows.rated_ah.to_numpy(float), (100 * rows.capacity_ah / rows.rated_ah).to_numpy()
    voltages_v = rows[list(VOLTAGE_NAMES)].to_numpy()
    return PulseTests(rows.serial.to_numpy(str), voltages_v, rated_ah, np.full(len(rows), np.nan), soh_percent)


def _another_day(rows: pd.DataFrame) -> Iterator[tuple[str, list[str]]]:
    """References and the cells that they correct come from one fold, which the model has not seen."""
    first_day = _pulse_tests(rows[(rows.start == "grid") & (rows.soc_percent % 10 == 0)])
    second_day, random = _pulse_tests(rows[rows.start == "random"]), np.random.default_rng(0)
    plain, corrected = [], []
    for fold in _folds(second_day.serials.tolist()):
        new = second_day.take(np.isin(second_day.serials, fold))
        estimates = train(first_day.take(~np.isin(first_day.serials, fold))).predict(new)
        plain += zip(estimates, new.soh_percent, strict=True)
        for _ in range(DRAWS):
            chosen, others = np.split(random.permutation(len(new)), [REFERENCES])
            fit = Correction.fit([estimates[row] for row in chosen], new.soh_percent[chosen], new.serials[chosen])
            corrected += [(fit.apply(estimates[row]), new.soh_percent[row]) for row in others]
    for label, pairs in (("no references", plain), (f"{REFERENCES} references", corrected)):
        yield label, _figures([estimate for estimate, _ in pairs], np.array([truth for _, truth in pairs]))


def pulses() -> None:
    table = pd.read_csv(DATA / "pulses-lfp-20ah.csv.gz")
    rows = [
        (f"{width_s:g} s, {label}", *figures)
        for width_s in (5, 1, 0.1)
        for label, figures in _another_day(table[table.pulse_s == width_s])
    ]
    print_table([("LFP pulses, another day", *HEADER), *rows])


def _baseline_errors(training: list[CurveTest], windows: list[CurveTest], minutes: float) -> np.ndarray:
    """Of ridge regressions and Gaussian processes over windows from any start, a row for each setting."""

    def features(tests: list[CurveTest]) -> np.ndarray:
        steps_v = np.array([test.sweeps[0].step_means_v(5 * minutes) for test in tests])
        return np.column_stack([steps_v[:, 0], np.diff(steps_v)])

    examples = random_windows(training, minutes, BASELINE_WINDOWS, np.random.default_rng(0))
    known, labels = features(examples), np.array([test.soh_percent for test in examples])
    rows = (np.vstack([known, features(windows)]) - known.mean(axis=0)) / known.std(axis=0)
    count, distances = len(known), cdist(rows, rows[: len(known)])
    estimates = [
        kernel[count:] @ np.linalg.solve(kernel[:count] + noise * np.eye(count), labels - labels.mean())
        for kernel in (rows @ rows[:count].T, matern(distances / 2), matern(distances / 8))
        for noise in (1e-4, 1e-2)
    ]
    return np.abs(labels.mean() + np.array(estimates) - [test.soh_percent for test in windows])


def _short_curves(tests: list[CurveTest], minutes: float) -> list[str]:
    estimates, truths, baselines, random = [], [], [], np.random.default_rng(0)
    for fold in _folds([test.serial for test in tests]):
        training = [test for test in tests if test.serial not in fold]
        windows = random_windows([test for test in tests if test.serial in fold], minutes, WINDOWS_PER_FOLD, random)
        estimates += train_on_curves(training, minutes).predict(windows)
        truths += [window.soh_percent for window in windows]
        baselines.append(_baseline_errors(training, windows, minutes))
    best = min(np.hstack(baselines), key=np.mean)
    return [*_figures(estimates, np.array(truths)), f"{best.mean():.2f} ± {np.quantile(best, 0.9):.2f}"]


def curves() -> None:
    rows = []
    for name, sign in (("oxford", 1), ("retired-nmc", -1)):
        tests = [
            replace(test, sweeps=tuple(sweep for sweep in test.sweeps if sign * sweep.current_a > 0))
            for test in read_curve_table(DATA / f"curves-{name}.csv.gz", labelled=True)
        ]
        rows += [(f"{name}, {minutes} min", *_short_curves(tests, minutes)) for minutes in (10, 20)]
    print_table([("Curves", *HEADER, "Best baseline"), *rows])


def main() -> None:
    if not DATA.is_dir():
        sys.exit("This needs the public measurements in ../shared/data/rapid.")
    for part in (pulses, curves):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()


if __name__ == "__main__":
    main()
