"""`cellgrade screen`: the flags of `cellgrade.train_screening` and `cellgrade.screen`."""

import argparse
from pathlib import Path

from cellgrade.commands.arguments import add_json, positive_number
from cellgrade.commands.output import save_and_report
from cellgrade.notebook.screening import SOH_LIMITS_PERCENT, screen, train_screening


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    training = actions.add_parser("train", help="learn from pulse tests or curves of cells with a measured capacity")
    training.add_argument(
        "table",
        type=Path,
        help="serial, rated_ah, capacity_ah, optionally acir_ohm, and U1 to U21 or test, time_s, current_a, voltage_v",
    )
    training.add_argument("--minutes", type=positive_number, help="for curves: how long a segment will be")
    training.add_argument("--out", type=Path, required=True, help="write the model here, as JSON")
    training.add_argument(
        "--limits",
        type=lambda text: [positive_number(limit) for limit in text.split(",")],
        default=SOH_LIMITS_PERCENT,
        metavar="80,70,60",
        help="the SOH limits between grades, for the share of tests settled",
    )
    predicting = actions.add_parser("predict", help="estimate SOH with a 90 %% interval")
    predicting.add_argument("table", type=Path, help="as for training, without capacity_ah")
    predicting.add_argument("--model", type=Path, required=True)
    predicting.add_argument(
        "--reference",
        type=Path,
        metavar="TABLE",
        help="a few measured cells, tested along with these, to correct the model by",
    )
    predicting.add_argument("--out", type=Path, required=True, help="write a row for each test here")
    for action in (training, predicting):
        add_json(action)


def run(args: argparse.Namespace) -> None:
    if args.action == "train":
        save_and_report(args, train_screening(args.table, minutes=args.minutes, soh_limits_percent=args.limits))
    else:
        save_and_report(args, screen(args.model, args.table, reference=args.reference))
