"""OCV and cell diagnosis on PyBaMM's DFN, whose truth is known: `python -m benchmarks.assessment_dfn`."""

from dataclasses import replace
from importlib.util import find_spec

import numpy as np

from benchmarks.dfn_cell import DfnCell
from benchmarks.dfn_tests import TestedCell
from benchmarks.made_cells import as_logged
from benchmarks.ocv_accuracy import SOC_PERCENT, Case, subset_table
from cellgrade.commands.output import print_table
from estimation.analysis import analyse
from estimation.cc_discharges import full_discharges
from estimation.series import Series
from estimation.spec import CellSpec

# Parameter set, chemistry and °C. The method was designed on runs at 25 °C, so these are at other temperatures.
OCV_CELLS = (
    ("Chen2020", "nmc", 10),
    ("Ecker2015", "nmc", 10),
    ("Marquis2019", "lco", 40),
    ("Mohtat2020", "nmc", 10),
    ("NCA_Kim2011", "nca", 0),
    ("Prada2013", "lfp", 35),
)
# A 21700 cell with a silicon-graphite anode, which heats itself. The second set has silicon's hysteresis.
SILICON_CELLS = (("ORegan2022", 25), ("ORegan2022", 10), ("Chen2020_composite", 25))
C_RATES = (0.15, 0.4, 0.7, 1.5)
# Each cell's size and its charge at the start: one is weak, one out of balance, and one a little of both.
STRING = ((1.0, 100), (0.99, 100), (0.88, 100), (1.0, 92), (1.01, 99.5), (0.97, 97))
TRUE_FINDINGS = ("normal", "normal", "weak", "out of balance", "normal", "out of balance")


def _spec(cell, chemistry, series=1):
    empty_v, full_v = cell.ocv_v(np.array([0.0, 100.0]))
    # The DFN stops by itself at 2 V.
    return CellSpec.create(cell.capacity_ah, chemistry, series, max(empty_v, 2.2), full_v)


def _discharge(cell, current_a, spec, soc_percent=100, temperature_c=25):
    log = cell.log(soc_percent, [(3700 * cell.capacity_ah / current_a, -current_a, temperature_c)])
    log = log.take(np.isfinite(log.voltage_v))
    return log.take(slice(np.argmax(np.append(log.voltage_v, 0) <= spec.v_min) + 1))


def _ocv_case(parameter_set, chemistry, temperature_c, rng):
    cell = DfnCell(parameter_set, 1.0)
    spec = _spec(cell, chemistry)
    logs = [_discharge(cell, c_rate * cell.capacity_ah, spec, 100, temperature_c) for c_rate in C_RATES]
    rates = full_discharges([as_logged(log, rng) for log in logs], spec)
    true_v = cell.ocv_v(100 - (100 - SOC_PERCENT) * rates[0].capacity_ah / cell.capacity_ah)
    return Case(f"{parameter_set} at {temperature_c} °C", spec, rates, rates[0].capacity_ah, true_v)


def _silicon_case(parameter_set, temperature_c, rng):
    """The truth is a discharge at C/50."""
    cell = TestedCell(parameter_set, CellSpec.create(5, "nmc", 1, 2.5, 4.2))
    logs = [as_logged(cell.discharge(c_rate, temperature_c), rng) for c_rate in (0.2, 0.5, 1, 2)]
    slow, *rates = full_discharges([cell.discharge(0.02, temperature_c), *logs], cell.spec)
    true_v = slow.voltage_at(rates[0].capacity_ah * (1 - SOC_PERCENT / 100))
    return Case(f"{parameter_set} at {temperature_c} °C", cell.spec, rates, rates[0].capacity_ah, true_v)


def _string_row(parameter_set, chemistry, c_rate, rng):
    cell = DfnCell(parameter_set, 1.0)
    spec, current_a = _spec(cell, chemistry, len(STRING)), c_rate * cell.capacity_ah

    def runs(full):
        """A smaller cell is the same cell at a higher current."""
        return [_discharge(cell, current_a / size, spec, 100 if full else soc) for size, soc in STRING]

    logs = runs(full=False)
    first = min(logs, key=lambda log: log.time_s[-1])
    taps_v = np.column_stack(
        [
            np.append(log.voltage_v[: len(first) - 1], np.interp(first.time_s[-1], log.time_s, log.voltage_v))
            for log in logs
        ]
    )
    string = Series(first.time_s, current_a * np.sign(first.current_a), taps_v.sum(axis=1), cell_voltages_v=taps_v)
    result = analyse([as_logged(replace(string, temperature_c=first.temperature_c), rng)], spec)
    true_ah = np.array([current_a * np.ptp(log.time_s[log.current_a < 0]) / 3600 for log in runs(full=True)])
    found_ah, doubt_ah = (
        np.array([one[key] for one in result["cells"]], float) for key in ("capacity_ah", "capacity_uncertainty_ah")
    )
    told, errors_ah = np.isfinite(found_ah), np.abs(found_ah - true_ah)
    findings = [(one["finding"], truth) for one, truth in zip(result["cells"], TRUE_FINDINGS, strict=True)]
    gain_ah, true_gain_ah = result["rebalancing_recovers_ah"], true_ah.min() - result["capacity_ah"]
    return (
        f"{parameter_set} at {c_rate:g}C",
        f"{100 * np.max((errors_ah / true_ah)[told]):.1f} %" if told.any() else None,
        f"{np.sum(errors_ah <= doubt_ah)} of {told.sum()}",
        sum(found == truth for found, truth in findings),
        sum(found not in (truth, "cannot tell") for found, truth in findings),
        None if gain_ah is None else f"{100 * abs(gain_ah - true_gain_ah) / result['capacity_ah']:.1f} %",
    )


def main():
    if not find_spec("pybamm"):
        raise SystemExit("This benchmark needs PyBaMM.")
    rng = np.random.default_rng(0)
    cases = [_ocv_case(*cell, rng) for cell in OCV_CELLS] + [_silicon_case(*cell, rng) for cell in SILICON_CELLS]
    print_table(subset_table(cases))
    print()
    strings = [("Chen2020", "nmc", 0.2), ("Chen2020", "nmc", 1), ("Mohtat2020", "nmc", 0.33), ("Prada2013", "lfp", 0.2)]
    header = (
        "Six cells in series",
        "Worst capacity error",
        "Within uncertainty",
        "Findings right",
        "Wrong",
        "Error of rebalancing gain",
    )
    print_table([header, *(_string_row(*string, rng) for string in strings)])


if __name__ == "__main__":
    main()
