import argparse
from pathlib import Path

from cellgrade.commands.arguments import add_json, add_map
from cellgrade.commands.output import report
from estimation.cell.files import from_json
from estimation.soc.bank import curve_of
from estimation.soc.identification import excitation_of, identify_bank
from estimation.soc.samples import logged_temperature_c
from grading.readers import read_log_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", type=Path, metavar="FILE", help="logs from rest, each at one temperature and current"
    )
    parser.add_argument("--model", type=Path, required=True, help="gives the OCV curve and the capacity")
    parser.add_argument("--out", type=Path, required=True, help="write the bank here, as JSON")
    add_map(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> None:
    model = from_json(args.model.read_bytes(), args.model.name)
    logs = [read_log_file(path, column_map=args.map, spec=model.spec) for path in args.files]
    curve = curve_of(model)
    tests = [excitation_of(log.series, curve, model.capacity_ah) for log in logs]
    bank = identify_bank(tests, curve, model.capacity_ah)
    args.out.write_text(bank.model_dump_json(indent=1) + "\n", encoding="utf-8")

    warnings = [f"{log.series.name}: {warning}" for log in logs for warning in (*log.warnings, *log.holds)]
    warnings += [
        f"{test.log.name} has no temperature; {test.temperature_c:g} °C is assumed."
        for test in tests
        if logged_temperature_c(test.log) is None
    ]
    rows = [
        (temperature_c, current_a, *(f"{1000 * impedance.residual_v:.2f}" for _, impedance in point))
        for temperature_c, row in zip(bank.temperatures_c, bank.points, strict=True)
        for current_a, point in zip(bank.currents_a, row, strict=True)
    ]
    header = ("°C", "A", "Residual, mV: upper", "middle", "low, discharge", "low, charge")
    report(args, bank.model_dump() | {"warnings": [*warnings, *bank.warnings]}, [header, *rows])
