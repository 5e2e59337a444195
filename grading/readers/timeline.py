"""Makes test time run forwards, and compares it with the wall clock."""

import numpy as np
from numpy.typing import NDArray

from estimation.series import FloatArray
from grading.readers.findings import Findings

_HOUR, _DAY = 3600.0, 86400.0
_LONGEST_TEST_DAYS = 1000
_LONGEST_STRAY_RUN = 10
TIME_UNITS = {1.0: "seconds", 60.0: "minutes", _HOUR: "hours", _DAY: "days", 1e-3: "milliseconds"}


def usual_interval(time: FloatArray) -> float:
    intervals = np.diff(time[:200_000])
    return float(np.median(intervals[intervals > 0])) if (intervals > 0).any() else 0.0


def stray_rows(time: FloatArray) -> NDArray[np.bool_]:
    """Short runs of rows stamped far in the past, after which time carries on where it was."""
    stray = np.zeros(len(time), dtype=bool)
    usual = usual_interval(time)
    for row in np.flatnonzero(np.diff(time) < -5 * usual) + 1:
        resumed = np.flatnonzero(time[row : row + _LONGEST_STRAY_RUN + 1] >= time[row - 1])
        if len(resumed):
            end = row + resumed[0]
            stray[row:end] |= time[end] - time[end - 1] > 3 * (time[end] - time[row - 1]) + 4 * usual
    return stray


def straighten(time: FloatArray, current: FloatArray, voltage: FloatArray, form: str, found: Findings) -> FloatArray:
    intervals = np.diff(time)
    usual = usual_interval(time)
    back = intervals < 0
    if not back.any() and form != "date":
        return time
    near = 3 * usual + 1
    midnight = back & (form == "duration") & (time[:-1] <= _DAY) & (intervals + _DAY < near)
    clock_back = back & (form != "number") & (np.abs(intervals + _HOUR) < near) & (time[1:] > near) & ~midnight
    # An hour under load moves the voltage, so a lost hour that did not is the clock's.
    loaded = np.minimum(np.abs(current[1:]), np.abs(current[:-1])) > 0.05 * np.abs(current).max()
    clock_forward = (form == "date") & (usual < 600) & (np.abs(intervals - _HOUR) < near) & loaded
    clock_forward &= np.abs(np.diff(voltage)) < 0.003 * np.abs(voltage[1:])
    jitter = back & (-intervals <= 2 * usual) & (time[1:] > near)
    restart = back & ~(midnight | clock_back | jitter)
    intervals += _DAY * midnight + _HOUR * clock_back - _HOUR * clock_forward
    intervals[restart] = np.where(time[1:][restart] <= near, np.maximum(time[1:][restart], 0), usual)
    for rows, what in (
        (midnight, "passes midnight"),
        (clock_back | clock_forward, "jumps by a daylight-saving hour"),
        (jitter, "steps back slightly"),
        (restart, "starts again, as step time and joined exports do,"),
    ):
        if rows.any():
            found.warnings.append(f"Time {what} in {rows.sum()} place(s); it was made continuous.")
    unbroken = restart & loaded & (np.abs(np.diff(current)) < 0.02 * np.abs(current[1:]))
    if (unbroken := unbroken & (current[1:] < 0)).any():
        found.holds.append(
            f"Time starts again during a discharge, at sample {unbroken.argmax() + 2}: "
            "charge may be missing or counted twice there."
        )
    return np.maximum.accumulate(time[0] + np.concatenate(([0.0], np.cumsum(intervals))))


def clock_ratio(time: FloatArray, clock: FloatArray) -> float | None:
    """Wall-clock seconds per unit of test time: a median over stretches, so pauses and clock changes drop out."""
    known = np.flatnonzero(np.isfinite(clock))
    rows = known[:: max(1, len(known) // 20)]
    elapsed, wall = np.diff(time[rows]), np.diff(clock[rows])
    usable = (elapsed > 0) & (wall >= 10)
    return float(np.median(wall[usable] / elapsed[usable])) if usable.sum() >= max(2, len(wall) / 2) else None


def unit_scale(ratio: float) -> float | None:
    return next((scale for scale in TIME_UNITS if abs(ratio / scale - 1) < 0.1), None)


def check_duration(time: FloatArray, found: Findings) -> None:
    days = (time[-1] - time[0]) / _DAY
    if days > _LONGEST_TEST_DAYS:
        found.holds.append(f"The test appears to last {days / 365:.1f} years: its time is probably in another unit.")
