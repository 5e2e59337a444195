"""`cellgrade restore`: restores a backup into an empty home and stops its jobs. Exits with 1 if evidence is missing."""

import argparse
from pathlib import Path

from cellgrade.bootstrap import migrate, set_up_django
from cellgrade.commands.arguments import add_json
from cellgrade.commands.output import report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="an archive written by `cellgrade backup`")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    set_up_django()
    from cellgrade.backups import missing_from_storage, restore
    from cellgrade.monitoring.storage import mark_as_the_sites
    from instruments.services.jobs import stop_all

    summary = restore(args.file)
    migrate()
    mark_as_the_sites(restored=True)
    # Whatever was connected when the backup was made may be gone, so no restored job may start.
    stopped, missing = stop_all(actor=None), missing_from_storage()
    warnings = summary["warnings"] + missing["warnings"]
    report(args, summary | missing | {"jobs_stopped": stopped, "warnings": warnings})
    return 1 if missing["missing_files"] else 0
