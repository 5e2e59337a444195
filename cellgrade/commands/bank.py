"""`cellgrade bank`: the flags of `cellgrade.identify_bank`."""

import argparse
from pathlib import Path

from cellgrade.commands.arguments import add_json, add_map
from cellgrade.commands.output import save_and_report
from cellgrade.notebook.soc import identify_bank


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="logs from rest, each at one temperature and current"
    )
    parser.add_argument("--model", type=Path, required=True, help="gives the OCV curve and the capacity")
    parser.add_argument("--out", type=Path, required=True, help="write the bank here, as JSON")
    add_map(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    save_and_report(args, identify_bank(args.model, args.files, column_map=args.map))
