import argparse
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cellgrade.commands.arguments import add_cell, add_json, add_map, cell_spec, finite_number
from cellgrade.commands.output import report
from estimation.cell.ages import with_ages
from estimation.cell.files import from_json, to_json
from estimation.cell.fitting import fit_model
from estimation.cell.logged_pulses import logged_pulses
from estimation.cell.resistances import ratings
from estimation.cell.thevenin import export_notes, thevenin_parameters
from estimation.errors import InputError
from estimation.plain import plain
from estimation.series import Series
from grading.readers import read_log_file


def _temperatures(text: str) -> list[float]:
    found = [finite_number(part) for part in text.split(",")]
    if not all(-60 < temperature_c < 150 for temperature_c in found):
        raise argparse.ArgumentTypeError(f"{text!r} is not in °C")
    return found


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="tests of one battery, of any kind")
    add_cell(parser)
    parser.add_argument("--rc", type=int, choices=(1, 2), default=2, help="RC pairs (default: 2)")
    parser.add_argument("--no-diffusion", dest="diffusion", action="store_false", help="fit the RC ladder alone")
    parser.add_argument(
        "--temperature", type=_temperatures, metavar="C[,C...]", help="for files that log none: one, or one per file"
    )
    parser.add_argument("--cycles", type=finite_number, help="the battery's age, for OCV tables over age")
    parser.add_argument("--earlier", type=Path, metavar="MODEL", help="keep the OCV tables of this model's ages")
    parser.add_argument("--out", type=Path, required=True, metavar="MODEL.json")
    parser.add_argument("--pybamm", type=Path, metavar="F.json", help="also write PyBaMM's Thevenin parameters")
    add_map(parser)
    add_json(parser)


def _with_temperatures(logs: list[Series], stated_c: list[float] | None) -> list[Series]:
    if not stated_c:
        return logs
    if len(stated_c) not in (1, len(logs)):
        raise InputError(f"--temperature has {len(stated_c)} values for {len(logs)} files: give one, or one per file.")
    return [
        replace(log, ambient_c=np.full(len(log), temperature_c))
        for log, temperature_c in zip(logs, np.resize(stated_c, len(logs)), strict=True)
    ]


def _rows(result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Model", result["method"]
    yield "Capacity", f"{result['capacity_ah']:.4g} Ah"
    for log in result["logs"]:
        yield f"Residual, {log['name']}", f"{1000 * log['rms_v']:.1f} mV RMS"
    for table in result["parameters"]:
        middle = table["soc_percent"].index(50)
        for name, doubts in table["uncertainty"].items():
            reasons = [
                one["reason"] for one in table["unresolved"] if one["parameter"] == name and 50 in one["soc_percent"]
            ]
            shown = f"unresolved: {reasons[0]}" if reasons else f"{table[name][middle]:.3g} ± {doubts[middle]:.2g}"
            yield f"{name} at 50 %, {table['temperature_c']:g} °C", shown
    rating = next(row for row in result["ratings"] if row["soc_percent"] == 50)
    yield "10 s resistance", f"{1000 * rating['dcr_10s_ohm']:.3g} mΩ"
    yield "Two-tier resistance", f"{1000 * rating['dcr_two_tier_ohm']:.3g} mΩ"
    beyond = " (beyond the tested current)" if rating["beyond_tested_current"] else ""
    yield "10 s discharge power", f"{rating['discharge_power_w']:.4g} W{beyond}"


def run(args: argparse.Namespace) -> None:
    spec = cell_spec(args)
    if (args.cycles or 0) < 0 or (args.earlier and args.cycles is None):
        raise InputError("--cycles must be 0 or more, and --earlier needs it.")
    earlier = from_json(args.earlier.read_bytes(), args.earlier.name) if args.earlier else None
    logs = [read_log_file(path, column_map=args.map, spec=spec) for path in args.files]
    series = _with_temperatures([log.series for log in logs], args.temperature)
    model = fit_model(series, spec, args.rc, diffusion=args.diffusion)
    if args.cycles is not None:
        model = with_ages(model, args.cycles, earlier)
    notes = [*(note for log in logs for note in (*log.warnings, *log.holds)), *model.fit["warnings"]]
    args.out.write_text(to_json(model), encoding="utf-8")
    if args.pybamm:
        args.pybamm.write_text(json.dumps(thevenin_parameters(model)), encoding="utf-8")
        notes += export_notes(model)
    result = plain(
        {
            "capacity_ah": model.capacity_ah,
            **model.fit,
            "thermal": model.thermal,
            "diffusion": model.diffusion,
            "ratings": ratings(model),
            "pulses": logged_pulses(series, spec, model.capacity_ah),
            "warnings": notes,
        }
    )
    report(args, result, _rows(result))
