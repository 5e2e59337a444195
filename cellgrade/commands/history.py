"""`cellgrade history`: the flags of `cellgrade.history`."""

import argparse
from pathlib import Path

from cellgrade.commands.arguments import add_json, add_map, add_rated_ah, positive_number
from cellgrade.commands.output import report
from cellgrade.notebook.usage import history, part_lines


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", metavar="LOG", type=Path, nargs="+")
    add_rated_ah(parser)
    parser.add_argument(
        "--route", action="append", default=[], help="a label for all the logs, or one for each in turn"
    )
    parser.add_argument("--model", type=Path, help="a model from `cellgrade fit`, to judge SOH by the voltage")
    parser.add_argument("--age-years", type=positive_number, help="time in service, to say how much the logs cover")
    parser.add_argument("--bench-soh", type=positive_number, metavar="P", help="a measured SOH to compare with")
    parser.add_argument("--bench-uncertainty", type=positive_number, metavar="P", help="its 95 %% uncertainty")
    parser.add_argument("--trips", action="store_true", help="list the trips in the table too")
    add_map(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    result = history(
        args.logs,
        args.rated_ah,
        routes=args.route if len(args.route) > 1 else "".join(args.route),
        model=args.model,
        age_years=args.age_years,
        bench_soh_percent=args.bench_soh,
        bench_uncertainty_percent=args.bench_uncertainty,
        trips=args.json or args.trips,
        column_map=args.map,
    )
    result.heading = [*part_lines(result["trips"], ("log", "started_at")), *result.heading]
    report(args, result)
