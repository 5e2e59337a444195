"""Small testers and chargers whose files are not plain tables, or say above their rows what the rows leave out."""

import html
import re
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from estimation.errors import InputError
from estimation.series import FloatArray
from grading.readers import columns, containers
from grading.readers.cells import split_line
from grading.readers.tables import Table, open_tables

# The channel, the type of record, the time and many more numbers. A spreadsheet may have changed the delimiter.
_ICHARGER_ROW = re.compile(
    rb'(?m)^"?\$[0-9]"?([;,\t])[ "]*([0-9]{1,3})[.0"]*\1[ "]*([0-9]?)(?:[^\n;,\t]*[;,\t]){11}[^\n]*'
)
_ICHARGER_LABELS = (
    "Channel;Record type;Time (ms);Program;Loop;Current (10mA);Supply (mV);Voltage (mV);Net Capacity (mAh);"
    "Charger (0.1C);Temperature (0.1C)"
)
# From this type on, a record holds resistances or a summary.
_ICHARGER_STATUS = 128
_CBA = "West Mountain CBA"
_NUMBER = r"([0-9]{1,9}(?:\.[0-9]{1,9})?)"
_AGREEMENT = 0.03
_MOST_STEPS = 1000


@dataclass(frozen=True)
class Stated:
    """What a file's format says beside its columns."""

    format: str = ""
    # Column map entries, which the user's own replace.
    entries: dict[str, str] = field(default_factory=dict)
    # The Ah of each step in turn, negative for a discharge.
    steps_ah: tuple[float, ...] = ()
    # A line that gives the start of the test in a usual form.
    start: str = ""


def open_special(content: bytes, name: str, only: str | None) -> tuple[Table, Stated] | None:
    """None unless the content is an iCharger's log or a CBA's .bt2 file."""
    head = content[:4000].replace(b"\0", b"")
    if b"<CBATest" in head:
        return _bt2(content.decode("utf-16" if b"\0" in content[:9] else "utf-8", "replace"), name, only)
    if len(_ICHARGER_ROW.findall(head.removeprefix(b"\xef\xbb\xbf").replace(b"\r", b"\n"))) >= 2:
        return _icharger(content, name)
    return None


def _icharger(content: bytes, name: str) -> tuple[Table, Stated]:
    text = containers.as_utf8(content, name)
    first = next((row for row in _ICHARGER_ROW.finditer(text) if int(row[2]) < _ICHARGER_STATUS), None)
    if first is None or not first[3]:
        raise InputError(f"{name} is an iCharger log without times, as the older models send: add a column of times.")
    delimiter, labels = first[1].decode(), _ICHARGER_LABELS.split(";")
    width = min(len(split_line(first[0].decode(errors="replace").strip(), delimiter)), containers.MAX_COLUMNS)
    labels += [*(f"Cell {number} (mV)" for number in range(1, width - len(labels))), "Checksum"]
    # Other records are emptied, which keeps the numbers of the rows.
    rows = re.sub(rb'(?m)^"?\$[0-9][";,\t ]+(?:12[89]|1[3-9][0-9]|2[0-9][0-9])\b.*', b"", text[first.start() :])
    rows = re.sub(rb'(?m)^("?)\$', rb"\1", rows)
    (table,) = open_tables(delimiter.join(labels).encode() + b"\n" + rows, name, lambda found: found == labels)
    first_row = text.count(b"\n", 0, first.start()) + 1
    table = replace(table, first_row=first_row, nul_runs=containers.nul_runs(content))
    return table, Stated("iCharger", {"current": "6:10mA", "temperature": "11:0.1C"})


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
    """From the lines above the header of a ZKE or a CBA export."""
    above = re.sub(r" *[,;\t] *", ",", table.preamble.replace('"', ""))
    if "EB Tester" in above:
        steps = re.findall(rf"(?m)^\*[0-9]+-[0-9]+,([CD])-\w+,{_NUMBER},", above)[:_MOST_STEPS]
        return Stated("ZKE", steps_ah=tuple(float(size) * (1 if way == "C" else -1) for way, size in steps))
    if "Tested Capacity" in above and table.labels[0] == "Test":
        started = re.search(r"Date,Time.*\n([^,]+),([^,]+)", above)
        tested = re.search(rf"Rated Capacity,Tested Capacity.*\n[^,]*,{_NUMBER} Ah", above)
        # The figures above several tests do not say whose they are.
        steps_ah = (-float(tested[1]),) if tested and not only else ()
        return Stated(_CBA, {"channel": "1"}, steps_ah, f"Started {started[1]} {started[2]}" if started else "")
    return Stated()


def logged_steps(steps_ah: tuple[float, ...], moved_ah: float) -> tuple[float, ...]:
    """The run of steps that the rows hold, by its charge, since an export may leave some out. Empty if none fits."""
    totals = np.cumsum([0.0, *np.abs(steps_ah)])
    misfits = np.abs(totals[None, :] - totals[:, None] - moved_ah)
    allowed = _AGREEMENT * moved_ah + 0.01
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
    moved = np.append(0, np.cumsum(intervals * (sizes_a[1:] + sizes_a[:-1]) / 7200))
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
