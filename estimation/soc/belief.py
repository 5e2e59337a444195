"""All that a Kalman filter carries from one sample to the next.

A model's error is slow and would pass for a change of SOC. So beside SOC and the RC voltages, the state holds each
thing that can be wrong for minutes on end, and the stated uncertainty allows for them all.
"""

from typing import NamedTuple

from estimation.series import FloatArray

# Places in the state. The three errors are in units of their own standard deviations.
SOC = 0
OFFSET = 1  # Of the current sensor, in amperes.
CAPACITY = 2  # The relative error of the counted charge, or of the capacity that it is divided by.
STRETCH = 3  # Of the OCV curve along SOC, from full.
OCV_ERROR = 4
SWING_ERROR = 5
SUSTAINED_ERROR = 6
PAIRS = 7  # Each pair's voltage, from here on.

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
COUNT_VARIANCE = 9  # What the sampling has added to SOC's variance so far.
REFUSED_PERCENT = 10  # Charge that would have taken SOC beyond its limits.
MEMORY_SIZE = 11


class Belief(NamedTuple):
    state: FloatArray
    covariance: FloatArray
    memory: FloatArray
    # Surface less mean SOC, by mode of diffusion.
    lags_percent: FloatArray
    rls_values: FloatArray
    rls_covariance: FloatArray
