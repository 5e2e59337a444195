"""Series resistance as R = ΔV / ΔI between successive samples.

After Yang, Kim and Kim, who fit a normal distribution to these ratios. Departures:

- Only the larger current steps count, since the voltage's rounding spoils the small ones.
- The voltage may lag or lead by two rows, and rows further apart are compared where successive ones are stale.
- There is no result unless ΔV correlates with ΔI.
"""

import numpy as np

from estimation.history.drive import Drive
from estimation.history.normal_fit import StepEstimates
from estimation.series import FloatArray

SMALLEST_STEP_C_RATE = 0.03
FEWEST_STEPS = 10
# Over a longer time the open-circuit voltage moves as much as the resistive drop.
LONGEST_STEP_S = 30
_ENOUGH_STEPS = 100
_LEAST_CORRELATION = 0.6
# Loggers ask for voltage and current in turn, so one may trail the other by a row or two.
_LAGS = (0, 1, -1, 2, -2)
# Where successive rows differ too little, or repeat stale readings, rows further apart are compared.
_STRIDES = (1, 3, 10)
_LONGEST_STRIDE_S = 2


def resistance_steps(drive: Drive, rated_ah: float) -> StepEstimates:
    """ΔV / ΔI in ohms at each usable step of the current."""
    if drive.voltage_v is None:
        return StepEstimates(why_not="The log has no voltage.")
    samples = Drive(drive.time_s, drive.current_a, drive.voltage_v)
    known = np.isfinite(drive.voltage_v)
    if FEWEST_STEPS < known.sum() < 0.7 * len(drive):  # The voltage was polled less often than the current.
        steps = resistance_steps(samples.take(known), rated_ah)
        return steps._replace(rows=np.flatnonzero(known)[steps.rows])
    for stride in _STRIDES:
        part = samples.take(slice(None, None, stride))
        steps = _ratios(part, drive.voltage_v[::stride], rated_ah)
        if not steps.why_not or part.period_s >= _LONGEST_STRIDE_S:
            break
    return steps._replace(rows=steps.rows * stride)


def _ratios(drive: Drive, voltage: np.ndarray, rated_ah: float) -> StepEstimates:
    rows = _step_rows(drive, rated_ah)
    steps_a = (drive.current_a[rows + 1] - drive.current_a[rows]).astype(float)

    def response_v(lag: int) -> FloatArray:
        return (voltage[rows + lag + 1] - voltage[rows + lag]).astype(float)

    # A lag must do clearly better than none.
    lag = max(_LAGS, key=lambda lag: _correlation(steps_a, response_v(lag)) - 0.1 * bool(lag))
    steps_v = response_v(lag)
    seen = np.isfinite(steps_v)
    if seen.sum() < FEWEST_STEPS:
        return StepEstimates(
            why_not=f"The log has under {FEWEST_STEPS} sharp changes of current with a voltage on both sides."
        )
    if _correlation(steps_a, steps_v) < _LEAST_CORRELATION:
        return StepEstimates(
            why_not="The voltage does not follow the current: they are too coarse, or not sampled together."
        )
    return StepEstimates(rows[seen], steps_v[seen] / steps_a[seen])


def _step_rows(drive: Drive, rated_ah: float) -> np.ndarray:
    sizes = np.abs(np.diff(drive.current_a))
    if (large := sizes[sizes >= SMALLEST_STEP_C_RATE * rated_ah]).size == 0:
        return np.empty(0, int)
    # The larger the step, the less the voltage's rounding matters.
    smallest = np.quantile(large[:: 1 + len(large) // 100_000], np.clip(1 - _ENOUGH_STEPS / len(large), 0, 0.75))
    rows = np.flatnonzero(sizes >= smallest)
    rows = rows[(rows >= max(_LAGS)) & (rows < len(sizes) - max(_LAGS))]
    return rows[drive.time_s[rows + 1] - drive.time_s[rows] <= min(3 * drive.period_s, LONGEST_STEP_S)]


def _correlation(steps_a: FloatArray, steps_v: FloatArray) -> float:
    seen = np.isfinite(steps_v)
    current, voltage = steps_a[seen], steps_v[seen]
    scale = np.sqrt((current @ current) * (voltage @ voltage))
    return float(current @ voltage / scale) if scale else 0.0
