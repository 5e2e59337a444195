import argparse
from collections.abc import Iterator
from pathlib import Path

from cellgrade.commands.arguments import add_json
from cellgrade.commands.output import report
from estimation.plain import plain
from grading.bms.decoding import read_bms_log
from grading.bms.logs import CanLog
from grading.bms.makes import installed_makes
from grading.bms.reading import Reading

_CELLS_IN_A_ROW = 12
_ALWAYS_SHOWN = ("pack_v", "current_a", "soc_percent", "soh_percent", "capacity_ah")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, help="candump, SavvyCAN CSV, CRTD, or a log that python-can reads")
    parser.add_argument("--pack", required=True, choices=installed_makes())
    parser.add_argument("--bus", help="the bus to read, as the log names it, if it holds several packs")
    add_json(parser)


def _rows(reading: Reading) -> Iterator[tuple[str, object]]:
    for key, value in plain(reading).items():
        if key in _ALWAYS_SHOWN or isinstance(value, int | float):
            yield key, value
    if reading.temperatures_c:
        yield "temperatures_c", " ".join("-" if value is None else f"{value:g}" for value in reading.temperatures_c)
    cells = reading.cells_v or ()
    for start in range(0, len(cells), _CELLS_IN_A_ROW):
        row = cells[start : start + _CELLS_IN_A_ROW]
        yield f"cells_v {start + 1}-{start + len(row)}", " ".join(f"{v:.3f}" if v else "  -  " for v in row)


def run(args: argparse.Namespace) -> None:
    reading = read_bms_log(CanLog(args.log), args.pack, args.bus)
    report(args, plain(reading), _rows(reading))
