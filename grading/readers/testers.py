"""Small testers and chargers whose files are not plain tables, or say above their rows what the rows leave out."""

import html
import re
from dataclasses import replace
from itertools import groupby

import numpy as np

from estimation.coulomb_counting import interval_ah, running_total
from estimation.series import FloatArray
from grading.readers import columns, icharger
from grading.readers.tables import Table, open_tables
from grading.readers.units import AMPERE_HOURS
from grading.readers.vendors import Stated

_CBA = "West Mountain CBA"
_NUMBER = r"([0-9]{1,9}(?:\.[0-9]{1,9})?)"
_AGREEMENT = 0.03
_MOST_STEPS = 1000


def open_special(content: bytes, name: str, only: str | None) -> tuple[Table, Stated] | None:
    """None unless the content is an iCharger's log or a CBA's .bt2 file."""
    head = content[:4000].replace(b"\0", b"")
    if b"<CBATest" in head:
        return _bt2(content.decode("utf-16" if b"\0" in content[:9] else "utf-8", "replace"), name, only)
    return icharger.open_log(content, name) if icharger.is_log(head) else None


def _bt2(text: str, name: str, only: str | None) -> tuple[Table, Stated]:
    """XML, of which only the samples' attributes and two elements are wanted."""
    lines, stated = ["Test\tTime (s)\tVoltage (V)\tCurrent (A)\tTemperature"], Stated(_CBA)
    for number, test in enumerate(re.split(r"<Test(?=[ >])", text)[1:], 1):
        named = re.match(r' Name="([^"\t\n]{1,200})"', test)
        label = html.unescape(named[1]).replace('"', "'").strip() if named else str(number)
        for sample in re.findall(r"<S ([^<>]{1,300})>", test):
            cells = dict(re.findall(r'(\w+)="([^"\t\n]*)"', sample))
            lines.append("\t".join([label, *(cells.get(key, "") for key in ("T", "V", "C", "Tp"))]))
        if only in (None, label):
            started = re.search(r"<DateStarted>([^<]{1,40})<", test)
            tested = re.search(rf"<TestedCapacity>{_NUMBER}", test)
            stated = Stated(
                _CBA, {}, (-float(tested[1]),) if tested else (), f"Started {started[1]}" if started else ""
            )
    (table,) = open_tables("\n".join([*lines, ""]).encode(), name, columns.is_log_header)
    return table, replace(stated, entries={"channel": "1"})


def stated_above(table: Table, only: str | None) -> Stated:
    """From the lines above the header of a ZKE or a CBA export, or the first rows of a PowerLab's."""
    above = re.sub(r" *[,;\t] *", ",", table.preamble.replace('"', ""))
    if "EB Tester" in above:
        return Stated("ZKE", steps_ah=_zke_steps(above))
    if "Tested Capacity" in above and table.labels[0] == "Test":
        started = re.search(r"Date,Time.*\n([^,]+),([^,]+)", above)
        tested = re.search(rf"Rated Capacity,Tested Capacity.*\n[^,]*,{_NUMBER} Ah", above)
        # The figures above several tests do not say whose they are.
        steps_ah = (-float(tested[1]),) if tested and not only else ()
        return Stated(_CBA, {"channel": "1"}, steps_ah, f"Started {started[1]} {started[2]}" if started else "")
    return Stated(entries=_single_tap(table))


def _single_tap(table: Table) -> dict[str, str]:
    """A PowerLab reads the pack at its power leads, some 40 mV off. One cell's voltage is that of its balance lead."""
    layout = columns.recognise(table.labels)
    if layout.format != "PowerLab" or len(layout.taps) < 2:
        return {}
    first, second = (tap.position for tap in layout.taps[:2])
    rows = [row for row in table.first_rows() if len(row) > max(first, second) and row[first][:1].isdigit()]
    alone = rows and not any(row[second].strip("0.,") for row in rows) and all(row[first].strip("0.,") for row in rows)
    return {"voltage": str(first + 1)} if alone else {}


def _zke_steps(above: str) -> tuple[float, ...]:
    """A single test gives its mode and capacity on lines of their own, and a cycle test in a table of steps."""
    if single := re.search(rf"(?ms)^Mode: ?([CD])-.*^Capacity: ?{_NUMBER} ?(m?Ah)", above):
        return (float(single[2]) * AMPERE_HOURS[single[3].lower()] * (1 if single[1] == "C" else -1),)
    steps, capacity, scale = [], None, 1.0
    for cells in (line.split(",") for line in above.splitlines()):
        way = next((cell[0] for cell in cells if re.match("[CD]-[A-Z]", cell)), None)
        if way is None:
            for at, (key, unit) in enumerate(map(columns.parse_label, cells)):
                capacity, scale = (at, AMPERE_HOURS.get(unit, 1.0)) if key == "capacity" else (capacity, scale)
        elif capacity is not None and re.fullmatch(_NUMBER, size := "".join(cells[capacity : capacity + 1])):
            steps.append(float(size) * scale * (1 if way == "C" else -1))
    return tuple(steps[:_MOST_STEPS])


def logged_steps(steps_ah: tuple[float, ...], moved_ah: float, rounding_ah: float = 0.0) -> tuple[float, ...]:
    """The run of steps that the rows hold, by its charge, since an export may leave some out. Empty if none fits."""
    totals = np.cumsum([0.0, *np.abs(steps_ah)])
    misfits = np.abs(totals[None, :] - totals[:, None] - moved_ah)
    allowed = _AGREEMENT * moved_ah + 0.01 + rounding_ah
    first, last = (0, len(steps_ah)) if misfits[0, -1] <= allowed else np.unravel_index(misfits.argmin(), misfits.shape)
    return steps_ah[first:last] if misfits[first, last] <= allowed else ()


def states_by_steps(
    steps_ah: tuple[float, ...], time: FloatArray, sizes_a: FloatArray, voltage: FloatArray
) -> FloatArray | None:
    """+1 or -1 for each row, where the steps go both ways. A step ends about where its charge has flowed."""
    runs = [sum(run) for _, run in groupby(filter(None, steps_ah), key=lambda charge: charge > 0)]
    if len(runs) < 2:
        return None
    intervals = np.diff(time)
    moved = running_total(interval_ah(time, sizes_a))
    states, start = np.full(len(time), np.sign(runs[-1])), 0
    for charge in runs[:-1]:
        slack = _AGREEMENT / 2 * abs(charge) + 0.005
        low, high = np.searchsorted(moved, moved[start] + abs(charge) + np.array([-slack, slack]))
        rows = np.arange(max(low - 1, start), min(high + 1, len(intervals)))
        if not len(rows):
            return None
        # There the load stops, or else the voltage turns at its fastest.
        turns = -np.sign(charge) * (voltage[rows + 1] - voltage[rows]) / intervals[rows].clip(min=0.1)
        end = rows[np.argmax(np.where(sizes_a[rows + 1] == 0, np.inf, turns))] + 1
        states[start:end], start = np.sign(charge), end
    return states
