import argparse
from pathlib import Path

from cellgrade.commands.arguments import add_json, add_rated_ah, positive_number
from cellgrade.commands.output import report, write_csv
from estimation.life.cohort import FEWEST_PEERS, Cohort, Forecast
from estimation.life.fade import Fade
from grading.readers.containers import read_file
from grading.readers.fade_tables import fades_of, read_capacities

_HEADER = ("serial", "end_cycle", "low", "high", "accelerating", "method")
_ROWS_SHOWN = 20
_CAUTIONS = {
    "trend": f"had under {FEWEST_PEERS} cohort cells to compare with, so their own trend was used, which is indicative",
    None: "have no prediction: too few cohort cells to compare with, and no clear fade of their own",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", type=Path, help="serial, cycle and capacity_ah of the batteries to predict")
    parser.add_argument("--cohort", type=Path, metavar="TABLE", help="the same, for cells of their type aged further")
    add_rated_ah(parser)
    parser.add_argument("--end-soh", type=positive_number, required=True, metavar="P", help="end of life, in percent")
    parser.add_argument("--out", type=Path, help="write the predictions here as CSV")
    add_json(parser)


def _fades(path: Path, rated_ah: float) -> list[Fade]:
    return fades_of(read_capacities(read_file(path), path.name, rated_ah), rated_ah)


def _row(forecast: Forecast) -> tuple[object, ...]:
    cycles = [None if cycle is None else round(cycle) for cycle in (forecast.end_cycle, forecast.low, forecast.high)]
    return (forecast.serial, *cycles, forecast.accelerating, forecast.method)


def run(args: argparse.Namespace) -> None:
    batteries = _fades(args.table, args.rated_ah)
    cohort = Cohort(_fades(args.cohort, args.rated_ah) if args.cohort else [], args.end_soh)
    forecasts = [cohort.forecast(battery) for battery in batteries]
    rows = [_row(forecast) for forecast in forecasts]
    if args.out:
        write_csv(args.out, _HEADER, rows)
    groups = {text: [each for each in forecasts if each.method == method] for method, text in _CAUTIONS.items()}
    groups["fade faster than they did"] = [each for each in forecasts if each.accelerating]
    warnings = cohort.warnings + [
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
