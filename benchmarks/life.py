"""Remaining life on cells held out of their cohort, beside simpler guesses: `python -m benchmarks.life`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from cellgrade.commands.output import print_table
from estimation.life.cohort import Cohort
from estimation.life.fade import Fade
from estimation.life.outlook import outlook_from_model
from grading.readers.fade_tables import fades_of

TABLE = Path(__file__).resolve().parents[2] / "shared" / "data" / "second-life-fade" / "nmc_2400mah.csv"
RATED_AH = 2.4
SHUFFLES = 5
# Cycles seen, end SOH and cohort size. The first is the case that has a target.
CASES = [(100, 60, 85), (100, 60, 69), (100, 60, 43), (100, 60, 12), (50, 60, 85), (150, 60, 85), (100, 52, 85)]


def splits(count: int, cohort_size: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Cohorts and the cells held out of them."""
    held_out = count - cohort_size
    for seed in range(1 if held_out == 1 else SHUFFLES):
        order = np.random.default_rng(seed).permutation(count)
        for start in range(0, count, min(held_out, cohort_size)):
            turned = np.roll(order, -start)
            yield turned[held_out:], turned[:held_out]


def scores(true: np.ndarray, predicted: np.ndarray) -> tuple[float, float]:
    """Mean error and coverage in percent, from rows of figure, low and high."""
    covered = (predicted[:, 1] <= true) & (true <= predicted[:, 2])
    return round(100 * np.mean(np.abs(predicted[:, 0] / true - 1)), 1), round(100 * covered.mean(), 1)


def main() -> None:
    table = pd.read_csv(TABLE)
    cells = fades_of(table, RATED_AH)
    raw = [
        Fade("", cell.cycle.to_numpy(), 100 * cell.capacity_ah.to_numpy() / RATED_AH)
        for _, cell in table.groupby("serial", sort=False)
    ]
    rows: list[tuple[object, ...]] = [
        ("cycles seen", "end SOH", "cohort", "error % (target < 25)", "coverage % (70-90)", "median guess, error %")
    ]
    for seen, end_soh, size in CASES:
        starts = fades_of(table[table.cycle <= seen], RATED_AH)
        ends = np.array([cell.crossing(end_soh) for cell in raw])
        found = []
        for known, held_out in splits(len(cells), size):
            cohort = Cohort([cells[index] for index in known], end_soh)
            for index in held_out:
                forecast = cohort.forecast(starts[index])
                found.append((ends[index], np.median(ends[known]), forecast.end_cycle, forecast.low, forecast.high))
        results = np.array(found)
        guess = scores(results[:, 0], results[:, [1, 1, 1]])[0]
        rows.append((seen, end_soh, size, *scores(results[:, 0], results[:, 2:]), guess))
    print_table(rows)

    starts, ends = fades_of(table[table.cycle <= 100], RATED_AH), np.array([cell.crossing(60) for cell in raw])
    trends = np.array([(each.end_cycle, each.low, each.high) for each in map(Cohort([], 60).forecast, starts)], float)
    given = np.isfinite(trends[:, 0])
    error, coverage = scores(ends[given], trends[given])
    print(f"\nOwn trend alone, 100 cycles: {given.sum()} cells answered, error {error} %, range covers {coverage} %.")
    flagged = np.array([start.accelerating() for start in starts], bool)
    print(
        f"Flagged as accelerating by cycle 100: {flagged.sum()} cells, median life {np.median(ends[flagged]):.0f} "
        f"cycles; the others {np.median(ends[~flagged]):.0f}."
    )
    modelled = outlook_from_model("nmc", 80)
    print(
        f"Ageing model, NMC from 80 % under its storage duty: {modelled['cycles']} cycles "
        f"({modelled['low']} to {modelled['high']}); these cells, under their own test: median {np.median(ends):.0f}."
    )


if __name__ == "__main__":
    if not TABLE.is_file():
        raise SystemExit("This needs the public measurements in ../shared/data.")
    main()
