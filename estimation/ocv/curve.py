"""The OCV curve that every method returns, and the numerics that they share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from estimation.coulomb_counting import running_total
from estimation.messages import Message
from estimation.series import FloatArray

SOC_GRID_PERCENT = np.arange(101.0)
# Per cell: the accuracy of a cycler's voltage channel.
VOLTMETER_V = 0.002


@dataclass(frozen=True, eq=False)
class OcvCurve:
    """Voltages are at the terminals and never fall as SOC rises. SOC is 100 less the percent of `capacity_ah` drawn."""

    method: str
    capacity_ah: float
    soc_percent: FloatArray
    voltage_v: FloatArray
    # The 95 % band.
    low_v: FloatArray
    high_v: FloatArray
    # The branches, where both were measured.
    charge_v: FloatArray | None = None
    discharge_v: FloatArray | None = None
    warnings: tuple[Message, ...] = ()

    def at(self, soc_percent: ArrayLike) -> FloatArray:
        return np.asarray(np.interp(np.asarray(soc_percent, float), self.soc_percent, self.voltage_v))


def isotonic(voltage_v: FloatArray, uncertainty_v: FloatArray | None = None) -> FloatArray:
    """The nearest curve that never falls, with points weighted by inverse variance.

    This is isotonic regression, by pooling adjacent violators. SciPy's would double the time to grade a file.
    """
    weights = np.ones(len(voltage_v)) if uncertainty_v is None else uncertainty_v**-2.0
    pools: list[tuple[float, float, int]] = []
    for mean_v, weight in zip(np.asarray(voltage_v, float).tolist(), weights.tolist(), strict=True):
        count = 1
        while pools and pools[-1][0] > mean_v:
            before_v, before_weight, before_count = pools.pop()
            weight, count = weight + before_weight, count + before_count
            mean_v += (before_v - mean_v) * before_weight / weight
        pools.append((mean_v, weight, count))
    return np.repeat([mean_v for mean_v, _, _ in pools], [count for _, _, count in pools])


def banded_curve(
    method: str,
    capacity_ah: float,
    soc_percent: FloatArray,
    estimate_v: FloatArray,
    below_v: FloatArray,
    above_v: FloatArray,
    warnings: Sequence[Message] = (),
) -> OcvCurve:
    """A monotonic curve from estimates, each of which the truth may lie `below_v` under or `above_v` over."""
    voltage_v = isotonic(estimate_v, below_v + above_v)
    low_v = np.minimum(isotonic(estimate_v - below_v), voltage_v - below_v / 2)
    high_v = np.maximum(isotonic(estimate_v + above_v), voltage_v + above_v / 2)
    low_v, high_v = np.minimum.accumulate(low_v[::-1])[::-1], np.maximum.accumulate(high_v)
    return OcvCurve(method, capacity_ah, soc_percent, voltage_v, low_v, high_v, warnings=tuple(warnings))


def resample(charge_ah: FloatArray, values: FloatArray, at_ah: FloatArray, width_ah: float) -> FloatArray:
    """`values` at each charge, averaged over up to `width_ah` to reduce noise. NaN beyond the last sample."""
    # The window shrinks towards the ends, where the curve is steep, so that it stays centred.
    half_ah = np.clip(np.minimum(at_ah - charge_ah[0], charge_ah[-1] - at_ah) / 8, 0, width_ah / 2)
    first, stop = np.searchsorted(charge_ah, at_ah - half_ah), np.searchsorted(charge_ah, at_ah + half_ah)
    count = np.maximum(stop - first, 1)
    means = []
    for channel in (charge_ah, values):
        total = running_total(channel)
        means.append((total[stop] - total[first]) / count)
    edges = [np.interp(at_ah + side * half_ah, charge_ah, values) for side in (-1, 1)]
    slope = (edges[1] - edges[0]) / np.maximum(2 * half_ah, 1e-12 * width_ah)
    result = np.where(count >= 3, means[1] + slope * (at_ah - means[0]), np.interp(at_ah, charge_ah, values))
    return np.where(at_ah <= charge_ah[-1] * (1 + 1e-9), result, np.nan)
