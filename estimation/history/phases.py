"""Divides a log into trips, and tells charging at a plug from regeneration."""

from dataclasses import dataclass

import numpy as np

from estimation.history.drive import Drive
from estimation.rest_currents import AUXILIARY_C_RATE, IDLE_C_RATE
from estimation.signals import runs

TRIP_BREAK_S = 600
FAST_CHARGE_C_RATE = 0.5
SHORTEST_CHARGE_S = 60
# Without a speed, only a current this long and this steady is taken for a charger's.
_SHORTEST_CHARGE_WITHOUT_SPEED_S = 300
LONGEST_STEADY_DESCENT_S = 900
STEADY_CHANGE = 0.05
STANDING_KPH = 2


@dataclass(frozen=True, eq=False)
class Phases:
    """Each mask has a value for every row."""

    before_gap: np.ndarray
    plugged: np.ndarray
    fast: np.ndarray
    trip_starts: np.ndarray


def find_phases(drive: Drive, rated_ah: float) -> Phases:
    before_gap = np.append(np.diff(drive.time_s) > drive.gap_s, True)
    plugged, fast = np.zeros(len(drive), bool), np.zeros(len(drive), bool)
    for rows in _long_charges(drive, rated_ah, before_gap):
        if _at_a_plug(drive, rows, rated_ah, before_gap):
            plugged[rows] = True
            fast[rows] = np.percentile(drive.current_a[rows], 90) >= FAST_CHARGE_C_RATE * rated_ah
    return Phases(before_gap, plugged, fast, _trip_starts(drive, rated_ah, plugged))


def _long_charges(drive: Drive, rated_ah: float, before_gap: np.ndarray) -> list[slice]:
    charging = drive.current_a > IDLE_C_RATE * rated_ah
    if drive.speed_kph is not None:
        charging &= ~(drive.speed_kph > STANDING_KPH)
    starts, lasts = runs(charging[:-1] & charging[1:] & ~before_gap[:-1]).T
    long = drive.time_s[lasts] - drive.time_s[starts] >= SHORTEST_CHARGE_S
    return [slice(start, last + 1) for start, last in zip(starts[long], lasts[long], strict=True)]


def _at_a_plug(drive: Drive, rows: slice, rated_ah: float, before_gap: np.ndarray) -> bool:
    if drive.speed_kph is not None and np.isfinite(drive.speed_kph[rows]).mean() > 0.5:
        return True
    time_s = drive.time_s[rows]
    duration_s = time_s[-1] - time_s[0]
    if duration_s < _SHORTEST_CHARGE_WITHOUT_SPEED_S:
        return False
    current = np.interp(np.arange(time_s[0], time_s[-1], max(10, drive.period_s)), time_s, drive.current_a[rows])
    if len(current) < 3 or np.median(np.abs(np.diff(current))) > STEADY_CHANGE * np.median(current):
        return False
    # Plugging in takes a stop, whereas a descent follows straight on from the climb.
    before = rows.start - 1
    without_a_stop = before >= 0 and not before_gap[before] and drive.current_a[before] < -AUXILIARY_C_RATE * rated_ah
    return duration_s >= LONGEST_STEADY_DESCENT_S or not without_a_stop


def _trip_starts(drive: Drive, rated_ah: float, plugged: np.ndarray) -> np.ndarray:
    """A trip starts with the first driving after a break, and takes in the parking and charging that follow it."""
    driving = (np.abs(drive.current_a) > AUXILIARY_C_RATE * rated_ah) & ~plugged
    starts, ends = runs(driving).T
    after_standing = starts[1:][drive.time_s[starts[1:]] - drive.time_s[ends[:-1] - 1] > TRIP_BREAK_S]
    after_gap = np.flatnonzero(np.diff(drive.time_s) > max(TRIP_BREAK_S, drive.gap_s)) + 1
    # A logger is switched on a little before the vehicle moves off: that is one start, not two.
    switched_on = np.append(0, after_gap)
    latest = switched_on[np.searchsorted(switched_on, after_standing, "right") - 1]
    waited = drive.time_s[after_standing] - drive.time_s[latest] > max(TRIP_BREAK_S, drive.gap_s)
    return np.union1d(switched_on, after_standing[waited])
