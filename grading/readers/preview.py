"""What a file holds, as plain data for the command line, the API and the upload page."""

from contextlib import suppress
from typing import Any

import numpy as np

from estimation.errors import InputError
from estimation.plain import plain
from estimation.spec import CellSpec, check_voltage_range
from grading.readers.log import Log, log_tables, read_log, tried_map


def summarise(log: Log) -> dict[str, Any]:
    """A log's format, extent and charge as plain data. Its holds are listed apart from its warnings."""
    series = log.series
    moved = np.diff(series.charge_ah())
    return plain(
        {
            "format": log.format,
            "rows": log.rows,
            "started_at": log.started_at and log.started_at.isoformat(timespec="seconds"),
            "duration_s": series.time_s[-1] - series.time_s[0],
            "voltage_min_v": series.voltage_v.min(),
            "voltage_max_v": series.voltage_v.max(),
            "current_max_a": np.abs(series.current_a).max(),
            "discharged_ah": np.maximum(-moved, 0).sum() + log.cancelled_ah,
            "charged_ah": np.maximum(moved, 0).sum() + log.cancelled_ah,
            "charge_source": log.charge_source,
            "columns": log.columns,
            "cell_taps": 0 if series.cell_voltages_v is None else series.cell_voltages_v.shape[1],
            "ignored_columns": log.ignored_columns,
            "warnings": list(log.warnings),
            "holds": list(log.holds),
        }
    )


def preview(content: bytes, name: str, *, column_map: str = "", spec: CellSpec | None = None) -> dict[str, Any]:
    """The summary or the error, and either way the start of the table for choosing its columns."""
    found: dict[str, Any] = {
        "name": name,
        "summary": None,
        "error": None,
        "labels": [],
        "first_rows": [],
        "suggested_map": "",
    }
    try:
        log = read_log(content, name, column_map=column_map, spec=spec)
        found["summary"] = summarise(log)
        if spec:
            check_voltage_range(log.series, spec)
    except InputError as error:
        found["error"] = str(error)
    with suppress(InputError):
        table = log_tables(content, name)[0]
        found |= {"labels": table.labels, "first_rows": table.first_rows()[:8], "suggested_map": tried_map(table)}
    return found
