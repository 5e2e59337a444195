"""`cellgrade soc`: the flags of `cellgrade.estimate_soc`."""

import argparse
from pathlib import Path

from cellgrade.commands.arguments import add_json, add_map, finite_number, positive_number
from cellgrade.commands.output import save_and_report
from cellgrade.notebook.soc import estimate_soc
from estimation.soc.estimate import INITIAL_UNCERTAINTY_PERCENT, METHODS, SMOOTHING_S


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, metavar="LOG", help="time, current, voltage and, if logged, temperature")
    parser.add_argument("--model", type=Path, required=True, help="a model written by `cellgrade fit`")
    parser.add_argument("--method", type=str.lower, choices=METHODS, default="auto")
    parser.add_argument(
        "--initial-soc", type=finite_number, metavar="P", help="a guess, in percent; by default read from the voltage"
    )
    parser.add_argument(
        "--initial-uncertainty",
        type=positive_number,
        default=INITIAL_UNCERTAINTY_PERCENT,
        metavar="P",
        help="points by which the guess may be out (default: %(default)g)",
    )
    parser.add_argument("--no-hysteresis", dest="hysteresis", action="store_false", help="use the mean OCV alone")
    parser.add_argument("--bank", type=Path, help="models for the multi-model method, written by `cellgrade bank`")
    parser.add_argument(
        "--smoothing",
        type=finite_number,
        default=SMOOTHING_S,
        metavar="S",
        help="seconds over which the multi-model method averages its OCV (default: %(default)g; the paper: 0)",
    )
    parser.add_argument("--out", type=Path, required=True, help="write a row per row of the log here, as CSV")
    add_map(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    result = estimate_soc(
        args.model,
        args.log,
        method=args.method,
        initial_soc_percent=args.initial_soc,
        initial_uncertainty_percent=args.initial_uncertainty,
        hysteresis=args.hysteresis,
        bank=args.bank,
        smoothing_s=args.smoothing,
        column_map=args.map,
    )
    save_and_report(args, result)
