"""`cellgrade life`: `cellgrade.predict_life` for a table of capacities, and `cellgrade.life_outlook` without one."""

import argparse
from pathlib import Path

from cellgrade.commands.arguments import add_json, add_map, finite_number, positive_number
from cellgrade.commands.output import save_and_report
from cellgrade.notebook.life import life_outlook, predict_life
from estimation.errors import InputError
from estimation.life.ageing import DUTY_RANGES, MODELS, STORAGE_DUTY
from estimation.life.outlook import END_SOH_PERCENT

_ROWS_SHOWN = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", type=Path, nargs="?", help="serial, cycle and capacity_ah of the batteries to predict")
    parser.add_argument("--cohort", type=Path, metavar="TABLE", help="the same, for cells of their type aged further")
    parser.add_argument("--rated-ah", type=positive_number, help="rated capacity of the whole unit")
    parser.add_argument(
        "--end-soh",
        type=positive_number,
        default=END_SOH_PERCENT,
        metavar="P",
        help="end of life; %(default)g by default",
    )
    parser.add_argument("--out", type=Path, help="write the predictions here as CSV")
    add_map(parser)
    add_json(parser)
    model = parser.add_argument_group(
        "without a table", "An indicative figure from an ageing model, for a stated duty."
    )
    model.add_argument("--soh", type=positive_number, metavar="P", help="its SOH now")
    model.add_argument("--chemistry", type=str.lower, choices=MODELS)
    model.add_argument("--age-years", type=positive_number, metavar="X")
    model.add_argument("--usage", type=Path, nargs="+", metavar="LOG", help="vehicle logs of its first life")
    for name in DUTY_RANGES:
        flag, default = name.replace("_", "-"), getattr(STORAGE_DUTY, name)
        model.add_argument(f"--{flag}", type=finite_number, metavar="X", help=f"of the duty; {default:g} by default")


def run(args: argparse.Namespace) -> None:
    for_model = [name for name in ("soh", "age_years", "usage", *DUTY_RANGES) if getattr(args, name) is not None]
    if args.table and for_model:
        raise InputError(f"--{for_model[0].replace('_', '-')} is for the ageing model, which takes no table.")
    if not args.table and (not (args.soh and args.chemistry) or args.cohort or args.out):
        raise InputError("Give a table of capacities, or else --soh and --chemistry without --cohort or --out.")
    if args.table:
        result = predict_life(args.table, args.rated_ah, cohort=args.cohort, end_soh_percent=args.end_soh)
    else:
        duty = {name: value for name in DUTY_RANGES if (value := getattr(args, name)) is not None}
        result = life_outlook(
            args.chemistry,
            args.soh,
            age_years=args.age_years,
            usage=args.usage,
            rated_ah=args.rated_ah,
            end_soh_percent=args.end_soh,
            column_map=args.map,
            **duty,
        )
    save_and_report(args, result, most_rows=1 + _ROWS_SHOWN if args.out else None)
