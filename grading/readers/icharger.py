"""An iCharger's records, which have no header, as a table."""

import re
from dataclasses import replace

import numpy as np

from estimation.errors import InputError
from grading.readers import containers, values
from grading.readers.cells import split_line
from grading.readers.tables import Table, open_tables
from grading.readers.vendors import Stated
from grading.readers.wording import ReadWarning

# The channel and many numbers. A spreadsheet may have changed the delimiter.
_RECORD = re.compile(rb'(?m)^"?\$[0-9]"?([;,\t])(?:[^\n;,\t]*[;,\t]){13}[^\n]*')
# From type 128 on, a record holds resistances or a summary.
_STATUS = re.compile(rb'(?m)^"?\$[0-9][";,\t ]+(?:12[89]|1[3-9][0-9]|2[0-9][0-9])\b.*')
_LABELS = (
    "Channel;Record type;Time (ms);Program;Loop;Current (10mA);Supply (mV);Voltage (mV);Net Capacity (mAh);"
    "Charger (0.1C);Temperature (0.1C)"
)
# The serial stream of the B models has the cells between these, and the supply where the others have the program.
_SERIAL_LABELS = (
    "Channel;Record type;Time;Supply (mV);Voltage (mV);Current (10mA)",
    "Charger (0.1C);Temperature (0.1C);Capacity (mAh);Checksum",
)
_FEWEST_COUNTS = 50


def is_log(head: bytes) -> bool:
    return len(_RECORD.findall(head.removeprefix(b"\xef\xbb\xbf").replace(b"\r", b"\n"))) >= 2


def open_log(content: bytes, name: str) -> tuple[Table, Stated]:
    """The table and its column map. Rows without times are timed by the charge counter, with a warning."""
    text = containers.as_utf8(content, name)
    # Other records are emptied and other lines lose their cells, which keeps the numbers of the rows.
    text = _STATUS.sub(b"", text)
    first = _RECORD.search(text)
    if first is None:
        raise InputError(f"{name} is an iCharger log without samples.")
    delimiter = first[1].decode()
    cells = split_line(first[0].decode(errors="replace").strip(), delimiter)[: containers.MAX_COLUMNS]
    serial = not cells[2] or bool(re.fullmatch("[0-9]{4,5}", "".join(cells[3:4])))
    before, after = (part.split(";") for part in (_SERIAL_LABELS if serial else (_LABELS, "Checksum")))
    labels = [*before, *(f"Cell {at + 1} (mV)" for at in range(len(cells) - len(before) - len(after))), *after]
    rows = re.sub(rb'(?m)^"?[A-Za-z@].*', b"text", text[first.start() :])
    rows = re.sub(rb'(?m)^("?)\$', rb"\1", rows)
    (table,) = open_tables(delimiter.join(labels).encode() + b"\n" + rows, name, lambda found: found == labels)
    first_row = text.count(b"\n", 0, first.start()) + 1
    table = replace(table, first_row=first_row, nul_runs=containers.nul_runs(content))
    entries = {"current": "6:10mA", "temperature": f"{labels.index('Temperature (0.1C)') + 1}:0.1C"}
    if cells[2]:
        return table, Stated("iCharger", entries)
    table, interval_s = _timed_by_counter(table)
    return table, Stated(
        "iCharger", entries | {"time": "3:s"}, warnings=(ReadWarning.TIMED_BY_COUNTER(interval_s=interval_s),)
    )


def _timed_by_counter(table: Table) -> tuple[Table, float]:
    """Derives the time from the charge counter: the constant interval is each row's charge over its current."""
    frame = table.load(range(len(table.labels)), as_text=True)[list(range(len(table.labels)))]
    hundredths_a, counts_mah = (values.numbers(frame[at], ".", {}, 1.0) for at in (5, len(table.labels) - 2))
    added, loads = np.diff(counts_mah), np.abs(hundredths_a[1:])
    counting = (added >= 0) & (loads > 0)
    if added[counting].sum() < _FEWEST_COUNTS:
        raise InputError(f"{table.name} is an iCharger log without times, and with too little charge to show its pace.")
    interval_s = float(360 * added[counting].sum() / loads[counting].sum())
    frame[2] = frame.index * interval_s
    return replace(table, frame=frame), interval_s
