"""Planned channel time for a lot like PulseBat's LMO cells: `python -m benchmarks.ladder`."""

import sys

import numpy as np

from benchmarks.screening import DATA, LIMITS_PERCENT
from cellgrade.commands.output import print_table
from estimation.screening.model import Estimate, train
from estimation.screening.references import Correction
from estimation.spec import CellSpec
from grading.readers.pulse_tables import read_pulse_table
from instruments.procedures.plan import Limits, resolve
from instruments.procedures.schema import parse_procedure
from instruments.procedures.shipped import SHIPPED

LOT, LOTS, REFERENCES, CONFIRMATIONS, CHECKED_SHARE = 500, 20, 10, 5, 0.1
# Of a measured SOH, at 95 %. A grade is that of the lower bound.
MEASURED_WITHIN_POINTS = 0.9


def _minutes(name: str) -> float:
    return resolve(parse_procedure(SHIPPED[name][1]), Limits(CellSpec.create(10, "lmo"), 15, 20, 5, 50)).expected_s / 60


def _lot(
    estimates: list[Estimate], soh_percent: np.ndarray, serials: np.ndarray, seed: int, *, proved: bool
) -> tuple[float, float, float]:
    """The shares of a lot that are measured and that are graded too high, and the latter among estimated grades."""
    random, correction = np.random.default_rng(seed), None
    rows, references = np.arange(len(serials)), REFERENCES * proved
    if proved:
        cells = random.choice(np.unique(serials), REFERENCES, replace=False)
        chosen = [random.choice(rows[serials == cell]) for cell in cells]
        correction = Correction.fit([estimates[row] for row in chosen], soh_percent[chosen], serials[chosen])
        rows = rows[~np.isin(serials, cells)]
    rows = random.choice(rows, LOT)
    found = [correction.apply(estimates[row]) if correction else estimates[row] for row in rows]
    low, high = np.array([(one.low, one.high) for one in found], dtype=float).T
    measured_low = soh_percent[rows] + MEASURED_WITHIN_POINTS * (random.normal(0, 0.5, LOT) - 1)
    grades = np.digitize([low, high, measured_low, soh_percent[rows]], sorted(LIMITS_PERCENT))
    final = (grades[0] == grades[1]) & np.isfinite(low) & (random.random(LOT) > CHECKED_SHARE)
    final[:references] = False
    too_high = np.where(final, grades[0], grades[2]) > grades[3]
    return 1 - final.mean(), too_high.mean(), too_high[final].mean()


def main() -> None:
    if not DATA.is_dir():
        sys.exit("This needs the public measurements in ../shared/data/pulsebat.")
    tests = read_pulse_table(DATA / "lmo_10ah.csv", labelled=True)
    folds = np.array_split(np.random.default_rng(0).permutation(np.unique(tests.serials)), 5)
    held_out = [np.isin(tests.serials, fold) for fold in folds]
    estimates = [one for rows in held_out for one in train(tests.take(~rows)).predict(tests.take(rows))]
    tests = tests.take(np.concatenate([np.flatnonzero(rows) for rows in held_out]))
    slow, staged, pulses = map(_minutes, ("capacity", "two-stage", "screening"))
    confirming = CONFIRMATIONS * slow / LOT
    rows = [("0.2C test for all", f"{slow:.0f}"), ("Ladder with no model", f"{staged + confirming:.0f}")]
    for label, proved, full, extra in (("Pulses, then 0.2C", False, slow, 0), ("Ladder", True, staged, confirming)):
        lots = np.array(
            [_lot(estimates, tests.soh_percent, tests.serials, seed, proved=proved) for seed in range(LOTS)]
        )
        minutes = pulses + lots[:, 0] * full + extra
        spread = f"{minutes.mean():.0f} ({minutes.min():.0f} to {minutes.max():.0f})"
        rows.append((label, spread, *(f"{100 * share:.1f}" for share in lots.mean(axis=0))))
    header = (f"Lots of {LOT}", "Minutes a battery", "Measured %", "Too high %", "Of estimates %")
    print_table([header, *((*row, "", "", "")[:5] for row in rows)])


if __name__ == "__main__":
    main()
