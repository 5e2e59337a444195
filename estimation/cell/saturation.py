"""An RC pair whose resistor obeys the Butler-Volmer law in the pair's own voltage: tau dv/dt = I R - S sinh(v / S).

A brief pulse only charges the capacitor, however large it is, while a sustained load settles at S asinh(I R / S).
A resistance that falls with the terminal current cannot tell the two apart. Under a held current the equation is
Riccati's in exp(v / S), so steps of any length are exact.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from estimation.series import FloatArray

Values = TypeVar("Values", float, FloatArray)
# Of v / S: the step of a difference, which also keeps ratios off 0 / 0.
_NUDGE = 1e-6
# No load takes v / S this far from where it would settle, but a filter that is fed nonsense may.
_FARTHEST = 25.0


def as_linear(pair_v: Values, linear_v: Values, lapse: Values, saturation_v: float) -> tuple[Values, Values]:
    """The linear pair that takes the same step: its share of R, and the share of the way that it settles.

    `linear_v` is I R, and `lapse` is the step's length over tau.
    """
    # The filters run this for every sample, and asinh, expm1 and log1p take several times as long as exp and log.
    size = np.abs(linear_v / saturation_v) + _NUDGE
    root = np.sqrt(1 + size**2)
    settled = np.log(size + root)
    apart = pair_v / saturation_v - np.copysign(settled, linear_v)
    apart = np.copysign(np.abs(apart) + _NUDGE, apart)
    decay, excess = np.exp(-root * lapse), np.exp(np.minimum(np.maximum(apart, -_FARTHEST), _FARTHEST)) - 1
    left = np.log(1 + decay * excess / (1 + excess * (1 - decay) * (1 + np.copysign(size, linear_v) / root) / 2))
    return settled / size, 1 - left / apart


class Course(NamedTuple):
    """A pair's voltage at the end of each step, and that step's derivatives."""

    voltage_v: FloatArray
    # By the voltage before, and by the logarithms of R, tau and S.
    decay: FloatArray
    by_resistance_v: FloatArray
    by_tau_v: FloatArray
    by_saturation_v: FloatArray


def course(start_v: float, linear_v: FloatArray, lapse: FloatArray, saturation_v: float) -> Course:
    def step(drive: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Each takes y = exp(v / S) to (a y + b) / (b y + d)."""
        settled, decay = np.exp(np.arcsinh(drive)), np.exp(-np.hypot(1, drive) * lapse)
        return settled + decay / settled, 1 - decay, 1 / settled + decay * settled

    drive, path = linear_v / saturation_v, [float(np.exp(start_v / saturation_v))]
    a, b, d = step(drive)
    for own_a, own_b, own_d in zip(a.tolist(), b.tolist(), d.tolist(), strict=True):
        path.append((own_a * path[-1] + own_b) / (own_b * path[-1] + own_d))
    y = np.array(path)
    before, level = y[:-1], np.log(y)
    decay = before * (a / (a * before + b) - b / (b * before + d))
    a, b, d = step(drive * (1 + _NUDGE))
    by_resistance = (np.log((a * before + b) / (b * before + d)) - level[1:]) / _NUDGE
    by_tau = lapse * (np.sinh(level[1:]) - drive)
    by_saturation = level[1:] - decay * level[:-1] - by_resistance
    return Course(
        saturation_v * level[1:], decay, *(saturation_v * by for by in (by_resistance, by_tau, by_saturation))
    )
