"""The multi-model estimator: blend four models' voltage drops, remove the drop, and read SOC off the OCV curve."""

import numpy as np

from estimation.series import FloatArray
from estimation.soc.bank import Curve, ModelBank
from estimation.soc.compiling import compiled, inlined
from estimation.soc.samples import Samples


@inlined
def neighbours(axis: FloatArray, value: float) -> tuple[int, int, float]:
    """The nodes either side of `value` and the weight of the lower. Beyond the axis, its end node has it all."""
    upper = 0
    while upper < len(axis) - 1 and axis[upper] < value:
        upper += 1
    if upper == 0 or value >= axis[upper]:
        return upper, upper, 1.0
    return upper - 1, upper, (axis[upper] - value) / (axis[upper] - axis[upper - 1])


@inlined
def _tustin_step(lagged_a: float, before_a: float, now_a: float, dt_s: float, tau_s: float) -> float:
    if dt_s > 2 * tau_s:  # Tustin's rule would ring. The lag has settled, and trails a ramp by tau.
        return now_a - (now_a - before_a) * tau_s / dt_s
    return ((2 * tau_s - dt_s) * lagged_a + dt_s * (before_a + now_a)) / (2 * tau_s + dt_s)


@compiled
def tustin_lag(time_s: FloatArray, current_a: FloatArray, tau_s: float) -> FloatArray:
    """The current through 1 / (1 + s tau), from rest, discretised anew for each sample period."""
    lagged_a = np.zeros(len(time_s))
    for k in range(1, len(time_s)):
        lagged_a[k] = _tustin_step(lagged_a[k - 1], current_a[k - 1], current_a[k], time_s[k] - time_s[k - 1], tau_s)
    return lagged_a


@inlined
def _polynomial_ohm(polynomial: FloatArray, voltage_v: float) -> float:
    c3, c2, c1, c0, lowest_v, highest_v = polynomial
    held_v = min(max(voltage_v, lowest_v), highest_v)
    return ((c3 * held_v + c2) * held_v + c1) * held_v + c0


@compiled
def _run(
    samples: Samples,
    axes: tuple[FloatArray, FloatArray],
    resistances_ohm: FloatArray,
    taus_s: FloatArray,
    polynomials: FloatArray,
    borders_v: tuple[float, float],
    first_ocv_v: float,
    smoothing_s: float,
) -> FloatArray:
    time_s, current_a, voltage_v, temperature_c = samples
    ocv_v = np.empty(len(time_s))
    lagged_a = np.zeros(taus_s.shape)
    every_lag_a, every_tau_s = lagged_a.reshape(-1), taus_s.reshape(-1)
    last_ocv_v = first_ocv_v
    for k in range(len(time_s)):
        now_a, before = current_a[k], max(k - 1, 0)
        before_a, dt_s = current_a[before], time_s[k] - time_s[before]
        # Every model runs all the time, so that one which joins the bank of four has its past.
        for lag in range(len(every_lag_a)):
            every_lag_a[lag] = _tustin_step(every_lag_a[lag], before_a, now_a, dt_s, every_tau_s[lag])
        colder, warmer, mu = neighbours(axes[0], temperature_c[k])
        weaker, stronger, lam = neighbours(axes[1], abs(now_a))
        region = 0 if last_ocv_v >= borders_v[1] else 1
        drop_v = 0.0
        for row, row_weight in ((colder, mu), (warmer, 1 - mu)):
            for column, column_weight in ((weaker, lam), (stronger, 1 - lam)):
                if last_ocv_v < borders_v[0]:
                    model_v = now_a * _polynomial_ohm(polynomials[row, column, int(now_a > 0)], voltage_v[k])
                else:
                    model_v = resistances_ohm[row, column, region, 0] * now_a
                    for pair in range(2):
                        model_v += resistances_ohm[row, column, region, 1 + pair] * lagged_a[row, column, region, pair]
                drop_v += row_weight * column_weight * model_v
        # A running mean at first, so that the first sample has no more say than the next.
        memory_s = min(smoothing_s, time_s[before] - time_s[0])
        last_ocv_v += (voltage_v[k] - drop_v - last_ocv_v) * (dt_s / (memory_s + dt_s) if memory_s else 1.0)
        ocv_v[k] = last_ocv_v
    return ocv_v


def estimate_ocv_v(
    bank: ModelBank,
    samples: Samples,
    curve: Curve,
    initial_soc_percent: float | None = None,
    smoothing_s: float = 0.0,
) -> FloatArray:
    """The OCV at each sample. No charge is counted: the initial SOC only chooses the first sample's region."""
    functions = [[(point.upper, point.middle) for point in row] for row in bank.points]
    polynomials = [[(point.low_discharge, point.low_charge) for point in row] for row in bank.points]
    low_v, upper_v = np.interp([bank.low_below_percent, bank.upper_from_percent], *curve, left=0)
    return _run(
        samples,
        (np.array(bank.temperatures_c), np.array(bank.currents_a)),
        np.array([[[(z.r0_ohm, z.r1_ohm, z.r2_ohm) for z in point] for point in row] for row in functions]),
        np.array([[[(z.tau1_s, z.tau2_s) for z in point] for point in row] for row in functions]),
        np.array([[[(*z.coefficients, *z.span_v) for z in point] for point in row] for row in polynomials]),
        (low_v, upper_v),
        samples.voltage_v[0] if initial_soc_percent is None else float(np.interp(initial_soc_percent, *curve)),
        float(smoothing_s),
    )
