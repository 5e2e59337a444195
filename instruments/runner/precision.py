"""How finely a channel reads: what its instruments state, and the noise that its readings show.

Noise is estimated from second differences, which a linear trend does not affect. m is their running mean:

    m += (min(|x[k] - 2 x[k-1] + x[k-2]|, 2 band) - m) / min(n, 30)
    band = max(3 m, 1.5 resolution)
"""

from dataclasses import dataclass

_AVERAGED_OVER = 30


@dataclass(frozen=True)
class Precision:
    """A `step` is a resolution: the value of the last digit."""

    voltage_step_v: float = 0.001
    current_step_a: float = 0.001
    # How far a reading may lie from the value that was set.
    voltage_error_v: float = 0.02
    current_error_a: float = 0.0
    cell_step_v: float = 0.0001
    temperature_step_c: float = 0.1
    # How much older than the cycler's reading the cell voltages may be, as when they come from a BMS.
    cell_lag_s: float = 0.0


class Noise:
    """How far two readings of the same value can lie apart, learnt from their second differences."""

    def __init__(self, step: float, first_guess: float = 0.0) -> None:
        self._step, self._mean, self._count = step, first_guess, 2
        self._last: float | None = None
        self._change: float | None = None

    @property
    def band(self) -> float:
        """About four standard deviations of a difference, and never less than the digits can flip by."""
        return max(1.5 * self._step, 3 * self._mean)

    def add(self, value: float) -> None:
        change = None if self._last is None else value - self._last
        if change is not None and self._change is not None:
            self._count = min(self._count + 1, _AVERAGED_OVER)
            # Clipped, so that a fault is not learnt as noise.
            self._mean += (min(abs(change - self._change), 2 * self.band) - self._mean) / self._count
        self._last, self._change = value, change

    def restart(self) -> None:
        """Takes no difference across a change of setpoint. The estimate is kept."""
        self._last = self._change = None
