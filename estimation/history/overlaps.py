"""Finds the parts of a log that earlier logs already hold: by the clock, or by the samples where there is no date."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from estimation.history.drive import Drive, blocks
from estimation.series import FloatArray

_WINDOW_ROWS = 8
_FEWEST_MARKS = 512
_ROWS_PER_MARK = 256
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_FEWEST_MATCHES = 3
_SAME_INSTANT_S = 0.004


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """A log's spans and a MinHash sketch of its samples, by which it is recognised inside another."""

    dated: bool
    # Start and end of each stretch without a gap.
    spans_s: FloatArray
    # The sketch: the lowest hashes of windows of samples, sorted. Two logs pick the same windows from what they share.
    marks: np.ndarray
    mark_times_s: FloatArray

    @classmethod
    def from_plain(cls, data: dict[str, Any]) -> Self:
        marks = np.array(data["marks"], np.int64)
        return cls(data["dated"], np.array(data["spans_s"], float), marks, np.array(data["mark_times_s"], float))


def fingerprint(drive: Drive) -> Fingerprint:
    gaps = np.flatnonzero(np.diff(drive.time_s) > drive.gap_s)
    spans = np.column_stack((drive.time_s[np.append(0, gaps + 1)], drive.time_s[np.append(gaps, -1)]))
    wanted = max(_FEWEST_MARKS, len(drive) // _ROWS_PER_MARK)
    marks, times = [], []
    for rows in blocks(len(drive), overlap=_WINDOW_ROWS - 1):
        hashes = _window_hashes(drive.take(rows))
        low = np.flatnonzero(hashes <= min(2**63 - 1, 2**65 * wanted // len(drive)))
        marks.append(hashes[low])
        times.append(drive.time_s[rows][low])
    distinct, first = np.unique(np.concatenate(marks), return_index=True)
    return Fingerprint(drive.dated, spans, distinct[:wanted], np.concatenate(times)[first[:wanted]])


def _window_hashes(drive: Drive) -> np.ndarray:
    rows = np.zeros(len(drive), np.uint64)
    for values in (np.abs(drive.current_a), drive.voltage_v, drive.soc_percent):
        if values is not None:
            rows = (rows + np.fmax(values, 0).astype(np.float32).view(np.uint32)) * _HASH_MULTIPLIER
            rows ^= rows >> np.uint64(29)
    hashes = np.zeros(max(len(rows) - _WINDOW_ROWS + 1, 0), np.uint64)
    for offset in range(_WINDOW_ROWS):
        hashes += rows[offset : offset + len(hashes)]
        hashes *= _HASH_MULTIPLIER
    return (hashes >> np.uint64(1)).view(np.int64)


def repeated_spans(fingerprints: Sequence[Fingerprint]) -> list[FloatArray]:
    """For each log, the spans of its own time that the logs before it cover."""
    logs_by_mark: dict[int, list[int]] = defaultdict(list)
    by_samples = not all(log.dated for log in fingerprints)
    dated_spans, repeated = np.empty((0, 2)), []
    for index, log in enumerate(fingerprints):
        spans = [dated_spans if log.dated else np.empty((0, 2))]
        if by_samples:
            marks = log.marks.tolist()
            for other in (
                fingerprints[earlier] for earlier in {log_index for mark in marks for log_index in logs_by_mark[mark]}
            ):
                if not (log.dated and other.dated) and (shift_s := _shift_s(log, other)) is not None:
                    spans.append(other.spans_s + shift_s)
            for mark in marks:
                logs_by_mark[mark].append(index)
        covered = np.concatenate(spans)
        covered = covered[(covered[:, 1] > log.spans_s[0, 0]) & (covered[:, 0] < log.spans_s[-1, 1])]
        repeated.append(covered[np.argsort(covered[:, 0], kind="stable")])
        if log.dated:
            dated_spans = np.concatenate((dated_spans, log.spans_s))
    return repeated


def _shift_s(log: Fingerprint, other: Fingerprint) -> float | None:
    """What to add to the other's time to lay it on this log, if they agree wherever they then overlap."""
    _, own, theirs = np.intersect1d(log.marks, other.marks, assume_unique=True, return_indices=True)
    shifts = log.mark_times_s[own] - other.mark_times_s[theirs]
    shift_s = float(np.sort(shifts)[len(shifts) // 2])
    if np.array_equal(log.marks, other.marks) and np.array_equal(log.spans_s, other.spans_s):
        return shift_s
    matches = (np.abs(shifts - shift_s) < _SAME_INSTANT_S).sum()
    their_time_s = log.mark_times_s - shift_s
    shared = (their_time_s >= other.spans_s[0, 0]) & (their_time_s <= other.spans_s[-1, 1])
    expected = (shared & (log.marks <= other.marks[-1])).sum()
    return shift_s if matches >= max(_FEWEST_MATCHES, 0.5 * expected) else None


def fresh_parts(drive: Drive, repeated_s: FloatArray) -> list[Drive]:
    """The stretches of the log that lie outside the `repeated_s` spans."""
    starts = np.searchsorted(drive.time_s, np.maximum.accumulate(repeated_s[:, 1]) - _SAME_INSTANT_S)
    stops = np.searchsorted(drive.time_s, repeated_s[:, 0] + _SAME_INSTANT_S, "right")
    bounds = zip(np.append(0, starts), np.append(stops, len(drive)), strict=True)
    return [drive.take(slice(start, stop)) for start, stop in bounds if stop - start > 1]
