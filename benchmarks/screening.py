"""Screening on retired cells, in five folds split by cell: `python -m benchmarks.screening`."""

import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from cellgrade.commands.output import print_table
from estimation.screening.model import PulseTests, train
from estimation.screening.validation import ACCURACY_LABELS, cross_validate, learning_curve, score
from grading.readers.pulse_tables import read_pulse_table

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "pulsebat"
LIMITS_PERCENT = (80, 70, 60)
SPLITS = 10
# Target and stated baseline of each figure.
TABLES = {
    "lmo_10ah": {
        "mape_percent": ("2.5", "random forest 5.3, Gaussian process 3.0"),
        "coverage_percent": ("86 to 95", ""),
        "settled_percent": ("at least 65", "Gaussian process 63"),
        "graded_too_high_percent": ("at most 2.5", ""),
    },
    "nmc_21ah": {"mape_percent": ("1.2", "1.2"), "coverage_percent": ("86 to 95", "")},
}


def _mean_and_range(values: list[float]) -> str:
    if None in values:
        return "none"
    return f"{np.mean(values):.2f} ({min(values):.2f} to {max(values):.2f})"


def _by_cell(tests: PulseTests) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's first row, and each row's cell."""
    return np.unique(tests.serials, return_index=True, return_inverse=True)[1:]


def _shuffled_labels(tests: PulseTests, random: np.random.Generator) -> PulseTests:
    first, cells = _by_cell(tests)
    return replace(tests, soh_percent=random.permutation(tests.soh_percent[first])[cells])


def _one_test_a_cell(tests: PulseTests, random: np.random.Generator) -> PulseTests:
    mixed = tests.take(random.permutation(len(tests)))
    return mixed.take(_by_cell(mixed)[0])


def _noisy(tests: PulseTests, random: np.random.Generator) -> PulseTests:
    return replace(tests, voltages_v=tests.voltages_v + random.normal(0, 1e-3, tests.voltages_v.shape))


HARDSHIPS: dict[str, Callable[[PulseTests, np.random.Generator], PulseTests]] = {
    "One test a cell, at a random charge": _one_test_a_cell,
    "1 mV of noise added": _noisy,
    "Capacities shuffled among cells": _shuffled_labels,
}


def _report(name: str, tests: PulseTests, other: PulseTests) -> None:
    started = time.process_time()
    model = train(tests)
    print(f"\n{name}: {tests.cell_count} cells, {len(tests)} tests, trained in {time.process_time() - started:.1f} s")
    splits = [cross_validate(tests, LIMITS_PERCENT, seed=seed) for seed in range(SPLITS)]
    rows = [("", f"Mean (range) of {SPLITS} splits", "Target", "Baseline")]
    for key, label in list(ACCURACY_LABELS.items())[1:]:
        rows.append((label, _mean_and_range([getattr(one, key) for one in splits]), *TABLES[name].get(key, ("", ""))))
    print_table(rows)

    cases = {
        f"{points[0].training_cells} training cells": list(points)
        for points in zip(*(learning_curve(tests, LIMITS_PERCENT, seed) for seed in range(3)), strict=True)
    }
    for label, change in HARDSHIPS.items():
        changed = (change(tests, np.random.default_rng(seed)) for seed in range(3))
        cases[label] = [cross_validate(one, LIMITS_PERCENT, seed=seed) for seed, one in enumerate(changed)]
    unrated = replace(other, rated_ah=np.full(len(other), np.nan))
    cases["The other chemistry, rating withheld"] = [
        score(model.predict(unrated), other.soh_percent, LIMITS_PERCENT, 0)
    ]
    keys = ("mape_percent", "coverage_percent", "mean_width_points", "settled_percent", "declined_percent")
    means = [
        (label, *(f"{np.array([getattr(one, key) for one in found], dtype=float).mean():.1f}" for key in keys))
        for label, found in cases.items()
    ]
    print_table([("Mean of 3 splits", "Error %", "Inside %", "Width", "Settled %", "Declined %"), *means])


def main() -> None:
    if not DATA.is_dir():
        sys.exit("This needs the public measurements in ../shared/data/pulsebat.")
    tables = [read_pulse_table(DATA / f"{name}.csv", labelled=True) for name in TABLES]
    for name, tests, other in zip(TABLES, tables, tables[::-1], strict=True):
        _report(name, tests, other)


if __name__ == "__main__":
    main()
