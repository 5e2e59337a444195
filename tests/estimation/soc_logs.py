"""Simulated logs whose true SOC is known."""

import numpy as np
from scipy.signal import max_len_seq

from estimation.cell.simulator import simulate
from estimation.cell.typical import typical_model
from estimation.series import Series
from estimation.spec import CellSpec

NMC = typical_model(CellSpec.create(3, "nmc"))
LFP = typical_model(CellSpec.create(3, "lfp"))


def logged(model, time_s, current_a, start, temperature_c=25.0):
    run = simulate(model, time_s, current_a=current_a, initial_soc_percent=start, temperature_c=temperature_c)
    noise_v = np.random.default_rng(1).normal(0, 0.0005, len(time_s))
    return Series(time_s, run.current_a, run.voltage_v + noise_v, run.temperature_c, name="log.csv"), run.soc_percent


def drive(model, start=90, seconds=3000, period_s=1.0, mean_c_rate=-0.6, temperature_c=25.0):
    """Five seconds of rest, then a load that changes every five."""
    time_s = np.arange(0, seconds, period_s)
    c_rates = np.append(0, np.random.default_rng(0).normal(mean_c_rate, 1, seconds // 5))
    return logged(model, time_s, c_rates[(time_s // 5).astype(int)] * model.spec.rated_ah, start, temperature_c)


def pseudo_random(model, start, current_a, temperature_c, period_s=1.0):
    signs = np.append(0, 2 * max_len_seq(5)[0] - 1)
    time_s = np.arange(0, 20 * len(signs), period_s)
    return logged(model, time_s, signs[(time_s // 20).astype(int)] * current_a, start, temperature_c)
