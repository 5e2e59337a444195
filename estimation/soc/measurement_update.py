"""The Kalman measurement update for one scalar measurement, which the EKF and RLS share.

    S = H P H' + R,   x += P H' e / S,   P -= P H' H P / S

e is the innovation, R its noise variance, and H the Jacobian of the prediction by the state x.
"""

from estimation.cell.compiling import inlined
from estimation.series import FloatArray


@inlined
def measurement_update(
    size: int,
    state: FloatArray,
    covariance: FloatArray,
    jacobian: FloatArray | tuple[float, ...],
    cross_covariance: FloatArray,
    innovation_v: float,
    noise_v2: float,
) -> None:
    """Update the first `size` states in place. `cross_covariance` is workspace for P H'."""
    innovation_v2 = noise_v2
    for row in range(size):
        total = 0.0
        for column in range(size):
            total += covariance[row, column] * jacobian[column]
        cross_covariance[row] = total
        innovation_v2 += jacobian[row] * total
    weight = 1 / innovation_v2
    for row in range(size):
        state[row] += cross_covariance[row] * innovation_v * weight
        for column in range(size):
            covariance[row, column] -= cross_covariance[row] * cross_covariance[column] * weight
