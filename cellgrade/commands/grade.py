import argparse
import hashlib
from pathlib import Path
from typing import Any

from cellgrade.commands.arguments import add_cell, add_json, add_map, cell_spec
from cellgrade.commands.output import report
from estimation.analysis import analyse
from grading.decision.facts import Facts
from grading.decision.rules import Rules
from grading.decision.verdict import decide
from grading.readers import read_log_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="cycler exports of one battery")
    add_cell(parser)
    parser.add_argument("--serial", default="unnamed", help="the battery's serial, for the report")
    parser.add_argument("--pdf", type=Path, help="write a test report here")
    add_map(parser)
    add_json(parser)


def _rows(result: dict[str, Any]) -> list[tuple[str, Any]]:
    rows = [
        ("Grade", result["grade"] + (" (provisional)" if result["provisional"] else "")),
        ("Capacity", f"{result['capacity_ah']:.4g} Ah"),
        ("SOH", f"{result['soh_percent']:.1f} ± {result['soh_uncertainty_percent']:.1f} %"),
    ]
    rows += [(f"At {found['c_rate']:.3g}C", f"{found['capacity_ah']:.4g} Ah") for found in result["discharges"]]
    if result["r0_ohm"]:
        rows.append(("R0", f"{1000 * result['r0_ohm']:.3g} mΩ"))
    if result["limiting_cell"]:
        rows.append(("Limiting cell", result["limiting_cell"]))
    return rows + [("Reason", reason) for reason in result["reasons"]]


def run(args: argparse.Namespace) -> None:
    spec = cell_spec(args)
    logs = [read_log_file(path, column_map=args.map, spec=spec) for path in args.files]
    facts = Facts(
        spec=spec,
        level="cell" if spec.series == 1 else "module",
        analysis=analyse([log.series for log in logs], spec),
        warnings=[warning for log in logs for warning in log.warnings],
        holds=[hold for log in logs for hold in log.holds],
    )
    result = decide(facts, Rules())
    if args.pdf:
        from reports.document import render_test_report

        identity = {
            "serial": args.serial,
            "type": f"{spec.chemistry.upper()} {spec.rated_ah:g} Ah",
            "chemistry": spec.chemistry,
            "rated_capacity_ah": spec.rated_ah,
            "series": spec.series,
        }
        evidence = [
            {"name": path.name, "format": log.format, "original_sha256": hashlib.sha256(path.read_bytes()).hexdigest()}
            for path, log in zip(args.files, logs, strict=True)
        ]
        args.pdf.write_bytes(render_test_report(identity=identity, result=result, evidence=evidence))
    report(args, result, _rows(result))
