"""The 21 voltages of the pulse sequence, recast as quantities that each say one thing about the battery."""

from enum import IntEnum

import numpy as np

from estimation.series import FloatArray

PULSE_C_RATES = np.array([0.5, -0.5, 1.0, -1.0, 1.5])
VOLTAGE_NAMES = tuple(f"U{number}" for number in range(1, 22))
# The last pulse is left out of averages, because the voltage limit cuts it short in a full or worn battery.
_WHOLE = slice(0, 4)
_RESOLUTION_V = 1e-4


class Kind(IntEnum):
    REST = 0  # The rest voltage, which stands in for the unknown charge.
    LEVEL = 1  # Resistance and polarisation.
    SHAPE = 2  # How the response differs with the direction and size of the current.
    DRIFT = 3  # How far the rest voltage moves.


KINDS = np.array([Kind.REST] + [Kind.LEVEL] * 3 + [Kind.SHAPE] * 9 + [Kind.DRIFT] * 5 + [Kind.LEVEL])
# Differences below these are noise, however alike the training batteries were.
LEAST_SPREAD = np.array([0.01, 0.01, 0.003, _RESOLUTION_V])[KINDS]


def steps_per_c(voltages_v: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For each pulse, in volts per C: the jump at its start, the creep during it and the jump back at its end."""
    steps = np.diff(voltages_v)
    return steps[:, 0::4] / PULSE_C_RATES, steps[:, 1::4] / PULSE_C_RATES, -steps[:, 2::4] / PULSE_C_RATES


def follows_pulses(voltages_v: FloatArray) -> np.ndarray:
    """Whether each row is complete, and rises on charge and falls on discharge as any battery does."""
    jump, creep, _ = steps_per_c(voltages_v)
    return np.all(np.hstack([np.isfinite(voltages_v), (jump + creep)[:, _WHOLE] > 0]), axis=1)


def pulse_features(voltages_v: FloatArray, acir_ohm: FloatArray | None = None) -> FloatArray:
    """A row per test, with columns as in KINDS. The last, AC-IR, is there only if given."""
    jump, creep, back = steps_per_c(voltages_v)
    resistance = np.maximum(jump[:, _WHOLE].mean(axis=1), _RESOLUTION_V)
    polarisation = np.maximum(creep[:, _WHOLE].mean(axis=1), _RESOLUTION_V)
    shapes = np.column_stack(
        [
            creep[:, 0] - creep[:, 1],
            creep[:, 2] - creep[:, 3],
            creep[:, 2:4].mean(axis=1) - creep[:, :2].mean(axis=1),
            creep[:, 4] - creep[:, 2],
            (jump - back)[:, 2:],
            jump[:, 2:4].mean(axis=1) - jump[:, :2].mean(axis=1),
            jump[:, 2] - jump[:, 3],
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
