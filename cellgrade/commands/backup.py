"""`cellgrade backup`: archives the site's database, evidence and keys. Exits with 1 if evidence is missing."""

import argparse
from pathlib import Path

from cellgrade.bootstrap import set_up_django
from cellgrade.commands.arguments import add_json
from cellgrade.commands.output import report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the archive to write; it holds the site's keys")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    set_up_django()
    from cellgrade.backups import back_up

    report(args, summary := back_up(args.file))
    return 1 if summary["missing_files"] else 0
