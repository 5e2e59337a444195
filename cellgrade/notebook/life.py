"""Predicting remaining life, from capacity histories or from an ageing model."""

from functools import partial

from cellgrade.notebook.inputs import (
    Source,
    Sources,
    as_file,
    as_files,
    as_map,
    check_finite,
    check_given,
    check_positive,
    check_soh,
)
from cellgrade.notebook.result import Result, write_csv
from estimation.errors import InputError
from estimation.history.summary import named_warnings, sources_of, summarise
from estimation.life.ageing import MODELS, Duty
from estimation.life.cohort import ENOUGH_PEERS, FEWEST_PEERS, Cohort, Forecast
from estimation.life.fade import Fade
from estimation.life.outlook import END_SOH_PERCENT, outlook_from_model
from grading.deferred import pd
from grading.readers.containers import File, read_file
from grading.readers.fade_tables import fades_of, read_capacities
from grading.readers.vehicle import read_vehicle_log_file

_HEADER = ("serial", "end_cycle", "low", "high", "accelerating", "method")
_CAUTIONS = {
    "trend": f"had under {FEWEST_PEERS} cohort cells to compare with, so their own trend was used, which is indicative",
    None: "have no prediction: too few cohort cells to compare with, and no clear fade of their own",
}


def predict_life(
    capacities: Source, rated_ah: float, *, cohort: "Source | None" = None, end_soh_percent: float = END_SOH_PERCENT
) -> Result:
    """Predicts the cycle at which each battery reaches its end of life, as `cellgrade life TABLE` does.

    Args:
        capacities: A path or a DataFrame with `serial`, `cycle` and `capacity_ah`.
        rated_ah: The rated capacity of each battery.
        cohort: The same table for cells of their type that were aged further. Without it, each battery's own trend
            is extrapolated, which is only indicative.
        end_soh_percent: The SOH at the end of life.

    Returns:
        The table `batteries`, with each `end_cycle` and its interval from `low` to `high`. `save` writes it as CSV.

    Example:
        >>> cycle = np.arange(0, 500, 10)
        >>> fade = pd.DataFrame({"serial": "M1", "cycle": cycle, "capacity_ah": 60 - 0.012 * cycle})
        >>> cellgrade.predict_life(fade, 60, end_soh_percent=80).batteries.end_cycle.tolist()
        [1000]
    """
    check_given(rated_ah=rated_ah)
    check_positive(rated_ah=rated_ah, end_soh_percent=end_soh_percent)
    warnings: list[str] = []
    batteries = _fades(as_file(capacities), rated_ah, warnings)
    aged = [] if cohort is None else _fades(as_file(cohort, "The cohort's DataFrame"), rated_ah, warnings)
    peers = Cohort(aged, end_soh_percent)
    forecasts = [peers.forecast(battery) for battery in batteries]
    rows = [_row(forecast) for forecast in forecasts]
    groups = {text: [each for each in forecasts if each.method == method] for method, text in _CAUTIONS.items()}
    groups[f"had under {ENOUGH_PEERS} cohort cells to compare with, so the interval is rough"] = [
        each for each in forecasts if each.few_peers
    ]
    groups["fade faster than they did"] = [each for each in forecasts if each.accelerating]
    warnings += peers.warnings + [
        f"{len(group)} of {len(forecasts)} batteries {text}: {', '.join(each.serial for each in group[:10])}"
        + (" and more." if len(group) > 10 else ".")
        for text, group in groups.items()
        if group
    ]
    figures = {
        "end_soh_percent": end_soh_percent,
        "batteries": [dict(zip(_HEADER, row, strict=True)) for row in rows],
        "warnings": warnings,
    }
    tables = {"batteries": pd.DataFrame(rows, columns=_HEADER)}
    return Result(figures, [_HEADER, *rows], tables=tables, writer=partial(write_csv, header=_HEADER, rows=rows))


def life_outlook(
    chemistry: str,
    soh_percent: float,
    *,
    age_years: float | None = None,
    usage: "Sources | None" = None,
    rated_ah: float | None = None,
    end_soh_percent: float = END_SOH_PERCENT,
    column_map: str | None = None,
    **duty: float,
) -> Result:
    """Gives an indicative remaining life from an ageing model, as `cellgrade life --soh` does.

    Args:
        chemistry: The battery's chemistry, such as "nmc".
        soh_percent: Its SOH now.
        age_years: Its age.
        usage: Paths or DataFrames of vehicle logs from its first life.
        rated_ah: Its rated capacity, which those logs need.
        end_soh_percent: The SOH at the end of life.
        column_map: As for `history`.
        duty: How it will be used: `cycles_per_day` (1 by default), `depth_percent` (80), `c_rate` (0.5),
            `temperature_c` (25) and `mean_soc_percent` (50).

    Example:
        >>> cool, hot = (cellgrade.life_outlook("nmc", 85, temperature_c=degrees) for degrees in (20, 40))
        >>> cool.years > hot.years
        True
    """
    check_given(soh_percent=soh_percent)
    check_soh(soh_percent=soh_percent)
    check_positive(age_years=age_years, rated_ah=rated_ah, end_soh_percent=end_soh_percent)
    check_finite(**duty)
    if (chemistry := str(chemistry).lower()) not in MODELS:
        raise InputError(f"There is no ageing model for {chemistry!r}: choose one of {', '.join(MODELS)}.")
    logs, used = [], None
    if usage is not None:
        if rated_ah is None:
            raise InputError("Give the battery's `rated_ah`.")
        logs = [
            (file.name, read_vehicle_log_file(file, column_map=as_map(column_map), rated_ah=rated_ah))
            for file in as_files(usage)
        ]
        used = summarise(sources_of([(name, "", log.drive) for name, log in logs], rated_ah), rated_ah)
    outlook = outlook_from_model(
        chemistry, soh_percent, age_years=age_years, usage=used, duty=Duty(**duty), end_soh_percent=end_soh_percent
    )
    warnings = named_warnings((name, log.warnings) for name, log in logs)
    return Result({**outlook, "stress": used["stress"] if used else "unknown", "warnings": warnings})


def _fades(file: File, rated_ah: float, warnings: list[str]) -> list[Fade]:
    return fades_of(read_capacities(read_file(file), file.name, rated_ah, warnings=warnings), rated_ah)


def _row(forecast: Forecast) -> tuple[object, ...]:
    cycles = [None if cycle is None else round(cycle) for cycle in (forecast.end_cycle, forecast.low, forecast.high)]
    return (forecast.serial, *cycles, forecast.accelerating, forecast.method)
