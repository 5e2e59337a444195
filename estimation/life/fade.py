"""A battery's SOH over its cycles, with its linear trend and a test for accelerating fade."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from estimation.deferred import scipy
from estimation.errors import InputError
from estimation.series import FloatArray

# A reading this many points off the running median is an interrupted cycle or a check-up at another rate.
_GLITCH_POINTS = 2.0
FEWEST_FOR_TREND = 3
FEWEST_FOR_ACCELERATION = 6
ACCELERATION_RATIO = 1.5
_ACCELERATION_SIGMAS = 3
_ACCELERATION_POINTS = 0.5
END_SOH_RANGE = (5, 120)


def checked_end_soh(percent: float) -> float:
    if not END_SOH_RANGE[0] <= percent <= END_SOH_RANGE[1]:
        raise InputError(f"The end SOH is in percent, from {END_SOH_RANGE[0]} to {END_SOH_RANGE[1]}, not {percent:g}.")
    return percent


@dataclass(frozen=True, eq=False)
class Fade:
    """Cycles rise strictly."""

    serial: str
    cycle: FloatArray
    soh_percent: FloatArray

    @classmethod
    def create(cls, serial: str, cycle: FloatArray, capacity_ah: FloatArray, rated_ah: float) -> Self:
        order = np.argsort(cycle)
        cycle, soh = np.asarray(cycle, float)[order], 100 * np.asarray(capacity_ah, float)[order] / rated_ah
        if len(soh) < 7:
            return cls(serial, cycle, soh)
        median_soh = scipy.ndimage.median_filter(soh, 5, mode="mirror")
        steps = np.abs(np.diff(soh))
        # Where the curve is steep, as past a knee, its last point is rightly far from those before it.
        median_steps = np.maximum(
            scipy.ndimage.median_filter(np.append(steps, steps[-1]), 7, mode="mirror"), np.median(steps)
        )
        kept = np.abs(soh - median_soh) <= _GLITCH_POINTS + 4 * median_steps
        return cls(serial, cycle[kept], soh[kept])

    def crossing(self, soh_percent: float) -> float | None:
        """The cycle at which it first fell to this SOH, if it has."""
        below = np.flatnonzero(self.soh_percent <= soh_percent)
        if not len(below):
            return None
        rows = [below[0], max(below[0] - 1, 0)]
        return float(np.interp(soh_percent, self.soh_percent[rows], self.cycle[rows]))

    def last(self, share: float) -> slice:
        """The rows in the last `share` of its cycles, or enough of them to show a trend."""
        start = np.searchsorted(self.cycle, self.cycle[-1] - share * np.ptp(self.cycle))
        return slice(max(min(int(start), len(self.cycle) - FEWEST_FOR_TREND), 0), None)

    def _rate(self, rows: slice) -> tuple[float, float]:
        """Points lost per cycle, and the standard error of that."""
        cycle, soh = self.cycle[rows] - self.cycle[rows].mean(), self.soh_percent[rows] - self.soh_percent[rows].mean()
        slope = cycle @ soh / (cycle @ cycle)
        return -slope, np.sqrt(((soh - slope * cycle) ** 2).sum() / (len(cycle) - 2) / (cycle @ cycle))

    def extrapolated(self, soh_percent: float, share: float) -> float | None:
        """The cycle at which a line through the last `share` of its cycles reaches this SOH, if it clearly falls."""
        if len(self.cycle) < FEWEST_FOR_TREND:
            return None
        rows = self.last(share)
        rate, error = self._rate(rows)
        if rate <= max(2 * error, 1e-9):
            return None
        return max(self.cycle[rows].mean() + (self.soh_percent[rows].mean() - soh_percent) / rate, self.cycle[-1])

    def accelerating(self) -> bool | None:
        """Whether it has lately faded clearly faster than before. None if the history is too short to say."""
        if len(self.cycle) < FEWEST_FOR_ACCELERATION:
            return None
        return any(self._faster_in_last(share) for share in (1 / 3, 1 / 8))

    def _faster_in_last(self, share: float) -> bool:
        recent = self.last(share)
        # The first cycles, in which a cell settles to a new duty, would hide a later knee.
        earlier = slice(len(self.cycle) // 10, max(recent.start + 1, len(self.cycle) // 10 + FEWEST_FOR_TREND))
        (now, now_error), (before, before_error) = self._rate(recent), self._rate(earlier)
        excess = now - max(before, 0)
        return bool(
            now > ACCELERATION_RATIO * before
            and excess > _ACCELERATION_SIGMAS * np.hypot(now_error, before_error)
            and excess * np.ptp(self.cycle[recent]) > _ACCELERATION_POINTS
        )
