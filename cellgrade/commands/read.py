import argparse
from pathlib import Path

import numpy as np

from cellgrade.commands.arguments import add_json, add_map
from cellgrade.commands.output import report
from grading.readers import read_log_file
from grading.readers.bdf import write_bdf


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path)
    parser.add_argument("--out", type=Path, help="write the samples here as BDF")
    add_map(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    log = read_log_file(args.file, column_map=args.map)
    series = log.series
    if args.out:
        args.out.write_bytes(write_bdf(series))
    summary = {
        "format": log.format,
        "rows": log.rows,
        "duration_s": series.time_s[-1] - series.time_s[0],
        "voltage_min_v": series.voltage_v.min(),
        "voltage_max_v": series.voltage_v.max(),
        "current_max_a": np.abs(series.current_a).max(),
        "discharged_ah": np.maximum(-np.diff(series.charge_ah()), 0).sum(),
        "warnings": list(dict.fromkeys([*log.warnings, *log.holds])),
    }
    report(args, summary)
