"""Features from the 21 voltages of the pulse sequence: rest voltage, resistance, polarisation, shape and drift.

The sequence is that of Tao et al., Nature Communications 15, 10154 (2024): 5 s pulses at +0.5, -0.5, +1, -1 and +1.5C,
each followed by 75 s of rest. U1 is the opening rest voltage, and each pulse and rest adds its first and last voltage.
The features are this project's own. SOC is never one of them, since it is not known on a line.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from estimation.series import FloatArray

PULSE_C_RATES = np.array([0.5, -0.5, 1.0, -1.0, 1.5])
VOLTAGE_NAMES = tuple(f"U{number}" for number in range(1, 22))
# The last pulse is left out of averages, because the voltage limit cuts it short in a full or worn battery.
_COMPLETE_PULSES = slice(0, 4)
_RESOLUTION_V = 1e-4


class Kind(IntEnum):
    REST = 0  # The rest voltage, a proxy for the unknown SOC.
    LEVEL = 1  # Resistance and polarisation.
    SHAPE = 2  # How the response differs with the direction and size of the current.
    DRIFT = 3  # How far the rest voltage moves.


KINDS = np.array([Kind.REST] + [Kind.LEVEL] * 3 + [Kind.SHAPE] * 9 + [Kind.DRIFT] * 5 + [Kind.LEVEL])
# Differences below these are noise, however alike the training batteries were.
LEAST_SPREAD = np.array([0.01, 0.01, 0.003, _RESOLUTION_V])[KINDS]


class PulseSteps(NamedTuple):
    """For each pulse, in volts per C: the ohmic step at its start, the polarisation in it, and the step at its end."""

    ohmic: FloatArray
    polarising: FloatArray
    release: FloatArray


def steps_per_c(voltages_v: FloatArray) -> PulseSteps:
    steps = np.diff(voltages_v)
    return PulseSteps(steps[:, 0::4] / PULSE_C_RATES, steps[:, 1::4] / PULSE_C_RATES, -steps[:, 2::4] / PULSE_C_RATES)


def follows_pulses(voltages_v: FloatArray) -> np.ndarray:
    """Whether each row is complete, and rises on charge and falls on discharge as any battery does."""
    ohmic, polarising, _ = steps_per_c(voltages_v)
    return np.all(np.hstack([np.isfinite(voltages_v), (ohmic + polarising)[:, _COMPLETE_PULSES] > 0]), axis=1)


def pulse_features(voltages_v: FloatArray, acir_ohm: FloatArray | None = None) -> FloatArray:
    """A row per test, with columns as in KINDS. The last, AC-IR, is there only if given."""
    ohmic, polarising, release = steps_per_c(voltages_v)
    resistance = np.maximum(ohmic[:, _COMPLETE_PULSES].mean(axis=1), _RESOLUTION_V)
    polarisation = np.maximum(polarising[:, _COMPLETE_PULSES].mean(axis=1), _RESOLUTION_V)
    shapes = np.column_stack(
        [
            polarising[:, 0] - polarising[:, 1],
            polarising[:, 2] - polarising[:, 3],
            polarising[:, 2:4].mean(axis=1) - polarising[:, :2].mean(axis=1),
            polarising[:, 4] - polarising[:, 2],
            (ohmic - release)[:, 2:],
            ohmic[:, 2:4].mean(axis=1) - ohmic[:, :2].mean(axis=1),
            ohmic[:, 2] - ohmic[:, 3],
        ]
    )
    rests = voltages_v[:, 0::4]
    return np.column_stack(
        [
            rests[:, 0],
            np.log([resistance, polarisation, polarisation / resistance]).T,
            shapes / polarisation[:, None],
            np.diff(rests)[:, 0::2],
            np.diff(rests[:, 0::2]),
            *([] if acir_ohm is None else [np.log(acir_ohm)]),
        ]
    )
