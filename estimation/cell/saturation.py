"""An RC pair whose resistor obeys the Butler-Volmer law in the pair's own voltage: tau dv/dt = I R - S sinh(v / S).

A brief pulse only charges the capacitor, however large it is, while a sustained load settles at S asinh(I R / S).
A resistance that falls with the terminal current cannot tell the two apart. Under a held current the equation is
Riccati's in exp(v / S), so steps of any length are exact.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from estimation.series import FloatArray

Values = TypeVar("Values", float, FloatArray)
# In v / S: the finite-difference step, which also keeps ratios off 0 / 0.
_DIFFERENCE_STEP = 1e-6
# No load takes v / S this far from where it would settle, but a filter with invalid input may.
_LARGEST_OFFSET = 25.0


def linearise(pair_v: Values, linear_v: Values, dt_over_tau: Values, saturation_v: float) -> tuple[Values, Values]:
    """The linear pair that takes the same step: its share of R, and its settled fraction.

    `linear_v` is I R.
    """
    # The filters run this for every sample, and asinh, expm1 and log1p take several times as long as exp and log.
    drive = np.abs(linear_v / saturation_v) + _DIFFERENCE_STEP
    root = np.sqrt(1 + drive**2)
    steady = np.log(drive + root)
    offset = pair_v / saturation_v - np.copysign(steady, linear_v)
    offset = np.copysign(np.abs(offset) + _DIFFERENCE_STEP, offset)
    decay, excess = (
        np.exp(-root * dt_over_tau),
        np.exp(np.minimum(np.maximum(offset, -_LARGEST_OFFSET), _LARGEST_OFFSET)) - 1,
    )
    new_offset = np.log(1 + decay * excess / (1 + excess * (1 - decay) * (1 + np.copysign(drive, linear_v) / root) / 2))
    return steady / drive, 1 - new_offset / offset


class Trajectory(NamedTuple):
    """A pair's voltage at the end of each step, and that step's derivatives."""

    voltage_v: FloatArray
    # By the voltage before, and by the logarithms of R, tau and S.
    decay: FloatArray
    by_resistance_v: FloatArray
    by_tau_v: FloatArray
    by_saturation_v: FloatArray


def trajectory(start_v: float, linear_v: FloatArray, dt_over_tau: FloatArray, saturation_v: float) -> Trajectory:
    def step(drive: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The coefficients a, b and d with which each step maps y = exp(v / S) to (a y + b) / (b y + d)."""
        steady, decay = np.exp(np.arcsinh(drive)), np.exp(-np.hypot(1, drive) * dt_over_tau)
        return steady + decay / steady, 1 - decay, 1 / steady + decay * steady

    drive, path = linear_v / saturation_v, [float(np.exp(start_v / saturation_v))]
    a, b, d = step(drive)
    for own_a, own_b, own_d in zip(a.tolist(), b.tolist(), d.tolist(), strict=True):
        path.append((own_a * path[-1] + own_b) / (own_b * path[-1] + own_d))
    y = np.array(path)
    before, scaled_v = y[:-1], np.log(y)
    decay = before * (a / (a * before + b) - b / (b * before + d))
    a, b, d = step(drive * (1 + _DIFFERENCE_STEP))
    by_resistance = (np.log((a * before + b) / (b * before + d)) - scaled_v[1:]) / _DIFFERENCE_STEP
    by_tau = dt_over_tau * (np.sinh(scaled_v[1:]) - drive)
    by_saturation = scaled_v[1:] - decay * scaled_v[:-1] - by_resistance
    return Trajectory(
        saturation_v * scaled_v[1:], decay, *(saturation_v * by for by in (by_resistance, by_tau, by_saturation))
    )
