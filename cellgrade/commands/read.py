"""`cellgrade read`: what a file holds, and what reading it turned up."""

import argparse
from pathlib import Path

import numpy as np

from cellgrade.commands.arguments import add_json
from cellgrade.commands.output import report
from estimation.errors import InputError
from grading.readers import read_log_file
from grading.readers.bdf import write_bdf
from grading.readers.maps import EXAMPLE


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path)
    parser.add_argument("--map", metavar="time=COL,...", help=f"columns by name or number from 1, such as {EXAMPLE}")
    parser.add_argument("--bdf", type=Path, metavar="OUT.csv", help="also write the samples in the Battery Data Format")
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    log = read_log_file(args.file, column_map=args.map)
    series = log.series
    if args.bdf:
        if args.bdf.exists() and args.bdf.samefile(args.file):
            raise InputError(f"--bdf would overwrite {args.file}: give another name.")
        args.bdf.write_bytes(write_bdf(series))
    moved = np.diff(series.charge_ah())
    report(
        args,
        {
            "format": log.format,
            "rows": log.rows,
            "duration_s": series.time_s[-1] - series.time_s[0],
            "voltage_min_v": series.voltage_v.min(),
            "voltage_max_v": series.voltage_v.max(),
            "current_max_a": np.abs(series.current_a).max(),
            "charged_ah": moved[moved > 0].sum(),
            "discharged_ah": abs(moved[moved < 0].sum()),
            "temperature_max_c": None if series.temperature_c is None else np.nanmax(series.temperature_c),
            "cell_taps": 0 if series.cell_voltages_v is None else series.cell_voltages_v.shape[1],
            "warnings": [*log.warnings, *log.holds],
            "holds": log.holds,
        },
    )
