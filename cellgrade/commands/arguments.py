"""Arguments that several commands take."""

import argparse
import math

from estimation.spec import CHEMISTRIES, CellSpec


def finite_number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number")
    return value


def positive_number(text: str) -> float:
    value = finite_number(text)
    if value <= 0:
        raise argparse.ArgumentTypeError(f"{text} is not above zero")
    return value


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object instead of a table")


def add_map(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--map",
        metavar="time=COL,...",
        help="columns by name or number from 1: time, voltage, current, soc, temperature",
    )


def add_rated_ah(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rated-ah", type=positive_number, required=True, help="rated capacity of the whole unit")


def add_cell(parser: argparse.ArgumentParser) -> None:
    add_rated_ah(parser)
    parser.add_argument("--chemistry", type=str.lower, choices=CHEMISTRIES, required=True)
    parser.add_argument("--series", type=int, default=1, help="cells in series")
    parser.add_argument("--v-min", type=positive_number, help="cut-off voltage per cell")
    parser.add_argument("--v-max", type=positive_number, help="charge voltage per cell")


def cell_spec(args: argparse.Namespace) -> CellSpec:
    return CellSpec.create(args.rated_ah, args.chemistry, args.series, args.v_min, args.v_max)
