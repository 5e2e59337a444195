"""`cellgrade read`: the flags of `cellgrade.describe_log`."""

import argparse
from pathlib import Path

from cellgrade.commands.arguments import add_json, add_map
from cellgrade.commands.output import save_and_report
from cellgrade.notebook.logs import describe_log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path)
    parser.add_argument("--out", type=Path, help="write the samples here as BDF")
    add_map(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    save_and_report(args, describe_log(args.file, column_map=args.map))
