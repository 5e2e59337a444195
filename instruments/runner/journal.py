"""Samples and notes on the station's own disk, written as they come so that a killed run loses none."""

import fcntl
import json
import math
import os
import shutil
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from estimation.json_text import parse_json
from estimation.series import Series
from grading.durable_files import sync_and_close

SYNC_EVERY_S = 2.0
_FIXED_COLUMNS = 5
# Few enough to parse without holding up other channels' samples.
_LINES_AT_ONCE = 2000
# A slow disk must not delay a sample.
_syncing = ThreadPoolExecutor(4, "journal-sync")


@dataclass(frozen=True)
class Sample:
    time_s: float
    current_a: float
    voltage_v: float
    temperature_c: float | None = None
    cells_v: tuple[float, ...] = ()


class Journal:
    """Lines of step, time, current, voltage, temperature and cell voltages, and notes in JSON after a #.

    It is locked while open, and opening it twice raises BlockingIOError. The lock ends with its process, so it tells a
    live run from a dead one even while the database is away.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = path.open("ab", buffering=0)
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            self._file.close()
            raise
        self.size = os.fstat(self._file.fileno()).st_size
        self._synced = time.monotonic()
        self._sync: Future[None] | None = None

    def _append(self, line: str) -> None:
        pending = content = f"{line}\n".encode()
        try:
            while pending:
                pending = pending[self._file.write(pending) :]
        except OSError:
            with suppress(OSError):
                self._file.truncate(self.size)  # Half a line would run into the next.
            raise
        self.size += len(content)
        if time.monotonic() - self._synced > SYNC_EVERY_S and (self._sync is None or self._sync.done()):
            if self._sync:
                self._sync.result()
            self._sync, self._synced = _syncing.submit(sync_and_close, os.dup(self._file.fileno())), time.monotonic()

    def write(self, step: int, sample: Sample) -> None:
        temperature_c = math.nan if sample.temperature_c is None else sample.temperature_c
        values = (step, sample.time_s, sample.current_a, sample.voltage_v, temperature_c, *sample.cells_v)
        self._append(",".join(f"{value:.11g}" for value in values))

    def note(self, kind: str, content: Any) -> None:
        self._append(f"#{json.dumps([kind, content])}")

    def set_aside(self) -> None:
        """Keep what it holds under another name, and begin anew."""
        if self.size:
            shutil.copyfile(self.path, self.path.with_suffix(f".{time.time_ns()}.unclaimed"))
            self.size = self._file.truncate(0)

    def close(self) -> None:
        if not self._file.closed:
            fcntl.flock(self._file, fcntl.LOCK_UN)  # A sync under way holds a copy of the descriptor.
            self._file.close()


def _whole_lines(path: Path) -> Iterator[str]:
    """A crash can cut the last line short, and a power cut can leave zero bytes."""
    with suppress(FileNotFoundError), path.open(errors="replace") as file:
        yield from (line for line in file if line.endswith("\n") and "\0" not in line)


def read_notes(path: Path) -> dict[str, list[Any]]:
    """The notes of each kind, oldest first."""
    notes: dict[str, list[Any]] = {}
    for line in _whole_lines(path):
        if line.startswith("#"):
            with suppress(ValueError):
                kind, content = parse_json(line[1:])
                notes.setdefault(kind, []).append(content)
    return notes


def read_journal(path: Path) -> Series | None:
    """None if nothing was logged."""
    lines, blocks = (line for line in _whole_lines(path) if "#" not in line), []
    while block := list(islice(lines, _LINES_AT_ONCE)):
        blocks.append(np.loadtxt(block, delimiter=",", ndmin=2))
    if not blocks:
        return None
    table = np.concatenate(blocks)
    step, time_s, current_a, voltage_v, temperature_c = table[:, :_FIXED_COLUMNS].T
    return Series(
        time_s=time_s,
        current_a=current_a,
        voltage_v=voltage_v,
        temperature_c=None if np.isnan(temperature_c).all() else temperature_c,
        cell_voltages_v=table[:, _FIXED_COLUMNS:] if table.shape[1] > _FIXED_COLUMNS else None,
        step=step.astype(np.int64),
    )
