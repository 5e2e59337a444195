"""Finds out whether a table holds several batteries or tests, whatever the column that tells them apart is called."""

from __future__ import annotations

import re
from collections.abc import Collection
from itertools import pairwise

import numpy as np

from estimation.coulomb_counting import interval_ah, running_total
from estimation.errors import InputError
from estimation.series import FloatArray
from grading.deferred import pd
from grading.readers.columns import Column, Layout
from grading.readers.labels import parse_label
from grading.readers.tables import Table

# These count the parts of one battery's test.
_OF_ONE_TEST = re.compile(
    "cyc(?!ler)|step|loop|zyk|schritt|mode(?!l)|stat(?!ion)|phase|stage|segment|range|循环|工步|사이클|스텝"
)
# Under these, 1.2 is a name, such as rack and place.
_OF_A_BATTERY = re.compile("(?:akku|batt(?:ery|erie)?|cell|zelle|module?|pack|sample|pos(?:ition)?)?(?:id|n[or])?")
_MOST_CHANNELS = 256
_MOST_CANDIDATES = 12
_SHORTEST_TEST = 5
# A seam is a rise by this share of the voltage. Noise also repeats, but not over this many distinct readings.
_LEAST_SEAM, _MOST_SEAMS, _FEWEST_COPIED_LEVELS = 0.002, 10, 10
# Smaller shares of the voltage and of the charge may be noise, a contact that improved or a pause that was not logged.
_LEAST_STEP_BACK, _LEAST_RETRACED = 0.01, 0.05


def names_of(cells: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's place among the distinct names, or -1, and those names."""
    codes, distinct = pd.factorize(cells)
    return codes, [str(name).removesuffix(".0") for name in distinct]


def several_channels_error(name: str, column: Column, names: list[str], otherwise: str = "") -> InputError:
    return InputError(
        f"{name} holds the channels {', '.join(one[:60] for one in names[:20])} in {column.label!r}: "
        f"choose one with the column map only=CHANNEL.{otherwise}"
    )


def one_channel(frame: pd.DataFrame, layout: Layout, name: str) -> pd.DataFrame | None:
    """The rows of the chosen channel, by a column that is known to name channels. None if no such column chooses."""
    for column in layout.options("channel"):
        # Rows without a reading are repeated headers and notes, whose words are no channels.
        is_sample = _has_reading(frame, layout, "voltage") | _has_reading(frame, layout, "current")
        codes, names = names_of(frame[column.position].where(is_sample))
        if layout.only_channel in names:
            return frame[codes == names.index(layout.only_channel)]
        if 1 < len(names) <= len(frame) / 2:
            raise several_channels_error(name, column, names)
    return None


def _has_reading(frame: pd.DataFrame, layout: Layout, quantity: str) -> pd.Series:
    cells = frame[layout.columns[quantity].position]
    return cells.notna() if pd.api.types.is_numeric_dtype(cells) else cells.astype(str).str.match(r"[-+]?\d")


def candidate_columns(table: Table, used: Collection[int]) -> list[Column]:
    """Columns that are not used, and whose first cells could be names or numbers of batteries."""
    rows, found = table.first_rows(), []
    for at, label in enumerate(table.labels):
        key, unit = parse_label(label)
        cells = {row[at] for row in rows if at < len(row)} - {""}
        readings = any(re.fullmatch(r"[-+]?\d*[.,]\d*[1-9]\d*(?:[eE].*)?|-\d.*", cell) for cell in cells)
        readings &= not _OF_A_BATTERY.fullmatch(key)
        if at not in used and not unit and not readings and not _OF_ONE_TEST.search(key):
            found += [Column(at, label)] * (0 < len(cells) <= max(1, len(rows) / 2))
    return found[:_MOST_CANDIDATES]


def counts_cycles(labels: list[str]) -> bool:
    return any(re.search("cyc(?!ler)|zyk|循环|사이클", label.lower()) for label in labels)


def has_discontinuities(time: FloatArray, current: FloatArray, voltage: FloatArray) -> bool:
    """Whether anything in the samples suggests a change of battery. Few logs do, so other columns stay unread."""
    if (time[1:] <= time[:-1]).any() or len(_jumps_to_full(voltage)):
        return True
    starts = (current[:2000], voltage[:2000])
    return any(np.abs(np.diff(start)).sum() > 10 * np.ptp(start) or _alternates(start) for start in starts)


def _alternates(values: FloatArray) -> bool:
    """Whether the values reverse direction at most rows, as when two batteries are logged in turn."""
    moves = np.diff(values)
    return bool(len(moves) > 1 and (moves[1:] * moves[:-1] < 0).mean() > 0.4)


def _jumps_to_full(voltage: FloatArray) -> np.ndarray:
    """The intervals in which the voltage leaps from nearly empty to nearly full."""
    low, high = voltage.min(), voltage.max()
    rows = np.flatnonzero((voltage[:-1] < low + 0.4 * (high - low)) & (voltage[1:] > low + 0.8 * (high - low)))
    return rows[voltage[rows + 1] - voltage[rows] > 0.15 * high]


def restart_without_charge(
    time: FloatArray, current: FloatArray, voltage: FloatArray, *, one_battery: bool
) -> int | None:
    """The row at which a discharge starts again from full, at the same current and with no charge before it.

    One battery's discharges may be exported without its charges, but only a rest keeps them from being summed.
    """
    rows = _jumps_to_full(voltage)[:_MOST_CHANNELS] + 1
    if one_battery:
        # A single row at rest, such as the first of an export, does not part them.
        after = current[np.minimum(rows + 1, len(current) - 1)]
        rows = rows[np.maximum(current[rows - 1], after) < 0.05 * current.min()]
    if not len(rows):
        return None
    moved = interval_ah(time, current)
    for start, row, stop in zip([0, *rows], rows, [*rows[1:], len(time)], strict=False):
        charging = np.flatnonzero(current[start:stop] > -0.05 * current.min()) + start
        start, stop = max(charging[charging < row], default=start), min(charging[charging >= row], default=stop)
        if min(row - start, stop - row) < _SHORTEST_TEST:
            continue
        # What a rest or a slower rate lets a battery give after its cut-off is little, or at another current.
        charges = -moved[start : row - 1].sum(), -moved[row : stop - 1].sum()
        loads = -current[start:row].min(), -current[row:stop].min()
        # After a few false low readings, it carries on from where it was.
        restarts = voltage[row] > np.median(voltage[start:row])
        if restarts and min(charges) > 0.25 * max(charges) > 0 and loads[1] > 0.7 * loads[0]:
            return int(row)
    return None


def copied_row(current: FloatArray, voltage: FloatArray) -> int | None:
    """The row from which a discharge repeats its own earlier voltages digit for digit, whatever the time says.

    At such a seam the voltage steps up although the load stays. The copy may open with one row at rest.
    """
    seams = np.flatnonzero(np.diff(voltage[:-1]) > _LEAST_SEAM * voltage.max()) + 1
    seams = seams[np.abs(current[seams + 1] - current[seams - 1]) < -0.05 * current[seams - 1]]
    for row in seams[np.argsort(voltage[seams - 1] - voltage[seams])[:_MOST_SEAMS]]:
        firsts = np.flatnonzero(voltage[:row] == voltage[row])
        counts = np.minimum(row - firsts, len(voltage) - row)
        for at in np.flatnonzero(voltage[firsts + counts - 1] == voltage[row + counts - 1])[:_MOST_SEAMS]:
            earlier, later = (voltage[start : start + counts[at]] for start in (firsts[at], row))
            uncharged = current[firsts[at] + 1 : row].max(initial=0) <= 0
            if uncharged and np.array_equal(earlier, later) and len(np.unique(later)) >= _FEWEST_COPIED_LEVELS:
                return int(row)
    return None


def retraced_row(time: FloatArray, current: FloatArray, voltage: FloatArray) -> int | None:
    """The row at which a discharge steps back up under a steady load, and falls through the same voltages again.

    This finds copied rows that were also rounded or thinned, and a part of another test. That row may be at rest.
    """
    least_v, span = _LEAST_STEP_BACK * voltage.max(), _SHORTEST_TEST
    rows = np.flatnonzero(voltage[2:] - voltage[:-2] > least_v) + 1
    rows = rows[(rows >= span) & (rows < len(voltage) - span)]
    rows = rows[np.abs(current[rows + 1] - current[rows - 1]) < -0.05 * current[rows - 1]]
    if not len(rows):
        return None
    drawn_ah = -running_total(interval_ah(time, current))
    for row in rows[np.argsort(voltage[rows - 1] - voltage[rows + 1])[:_MOST_SEAMS]]:
        after = voltage[row + 1 : row + 1 + span]
        low_v, high_v = voltage[row - span : row].max(), after.min()
        first = np.flatnonzero(voltage[:row] >= high_v).max(initial=0)
        last = row + 1 + np.argmax(voltage[row + 1 :] <= low_v)
        steady = np.ptp(np.append(current[first:row], current[row + 1 : last + 1])) < -0.05 * current[row - 1]
        twice_ah = min(drawn_ah[row] - drawn_ah[first], drawn_ah[last] - drawn_ah[row])
        if steady and high_v - low_v > max(least_v, np.ptp(after)) and twice_ah > _LEAST_RETRACED * np.ptp(drawn_ah):
            return int(row)
    return None


def separates_batteries(codes: np.ndarray, time: FloatArray, current: FloatArray, voltage: FloatArray) -> bool:
    """Whether the rows that share a code behave as a battery of their own."""
    changes = np.flatnonzero(codes[1:] != codes[:-1])
    count = codes.max() + 1
    if not 1 < count <= min(_MOST_CHANNELS, len(codes) / 2):
        return False
    if len(changes) > 4 * count:
        return _is_interleaved(codes, changes, time, current, voltage)
    parts = _discharges([0, *(changes + 1), len(codes)], current, voltage)
    restarts = (time[changes + 1] < time[changes]) | np.isin(changes, _jumps_to_full(voltage))
    return bool(restarts.any() and parts > 1)


def _is_interleaved(
    codes: np.ndarray, changes: np.ndarray, time: FloatArray, current: FloatArray, voltage: FloatArray
) -> bool:
    """Whether each channel's own rows are far smoother than the mixture, or repeat the other channels' times."""
    order = np.argsort(codes, kind="stable")
    within = np.diff(codes[order]) == 0
    # The phases of a pulse test also take turns, but each for several rows.
    if len(changes) < 0.5 * len(codes):
        return bool((time[changes + 1] < time[changes]).mean() > 0.3 and (np.diff(time[order])[within] >= 0).all())
    if (time[changes + 1] <= time[changes]).mean() > 0.3 and (np.diff(time[order])[within] > 0).mean() > 0.9:
        return True
    return any(
        np.abs(np.diff(column)).sum() > 2 * np.abs(np.diff(column[order])).sum() for column in (voltage, current)
    )


def _discharges(bounds: list[int], current: FloatArray, voltage: FloatArray) -> int:
    """How many of the parts hold a fall of the voltage under load, by over a third of its whole range."""
    least, count = max(np.ptp(voltage) / 3, 0.05 * voltage.max()), 0
    for start, stop in pairwise(bounds):
        loaded = voltage[start:stop][current[start:stop] != 0]
        count += len(loaded) >= _SHORTEST_TEST and (np.maximum.accumulate(loaded) - loaded).max() > least
    return count


def joined_tests(time: FloatArray, current: FloatArray, voltage: FloatArray) -> int:
    """How many discharges follow one another with nothing between but time that starts again. 0 for step time."""
    starts = np.flatnonzero(time[1:] < time[:-1]) + 1
    if not 0 < len(starts) < _MOST_CHANNELS:
        return 0
    count = _discharges([0, *starts, len(time)], current, voltage)
    # The voltage does not jump within one discharge that was exported in parts.
    jumps = np.abs(voltage[starts] - voltage[starts - 1]) > 0.02 * voltage.max()
    return count if count == len(starts) + 1 and jumps.any() else 0
