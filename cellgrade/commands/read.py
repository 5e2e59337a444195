import argparse
from pathlib import Path

from cellgrade.commands.arguments import add_json, add_map
from cellgrade.commands.output import report
from grading.readers import read_log_file
from grading.readers.bdf import write_bdf
from grading.readers.preview import summarise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path)
    parser.add_argument("--out", type=Path, help="write the samples here as BDF")
    add_map(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    log = read_log_file(args.file, column_map=args.map)
    if args.out:
        args.out.write_bytes(write_bdf(log.series))
    summary = summarise(log)
    summary["warnings"] = list(dict.fromkeys([*log.warnings, *log.holds]))
    report(args, summary)
