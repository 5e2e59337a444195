import argparse
from pathlib import Path

from cellgrade.bootstrap import migrate, set_up_django
from cellgrade.commands.arguments import add_json
from cellgrade.commands.output import report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="an archive written by `cellgrade backup`")
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    set_up_django()
    from cellgrade.backups import restore
    from instruments.services.jobs import stop_all

    summary = restore(args.file)
    migrate()
    # Whatever was connected when the backup was made may be gone, so no job may start on that word.
    report(args, summary | {"jobs_stopped": stop_all(actor=None)})
