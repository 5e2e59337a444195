"""A simulated string with one weak cell."""

import numpy as np

from estimation.series import Series
from estimation.spec import CellSpec
from instruments.virtual.battery import SimulatedBattery, WeakCell


def string_test(series, weak, soh_percent, weak_ratio):
    """Its spec, and a discharge at 0.2C until the first cell is empty, with a tap on each."""
    spec = CellSpec.create(60, "nmc", series, 3.0, 4.2)
    battery = SimulatedBattery(spec, soh_percent, 0.001 * series, soc_percent=100, weak_cell=WeakCell(weak, weak_ratio))
    rows, time_s = [], 0.0
    for current_a, duration_s in ((0.0, 600), (-12.0, np.inf), (0.0, 600)):
        until_s = time_s + duration_s
        while True:
            cells_v = [battery.cell_v(cell, current_a) for cell in range(series)]
            rows.append((time_s, current_a, *cells_v))
            if time_s >= until_s or (current_a and min(cells_v) <= spec.v_min):
                break
            battery.carry(current_a, step_s := 60 if min(cells_v) > 3.3 else 10)
            time_s += step_s
    time_s, current_a, taps_v = (table := np.array(rows))[:, 0], table[:, 1], table[:, 2:]
    return spec, Series(time_s, current_a, taps_v.sum(axis=1), np.full(len(rows), 25.0), cell_voltages_v=taps_v)
