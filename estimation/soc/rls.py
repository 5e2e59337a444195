"""Recursive least squares on V - OCV, tracking R0, R1 and tau1 as multiples of the model's values.

The regression is on the simulated RC voltage, where the paper's is on the previous sample. That holds for uneven
sampling, and sensor noise does not shorten the time constant. As in the paper a constant is fitted too, so that an
error of SOC is not taken for resistance.
"""

import numpy as np

from estimation.series import FloatArray
from estimation.soc.compiling import inlined

R0, R1, TAU, CONSTANT = range(4)
MEMORY_S = 1800.0
CONSTANT_MEMORY_S = 100.0
_LOWEST_MULTIPLE, _HIGHEST_MULTIPLE = 0.2, 5.0


def starting_point(series_count: int) -> tuple[FloatArray, FloatArray]:
    """The parameters and their variances before any sample."""
    return np.array([1.0, 1.0, 1.0, 0.0]), np.array([0.3, 0.3, 0.3, 0.05 * series_count]) ** 2


@inlined
def rls_step(
    parameters: FloatArray,
    covariance: FloatArray,
    prior_variance: FloatArray,
    regressors: tuple[float, float, float, float],
    error_v: float,
    noise_v2: float,
    dt_s: float,
) -> None:
    # Forgetting returns the covariance to its prior and no further, so a long rest cannot wind it up.
    kept, constant_kept = MEMORY_S / (MEMORY_S + dt_s), CONSTANT_MEMORY_S / (CONSTANT_MEMORY_S + dt_s)
    keep = (kept, kept, kept, constant_kept)
    for row in range(4):
        for column in range(4):
            covariance[row, column] *= keep[row] * keep[column]
        covariance[row, row] += (1 - keep[row] ** 2) * prior_variance[row]
    spread = (
        _dot(covariance, 0, regressors),
        _dot(covariance, 1, regressors),
        _dot(covariance, 2, regressors),
        _dot(covariance, 3, regressors),
    )
    total_v2 = noise_v2
    for row in range(4):
        total_v2 += regressors[row] * spread[row]
    for row in range(4):
        parameters[row] += spread[row] * error_v / total_v2
        for column in range(4):
            covariance[row, column] -= spread[row] * spread[column] / total_v2
    for row in range(CONSTANT):
        parameters[row] = min(max(parameters[row], _LOWEST_MULTIPLE), _HIGHEST_MULTIPLE)


@inlined
def _dot(matrix: FloatArray, row: int, vector: tuple[float, float, float, float]) -> float:
    return (
        matrix[row, 0] * vector[0]
        + matrix[row, 1] * vector[1]
        + matrix[row, 2] * vector[2]
        + matrix[row, 3] * vector[3]
    )
