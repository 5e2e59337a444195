"""Coulomb counting, as the filters do it: one interval at a time, in compiled code.

dz = 100 (I - offset) dt / (3600 Q),   I by the trapezoid rule, except beside a change of the sampling rate
"""

from estimation.cell.compiling import compiled, inlined
from estimation.cell.timeline import LATE_S, SLOW_OVER_FAST
from estimation.series import FloatArray
from estimation.soc.samples import Samples


@inlined
def interval_currents_a(time_s: FloatArray, current_a: FloatArray, k: int) -> tuple[float, float]:
    """The mean current over the interval that ends at sample `k`, and the held current that drives the RC pairs.

    A cycler samples fast after a step, so a load that ends a long interval has only just begun. Where its sampling
    slows, the new step began with the interval.
    """
    before = max(k - 1, 0)
    dt_s = time_s[k] - time_s[before]
    if dt_s > LATE_S and k + 1 < len(time_s) and dt_s > SLOW_OVER_FAST * (time_s[k + 1] - time_s[k]) > 0:
        mean_a = current_a[before] + (current_a[k] - current_a[before]) * (time_s[k + 1] - time_s[k]) / dt_s
        return mean_a, mean_a
    if dt_s > LATE_S and k > 1 and dt_s > SLOW_OVER_FAST * (time_s[before] - time_s[k - 2]):
        return current_a[k], current_a[k]
    return (current_a[before] + current_a[k]) / 2, current_a[k]


@compiled
def count_charge(samples: Samples, offset_a: float, percent_per_as: float, out: FloatArray) -> None:
    """Fill `out` with the SOC points moved since the first sample."""
    time_s, current_a = samples.time_s, samples.current_a
    out[0] = 0.0
    for k in range(1, len(time_s)):
        mean_a = interval_currents_a(time_s, current_a, k)[0] - offset_a
        out[k] = out[k - 1] + mean_a * (time_s[k] - time_s[k - 1]) * percent_per_as
