"""Detecting a step in a signal, as distinct from noise, a single outlier or a change of slope.

A value is suspect if it differs by more than `allowed + noise + |slope| Δt` both from the last value and from the line
through the last four. The samples that follow decide:

    outlier            the signal returns by more than half of the step
    change of slope    it goes on at `bend_share` of the step's own slope, or faster
    jump               otherwise
"""

from collections import deque
from dataclasses import dataclass

from instruments.runner.journal import Sample

# Across a longer gap a jump cannot be told from a sound battery's own change.
LONGEST_GAP_S = 15.0
_MOST_SAMPLES_TO_DECIDE = 4


@dataclass(frozen=True)
class Jump:
    before: Sample
    after: Sample
    size: float
    # Per second, before the jump.
    slope: float


class JumpDetector:
    """A jump leaves the trend, stays away, and is followed by less than `bend_share` of its own slope."""

    def __init__(self, bend_share: float = 0.5) -> None:
        self._bend_share = bend_share
        self._points: deque[tuple[Sample, float]] = deque(maxlen=4)
        self._suspect: Jump | None = None
        self._since: list[tuple[Sample, float]] = []

    @property
    def undecided(self) -> bool:
        return self._suspect is not None

    def add(self, sample: Sample, value: float, allowed: float, noise: float) -> Jump | None:
        """`allowed` is what the value may rightly move by since the last sample, beyond its trend and its noise."""
        if self._suspect:
            return self._decide(self._suspect, sample, value, noise)
        if self._points and abs(value - self._points[-1][1]) > allowed + noise:
            self._suspect = self._off_trend(sample, value, allowed + noise)
        if self._suspect:
            self._since = [(sample, value)]
        else:
            self._points.append((sample, value))
        return None

    def _off_trend(self, sample: Sample, value: float, allowed: float) -> Jump | None:
        (first, first_value), (last, last_value), count = self._points[0], self._points[-1], len(self._points)
        gap_s, span_s = sample.time_s - last.time_s, last.time_s - first.time_s
        if not 0 < gap_s <= LONGEST_GAP_S:
            return None
        slope = (last_value - first_value) / span_s if span_s > 0 else 0.0
        expected = sum(earlier + slope * (sample.time_s - at.time_s) for at, earlier in self._points) / count
        change, excess = value - last_value, value - expected
        if change * excess > 0 and min(abs(change), abs(excess)) > allowed + abs(slope) * gap_s:
            return Jump(last, sample, change, slope)
        return None

    def _decide(self, jump: Jump, sample: Sample, value: float, noise: float) -> Jump | None:
        # In shares of the jump.
        further, uncertainty = (value - self._since[0][1]) / jump.size, noise / abs(jump.size)
        bend = self._bend_share * (sample.time_s - jump.after.time_s) / (jump.after.time_s - jump.before.time_s)
        self._since.append((sample, value))
        if further < -0.5:
            del self._since[:-1]
        elif further + uncertainty < bend:
            self._suspect = None
            return jump
        elif further - uncertainty < bend and len(self._since) <= _MOST_SAMPLES_TO_DECIDE:
            return None
        self._points.extend(self._since)
        self._suspect = None
        return None
