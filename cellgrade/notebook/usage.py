"""Summarising a battery's use from vehicle logs."""

from collections.abc import Mapping, Sequence
from typing import Any

from cellgrade.notebook.inputs import ModelSource, Sources, as_files, as_map, check_given, check_positive
from cellgrade.notebook.models import cell_model
from cellgrade.notebook.result import Result, table_lines
from estimation.errors import InputError
from estimation.history.comparison import compare_soh
from estimation.history.summary import list_trips, named_warnings, sources_of, summarise
from grading.deferred import pd
from grading.readers.vehicle.log import read_vehicle_log_file

_SHOWN = (
    "capacity_ah", "soh_percent", "soh_uncertainty_percent", "soc_source", "charge_source", "bms_soh_percent", "r0_ohm",
    "mean_discharge_c_rate", "peak_discharge_c_rate", "mean_regen_c_rate", "peak_regen_c_rate", "fast_charge_share",
    "hours", "trip_count", "throughput_ah", "equivalent_cycles", "stress",
)  # fmt: skip
_PER_PART = ("hours", "mean_discharge_c_rate", "mean_regen_c_rate", "discharged_ah", "stress")


def history(
    logs: Sources,
    rated_ah: float,
    *,
    routes: str | Sequence[str] = "",
    model: ModelSource | None = None,
    age_years: float | None = None,
    bench_soh_percent: float | None = None,
    bench_uncertainty_percent: float | None = None,
    trips: bool = True,
    column_map: str | None = None,
) -> Result:
    """Summarises how a battery was used in its vehicle, as `cellgrade history` does.

    Args:
        logs: A path or a DataFrame, or a list of them. Each needs a time and a current.
        rated_ah: The rated capacity of the whole pack.
        routes: A label for all the logs, or one for each.
        model: A model of the pack, or the path of its file, to judge the SOH by the voltage.
        age_years: The time in service, to say how much of it the logs cover.
        bench_soh_percent: A measured SOH to compare with.
        bench_uncertainty_percent: Its 95 % uncertainty.
        trips: False leaves the table of trips empty, which is quicker for years of logs.
        column_map: As for `read_log`, and it may also name the `soc`.

    Returns:
        `soh_percent`, `throughput_ah`, C-rates, `stress` and more, with the tables `trips`, `routes` and `logs`.

    Example:
        >>> drive = pd.DataFrame({"time_s": range(3601), "current_a": -30, "soc_percent": np.linspace(90, 30, 3601)})
        >>> usage = cellgrade.history(drive, rated_ah=60)
        >>> round(usage.capacity_ah), len(usage.trips)
        (50, 1)
    """
    check_given(rated_ah=rated_ah)
    check_positive(
        rated_ah=rated_ah,
        age_years=age_years,
        bench_soh_percent=bench_soh_percent,
        bench_uncertainty_percent=bench_uncertainty_percent,
    )
    files = as_files(logs)
    labels = [routes] * len(files) if isinstance(routes, str) else routes
    if len(labels) != len(files):
        raise InputError(f"Give `routes` once, or once for each of the {len(files)} logs.")
    cell = None if model is None else cell_model(model)
    names = [file.name for file in files]
    read = [read_vehicle_log_file(file, column_map=as_map(column_map), rated_ah=rated_ah) for file in files]
    sources = sources_of(list(zip(names, labels, [log.drive for log in read], strict=True)), rated_ah, cell)
    usage = summarise(sources, rated_ah, age_years and 365.25 * age_years)
    comparison = compare_soh(usage, bench_soh_percent, bench_uncertainty_percent)
    warnings: list[str] = [*named_warnings(zip(names, (log.warnings for log in read), strict=True))]
    warnings += usage["warnings"] + comparison["disagreements"]
    warnings += [f"No {key}: {why}" for key, why in usage["unavailable"].items() if key != "bms_soh_percent"]
    warnings += [
        figure["note"] for figure in comparison["sources"] if figure["source"] == "log" and usage["soc_source"] == "bms"
    ]
    figures: dict[str, Any] = {
        **usage,
        "logs": [
            {"name": name, "format": log.format, "rows": len(log.drive)} for name, log in zip(names, read, strict=True)
        ],
        "trips": list_trips(sources, rated_ah) if trips else [],
        "soh_comparison": comparison,
        "warnings": list(dict.fromkeys(warnings)),
    }
    rows = [(key, figures[key]) for key in _SHOWN]
    rows += [(f"share_of_time_{key}", share) for key, share in usage["time_shares"].items()]
    rows += [("coverage_percent", usage["coverage"]["percent"])]
    rows += [("combined_soh_percent", comparison["combined_soh_percent"])]
    tables = {key: pd.DataFrame(figures[key]) for key in ("trips", "routes", "logs")}
    return Result(figures, rows, part_lines(usage["routes"], ("route", "trip_count")), tables)


def part_lines(parts: Sequence[Mapping[str, Any]], naming: tuple[str, ...]) -> list[str]:
    """A printed table of trips or of routes, which begins with the `naming` columns and ends with an empty line."""
    keys = (*naming, *_PER_PART)
    return [*table_lines([keys, *([part[key] for key in keys] for part in parts)]), ""] if parts else []
