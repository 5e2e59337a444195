"""Samples on the station's own disk, written as they are taken so that a killed run loses none."""

import math
import os
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from estimation.series import Series

SYNC_EVERY_S = 2.0
_FIXED_COLUMNS = 5


@dataclass(frozen=True)
class Sample:
    time_s: float
    current_a: float
    voltage_v: float
    temperature_c: float | None = None
    cells_v: tuple[float, ...] = ()


class Journal:
    """Lines of step, time, current, voltage, temperature and cell voltages."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("a", buffering=1)
        self._synced = time.monotonic()

    def write(self, step: int, sample: Sample) -> None:
        temperature_c = math.nan if sample.temperature_c is None else sample.temperature_c
        values = (step, sample.time_s, sample.current_a, sample.voltage_v, temperature_c, *sample.cells_v)
        self._file.write(",".join(f"{value:.11g}" for value in values) + "\n")
        if time.monotonic() - self._synced > SYNC_EVERY_S:
            os.fsync(self._file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        self._file.close()


def read_journal(path: Path) -> Series | None:
    """None if nothing was logged. A last line that a crash cut short is dropped."""
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    if not lines:
        return None
    table = np.loadtxt(lines, delimiter=",", ndmin=2)
    step, time_s, current_a, voltage_v, temperature_c = table[:, :_FIXED_COLUMNS].T
    return Series(
        time_s=time_s,
        current_a=current_a,
        voltage_v=voltage_v,
        temperature_c=None if np.isnan(temperature_c).all() else temperature_c,
        cell_voltages_v=table[:, _FIXED_COLUMNS:] if table.shape[1] > _FIXED_COLUMNS else None,
        step=step.astype(np.int64),
    )
