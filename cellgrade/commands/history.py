import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cellgrade.commands.arguments import add_json, add_map, add_rated_ah, positive_number
from cellgrade.commands.output import print_table, report
from estimation.cell.files import from_json
from estimation.errors import InputError
from estimation.history.comparison import compare_soh
from estimation.history.summary import list_trips, named_warnings, sources_of, summarise
from grading.readers.vehicle import read_vehicle_log_file

_SHOWN = (
    "capacity_ah", "soh_percent", "soh_uncertainty_percent", "soc_source", "charge_source", "bms_soh_percent", "r0_ohm",
    "mean_discharge_c_rate", "peak_discharge_c_rate", "mean_regen_c_rate", "peak_regen_c_rate", "fast_charge_share",
    "hours", "trip_count", "throughput_ah", "equivalent_cycles", "stress",
)  # fmt: skip
_PER_PART = ("hours", "mean_discharge_c_rate", "mean_regen_c_rate", "discharged_ah", "stress")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("logs", metavar="LOG", type=Path, nargs="+")
    add_rated_ah(parser)
    parser.add_argument(
        "--route", action="append", default=[], help="a label for all the logs, or one for each in turn"
    )
    parser.add_argument("--model", type=Path, help="a model from `cellgrade fit`, to judge SOH by the voltage")
    parser.add_argument("--age-years", type=positive_number, help="time in service, to say how much the logs cover")
    parser.add_argument("--bench-soh", type=positive_number, metavar="P", help="a measured SOH to compare with")
    parser.add_argument("--bench-uncertainty", type=positive_number, metavar="P", help="its 95 %% uncertainty")
    parser.add_argument("--trips", action="store_true", help="list the trips in the table too")
    add_map(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    routes = args.route if len(args.route) > 1 else (args.route or [""]) * len(args.logs)
    if len(routes) != len(args.logs):
        raise InputError(f"Give --route once, or once for each of the {len(args.logs)} logs.")
    model = from_json(args.model.read_bytes(), args.model.name) if args.model else None
    names = [path.name for path in args.logs]
    logs = [read_vehicle_log_file(path, column_map=args.map, rated_ah=args.rated_ah) for path in args.logs]
    sources = sources_of(list(zip(names, routes, [log.drive for log in logs], strict=True)), args.rated_ah, model)
    usage = summarise(sources, args.rated_ah, args.age_years and 365.25 * args.age_years)
    comparison = compare_soh(usage, args.bench_soh, args.bench_uncertainty)
    warnings: list[str] = [*named_warnings(zip(names, (log.warnings for log in logs), strict=True))]
    warnings += usage["warnings"] + comparison["disagreements"]
    warnings += [f"No {key}: {why}" for key, why in usage["unavailable"].items() if key != "bms_soh_percent"]
    warnings += [
        figure["note"] for figure in comparison["sources"] if figure["source"] == "log" and usage["soc_source"] == "bms"
    ]
    result: dict[str, Any] = {
        **usage,
        "logs": [
            {"name": name, "format": log.format, "rows": len(log.drive)} for name, log in zip(names, logs, strict=True)
        ],
        "trips": list_trips(sources, args.rated_ah) if args.json or args.trips else [],
        "soh_comparison": comparison,
        "warnings": list(dict.fromkeys(warnings)),
    }
    rows = [(key, result[key]) for key in _SHOWN]
    rows += [(f"share_of_time_{key}", share) for key, share in usage["time_shares"].items()]
    rows += [("coverage_percent", usage["coverage"]["percent"])]
    rows += [("combined_soh_percent", comparison["combined_soh_percent"])]
    if not args.json:
        _print_parts(result["trips"], ("log", "started_at"))
        _print_parts(usage["routes"], ("route", "trip_count"))
    report(args, result, rows)


def _print_parts(parts: Sequence[Mapping[str, Any]], naming: tuple[str, ...]) -> None:
    if parts:
        keys = (*naming, *_PER_PART)
        print_table([keys, *([part[key] for key in keys] for part in parts)])
        print()
