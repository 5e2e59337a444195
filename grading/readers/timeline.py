"""Makes test time run forwards, and compares it with the wall clock."""

import numpy as np
from numpy.typing import NDArray

from estimation.series import FloatArray
from grading.readers.findings import Findings
from grading.readers.wording import ReadHold, ReadNote

_HOUR, _DAY = 3600.0, 86400.0
_LONGEST_TEST_DAYS = 1000
_LONGEST_STRAY_RUN = 10
SHORTEST_GAP_S = 30
CLOCK_AGREEMENT = 0.01
TIME_UNITS = {1.0: "seconds", 60.0: "minutes", _HOUR: "hours", _DAY: "days", 1e-3: "milliseconds"}


def median_interval(time: FloatArray) -> float:
    intervals = np.diff(time[:200_000])
    return float(np.median(intervals[intervals > 0])) if (intervals > 0).any() else 0.0


def gaps(time: FloatArray) -> NDArray[np.bool_]:
    """Intervals far longer than the logging on both sides of them."""
    intervals = np.diff(time)
    found = intervals > SHORTEST_GAP_S
    rows = np.flatnonzero(found)
    before, after = neighbouring_intervals(intervals, rows)
    found[rows] = (intervals[rows] > 5 * np.maximum(before, after)) & (before + after > 0)
    return found


def neighbouring_intervals(intervals: FloatArray, rows: np.ndarray) -> tuple[FloatArray, FloatArray]:
    """The longer of the two intervals before each of these, and of the two after. Zero beyond the ends."""

    def at(offset: int) -> FloatArray:
        inside = (rows + offset >= 0) & (rows + offset < len(intervals))
        return np.where(inside, intervals[np.where(inside, rows + offset, 0)], 0.0)

    return np.maximum(at(-1), at(-2)), np.maximum(at(1), at(2))


def is_step_time(time: FloatArray, edges: NDArray[np.bool_] | None) -> bool:
    """Whether time starts again with most steps, and not just for the first row of each."""
    rows = np.flatnonzero(edges) if edges is not None else np.empty(0, dtype=int)
    if not len(rows):
        return False
    restarts = time[rows + 1] < time[rows]
    second = np.minimum(rows + 2, len(time) - 1)
    resumes = (time[second] >= time[rows]) & (time[second] - time[rows] < 0.5 * (time[second] - time[rows + 1]))
    return bool(np.count_nonzero(restarts & ~resumes) >= 0.4 * len(rows))


def repeated_rows(time: FloatArray, current: FloatArray, voltage: FloatArray) -> NDArray[np.bool_]:
    """Rows at which time goes back and which then repeat earlier ones."""
    repeated = np.zeros(len(time), dtype=bool)
    restarts = np.flatnonzero(time[1:] < time[:-1])[:100] + 1
    for start, row in zip([0, *restarts], restarts, strict=False):
        count = min(np.count_nonzero(time[start:row] >= time[row]), len(time) - row)
        first = start + int((time[start:row] >= time[row]).argmax())
        if all(np.array_equal(one[first : first + count], one[row : row + count]) for one in (time, current, voltage)):
            repeated[row : row + count] = True
    return repeated


def stray_rows(time: FloatArray) -> NDArray[np.bool_]:
    """Short runs of rows stamped far in the past or the future, after which time carries on where it was."""
    stray = np.zeros(len(time), dtype=bool)
    usual = median_interval(time)

    def leaps(last_good: int, leap: float, next_good: int) -> bool:
        return bool(0 <= time[next_good] - time[last_good] < (leap - 4 * usual) / 3)

    for row in (np.flatnonzero(np.diff(time) < -5 * usual) + 1).tolist():
        end = next(
            (at for at in range(row, min(row + _LONGEST_STRAY_RUN + 1, len(time))) if time[at] >= time[row - 1]), 0
        )
        start = next(
            (at for at in range(row - 1, max(row - _LONGEST_STRAY_RUN - 2, -1), -1) if time[at] <= time[row]), -1
        )
        if end and leaps(row - 1, time[end] - time[end - 1], end):
            stray[row:end] = True
        elif start >= 0 and time[start] < time[row] and leaps(start, time[start + 1] - time[start], row):
            stray[start + 1 : row] = True
    return stray


def make_monotonic(
    time: FloatArray,
    current: FloatArray,
    voltage: FloatArray,
    form: str,
    found: Findings,
    step_edges: NDArray[np.bool_] | None = None,
) -> FloatArray:
    """Removes midnights, clock changes, jitter and restarts from the time, with a warning for each kind.

    `step_edges` is given if the time is step time, and marks the intervals in which it starts again.
    """
    if form != "date" and step_edges is None and not (time[1:] < time[:-1]).any():
        return time
    intervals = np.diff(time)
    suspect = intervals < 0
    if form == "date":
        suspect |= (intervals > _HOUR) & (intervals < 1.5 * _HOUR)
    rows = np.flatnonzero(suspect if step_edges is None else suspect | step_edges)
    if not len(rows):
        return time
    usual = median_interval(time)
    jump, before, after = intervals[rows], time[rows], time[rows + 1]
    near = 3 * np.maximum(np.maximum(*neighbouring_intervals(intervals, rows)).clip(max=_HOUR / 6), usual) + 1
    new_step = np.zeros(len(rows), dtype=bool) if step_edges is None else step_edges[rows]
    # Time that just carries on under the same load has not started again, whatever the step column says.
    new_step = new_step & ~((jump > 0) & (jump <= near) & (after > near) & (current[rows] == current[rows + 1]))
    back = (jump < 0) & ~new_step
    # A time of day starts anywhere, where a duration starts near zero.
    of_day = (form == "duration") & (before <= _DAY)
    midnight = back & of_day & (jump + _DAY < (_DAY / 2 if time[0] > near[0] and time.max() < _DAY else near))
    hour_over = back & of_day & (time.max() < _HOUR) & (jump + _HOUR < near) & (step_edges is None)
    clock_back = back & (form in ("date", "duration")) & (np.abs(jump + _HOUR) < near) & (after > near) & ~midnight
    loaded = np.minimum(np.abs(current[rows]), np.abs(current[rows + 1])) > 0.05 * max(current.max(), -current.min())
    # An hour under load moves the voltage, so a lost hour that did not is the clock's.
    still = loaded & (np.abs(voltage[rows + 1] - voltage[rows]) < 0.003 * np.abs(voltage[rows]))
    clock_forward = (
        (form == "date")
        & (usual < 600)
        & (np.abs(jump - _HOUR) < near)
        & (still | _is_daylight_saving_start(before, after))
    )
    jitter = back & (-jump <= 2 * usual) & (after > near)
    restart = new_step | (back & ~(midnight | hour_over | clock_back | jitter))
    jump += _DAY * midnight + _HOUR * (clock_back | hour_over) - _HOUR * clock_forward
    intervals[rows] = np.where(restart, np.where(new_step | (after <= near), np.maximum(after, 0), usual), jump)
    for places, note in (
        (midnight, ReadNote.PASSES_MIDNIGHT),
        (hour_over, ReadNote.HOURS_LOST),
        (clock_back | clock_forward, ReadNote.DAYLIGHT_SAVING),
        (jitter, ReadNote.TIME_JITTER),
        (restart, ReadNote.TIME_RESTARTS),
    ):
        if places.any():
            found.warnings.append(note(count=places.sum()))
    same_load = np.abs(current[rows + 1] - current[rows]) < 0.02 * -current[rows + 1]
    if (unbroken := rows[restart & ~new_step & loaded & same_load]).size:
        found.holds.append(ReadHold.RESTART_UNDER_LOAD(sample=unbroken[0] + 2))
    return np.maximum.accumulate(np.cumsum(np.concatenate(([time[0]], intervals))))


def _is_daylight_saving_start(before: FloatArray, after: FloatArray) -> NDArray[np.bool_]:
    """Whether a whole hour of a Sunday night is skipped, in a month when clocks go forward somewhere."""
    days = (before // _DAY).astype(np.int64)
    month = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    hour = before % _DAY // _HOUR
    return (days % 7 == 3) & np.isin(month, (3, 4, 9, 10)) & (hour <= 2) & (after % _DAY // _HOUR == hour + 2)


def clock_ratio(time: FloatArray, clock: FloatArray) -> float | None:
    """Wall-clock seconds per unit of test time: a median over stretches, so pauses and clock changes drop out."""
    known = np.isfinite(clock)
    time, clock = time[known], clock[known]
    if len(time) < 3 or time[-1] == time[0]:
        return None
    tick = next((tick for tick in (_DAY, 60.0) if np.abs((clock + 0.5) % tick - 0.5).max() < 0.01), 1.0)
    stretches = int(np.clip(np.ptp(clock) / (200 * tick), 1, 20))
    rows = np.unique(np.searchsorted(time, np.linspace(time[0], time[-1], stretches + 1)).clip(max=len(time) - 1))
    elapsed, wall = np.diff(time[rows]), np.diff(clock[rows])
    usable = (elapsed > 0) & (wall >= 5 * tick)
    if usable.sum() <= len(wall) / 2:
        return None
    ratios = wall[usable] / elapsed[usable]
    # Pauses lengthen some stretches, so a good share in which the clocks agree shows that they run alike.
    slack = CLOCK_AGREEMENT + 2 * tick / wall[usable]
    agreeing = max(TIME_UNITS, key=lambda unit: np.count_nonzero(np.abs(ratios / unit - 1) < slack))
    return agreeing if (np.abs(ratios / agreeing - 1) < slack).mean() > 0.3 else float(np.median(ratios))


def in_unit_of(time: FloatArray, step_time: FloatArray) -> FloatArray:
    """Step time in the unit of the test time, since within a step both advance alike."""
    elapsed, stepped = np.diff(time[:10_000]), np.diff(step_time[:10_000])
    within = (elapsed > 0) & (stepped > 0)
    scale = unit_scale(float(np.median(elapsed[within] / stepped[within]))) if within.any() else None
    return step_time * scale if scale and scale != 1 else step_time


def unit_scale(ratio: float) -> float | None:
    return next((scale for scale in TIME_UNITS if abs(ratio / scale - 1) < 0.1), None)


def check_duration(time: FloatArray, found: Findings) -> None:
    days = (time[-1] - time[0]) / _DAY
    if days > _LONGEST_TEST_DAYS:
        found.holds.append(ReadHold.LASTS_YEARS(years=days / 365))
