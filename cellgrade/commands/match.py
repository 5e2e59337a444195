"""`cellgrade match`: the flags of `cellgrade.match`."""

import argparse
from pathlib import Path

from cellgrade.commands.arguments import add_json, finite_number, positive_number
from cellgrade.commands.flags import TOLERANCE_FLAGS, with_flags
from cellgrade.commands.output import report
from cellgrade.notebook.matching import match
from cellgrade.notebook.result import write_csv
from estimation.spec import CHEMISTRIES


def _count(text: str) -> int:
    value = positive_number(text)
    if not value.is_integer() or value > 1e6:
        raise argparse.ArgumentTypeError(f"{text} is not a whole number up to a million")
    return int(value)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    optional = "resistance_ohm, self_discharge_percent, grade, remaining_cycles"
    parser.add_argument("table", type=Path, help=f"serial, capacity_ah, and optionally {optional}")
    parser.add_argument("--series", type=_count, required=True, help="parallel groups in a pack")
    parser.add_argument("--parallel", type=_count, required=True, help="cells in a group")
    parser.add_argument("--out", type=Path, required=True, help="write the pick list here")
    parser.add_argument("--leftovers", type=Path, help="write each unused cell here, with the reason")
    parser.add_argument("--packs", type=_count, help="build no more than this many")
    limits = parser.add_argument_group("tolerances", "How far a pack's highest may exceed its lowest. Default: any.")
    for name, flag in TOLERANCE_FLAGS.items():
        limits.add_argument(flag, dest=name, type=finite_number, metavar=name.rpartition("_")[2].upper())
    energy = parser.add_mutually_exclusive_group()
    energy.add_argument("--model", type=Path, help="a cell model from `cellgrade fit`, to predict usable energy")
    energy.add_argument("--chemistry", type=str.lower, choices=CHEMISTRIES, help="or a typical cell of this chemistry")
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    tolerances = {name: getattr(args, name) for name in TOLERANCE_FLAGS}
    result = match(
        args.table,
        args.series,
        args.parallel,
        most_packs=args.packs,
        model=args.model,
        chemistry=args.chemistry,
        **tolerances,
    )
    result.save(args.out)
    if args.leftovers:
        write_csv(args.leftovers, ("serial", "reason"), result.leftovers.itertuples(index=False))
    result.heading = list(map(with_flags, result.heading))
    result.warnings[:] = map(with_flags, result.warnings)
    report(args, result)
