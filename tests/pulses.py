"""Simulated screening tests, as arrays and as tables."""

from functools import cache

import numpy as np

from estimation.screening.model import PulseTests
from estimation.screening.pulses import pulse_voltages
from estimation.spec import CellSpec
from instruments.virtual.battery import SimulatedBattery
from instruments.virtual.logs import screening_log

RATED_AH, NEW_OHM = 60, 0.0007


def acir_ohm(soh_percent):
    return NEW_OHM * (1 + 0.006 * (100 - soh_percent))


def cell(soh_percent, soc_percent=50, scatter=1.0, chemistry="nmc"):
    spec = CellSpec.create(RATED_AH, chemistry, v_min=3.0 if chemistry == "nmc" else None)
    return SimulatedBattery(spec, soh_percent, scatter * acir_ohm(soh_percent), soc_percent=soc_percent)


@cache
def simulated_tests(cells, *, tests_each=3, chemistry="nmc", scatter=0.008, seed=0):
    random, rows = np.random.default_rng(seed), []
    for number in range(cells):
        soh_percent, own_scatter = random.uniform(60, 98), random.lognormal(0, scatter)
        for soc_percent in random.uniform(30, 70, tests_each):
            log = screening_log(cell(soh_percent, soc_percent, own_scatter, chemistry), random.integers(2**32))
            rows.append((f"{number:03}", pulse_voltages(log, RATED_AH), RATED_AH, np.nan, soh_percent))
    return PulseTests(*map(np.array, zip(*rows, strict=True)))


def write_table(path, tests, *, labelled=True, soc_percent=50):
    header = ["serial", "rated_ah", "capacity_ah", "soc_percent", *(f"U{number}" for number in range(1, 22))]
    rows = [
        [serial, RATED_AH, soh * RATED_AH / 100 if labelled else "", soc_percent, *voltages]
        for serial, soh, voltages in zip(tests.serials, tests.soh_percent, tests.voltages_v, strict=True)
    ]
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in (header, *rows)))
    return path
