import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cellgrade.commands.arguments import add_json, add_map, finite_number, positive_number
from cellgrade.commands.output import report
from estimation.cell.files import from_json
from estimation.cell.model import CellModel
from estimation.cell.packs import Pack, compose
from estimation.cell.profiles import follow
from estimation.cell.resistances import compare_with_meter, impedance_ohm, ratings
from estimation.cell.runtime import runtime
from estimation.cell.tables import REFERENCE_C
from estimation.cell.thevenin import export_notes, thevenin_parameters
from estimation.errors import InputError
from estimation.plain import plain
from grading.readers.profiles import read_pack_file, read_profile_file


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


def _battery(args: argparse.Namespace, warnings: list[str]) -> CellModel | Pack:
    model = from_json(args.model.read_bytes(), args.model.name)
    if args.cycles is not None:
        ages = model.ocv.shift.cycles if model.ocv.shift else [model.ocv.cycles]
        if not ages[0] <= args.cycles <= ages[-1]:
            raise InputError(f"{args.model.name} has OCV tables from {ages[0]:g} to {ages[-1]:g} cycles only.")
        model = model.at_age(args.cycles)
    if not args.cells:
        return compose(model, args.series, args.parallel, args.connection_ohm)
    if args.pybamm or (args.series, args.parallel) != (1, 1):
        raise InputError(
            "--cells sets the pack's shape and has no Thevenin form: drop --series, --parallel and --pybamm."
        )
    return read_pack_file(args.cells, model, args.connection_ohm, warnings)


def _follow_log(args: argparse.Namespace, battery: CellModel | Pack) -> dict[str, Any]:
    profile, warnings = read_profile_file(args.log, args.map)
    run, summary = follow(battery, profile, args.initial_soc, args.ambient)
    if args.out:
        columns = {
            name: getattr(run, name) for name in ("time_s", "voltage_v", "soc_percent", "current_a", "temperature_c")
        }
        groups_v = () if run.group_voltage_v is None else run.group_voltage_v.T
        columns |= {f"group_{number}_v": group_v for number, group_v in enumerate(groups_v, start=1)}
        with open(args.out, "w", newline="", encoding="utf-8") as file:
            pd.DataFrame({name: np.round(column, 6) for name, column in columns.items()}).to_csv(file, index=False)
    return summary | {"warnings": warnings + summary["warnings"]}


def run(args: argparse.Namespace) -> None:
    ambient_c = REFERENCE_C if args.ambient is None else args.ambient
    if not (0 <= args.initial_soc <= 100 and -60 < ambient_c < 150):
        raise InputError("--initial-soc must lie from 0 to 100 %, and --ambient between -60 and 150 °C.")
    if args.out and not args.log:
        raise InputError("--out needs a LOG to follow.")
    notes: list[str] = []
    battery, result = _battery(args, notes), dict[str, Any](warnings=[])
    if args.log:
        result = _follow_log(args, battery)
    elif args.current or args.power:
        limits = {"final_soc_percent": args.final_soc, "cut_off_v": args.cut_off, "ambient_c": ambient_c}
        found = runtime(
            battery, current_a=args.current, power_w=args.power, initial_soc_percent=args.initial_soc, **limits
        )
        result = plain(found)
    elif isinstance(battery, CellModel):
        result["ratings"] = ratings(battery, ambient_c)
        result |= {
            f"{key}_at_half_charge": value
            for key, value in result["ratings"][1].items()
            if key.endswith(("_ohm", "_w"))
        }
    if isinstance(battery, Pack):
        result["impedance_1khz_ohm"] = abs(battery.impedance_ohm(args.initial_soc, ambient_c))
    else:
        result["impedance_1khz_ohm"] = float(abs(impedance_ohm(battery, args.initial_soc, ambient_c)))
        if args.pybamm:
            args.pybamm.write_text(json.dumps(thevenin_parameters(battery, ambient_c)), encoding="utf-8")
            result["warnings"] += export_notes(battery)
    if args.acir_ohm:
        result["meter_ratio"], warning = compare_with_meter(
            result["impedance_1khz_ohm"], args.acir_ohm, args.normal_ratio
        )
        result["warnings"] += [warning] if warning else []
    report(args, result | {"warnings": [*notes, *result["warnings"]]})
