"""Grading a battery from its test files alone, by the default policy."""

import hashlib
from datetime import date, datetime
from pathlib import Path
from typing import Any

from cellgrade.notebook.inputs import Sources, as_files, as_path, check_finite, check_given, check_whole
from cellgrade.notebook.logs import checked_log, checked_spec
from cellgrade.notebook.result import Result
from estimation.analysis import analyse_tests
from estimation.budgets import CurrentAccuracy
from estimation.errors import InputError
from estimation.extremes import extremes_of_test
from estimation.spec import CellSpec
from grading.decision.rules import Rules
from grading.deferred import pd
from grading.evidence.base import Case
from grading.evidence.calendar import Calendar, misdating
from grading.evidence.capacity import CapacityTest, CapacityTests
from grading.evidence.kinds import judge
from grading.evidence.limits import LimitBreaches, Window, breaches_in
from grading.evidence.tables import r0_place, soh_text
from grading.readers import Log
from grading.readers.containers import read_file
from grading.readers.log import holds_in_errors


def cell_spec(
    rated_ah: float, chemistry: str, series: int = 1, *, v_min: float | None = None, v_max: float | None = None
) -> CellSpec:
    """Describes a cell, module or pack as it is seen at its terminals.

    Args:
        rated_ah: The rated capacity of the whole unit.
        chemistry: "nmc", "nca", "lco", "lmo", "lfp" or "lto".
        series: The number of cells in series.
        v_min: The cut-off voltage of one cell. By default it is typical of the chemistry.
        v_max: The charge voltage of one cell, likewise.

    Example:
        >>> cellgrade.cell_spec(65, "LMO", series=2).v_max
        4.2
    """
    check_given(rated_ah=rated_ah, series=series)
    check_finite(rated_ah=rated_ah, v_min=v_min, v_max=v_max)
    check_whole(series=series)
    return CellSpec.create(float(rated_ah), str(chemistry).lower(), int(series), v_min, v_max)


def grade(
    logs: Sources,
    spec: CellSpec,
    *,
    tested_on: date | str | None = None,
    ocv_method: str = "auto",
    accuracy_percent: float | None = None,
    range_a: float | None = None,
    range_percent: float | None = None,
    column_map: str | None = None,
    pdf: str | Path | None = None,
    serial: str = "unnamed",
) -> Result:
    """Grades one battery from its tests, as `cellgrade grade` does.

    Args:
        logs: A path or a DataFrame, or a list of them.
        spec: The battery, from `cell_spec`.
        tested_on: The date of the tests, such as "2026-05-31". By default it is the date that each log gives.
        ocv_method: "rates", "line", "slow" or "rests". "auto" takes the best that the logs support.
        accuracy_percent: The cycler's current accuracy, as a share of the reading. By default it is 0.5.
        range_a: The full scale of the current range that was used.
        range_percent: The accuracy as a share of that range. By default it is the same as of the reading.
        column_map: As for `read_log`.
        pdf: Where to write an unsigned test report.
        serial: The battery's serial, for that report.

    Returns:
        `grade` (None if it cannot be told), `provisional`, `reasons`, `soh_percent`, `capacity_ah` and more, with the
        tables `discharges`, `criteria`, `cells` and `ocv_curve`.

    Example:
        >>> spec = cellgrade.cell_spec(65, "lmo", series=2)
        >>> result = cellgrade.grade(["examples/leaf-module-20A.csv", "examples/leaf-module-65A.csv"], spec)
        >>> round(result.soh_percent), len(result.discharges)
        (84, 2)
    """
    check_finite(accuracy_percent=accuracy_percent, range_a=range_a, range_percent=range_percent)
    spec, accuracy = checked_spec(spec), CurrentAccuracy.stated(accuracy_percent, range_percent, range_a)
    files, stated_on = as_files(logs), _as_date(tested_on)
    read = [checked_log(file, column_map, spec) for file in files]
    with holds_in_errors(read):
        figures = judge(_case(read, spec, stated_on, ocv_method, accuracy), Rules()).as_json()
    if pdf:
        from reports.document import render_test_report

        identity = {
            "serial": serial,
            "type": f"{spec.chemistry.upper()} {spec.rated_ah:g} Ah",
            "chemistry": spec.chemistry,
            "rated_capacity_ah": spec.rated_ah,
            "series": spec.series,
        }
        evidence = [
            {"name": file.name, "format": log.format, "original_sha256": hashlib.sha256(read_file(file)).hexdigest()}
            | {"taken_at": _test(log, stated_on).taken_at}
            for file, log in zip(files, read, strict=True)
        ]
        as_path(pdf).write_bytes(render_test_report(identity=identity, result=figures, evidence=evidence))
    tables = {key: pd.DataFrame(figures[key]) for key in ("discharges", "criteria", "cells")}
    tables["ocv_curve"] = pd.DataFrame(figures["ocv"], columns=["soc_percent", "voltage_v", "low_v", "high_v"])
    return Result(figures, _summary(figures), tables=tables)


def _as_date(day: date | str | None) -> date | None:
    try:
        return None if day is None else datetime.fromisoformat(str(day)).date()
    except ValueError:
        raise InputError(f"`tested_on` must be a date such as 2026-05-31, not {day!r}.") from None


def _cell_text(cell: dict[str, Any]) -> str:
    parts = [cell["finding"]]
    if cell["capacity_ah"] is not None:
        parts.append(f"{cell['capacity_ah']:.3g} ± {cell['capacity_uncertainty_ah']:.2g} Ah")
    if cell["offset_ah"] is not None:
        parts.append(f"{cell['offset_ah']:.2f} Ah short of full")
    if cell["resistance_ohm"] is not None:
        parts.append(f"{1000 * cell['resistance_ohm']:.3g} mΩ")
    return ", ".join(parts)


def _summary(result: dict[str, Any]) -> list[tuple[str, Any]]:
    rows = [
        ("Grade", result["grade"] + " (provisional)" * result["provisional"] if result["grade"] else "cannot tell"),
        ("Capacity", f"{result['capacity_ah']:.4g} Ah"),
        ("SOH", soh_text(result)),
    ]
    if result["simulated"]:
        rows.append(("Data", "simulated"))
    if result["tested_on"]:
        rows.append(("Tested", result["tested_on"]))
    rows += [(f"At {found['c_rate']:.3g}C", f"{found['capacity_ah']:.4g} Ah") for found in result["discharges"]]
    if ocv := result["ocv"]:
        at = min(range(len(ocv["soc_percent"])), key=lambda point: abs(ocv["soc_percent"][point] - 50))
        band = f"{ocv['voltage_v'][at]:.3f} V ({ocv['low_v'][at]:.3f} to {ocv['high_v'][at]:.3f})"
        rows.append((f"OCV at {ocv['soc_percent'][at]:.0f} %", f"{band}, by {ocv['method']}"))
    if peaks := result["dqdv"]["peaks"]:
        rows.append(("dQ/dV peaks", ", ".join(f"{peak['voltage_v']:.3f}" for peak in peaks) + " V"))
    if result["r0_ohm"]:
        r0 = f"{1000 * result['r0_ohm']:.3g} ± {1000 * result['r0_uncertainty_ohm']:.2g} mΩ"
        rows.append(("R0", f"{r0}, {r0_place(result)}"))
    if result["limiting_cell"]:
        rows.append(("Limiting cell", result["limiting_cell"]))
    rows += [(f"Cell {cell['number']}", _cell_text(cell)) for cell in result["cells"] or ()]
    rows += [("Advice", sentence) for sentence in result["cell_advice"]]
    if result["grade"] and result["retest"] and result["criteria"][0]["in_doubt"]:
        rows.append(("For a better grade", result["retest"]))
    return rows + [("Reason", reason) for reason in result["reasons"]]


def _test(log: Log, stated_on: date | None) -> CapacityTest:
    taken_at, dated_by = stated_on or log.started_at, "stated" if stated_on else "file"
    return CapacityTest(
        name=log.series.name,
        taken_at=taken_at.isoformat() if taken_at else "",
        dated_by=dated_by,
        warnings=log.warnings,
        holds=log.holds,
        simulated=log.simulated,
    )


def _case(logs: list[Log], spec: CellSpec, stated_on: date | None, ocv_method: str, accuracy: CurrentAccuracy) -> Case:
    if all(log.started_at for log in logs):
        logs = sorted(logs, key=lambda log: str(log.started_at))
    tests, today, window = [_test(log, stated_on) for log in logs], datetime.now().astimezone().date(), Window.of(spec)
    dated = [test for test in tests if test.taken_at]
    misdated = (misdating(test.name, date.fromisoformat(test.taken_at[:10]), stored_on=today) for test in dated)
    breaches = (breaches_in(log.series.name, extremes_of_test(log.series, spec), window) for log in logs)
    return Case(
        spec=spec,
        judged_on=today.isoformat(),
        analysis=analyse_tests(
            [log.series for log in logs], spec, accuracies=[accuracy] * len(logs), ocv_method=ocv_method
        ),
        evidence=(
            CapacityTests(tuple(tests)),
            Calendar(misdated=tuple(filter(None, misdated))),
            LimitBreaches(tuple(breach for of_log in breaches for breach in of_log)),
        ),
    )
