"""A bank for a battery that has a fitted model but no pseudo-random logs: the PRBS tests are simulated on the model."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.signal import max_len_seq

from estimation.cell.model import CellModel
from estimation.cell.simulator import simulate
from estimation.series import FloatArray, Series
from estimation.soc.bank import Curve, ModelBank
from estimation.soc.identification import Excitation, identify_bank, region_borders

# The paper's grid, with its 1, 10, 20 and 40 A spread over the range of the log instead.
TEMPERATURES_C = np.array([-20.0, -10, 0, 10, 24, 40, 60])
CURRENT_SHARES = np.array([1, 10, 20, 40]) / 40
_PEAK_C_RATES = np.array([0.1, 15])
_PRBS = max_len_seq(6)[0]
_SAMPLE_TIMES_IN_BIT = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 0.6, 1])


def _simulated_test(
    model: CellModel, curve: Curve, time_s: FloatArray, current_a: FloatArray, temperature_c: float, soc_percent: float
) -> Excitation:
    run = simulate(model, time_s, current_a=current_a, initial_soc_percent=soc_percent, temperature_c=temperature_c)
    # A cycler would stop at the cut-off.
    rows = slice(max(np.append(run.voltage_v >= model.v_min, False).argmin(), 1))
    log, soc = Series(time_s, current_a, run.voltage_v, name="The model's tests").take(rows), run.soc_percent[rows]
    return Excitation(log, temperature_c, float(np.abs(current_a).max()), soc, log.voltage_v - np.interp(soc, *curve))


def _tests(model: CellModel, curve: Curve, temperature_c: float, current_a: float) -> Iterator[Excitation]:
    low, upper = region_borders(curve)
    seconds_per_percent = 36 * model.capacity_ah / current_a
    # The PRBS switches between rest and discharge, so it takes the SOC down through each linear region.
    for top, bottom in ((100, upper), (upper, low)):
        bit_s = min((top - bottom) * seconds_per_percent / _PRBS.sum(), 600)
        time_s = np.append(0, bit_s * (np.arange(len(_PRBS))[:, None] + _SAMPLE_TIMES_IN_BIT))
        load_a = np.append(0, np.repeat(-current_a * _PRBS, len(_SAMPLE_TIMES_IN_BIT)))
        covered_percent = bit_s * _PRBS.sum() / seconds_per_percent
        yield _simulated_test(model, curve, time_s, load_a, temperature_c, (top + bottom + covered_percent) / 2 - 1e-6)
    time_s = np.linspace(0, (low - 1) * seconds_per_percent, 40)
    yield _simulated_test(model, curve, time_s, np.full(40, -current_a), temperature_c, low - 1e-6)
    yield _simulated_test(model, curve, time_s, np.full(40, current_a), temperature_c, 1 - 1e-6)


def bank_from_model(model: CellModel, curve: Curve, current_a: FloatArray, temperature_c: FloatArray) -> ModelBank:
    """The operating points that surround these currents and temperatures."""
    first = max(np.searchsorted(TEMPERATURES_C, temperature_c.min(), side="right") - 1, 0)
    temperatures_c = TEMPERATURES_C[first : np.searchsorted(TEMPERATURES_C, temperature_c.max()) + 1]
    currents_a = CURRENT_SHARES * np.clip(np.abs(current_a).max(), *(_PEAK_C_RATES * model.capacity_ah))
    tests = [test for point in product(temperatures_c, currents_a) for test in _tests(model, curve, *point)]
    return identify_bank(tests, curve, model.capacity_ah)
