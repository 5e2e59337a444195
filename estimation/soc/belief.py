"""All that a Kalman filter carries from one sample to the next.

A model's error is slow and would pass for a change of SOC. So beside SOC and the RC voltages, the state holds each
thing that can be wrong for minutes on end, and the stated uncertainty allows for them all.
"""

from typing import NamedTuple

from estimation.series import FloatArray

# Places in the state. The three errors are in units of their own standard deviations.
SOC = 0
OFFSET = 1  # Of the current sensor, in amperes.
CAPACITY = 2  # Its relative error.
OCV_ERROR = 3
SWING_ERROR = 4
SUSTAINED_ERROR = 5
PAIRS = 6  # Each pair's voltage, from here on.

# Places in the memory.
BRANCH = 0  # The hysteresis state, from -1 to 1.
BRANCH_DOUBT = 1
OCV_DOUBT_V = 2
SUSTAINED_V = 3  # The drop that the recent load would settle at.
SUSTAINED_DOUBT_V = 4
ERROR_V2 = 5  # The recent mean square of what the filter failed to predict.
MEAN_RESIDUAL_V = 6
EXPECTED_V2 = 7  # What the mean residual's square should be, if SOC is right.
EVIDENCE = 8  # The log-likelihood so far.
MEMORY_SIZE = 9


class Belief(NamedTuple):
    state: FloatArray
    covariance: FloatArray
    memory: FloatArray
    # Surface less mean SOC, by mode of diffusion.
    lags_percent: FloatArray
    rls_values: FloatArray
    rls_covariance: FloatArray
