"""OCV against known curves, and the analytic forms on real cells: `python -m benchmarks.ocv_accuracy`."""

import json
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np

from cellgrade.commands.output import print_table
from estimation.cc_discharges import Discharge, full_discharges, one_per_rate
from estimation.ocv.choice import estimate_ocv
from estimation.ocv.curve import resample
from estimation.ocv.forms import CHEN_COEFFICIENTS, FORMULAS, fit_form, form_voltage_v
from estimation.ocv.rates import ocv_from_line, ocv_from_rates
from estimation.spec import CellSpec
from grading.readers import read_log_file

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
SOC_PERCENT = np.arange(10.0, 91, 5)
TARGETS_MV = {"simulated nmc811": 4, "simulated lco": 4, "simulated lfp": 20, "nmc-pouch": 10, "samsung-30q": 25}
# Pattern, cell and column map.
MEASURED = {
    "nmc-pouch": ("nmc-pouch/NMC_25degC_[12C]*.csv", CellSpec.create(12.5, "nmc"), None),
    "samsung-30q": (
        "samsung-30q/*.csv",
        CellSpec.create(3, "nmc", v_min=2.5),
        "time=1,current=2,voltage=3,temperature=5",
    ),
    "SINTEF pouch": ("exports/bdf/*SLPBA*", CellSpec.create(6.55, "lco", 1, 3.0, 4.35), None),
    "Leaf cell": ("leaf/cell-discharge-*.csv", CellSpec.create(33.1, "lmo"), None),
    "Leaf cell, pulses": ("leaf/*hppc-25c*.csv", CellSpec.create(33.1, "lmo"), None),
    "panasonic-18650pf": ("panasonic-18650pf/c20_25C.csv.gz", CellSpec.create(2.9, "nca"), None),
}


@dataclass(frozen=True)
class Case:
    name: str
    spec: CellSpec
    rates: list[Discharge]
    # The truth at SOC_PERCENT of this capacity.
    capacity_ah: float
    true_v: np.ndarray
    truth: str = "the true OCV"


@cache
def _logs(name):
    pattern, spec, column_map = MEASURED[name]
    return [read_log_file(path, column_map=column_map).series for path in sorted(DATA.glob(pattern))], spec


def _simulated(name, chemistry):
    truth = json.loads((DATA / "simulated" / name / "truth.json").read_text())
    spec = CellSpec.create(truth["rated_ah"], chemistry, 1, truth["v_min"], truth["v_max"])
    rates = one_per_rate(full_discharges([read_log_file(DATA / "simulated" / name / "five_rate.csv").series], spec))
    true_v = np.interp(SOC_PERCENT, truth["soc_percent"], truth["ocv_v"])
    return Case(f"simulated {name}", spec, rates, rates[0].capacity_ah, true_v)


def _against_slowest(name):
    """The slowest discharge is held back as the truth. It lies a little below the OCV."""
    logs, spec = _logs(name)
    slow, *rates = one_per_rate(full_discharges(logs, spec))
    drawn_ah = rates[0].capacity_ah * (1 - SOC_PERCENT / 100)
    true_v = resample(slow.drawn_ah, slow.samples.voltage_v, drawn_ah, slow.capacity_ah / 200)
    return Case(name, spec, rates, rates[0].capacity_ah, true_v, f"C/{spec.rated_ah / slow.current_a:.0f}")


def _leaf():
    logs, spec = _logs("Leaf cell")
    rates = one_per_rate(full_discharges(logs, spec))
    rested = estimate_ocv(*_logs("Leaf cell, pulses"), "rests", rates[0].capacity_ah)
    return Case("Leaf cell", spec, rates, rates[0].capacity_ah, rested.at(SOC_PERCENT), "its pulse test's rests")


@cache
def cases():
    simulated = [_simulated(*cell) for cell in (("nmc811", "nmc"), ("lco", "lco"), ("lfp", "lfp"))]
    return [*simulated, *map(_against_slowest, ("nmc-pouch", "samsung-30q", "SINTEF pouch")), _leaf()]


def score(case, rates=None):
    """RMS error in mV, that of the straight line, the percent of points inside the band, and its half-width in mV."""
    curve, line = (
        method(rates or case.rates, case.spec, case.capacity_ah) for method in (ocv_from_rates, ocv_from_line)
    )
    low_v, high_v = (np.interp(SOC_PERCENT, curve.soc_percent, edge_v) for edge_v in (curve.low_v, curve.high_v))
    errors_mv = [1000 * np.sqrt(np.mean((one.at(SOC_PERCENT) - case.true_v) ** 2)) for one in (curve, line)]
    held = (low_v <= case.true_v) & (case.true_v <= high_v)
    return *errors_mv, 100 * held.mean(), 500 * np.median(high_v - low_v)


def subset_table(every_case):
    """Over every choice of two or more of each case's rates."""
    table = [
        (
            "Every subset of rates",
            "Subsets",
            "Median mV",
            "Worst mV",
            "Line: median",
            "Line: worst",
            "In band",
            "Band ± mV",
        )
    ]
    for case in every_case:
        sizes = range(2, len(case.rates) + 1)
        scores = np.array([score(case, rates) for size in sizes for rates in combinations(case.rates, size)])
        errors = [f"{summary(column):.1f}" for column in scores.T[:2] for summary in (np.median, np.max)]
        table.append(
            (case.name, len(scores), *errors, f"{scores[:, 2].mean():.0f} %", f"{np.median(scores[:, 3]):.0f}")
        )
    return table


def _form_rows():
    for name in ("panasonic-18650pf", "nmc-pouch", "samsung-30q", "SINTEF pouch", "Leaf cell, pulses"):
        curve = estimate_ocv(*_logs(name))
        rms_mv = {form: 1000 * fit_form(form, curve.soc_percent, curve.voltage_v).rms_v for form in FORMULAS}
        fixed_v = form_voltage_v("chen", CHEN_COEFFICIENTS, curve.soc_percent, (0, 0))
        fixed_mv, arctangent_mv = (
            1000 * np.sqrt(np.mean((fixed_v - curve.voltage_v) ** 2)),
            rms_mv["arctangent-gaussian"],
        )
        chens = (
            f"{kind} {mv:.1f} mV (MSE {100 * (arctangent_mv / mv) ** 2 - 100:+.1f} %)"
            for kind, mv in (("Chen fixed", fixed_mv), ("refitted", rms_mv["chen"]))
        )
        yield f"Arctangent plus Gaussian: {name}", f"{arctangent_mv:.1f} mV", "report", ", ".join(chens)


def rows():
    """Case, measured, target and baseline, as text."""
    table = []
    for case in cases():
        error_mv, line_mv, held_percent, band_mv = score(case)
        span = " to ".join(f"{rate.current_a / case.spec.rated_ah:.2g}" for rate in (case.rates[0], case.rates[-1]))
        measured = f"{error_mv:.1f} mV; band ±{band_mv:.0f} mV holds {held_percent:.0f} %"
        target = f"{TARGETS_MV[case.name]} mV" if case.name in TARGETS_MV else "report"
        table.append((f"OCV: {case.name}, {span}C, against {case.truth}", measured, target, f"line {line_mv:.1f} mV"))
    return [*table, *_form_rows()]


def main():
    if not DATA.is_dir():
        raise SystemExit("This benchmark needs the public measurements in ../shared/data.")
    print_table([("Case", "Measured", "Target", "Baseline"), *rows()])
    print()
    print_table(subset_table(cases()))


if __name__ == "__main__":
    main()
