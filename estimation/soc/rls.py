"""Recursive least squares (RLS) on V - OCV, tracking R0, R1 and tau1 as multiples of the model's values.

    e = y - (a R0 I + b v_1 + c),   S = phi' P phi + R,   theta += P phi e / S,   P -= P phi phi' P / S

y is the measured drop, v_1 the voltage of the model's first pair, and phi the derivative of the prediction by theta:
the multiples a and b, that of tau1, and the constant c, which keeps an error of SOC from being taken for resistance.

After Kang et al. (see `ekf`). Departures:

- The regression is on the simulated RC voltage (output error), where the paper's is on the previous sample. That holds
  for uneven sampling, and sensor noise does not shorten the time constant.
- Forgetting returns P towards its prior, so that a long rest cannot wind it up.
"""

import numpy as np

from estimation.cell.compiling import inlined
from estimation.series import FloatArray
from estimation.soc.measurement_update import measurement_update

# The four parameters; then the voltage that the model's own R1 would hold, and its derivative by log(tau).
R0, R1, TAU, CONSTANT, PAIR_V, PAIR_BY_TAU_V = range(6)
MEMORY_S = 1800.0
_MULTIPLE_VARIANCE = 0.3**2
_LOWEST_MULTIPLE, _HIGHEST_MULTIPLE = 0.2, 5.0


def initial_state(ocv_error_v: float, pair_v: float) -> tuple[FloatArray, FloatArray]:
    """The values and the parameters' covariance before any sample."""
    return np.array([1.0, 1.0, 1.0, 0.0, pair_v, 0.0]), np.diag(_prior_variance(ocv_error_v))


@inlined
def _prior_variance(ocv_error_v: float) -> tuple[float, float, float, float]:
    return _MULTIPLE_VARIANCE, _MULTIPLE_VARIANCE, _MULTIPLE_VARIANCE, (4 * ocv_error_v) ** 2


@inlined
def apply_forgetting(covariance: FloatArray, ocv_error_v: float, dt_s: float) -> None:
    """Move the covariance towards its prior, with a time constant of `MEMORY_S`."""
    forgetting_factor = MEMORY_S / (MEMORY_S + dt_s)
    for row in range(4):
        for column in range(4):
            covariance[row, column] *= forgetting_factor
        covariance[row, row] += (1 - forgetting_factor) * _prior_variance(ocv_error_v)[row]


@inlined
def update(
    values: FloatArray,
    covariance: FloatArray,
    model_drops_v: tuple[float, float],
    fraction: float,
    measured_drop_v: float,
    noise_v2: float,
    workspace: FloatArray,
) -> None:
    """`model_drops_v` is the current times the model's R0 and R1; `measured_drop_v` is free of any slower pair's.

    `fraction` is the first pair's settled fraction. `workspace` holds at least four values, and is overwritten.
    """
    r0_v, r1_v = model_drops_v
    values[PAIR_BY_TAU_V] += fraction * (values[PAIR_V] - r1_v - values[PAIR_BY_TAU_V])
    values[PAIR_V] += fraction * (r1_v - values[PAIR_V])
    innovation_v = measured_drop_v - values[R0] * r0_v - values[R1] * values[PAIR_V] - values[CONSTANT]
    regressor = (r0_v, values[PAIR_V], values[R1] * values[PAIR_BY_TAU_V] / values[TAU], 1.0)
    measurement_update(4, values, covariance, regressor, workspace, innovation_v, noise_v2)
    for row in range(CONSTANT):
        values[row] = min(max(values[row], _LOWEST_MULTIPLE), _HIGHEST_MULTIPLE)
