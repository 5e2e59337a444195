"""Logs of a known 10 Ah cell, computed here step by step and not by the simulator under test."""

import numpy as np

from estimation.cell.model import CellModel
from estimation.cell.tables import Circuit, Ocv
from estimation.series import Series
from estimation.spec import CellSpec

SPEC = CellSpec.create(10, "nmc", 1, 3.0, 4.2)
SOC_PERCENT = np.array([-5, 0, 3, 10, 50, 100, 105.0])
OCV_V = np.array([2.5, 3.0, 3.35, 3.5, 3.7, 4.19, 4.3])
R0_OHM, R1_OHM, TAU_S = 0.004, 0.003, 25.0
KNOWN = CellModel(SPEC, 10.0, Ocv(SOC_PERCENT, OCV_V), Circuit.from_impedance([50], [1], [R0_OHM, R1_OHM], [TAU_S]))


def run_steps(steps, *, soc_percent=100.0, temperature_c=25.0, resistance=1.0, noise_v=0.0003, name="made"):
    """Each step is (current, seconds, sample interval). A discharge ends at the cut-off."""
    rows, pair_v = [(0.0, 0.0, np.interp(soc_percent, SOC_PERCENT, OCV_V), 0.0)], 0.0
    for current_a, seconds, interval_s in steps:
        for _ in range(round(seconds / interval_s)):
            soc_percent += current_a * interval_s / 360
            pair_v += (current_a * R1_OHM * resistance - pair_v) * (1 - np.exp(-interval_s / TAU_S))
            voltage_v = np.interp(soc_percent, SOC_PERCENT, OCV_V) + current_a * R0_OHM * resistance + pair_v
            rows.append((rows[-1][0] + interval_s, current_a, voltage_v, rows[-1][3] + current_a * interval_s / 3600))
            if voltage_v <= SPEC.v_min and current_a < 0:
                break
    time_s, current_a, voltage_v, net_ah = np.array(rows).T
    voltage_v = voltage_v + np.random.default_rng(len(rows)).normal(0, noise_v, len(rows))
    return Series(time_s, current_a, voltage_v, np.full(len(rows), temperature_c), net_ah=net_ah, name=name)


def discharge(c_rate, interval_s=None, **options):
    interval_s = interval_s or 2 / c_rate
    return run_steps([(0, 60, 10), (-10 * c_rate, 4000 / c_rate, interval_s), (0, 600, interval_s)], **options)


def pulse_test(**options):
    """Ten levels of charge, each with a 1C pulse. The discharges between them run at 0.5C."""
    level = [(-10, 10, 0.5), (0, 60, 1), (0, 600, 20), (-5, 680, 5), (0, 900, 20)]
    return run_steps([(0, 60, 10), *level * 10], **options)


def drive(**options):
    currents_a = np.random.default_rng(1).uniform(-20, 8, 400)
    return run_steps([(0, 5, 1), *((current_a, 10, 1) for current_a in currents_a)], **options)


def as_csv(log):
    rows = zip(log.time_s, log.current_a, log.voltage_v, log.temperature_c, log.net_ah, strict=True)
    header = "Test Time / s,Current / A,Voltage / V,Surface Temperature / degC,Net Capacity / Ah\n"
    return (header + "".join(",".join(f"{value:.6f}" for value in row) + "\n" for row in rows)).encode()
