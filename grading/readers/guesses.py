"""Column maps that may read a table whose header does not explain it, from how its columns behave."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import product, zip_longest

import numpy as np

from estimation.errors import InputError
from estimation.series import FloatArray
from grading.deferred import pd
from grading.readers import values
from grading.readers.columns import Column, Layout, is_setpoint
from grading.readers.labels import QUANTITIES, parse_label
from grading.readers.magnitudes import HIGHEST_PACK_V
from grading.readers.units import AMPERES, VOLTS, family_of, split_factor

_MOST_COLUMNS = 60
_CELL_V = (1.5, 4.5)
_CLEAR_RESPONSE = 0.5
Numbers = dict[int, FloatArray]


def likely_maps(layout: Layout, rows: list[list[str]], labels: Sequence[str] = ()) -> Iterator[str]:
    """Best first. Columns that were recognised stay, and no column is offered that behaves unlike its quantity."""
    cells = pd.DataFrame(dict(enumerate(zip_longest(*(row[:_MOST_COLUMNS] for row in rows)))), dtype="str")
    numbers = {
        at: column for at in cells if np.isfinite(column := _numbers(cells[at])).mean() > 0.8 and len(column) > 2
    }
    known = {key: column.position for key, column in layout.columns.items()}
    units = {at: _own_unit(label) for at, label in enumerate(labels)}

    def free(quantity: str) -> Numbers:
        if quantity in known:
            return {at: column for at, column in numbers.items() if at == known[quantity]}
        family = QUANTITIES[quantity][0]
        fitting = {at for at in numbers if family_of(split_factor(units.get(at, ""))[1]) in (None, family)}
        fitting -= {at for at, label in enumerate(labels) if is_setpoint(Column(at, label))}
        return {at: numbers[at] for at in sorted(fitting - set(known.values()))}

    def entry(quantity: str, at: int, usual: str) -> str:
        own = units.get(at, "")
        return f"{quantity}={at + 1}:{own if family_of(split_factor(own)[1]) else usual}"

    timed = {"time", "clock", "step_time"} & known.keys()
    times = [known.get("time", -1)] if timed else _times(free("time"))[:2]
    voltages = list(free("voltage")) if "voltage" in known else _voltages(free("voltage"))[:3]
    for time, voltage in product(times, voltages):
        in_millivolts = np.nanmedian(numbers[voltage]) > HIGHEST_PACK_V
        others = {at: column for at, column in free("current").items() if at not in (time, voltage)}
        for current in list(others) if "current" in known else _currents(others, numbers[voltage])[:2]:
            counts = in_millivolts and not (np.nan_to_num(numbers[current]) % 1).any()
            parts = [entry("current", current, "mA" if counts else "A")]
            parts.append(entry("voltage", voltage, "mV" if in_millivolts else "V"))
            yield ",".join([entry("time", time, "s")] * (time >= 0) + parts)


def _own_unit(label: str) -> str:
    """The unit in a column's label, as a column map would write it."""
    unit = parse_label(label)[1]
    if family_of(base := split_factor(unit)[1]) in (AMPERES, VOLTS) and len(base) <= 2:
        return re.sub("[av]$", lambda letter: letter[0].upper(), unit)
    return unit if family_of(base) else ""


def _numbers(cells: pd.Series) -> FloatArray:
    try:
        return values.seconds(cells, 1.0, "," if cells.str.fullmatch(r"-?\d+,\d+").any() else ".")[0]
    except InputError:
        return np.full(len(cells), np.nan)


def _times(columns: Numbers) -> list[int]:
    """The columns that rise as time does. A count of the rows comes last."""
    rising = {at: share for at, column in columns.items() if (share := (np.diff(column) > 0).mean()) > 0.8}
    return sorted(rising, key=lambda at: (bool((np.diff(columns[at]) == 1).all()), -rising[at]))


def _voltages(columns: Numbers) -> list[int]:
    """The columns that vary within a battery's voltage window. A single cell's comes first."""

    def volts(column: FloatArray) -> float:
        return float(level / 1000 if (level := np.nanmedian(column)) > HIGHEST_PACK_V else level)

    steady = [
        at
        for at, column in columns.items()
        if 0.4 * np.nanmax(column) < np.nanpercentile(column, 2) < np.nanmax(column)
        if 1 < volts(column) < HIGHEST_PACK_V and (np.diff(column) != 1).any()
    ]
    return sorted(steady, key=lambda at: not _CELL_V[0] < volts(columns[at]) < _CELL_V[1])


def _currents(columns: Numbers, voltage: FloatArray) -> list[int]:
    """Columns whose steps the voltage responds to, or else steady loads under which it moves. Power passes too."""
    moves, scores = np.nan_to_num(np.diff(voltage)), {}
    for at, column in columns.items():
        size, steps = np.nanmax(np.abs(column)), np.nan_to_num(np.diff(column))
        steps[np.abs(steps) < 0.2 * size] = 0
        if not size or any(_is_product(column, other, voltage) for other in columns.values()):
            continue
        if steps.any() and moves[steps != 0].any():
            response = abs(steps @ moves) / np.linalg.norm(steps)
            # A count of steps changes with the load, but never goes through zero.
            rests = np.nanmin(np.abs(column)) < 0.05 * size
            clear = response > _CLEAR_RESPONSE * np.linalg.norm(moves[steps != 0]) and not _ramps(column)
            scores[at] = rests + response / np.linalg.norm(moves) if clear else 0
        elif np.nanstd(column) < 0.01 * size and np.nanstd(voltage) > 0.01 * np.nanmedian(voltage):
            scores[at] = 1 + (np.nanmax(column) < 0)
    return sorted((at for at in scores if scores[at] >= 1), key=lambda at: -scores[at])


def _ramps(column: FloatArray) -> bool:
    """Whether it grows row after row, as a count of charge or of time does."""
    growth = np.diff(np.abs(column))
    grows = (growth[1:] > 0) & (growth[:-1] > 0)
    return bool(grows.sum() > max(5, 0.7 * np.count_nonzero(growth)))


def _is_product(column: FloatArray, current: FloatArray, voltage: FloatArray) -> bool:
    return bool(np.nansum(np.abs(np.abs(column) - np.abs(current * voltage))) < 0.02 * np.nansum(np.abs(column)))
