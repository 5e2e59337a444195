"""A log prepared for the fit: on the SOC axis, decimated logarithmically after each step, and weighted."""

from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from estimation.cell.model import likely_branch
from estimation.cell.step import hysteresis_step
from estimation.cell.tables import REFERENCE_C, Ocv
from estimation.cell.timeline import measured_temperature_c, timeline
from estimation.rest_currents import IDLE_C_RATE
from estimation.series import FloatArray, Series

STEP_C_RATE = 0.02
_ROWS_PER_DOUBLING = 3
_FIRST_BIN_S = 0.1
_SOC_BIN_PERCENT = 0.25
_UNLOGGED_PERCENT = 0.3
_UNLOGGED_C_RATE = 0.3
_EPISODE_REST_S = 50.0
# A circuit's error grows with the overpotential, and with the OCV's slope because SOC is never exact.
_ERROR_FLOOR_V = 0.0015
_ERROR_OF_OVERPOTENTIAL = 0.02
_SOC_ERROR_PERCENT = 0.15
# A pulse and its rest share an error of the OCV, which must not be mistaken for slow dynamics.
_PULSE_PERCENT = 3.0
_PULSE_OFFSET_SIGMA_V = 0.02
_OFFSET_SIGMA_V = 0.005
_OPENING_REST_OBSERVATIONS = 3
# Further steps and cycles of one test repeat the same errors of the model, so they count for little.
_MOST_STEPS = 200
_MOST_THROUGHPUT_PERCENT = 200


@dataclass(frozen=True, eq=False)
class Record:
    name: str
    # The interval that ends at each row.
    span_s: FloatArray
    current_a: FloatArray
    voltage_v: FloatArray
    soc_percent: FloatArray
    temperature_c: FloatArray
    # The hysteresis state, from -1 to 1.
    branch: FloatArray
    # Seconds since the current last stepped.
    age_s: FloatArray
    # True at the first sample after a step.
    stepped: np.ndarray
    # The index of each row's episode: a load and the rest after it.
    episode: np.ndarray
    # By episode: the standard deviation of an offset that all its voltages share.
    level_error_v: FloatArray
    # Each row's weight in the fit. They sum to about the number of independent observations.
    weight: FloatArray
    expected_error_v: FloatArray


def branch_along(soc_percent: FloatArray) -> FloatArray:
    """The hysteresis state at each point of a path of SOC."""
    changes = np.diff(soc_percent).tolist()
    return np.array(list(accumulate(changes, hysteresis_step, initial=likely_branch(soc_percent[0]))))


def _with_gaps_filled(log: Series, soc_percent: FloatArray, capacity_ah: float) -> tuple[np.ndarray, FloatArray]:
    """Rows of the log, and time, current, SOC and 1 where the voltage was measured, with the gaps filled in.

    Charge that the counter shows to have moved in a gap is taken to have moved early in it, and a rest to follow.
    """
    line = timeline(log.time_s, log.current_a)
    measured = np.zeros(len(line.rows))
    measured[np.delete(line.entries, line.after_gaps)] = 1
    table = np.array([line.time_s, line.load, soc_percent[line.rows], measured])
    after = line.after_gaps
    moved_percent, places = soc_percent[after] - soc_percent[after - 1], line.entries[after - 1] + 1
    unlogged = (np.abs(moved_percent) > _UNLOGGED_PERCENT) & (np.abs(line.load[places]) < IDLE_C_RATE * capacity_ah)
    after, moved_percent, places = after[unlogged], moved_percent[unlogged], places[unlogged]
    table[2, places] = soc_percent[after]
    seconds = np.minimum((log.time_s[after] - log.time_s[after - 1]) / 2, 36 * abs(moved_percent) / _UNLOGGED_C_RATE)
    loads = [log.time_s[after - 1] + seconds, 36 * capacity_ah * moved_percent / seconds, soc_percent[after], 0 * after]
    return np.insert(line.rows, places, after), np.insert(table, places, loads, axis=1)


def make_record(log: Series, soc_percent: FloatArray, capacity_ah: float, series: int, guess: Ocv) -> Record:
    rows, table = _with_gaps_filled(log, soc_percent, capacity_ah)
    time_s, current_a, soc_percent, measured = table
    stepped = np.abs(np.diff(current_a, prepend=np.inf)) > STEP_C_RATE * (capacity_ah + np.abs(current_a))
    age_s = time_s - time_s[np.maximum.accumulate(np.where(stepped, np.arange(len(time_s)) - 1, 0).clip(0))]
    bins = np.floor([_ROWS_PER_DOUBLING * np.log2(1 + age_s / _FIRST_BIN_S), soc_percent / _SOC_BIN_PERCENT])
    keep = np.r_[np.diff(bins).any(axis=0) | stepped[1:] | (measured[1:] == 0), True] | stepped | (measured == 0)
    rows, age_s, stepped = rows[keep], age_s[keep], stepped[keep]
    time_s, current_a, soc_percent, measured = table[:, keep]
    span_s, branch, voltage_v = np.diff(time_s, prepend=time_s[0]), branch_along(soc_percent), log.voltage_v[rows]

    # Weights grow as the root of the time since the step, whatever the sampling, so no edge or long rest dominates.
    weight = measured * (np.sqrt(age_s + 1) - np.sqrt(np.maximum(age_s - span_s, 0) + 1) + 0.1)
    throughput_percent = min(np.abs(np.diff(soc_percent)).sum(), _MOST_THROUGHPUT_PERCENT)
    observations = min(stepped.sum(), _MOST_STEPS) + throughput_percent / 4 + 2
    slope_v = guess.at(soc_percent + 0.5, branch=branch) - guess.at(soc_percent - 0.5, branch=branch)
    overpotential_v = voltage_v - guess.at(soc_percent, branch=branch)
    error_v = np.hypot(_ERROR_OF_OVERPOTENTIAL * overpotential_v, _SOC_ERROR_PERCENT * slope_v)
    rested = (age_s > _EPISODE_REST_S) & (np.abs(current_a) < IDLE_C_RATE * capacity_ah)
    episode = np.cumsum(np.r_[False, stepped[1:] & rested[:-1]])
    moved_percent = np.bincount(episode, np.abs(current_a) * span_s * measured) / (36 * capacity_ah)
    weight *= observations / weight.sum()
    level_error_v = np.where(moved_percent < _PULSE_PERCENT, _PULSE_OFFSET_SIGMA_V, _OFFSET_SIGMA_V)
    if abs(current_a[0]) < IDLE_C_RATE * capacity_ah and soc_percent[0] > 99:
        # The rest at full charge that opens a log was long, however little of it was logged.
        weight[0], error_v[0] = _OPENING_REST_OBSERVATIONS, 0
        episode[np.argmax(np.abs(current_a) >= IDLE_C_RATE * capacity_ah) :] += 1
        level_error_v = np.r_[_OFFSET_SIGMA_V / 5, level_error_v]
    temperature_c = measured_temperature_c(log)
    return Record(
        log.name,
        span_s,
        current_a,
        voltage_v,
        soc_percent,
        np.full(len(rows), REFERENCE_C) if temperature_c is None else temperature_c[rows],
        branch,
        age_s,
        stepped & (measured > 0) & (np.arange(len(rows)) > 0),
        episode,
        series * level_error_v,
        weight,
        np.hypot(error_v, _ERROR_FLOOR_V * series),
    )
