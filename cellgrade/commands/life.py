import argparse
from pathlib import Path

from cellgrade.commands.arguments import add_json, add_map, finite_number, positive_number
from cellgrade.commands.output import report, write_csv
from estimation.errors import InputError
from estimation.history.summary import named_warnings, sources_of, summarise
from estimation.life.ageing import DUTY_RANGES, MODELS, STORAGE_DUTY, Duty
from estimation.life.cohort import ENOUGH_PEERS, FEWEST_PEERS, Cohort, Forecast
from estimation.life.fade import Fade
from estimation.life.outlook import END_SOH_PERCENT, outlook_from_model
from grading.readers.containers import read_file
from grading.readers.fade_tables import fades_of, read_capacities
from grading.readers.vehicle import read_vehicle_log_file

_HEADER = ("serial", "end_cycle", "low", "high", "accelerating", "method")
_ROWS_SHOWN = 20
_CAUTIONS = {
    "trend": f"had under {FEWEST_PEERS} cohort cells to compare with, so their own trend was used, which is indicative",
    None: "have no prediction: too few cohort cells to compare with, and no clear fade of their own",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", type=Path, nargs="?", help="serial, cycle and capacity_ah of the batteries to predict")
    parser.add_argument("--cohort", type=Path, metavar="TABLE", help="the same, for cells of their type aged further")
    parser.add_argument("--rated-ah", type=positive_number, help="rated capacity of the whole unit")
    parser.add_argument(
        "--end-soh",
        type=positive_number,
        default=END_SOH_PERCENT,
        metavar="P",
        help="end of life; %(default)g by default",
    )
    parser.add_argument("--out", type=Path, help="write the predictions here as CSV")
    add_map(parser)
    add_json(parser)
    model = parser.add_argument_group(
        "without a table", "An indicative figure from an ageing model, for a stated duty."
    )
    model.add_argument("--soh", type=positive_number, metavar="P", help="its SOH now")
    model.add_argument("--chemistry", type=str.lower, choices=MODELS)
    model.add_argument("--age-years", type=positive_number, metavar="X")
    model.add_argument("--usage", type=Path, nargs="+", metavar="LOG", help="vehicle logs of its first life")
    for name in DUTY_RANGES:
        flag, default = name.replace("_", "-"), getattr(STORAGE_DUTY, name)
        model.add_argument(f"--{flag}", type=finite_number, metavar="X", help=f"of the duty; {default:g} by default")


def run(args: argparse.Namespace) -> None:
    for_model = [name for name in ("soh", "age_years", "usage", *DUTY_RANGES) if getattr(args, name) is not None]
    if args.table and for_model:
        raise InputError(f"--{for_model[0].replace('_', '-')} is for the ageing model, which takes no table.")
    if not args.table and (not (args.soh and args.chemistry) or args.cohort or args.out):
        raise InputError("Give a table of capacities, or else --soh and --chemistry without --cohort or --out.")
    if (args.table or args.usage) and not args.rated_ah:
        raise InputError("Give the battery's --rated-ah.")
    (_from_tables if args.table else _from_model)(args)


def _from_model(args: argparse.Namespace) -> None:
    logs = [
        (path.name, read_vehicle_log_file(path, column_map=args.map, rated_ah=args.rated_ah))
        for path in args.usage or ()
    ]
    sources = sources_of([(name, "", log.drive) for name, log in logs], args.rated_ah) if logs else []
    usage = summarise(sources, args.rated_ah) if logs else None
    duty = Duty(**{name: value for name in DUTY_RANGES if (value := getattr(args, name)) is not None})
    outlook = outlook_from_model(
        args.chemistry, args.soh, age_years=args.age_years, usage=usage, duty=duty, end_soh_percent=args.end_soh
    )
    warnings = named_warnings((name, log.warnings) for name, log in logs)
    report(args, outlook | {"stress": usage["stress"] if usage else "unknown", "warnings": warnings})


def _fades(path: Path, rated_ah: float, warnings: list[str]) -> list[Fade]:
    return fades_of(read_capacities(read_file(path), path.name, rated_ah, warnings=warnings), rated_ah)


def _row(forecast: Forecast) -> tuple[object, ...]:
    cycles = [None if cycle is None else round(cycle) for cycle in (forecast.end_cycle, forecast.low, forecast.high)]
    return (forecast.serial, *cycles, forecast.accelerating, forecast.method)


def _from_tables(args: argparse.Namespace) -> None:
    warnings: list[str] = []
    batteries = _fades(args.table, args.rated_ah, warnings)
    cohort = Cohort(_fades(args.cohort, args.rated_ah, warnings) if args.cohort else [], args.end_soh)
    forecasts = [cohort.forecast(battery) for battery in batteries]
    rows = [_row(forecast) for forecast in forecasts]
    if args.out:
        write_csv(args.out, _HEADER, rows)
    groups = {text: [each for each in forecasts if each.method == method] for method, text in _CAUTIONS.items()}
    groups[f"had under {ENOUGH_PEERS} cohort cells to compare with, so the interval is rough"] = [
        each for each in forecasts if each.few_peers
    ]
    groups["fade faster than they did"] = [each for each in forecasts if each.accelerating]
    warnings += cohort.warnings + [
        f"{len(group)} of {len(forecasts)} batteries {text}: {', '.join(each.serial for each in group[:10])}"
        + (" and more." if len(group) > 10 else ".")
        for text, group in groups.items()
        if group
    ]
    result = {
        "end_soh_percent": args.end_soh,
        "batteries": [dict(zip(_HEADER, row, strict=True)) for row in rows],
        "warnings": warnings,
    }
    if args.out and len(rows) > _ROWS_SHOWN:
        rows = [*rows[:_ROWS_SHOWN], ("...",) * len(_HEADER)]
    report(args, result, [_HEADER, *rows])
