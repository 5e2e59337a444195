"""`cellgrade fit`: the flags of `cellgrade.fit`."""

import argparse
from pathlib import Path

from cellgrade.commands.arguments import add_cell, add_json, add_map, cell_spec, finite_number
from cellgrade.commands.output import report
from cellgrade.notebook.models import fit, save_pybamm


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="tests of one battery, of any kind")
    add_cell(parser)
    parser.add_argument("--rc", type=int, choices=(1, 2), default=2, help="RC pairs (default: 2)")
    parser.add_argument("--no-diffusion", dest="diffusion", action="store_false", help="fit the RC ladder alone")
    parser.add_argument(
        "--temperature",
        type=lambda text: [finite_number(part) for part in text.split(",")],
        metavar="C[,C...]",
        help="for files that log none: one, or one per file",
    )
    parser.add_argument("--cycles", type=finite_number, help="the battery's age, for OCV tables over age")
    parser.add_argument("--earlier", type=Path, metavar="MODEL", help="keep the OCV tables of this model's ages")
    parser.add_argument("--out", type=Path, required=True, metavar="MODEL.json")
    parser.add_argument("--pybamm", type=Path, metavar="F.json", help="also write PyBaMM's Thevenin parameters")
    add_map(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    result = fit(
        args.files,
        cell_spec(args),
        rc_pairs=args.rc,
        diffusion=args.diffusion,
        temperatures_c=args.temperature,
        cycles=args.cycles,
        earlier=args.earlier,
        column_map=args.map,
    )
    result.save(args.out)
    if args.pybamm:
        result.warnings.extend(save_pybamm(result, args.pybamm))
    report(args, result)
