"""The samples of one vehicle log."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from estimation.c_rates import GAP_S
from estimation.series import Columns, FloatArray

# Seconds that count from before 1995 are elapsed time, not a date.
EARLIEST_DATE_S = 8e8
LONGEST_SAMPLE_S = 900
# Long logs are worked through in blocks, so that memory holds little beyond the samples.
BLOCK_ROWS = 200_000


@dataclass(frozen=True, eq=False)
class Drive(Columns):
    """Time never decreases, current is finite and positive on charge. Positions are never kept.

    Any other channel is None if it was not logged, and NaN where a reading is missing.
    """

    time_s: FloatArray
    current_a: np.ndarray
    voltage_v: np.ndarray | None = None
    soc_percent: np.ndarray | None = None
    # The hottest and the coldest sensor.
    temperature_c: np.ndarray | None = None
    min_temperature_c: np.ndarray | None = None
    # The BMS's lifetime counters.
    charged_ah: np.ndarray | None = None
    discharged_ah: np.ndarray | None = None
    bms_soh_percent: np.ndarray | None = None
    speed_kph: np.ndarray | None = None
    odometer_km: np.ndarray | None = None

    @classmethod
    def from_channels(cls, channels: dict[str, np.ndarray]) -> Self:
        """Takes the channels of a `Series` too."""
        return cls(**{field.name: channels[field.name] for field in fields(cls) if field.name in channels})

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def dated(self) -> bool:
        return bool(self.time_s[0] >= EARLIEST_DATE_S)

    @cached_property
    def period_s(self) -> float:
        return overall_median_interval(self.time_s)

    @property
    def gap_s(self) -> float:
        """A pause longer than this is a gap."""
        return float(np.clip(3 * self.period_s, GAP_S, LONGEST_SAMPLE_S))


def overall_median_interval(time_s: FloatArray) -> float:
    """The median sampling interval, from up to 50,000 intervals spread over the whole log.

    A vehicle log may join many trips, each at its own rate. The cycler readers' `median_interval` takes the first rows.
    """
    stride = 1 + len(time_s) // 50_000
    steps = time_s[1::stride] - time_s[:-1:stride]
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def blocks(rows: int, overlap: int = 0) -> Iterator[slice]:
    return (slice(start, min(start + BLOCK_ROWS + overlap, rows)) for start in range(0, rows, BLOCK_ROWS))


def last_reading(values: np.ndarray | None) -> float | None:
    """The median of the last five readings, which a single glitch cannot move."""
    if values is None:
        return None
    readings = values[np.isfinite(values)][-5:]
    return float(np.sort(readings)[len(readings) // 2]) if len(readings) else None
