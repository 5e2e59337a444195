"""The multi-model paper's experiment, with PyBaMM's DFN in DUALFOIL's place: `python -m benchmarks.soc_multi_model`.

The first run solves about 600 DFN logs, and later runs find them in the temporary directory.
"""

from importlib.util import find_spec
from itertools import groupby, product

import numpy as np
from scipy.signal import max_len_seq

from benchmarks.dfn_cell import DfnCell
from cellgrade.commands.output import print_table
from estimation.soc.identification import excitation_of, identify_bank, region_borders
from estimation.soc.multi_model import estimate_ocv_v
from estimation.soc.samples import Samples

TEMPERATURES_C = (-20, -10, 0, 10, 24, 40, 60)
CURRENTS_A = (1, 10, 20, 40)
BIT_S = 60.0
# Electrode areas in m² that give each cell the paper's 2 mΩ at 24 °C and 10 A, so that its grid means the same.
CELLS = {"Chen2020": 3.1, "Marquis2019": 2.8}
STARTS_PERCENT = (90, 75, 60, 50, 35)
TARGET_POINTS = 2
# Beyond the paper's experiment, to show how far its result carries.
MORE_CELLS = {"Ecker2015": 2.5, "Mohtat2020": 2.5, "NCA_Kim2011": 3.0}
MORE_STARTS_PERCENT = (82, 68, 42, 27)


def _steps(signs, current_a, temperature_c):
    return [(BIT_S * len(list(run)), float(sign * current_a), temperature_c) for sign, run in groupby(signs)]


def _identification_logs(cell, curve):
    low, upper = region_borders(curve)
    signs = 2 * max_len_seq(5)[0] - 1
    for temperature_c, current_a in product(TEMPERATURES_C, CURRENTS_A):
        for soc_percent in ((upper + 100) / 2, (low + upper) / 2):
            yield cell.log(soc_percent, _steps(-signs, current_a, temperature_c))
        across_low_s = 36 * cell.capacity_ah * (low - 1) / current_a
        yield cell.log(low, [(across_low_s, -current_a, temperature_c)])
        yield cell.log(1, [(across_low_s, current_a, temperature_c)])


def _errors(bank, log, curve, true_soc_percent, refined):
    ocv_v = estimate_ocv_v(bank, Samples.of(log), curve, refined=refined)
    soc_error = np.abs(np.interp(ocv_v, curve[1], curve[0]) - true_soc_percent).max()
    return soc_error, 1000 * np.abs(ocv_v - np.interp(true_soc_percent, *curve)).max()


def _identified(parameter_set, area_m2):
    cell = DfnCell(parameter_set, area_m2)
    grid = np.linspace(0, 100, 1001)
    curve = grid, cell.ocv_v(grid)
    tests = [excitation_of(log, curve, cell.capacity_ah) for log in _identification_logs(cell, curve)]
    return cell, curve, identify_bank(tests, curve, cell.capacity_ah)


def _loads():
    signs = 2 * max_len_seq(7, length=260)[0][40:] - 1  # Not the sequence that the bank was identified on.
    cold = _steps(signs[:140], 8, 7)
    return {"7 °C 8 A, then 20 °C 18 A": cold + _steps(signs[140:], 18, 20), "7 °C 8 A": cold}


def _survey(parameter_set, area_m2):
    cell, curve, bank = _identified(parameter_set, area_m2)
    steps, errors = next(iter(_loads().values())), []
    for start in STARTS_PERCENT + MORE_STARTS_PERCENT:
        log = cell.log(start, steps)
        truth = start + 100 * log.charge_ah() / cell.capacity_ah
        errors.append([_errors(bank, log, curve, truth, refined)[0] for refined in (False, True)])
    shown = (f"{np.sum(e <= TARGET_POINTS)} of {len(e)}; {np.median(e):.2f}, {e.max():.2f}" for e in np.array(errors).T)
    return parameter_set, *shown


def _experiment(parameter_set, area_m2):
    cell, curve, bank = _identified(parameter_set, area_m2)
    upper = bank.points[TEMPERATURES_C.index(24)][CURRENTS_A.index(10)].upper
    print(
        f"\n{parameter_set}: {cell.capacity_ah:.0f} Ah, {1000 * (upper.r0_ohm + upper.r1_ohm + upper.r2_ohm):.1f} mΩ; "
        f"regions meet at {bank.low_below_percent:g} and {bank.upper_from_percent:g} %",
        *bank.warnings,
    )
    rows = [("Load", "SOC", "Method", "OCV error, mV", "SOC error", "Target", "The cold bank's four", "Best of all 28")]
    for (name, steps), start, refined in product(_loads().items(), STARTS_PERCENT, (False, True)):
        log = cell.log(start, steps)
        truth = start + 100 * log.charge_ah() / cell.capacity_ah
        soc_error, ocv_error_mv = _errors(bank, log, curve, truth, refined)
        singles = {
            (temperature_c, current_a): _errors(bank.single(row, column), log, curve, truth, refined)[0]
            for (row, temperature_c), (column, current_a) in product(enumerate(TEMPERATURES_C), enumerate(CURRENTS_A))
        }
        four = ", ".join(f"{singles[point]:.2f}" for point in product((0, 10), (1, 10)))
        span, best = f"{truth.min():.0f}-{truth.max():.0f}", f"{min(singles.values()):.2f}"
        method = "refined" if refined else "paper's"
        rows.append((name, span, method, f"{ocv_error_mv:.1f}", f"{soc_error:.2f}", TARGET_POINTS, four, best))
    print_table(rows)


def main():
    if not find_spec("pybamm"):
        raise SystemExit("This benchmark needs PyBaMM, which is not installed.")
    print(
        "Largest errors. The paper has 5.3 mV and 2 points; at 7 °C and 8 A, 1.76 against 3 to 8.6 for single models."
    )
    for parameter_set, area_m2 in CELLS.items():
        _experiment(parameter_set, area_m2)
    print("\nMore cells and starts: runs within the target; the median and the worst of their largest errors.")
    print_table([("Cell", "Paper's", "Refined"), *(_survey(*cell) for cell in (CELLS | MORE_CELLS).items())])


if __name__ == "__main__":
    main()
