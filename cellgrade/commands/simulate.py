"""`cellgrade simulate`: a model's response to a log or a steady load, or else its ratings, and its impedance."""

import argparse
from pathlib import Path
from typing import Any

from cellgrade.commands.arguments import add_json, add_map, finite_number, positive_number
from cellgrade.commands.output import report
from cellgrade.notebook.models import build_pack, load_model, save_pybamm
from cellgrade.notebook.simulation import impedance, ratings, runtime, simulate
from estimation.cell.tables import REFERENCE_C
from estimation.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    load = parser.add_mutually_exclusive_group()
    load.add_argument("log", nargs="?", type=Path, metavar="LOG", help="a log, or a table of time and current or power")
    load.add_argument("--current", type=positive_number, metavar="A", help="how long will it carry this current?")
    load.add_argument("--power", type=positive_number, metavar="W", help="how long will it carry this power?")
    parser.add_argument("--model", type=Path, required=True, help="a model written by `cellgrade fit`")
    parser.add_argument("--initial-soc", type=finite_number, default=100.0, metavar="P", help="percent (default: 100)")
    parser.add_argument("--final-soc", type=finite_number, default=0.0, metavar="P", help="end a steady load here")
    parser.add_argument("--cut-off", type=positive_number, metavar="V", help="end a steady load here, per cell")
    parser.add_argument("--ambient", type=finite_number, metavar="C", help="default: as logged, else 25")
    parser.add_argument("--cycles", type=finite_number, help="read the model's OCV tables at this age")
    parser.add_argument("--out", type=Path, help="write a row per row of the log here, as CSV")
    parser.add_argument("--pybamm", type=Path, metavar="F.json", help="write PyBaMM's Thevenin parameters")
    pack = parser.add_argument_group("a pack of such batteries")
    pack.add_argument("--series", type=int, default=1)
    pack.add_argument("--parallel", type=int, default=1)
    pack.add_argument("--cells", type=Path, metavar="TABLE", help="unequal ones: group, capacity_ah, resistance_ohm")
    pack.add_argument("--connection-ohm", type=finite_number, default=0.0, help="in series with each")
    meter = parser.add_argument_group("comparison with an AC meter")
    meter.add_argument("--acir-ohm", type=positive_number, help="the meter's reading at 1 kHz and the initial SOC")
    meter.add_argument("--normal-ratio", type=positive_number, help="of model to meter, for this type")
    add_map(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    ambient_c = REFERENCE_C if args.ambient is None else args.ambient
    if not (0 <= args.initial_soc <= 100 and -60 < ambient_c < 150):
        raise InputError("--initial-soc must lie from 0 to 100 %, and --ambient between -60 and 150 °C.")
    if args.out and not args.log:
        raise InputError("--out needs a LOG to follow.")
    if args.cells and (args.pybamm or (args.series, args.parallel) != (1, 1)):
        raise InputError(
            "--cells sets the pack's shape and has no Thevenin form: drop --series, --parallel and --pybamm."
        )
    model = load_model(args.model, cycles=args.cycles)
    battery = build_pack(model, args.series, args.parallel, cells=args.cells, connection_ohm=args.connection_ohm)
    figures: dict[str, Any] = {"warnings": []}
    if args.log:
        figures = result = simulate(
            battery, args.log, initial_soc_percent=args.initial_soc, ambient_c=args.ambient, column_map=args.map
        )
        if args.out:
            result.save(args.out)
    elif args.current or args.power:
        figures = runtime(
            battery,
            current_a=args.current,
            power_w=args.power,
            initial_soc_percent=args.initial_soc,
            final_soc_percent=args.final_soc,
            cut_off_v=args.cut_off,
            ambient_c=ambient_c,
        )
    elif not args.cells:
        figures["ratings"] = ratings(battery, temperature_c=ambient_c).to_dict("records")
        at_half = figures["ratings"][1]
        figures |= {f"{key}_at_half_charge": value for key, value in at_half.items() if key.endswith(("_ohm", "_w"))}
    notes = save_pybamm(battery, args.pybamm, temperature_c=ambient_c) if args.pybamm else []
    meter = impedance(
        battery,
        soc_percent=args.initial_soc,
        temperature_c=ambient_c,
        acir_ohm=args.acir_ohm,
        normal_ratio=args.normal_ratio,
    )
    report(args, {**figures, **meter, "warnings": [*battery.warnings, *figures["warnings"], *notes, *meter.warnings]})
