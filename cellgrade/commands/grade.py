import argparse
import hashlib
from pathlib import Path
from typing import Any

from cellgrade.commands.arguments import add_cell, add_json, add_map, cell_spec
from cellgrade.commands.output import report
from estimation.analysis import analyse
from estimation.ocv.choice import OCV_METHODS
from grading.decision.facts import Facts
from grading.decision.rules import Rules
from grading.decision.verdict import decide
from grading.readers import read_log_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="cycler exports of one battery")
    add_cell(parser)
    parser.add_argument("--serial", default="unnamed", help="the battery's serial, for the report")
    parser.add_argument("--pdf", type=Path, help="write a test report here")
    parser.add_argument(
        "--ocv-method",
        choices=OCV_METHODS,
        default="auto",
        help="rates: an overpotential model; line: the straight line of Jung et al.; slow: slow curves; "
        "rests: the rests of a pulse test; auto: the best that the files support",
    )
    add_map(parser)
    add_json(parser)


def _cell_text(cell: dict[str, Any]) -> str:
    parts = [cell["finding"]]
    if cell["capacity_ah"] is not None:
        parts.append(f"{cell['capacity_ah']:.3g} ± {cell['capacity_uncertainty_ah']:.2g} Ah")
    if cell["offset_ah"] is not None:
        parts.append(f"{cell['offset_ah']:.2f} Ah short of full")
    if cell["resistance_ohm"] is not None:
        parts.append(f"{1000 * cell['resistance_ohm']:.3g} mΩ")
    return ", ".join(parts)


def _rows(result: dict[str, Any]) -> list[tuple[str, Any]]:
    rows = [
        ("Grade", result["grade"] + (" (provisional)" if result["provisional"] else "")),
        ("Capacity", f"{result['capacity_ah']:.4g} Ah"),
        ("SOH", f"{result['soh_percent']:.1f} ± {result['soh_uncertainty_percent']:.1f} %"),
    ]
    rows += [(f"At {found['c_rate']:.3g}C", f"{found['capacity_ah']:.4g} Ah") for found in result["discharges"]]
    if ocv := result["ocv"]:
        at = min(range(len(ocv["soc_percent"])), key=lambda point: abs(ocv["soc_percent"][point] - 50))
        band = f"{ocv['voltage_v'][at]:.3f} V ({ocv['low_v'][at]:.3f} to {ocv['high_v'][at]:.3f})"
        rows.append((f"OCV at {ocv['soc_percent'][at]:.0f} %", f"{band}, by {ocv['method']}"))
    if peaks := result["dqdv"]["peaks"]:
        rows.append(("dQ/dV peaks", ", ".join(f"{peak['voltage_v']:.3f}" for peak in peaks) + " V"))
    if result["r0_ohm"]:
        rows.append(("R0", f"{1000 * result['r0_ohm']:.3g} ± {1000 * result['r0_uncertainty_ohm']:.2g} mΩ"))
    if result["limiting_cell"]:
        rows.append(("Limiting cell", result["limiting_cell"]))
    rows += [(f"Cell {cell['number']}", _cell_text(cell)) for cell in result["cells"] or ()]
    rows += [("Advice", sentence) for sentence in result["cell_advice"]]
    return rows + [("Reason", reason) for reason in result["reasons"]]


def run(args: argparse.Namespace) -> None:
    spec = cell_spec(args)
    logs = [read_log_file(path, column_map=args.map, spec=spec) for path in args.files]
    facts = Facts(
        spec=spec,
        level="cell" if spec.series == 1 else "module",
        analysis=analyse([log.series for log in logs], spec, ocv_method=args.ocv_method),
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
