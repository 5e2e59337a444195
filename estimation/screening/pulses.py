"""Finding the screening sequence in a log by its currents, and reading its 21 voltages."""

import numpy as np

from estimation.errors import InputError
from estimation.rest_currents import LIGHT_LOAD_C_RATE
from estimation.screening.features import PULSE_C_RATES
from estimation.series import FloatArray, Series
from estimation.signals import runs

PULSE_S, REST_S = 5.0, 75.0
_CURRENT_TOLERANCE = 0.05
# A first sample later than this after an edge has missed the jump.
_LATEST_SAMPLE_S = 1.2


def _pulses(c_rate: FloatArray) -> list[tuple[int, int]]:
    """First and last row of each run of current that has a rest before and after it."""
    loaded = runs(np.abs(c_rate) > LIGHT_LOAD_C_RATE).tolist()
    return [(start, stop - 1) for start, stop in loaded if start > 0 and stop < len(c_rate)]


def _voltages(series: Series, c_rate: FloatArray, pulses: list[tuple[int, int]]) -> FloatArray:
    time_s, voltage_v = series.time_s, series.voltage_v
    found = [voltage_v[pulses[0][0] - 1]]
    for number, (first, last) in enumerate(pulses, start=1):
        later = np.flatnonzero(np.abs(c_rate[last + 1 :]) > LIGHT_LOAD_C_RATE)
        rest = slice(last + 1, last + 1 + later[0] if len(later) else len(series))
        pulse_s, rest_s = time_s[last] - time_s[first], time_s[rest][-1] - time_s[last]
        is_last = number == len(pulses)
        # A rest may be logged sparsely, so a late first sample shows only in the length of the pulse.
        if not (0 if is_last else PULSE_S - _LATEST_SAMPLE_S) <= pulse_s <= PULSE_S + _LATEST_SAMPLE_S:
            raise InputError(
                f"pulse {number} is logged for {pulse_s:.1f} s, not {PULSE_S:g} s: it met a voltage limit, "
                "or the log is too coarse"
            )
        if (gap_s := time_s[last + 1] - time_s[last]) > _LATEST_SAMPLE_S:
            raise InputError(f"the first sample after pulse {number} comes {gap_s:.1f} s late: log at 1 Hz or more")
        if rest_s < 0.9 * REST_S or (not is_last and time_s[rest.stop] - time_s[last] > 1.1 * REST_S):
            raise InputError(f"the rest after pulse {number} lasts {rest_s:.0f} s, not {REST_S:g} s")
        # Only the last rest may run on, and it is read where it should have ended.
        end_s = time_s[last] + REST_S if is_last else np.inf
        found += [*voltage_v[[first, last, last + 1]], np.interp(end_s, time_s[rest], voltage_v[rest])]
    return np.array(found)


def pulse_voltages(series: Series, rated_ah: float) -> FloatArray | None:
    """U1 to U21 of the last screening sequence in the log, or None if it has none. A flawed one is an InputError."""
    c_rate = series.current_a / rated_ah
    pulses = _pulses(c_rate)
    rates = np.array([np.median(c_rate[first : last + 1]) for first, last in pulses])
    count = len(PULSE_C_RATES)
    for start in range(len(pulses) - count, -1, -1):
        if np.allclose(rates[start : start + count], PULSE_C_RATES, rtol=_CURRENT_TOLERANCE):
            return _voltages(series, c_rate, pulses[start : start + count])
    return None
