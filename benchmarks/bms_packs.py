"""Which modules one test of a 96-cell pack condemns, through a BMS of 1 and of 20 mV: python -m benchmarks.bms_packs

The packs are simulated on the project's own cell model, so this shows what the steps cost, not the accuracy on real
cells. The baseline condemns the module of the cell that ended lowest.
"""

import sys
from collections import Counter
from dataclasses import replace

import numpy as np

from estimation.analysis import analyse_tests
from estimation.cell.stepper import SteppedCell
from estimation.cell.typical import typical_model
from estimation.series import Series
from estimation.spec import CellSpec
from grading.bms.modules import REPLACE, module_cells, module_findings

SPEC = CellSpec.create(60, "nmc", 96, 3.0, 4.2)
CELL = replace(SPEC, series=1)
MODULES = module_cells("8", 96)
CURRENT_A = -12.0


def discharge(cells: list[SteppedCell], random: np.random.Generator) -> Series:
    """A rest, 0.2C until the first cell is empty, and a rest."""
    rows, time_s = [], 0.0
    for current_a, duration_s in ((0.0, 600), (CURRENT_A, np.inf), (0.0, 600)):
        until_s = time_s + duration_s
        while True:
            cells_v = [cell.source_v + current_a * cell.r0_ohm for cell in cells]
            rows.append((time_s, current_a, *cells_v))
            if time_s >= until_s or (current_a and min(cells_v) <= SPEC.v_min):
                break
            step_s = 60 if min(cells_v) > 3.3 else 10
            for cell in cells:
                cell.carry(current_a, step_s)
            time_s += step_s
    table = np.array(rows)
    taps_v = table[:, 2:] + random.normal(0, 0.001, len(cells)) + random.normal(0, 0.0007, table[:, 2:].shape)
    warm = np.full(len(rows), 25.0)
    return Series(table[:, 0], table[:, 1], table[:, 2:].sum(axis=1), warm, cell_voltages_v=taps_v)


def trial(seed: int, tallies: dict[float, Counter[str]]) -> None:
    """Cells scatter by 1 % in capacity, 5 % in resistance and 0.5 % in charge. Two packs in three have weak cells."""
    random = np.random.default_rng(seed)
    model = typical_model(CELL, random.uniform(78, 92), 0.0012)
    ratios = random.normal(1, 0.01, 96)
    weak = random.choice(96, seed % 3, replace=False)
    ratios[weak] = random.uniform(0.78, 0.9, len(weak))
    models = [model.scaled(capacity=ratio, resistance=random.normal(1, 0.05)) for ratio in ratios]
    log = discharge([SteppedCell(one, 100 - abs(random.normal(0, 0.8)), 25) for one in models], random)
    alone = discharge([SteppedCell(model, 100, 25)], random)
    true_ah = -alone.charge_ah()[-1] * ratios
    assert log.cell_voltages_v is not None
    for step_v, tally in tallies.items():
        analysis = analyse_tests([replace(log, cell_voltages_v=np.floor(log.cell_voltages_v / step_v) * step_v)], SPEC)
        tally["cell resistances quoted"] += sum(cell.resistance_ohm is not None for cell in analysis.cells or ())
        if (spread := analysis.cell_spread_points) is not None:
            error = abs(spread - 100 * np.ptp(true_ah) / SPEC.rated_ah)
            tally[f"spread within its uncertainty: {error <= (analysis.cell_spread_uncertainty_points or 0)}"] += 1
        for module, numbers in zip(module_findings(analysis, MODULES), MODULES, strict=True):
            kind = "weak" if any(cell + 1 in numbers for cell in weak) else "sound"
            tally[f"{kind} module: {module.verdict(0.6 * SPEC.rated_ah)}"] += 1
            tally[f"{kind} module, baseline: {REPLACE}"] += analysis.limiting_cell in numbers
            if module.low_ah and module.high_ah:
                least_ah = true_ah[numbers[0] - 1 : numbers[-1]].min()
                tally[f"capacity within its bounds: {module.low_ah <= least_ah <= module.high_ah}"] += 1


def main() -> None:
    tallies: dict[float, Counter[str]] = {0.001: Counter(), 0.02: Counter()}
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 6):
        trial(seed, tallies)
    for step_v, tally in tallies.items():
        print(
            f"Steps of {1000 * step_v:g} mV", *(f"{count:6} {name}" for name, count in sorted(tally.items())), sep="\n"
        )


if __name__ == "__main__":
    main()
