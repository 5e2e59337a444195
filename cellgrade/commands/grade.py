"""`cellgrade grade`: the flags of `cellgrade.grade`."""

import argparse
from datetime import date
from pathlib import Path

from cellgrade.commands.arguments import add_cell, add_json, add_map, cell_spec
from cellgrade.commands.output import report
from cellgrade.notebook.grades import grade
from estimation.ocv.choice import OCV_METHODS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="cycler exports of one battery")
    add_cell(parser)
    parser.add_argument("--serial", default="unnamed", help="the battery's serial, for the report")
    parser.add_argument(
        "--tested-on", type=date.fromisoformat, metavar="YYYY-MM-DD", help="default: the date that each file gives"
    )
    parser.add_argument("--pdf", type=Path, help="write a test report here")
    parser.add_argument(
        "--ocv-method",
        choices=OCV_METHODS,
        default="auto",
        help="rates: an overpotential model; line: the straight line of Jung et al.; slow: slow curves; "
        "rests: the rests of a pulse test; auto: the best that the files support",
    )
    cycler = parser.add_argument_group("the cycler's current, as its maker states it")
    cycler.add_argument("--accuracy-percent", type=float, metavar="P", help="of the reading (default 0.5)")
    cycler.add_argument("--range-a", type=float, metavar="A", help="the full scale of the range that was used")
    cycler.add_argument("--range-percent", type=float, metavar="P", help="of the range (default: as of the reading)")
    add_map(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    result = grade(
        args.files,
        cell_spec(args),
        tested_on=args.tested_on,
        ocv_method=args.ocv_method,
        accuracy_percent=args.accuracy_percent,
        range_a=args.range_a,
        range_percent=args.range_percent,
        column_map=args.map,
        pdf=args.pdf,
        serial=args.serial,
    )
    report(args, result)
