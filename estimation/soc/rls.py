"""Recursive least squares on V - OCV, tracking R0, R1 and tau1 as multiples of the model's values.

The regression is on the simulated RC voltage, where the paper's is on the previous sample. That holds for uneven
sampling, and sensor noise does not shorten the time constant. As in the paper a constant is fitted too, so that an
error of SOC is not taken for resistance.
"""

import numpy as np

from estimation.series import FloatArray
from estimation.soc.compiling import inlined

# The four parameters; then the voltage that the model's own R1 would hold, and its derivative by log(tau).
R0, R1, TAU, CONSTANT, PAIR_V, PAIR_BY_TAU_V = range(6)
MEMORY_S = 1800.0
_MULTIPLE_VARIANCE = 0.3**2
_LOWEST_MULTIPLE, _HIGHEST_MULTIPLE = 0.2, 5.0

_Four = tuple[float, float, float, float]


def starting_point(ocv_error_v: float, pair_v: float) -> tuple[FloatArray, FloatArray]:
    """The values and the parameters' covariance before any sample."""
    return np.array([1.0, 1.0, 1.0, 0.0, pair_v, 0.0]), np.diag(_prior_variance(ocv_error_v))


@inlined
def _prior_variance(ocv_error_v: float) -> _Four:
    return _MULTIPLE_VARIANCE, _MULTIPLE_VARIANCE, _MULTIPLE_VARIANCE, (4 * ocv_error_v) ** 2


@inlined
def forget(covariance: FloatArray, ocv_error_v: float, dt_s: float) -> None:
    """Return the covariance towards its prior and no further, so that a long rest cannot wind it up."""
    kept = MEMORY_S / (MEMORY_S + dt_s)
    for row in range(4):
        for column in range(4):
            covariance[row, column] *= kept
        covariance[row, row] += (1 - kept) * _prior_variance(ocv_error_v)[row]


@inlined
def _dot(matrix: FloatArray, row: int, vector: _Four) -> float:
    total = 0.0
    for column in range(4):
        total += matrix[row, column] * vector[column]
    return total


@inlined
def learn(
    values: FloatArray,
    covariance: FloatArray,
    model_drops_v: tuple[float, float],
    settling: float,
    measured_drop_v: float,
    noise_v2: float,
) -> None:
    """`model_drops_v` is the current times the model's R0 and R1; `measured_drop_v` is free of any slower pair's."""
    r0_v, r1_v = model_drops_v
    values[PAIR_BY_TAU_V] += settling * (values[PAIR_V] - r1_v - values[PAIR_BY_TAU_V])
    values[PAIR_V] += settling * (r1_v - values[PAIR_V])
    error_v = measured_drop_v - values[R0] * r0_v - values[R1] * values[PAIR_V] - values[CONSTANT]
    phi = (r0_v, values[PAIR_V], values[R1] * values[PAIR_BY_TAU_V] / values[TAU], 1.0)
    spread = (_dot(covariance, 0, phi), _dot(covariance, 1, phi), _dot(covariance, 2, phi), _dot(covariance, 3, phi))
    total_v2 = noise_v2
    for row in range(4):
        total_v2 += phi[row] * spread[row]
    for row in range(4):
        values[row] += spread[row] * error_v / total_v2
        for column in range(4):
            covariance[row, column] -= spread[row] * spread[column] / total_v2
    for row in range(CONSTANT):
        values[row] = min(max(values[row], _LOWEST_MULTIPLE), _HIGHEST_MULTIPLE)
