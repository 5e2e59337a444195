"""When a resting battery's voltage and temperature have stopped moving."""

from collections import deque

import numpy as np

from instruments.runner.journal import Sample

_SHORTEST_REST_S = 300.0
_WATCHED_S = 180.0
# The voltage is a cell's.
_SETTLED_V_A_MINUTE, _SETTLED_K_A_MINUTE = 0.001, 0.1


class Settling:
    """Judged by the least-squares slope over the last three minutes, which noise hardly moves."""

    def __init__(self, series: int) -> None:
        self._series, self._recent = series, deque[Sample]()

    def has_settled(self, sample: Sample, elapsed_s: float) -> bool:
        if sample.temperature_c is None:
            return False
        self._recent.append(sample)
        while len(self._recent) > 2 and self._recent[1].time_s <= sample.time_s - _WATCHED_S:
            self._recent.popleft()
        if elapsed_s < _SHORTEST_REST_S or self._recent[0].time_s > sample.time_s - _WATCHED_S:
            return False
        rows = np.array([(one.time_s / 60, one.voltage_v / self._series, one.temperature_c) for one in self._recent])
        rows -= rows.mean(axis=0)
        slopes = rows[:, 0] @ rows[:, 1:] / (rows[:, 0] @ rows[:, 0])
        return bool((np.abs(slopes) < (_SETTLED_V_A_MINUTE, _SETTLED_K_A_MINUTE)).all())
