"""Making, loading and exporting equivalent-circuit models."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cellgrade.notebook import inputs
from cellgrade.notebook.inputs import (
    ModelSource,
    Source,
    Sources,
    check_finite,
    check_given,
    check_positive,
    check_soh,
    check_temperature,
    check_whole,
)
from cellgrade.notebook.logs import checked_log, checked_spec
from cellgrade.notebook.result import Result, write_text
from estimation.cell import typical
from estimation.cell.ages import with_ages
from estimation.cell.files import from_json, to_json
from estimation.cell.logged_pulses import logged_pulses
from estimation.cell.model import CellModel
from estimation.cell.packs import Pack, compose
from estimation.cell.resistances import ratings
from estimation.cell.tables import REFERENCE_C
from estimation.cell.thevenin import export_notes, thevenin_parameters
from estimation.errors import InputError
from estimation.plain import plain
from estimation.series import Series
from estimation.spec import CellSpec
from grading.deferred import pd
from grading.readers.profiles import read_pack_file


def fit(
    logs: Sources,
    spec: CellSpec,
    *,
    rc_pairs: int = 2,
    diffusion: bool = True,
    temperatures_c: float | Sequence[float] | None = None,
    cycles: float | None = None,
    earlier: ModelSource | None = None,
    column_map: str | None = None,
) -> Result:
    """Fits an equivalent-circuit model to one battery's tests of any kind, as `cellgrade fit` does.

    Args:
        logs: A path or a DataFrame, or a list of them.
        spec: The battery, from `cell_spec`.
        rc_pairs: 1 or 2.
        diffusion: False fits the RC ladder alone.
        temperatures_c: For logs that hold no temperature: one for all, or one for each.
        cycles: The battery's age, for OCV tables over age.
        earlier: A model of the same battery, whose OCV tables at other ages are kept. It needs `cycles`.
        column_map: As for `read_log`.

    Returns:
        The model, with the tables `logs` (the residual of each), `ratings` and `pulses`. `save` writes the model file.

    Example:
        >>> spec = cellgrade.cell_spec(65, "lmo", series=2)
        >>> model = cellgrade.fit("examples/leaf-module-65A.csv", spec, rc_pairs=1, diffusion=False)
        >>> bool(model.logs.rms_v.max() < 0.02)
        True
        >>> model.save("module.json")
    """
    from estimation.cell.fitting import fit_model

    check_finite(cycles=cycles)
    if (cycles or 0) < 0 or (earlier is not None and cycles is None):
        raise InputError("`cycles` must be 0 or more, and `earlier` needs it.")
    earlier_model = None if earlier is None else cell_model(earlier)
    read = [checked_log(file, column_map, checked_spec(spec)) for file in inputs.as_files(logs)]
    series = _with_temperatures([log.series for log in read], temperatures_c)
    model = fit_model(series, spec, rc_pairs, diffusion=diffusion)
    if cycles is not None:
        model = with_ages(model, cycles, earlier_model)
    figures = plain(
        {
            "capacity_ah": model.capacity_ah,
            **model.fit,
            "thermal": model.thermal,
            "diffusion": model.diffusion,
            "ratings": ratings(model),
            "pulses": logged_pulses(series, spec, model.capacity_ah),
            "warnings": [*(note for log in read for note in (*log.warnings, *log.holds)), *model.fit["warnings"]],
        }
    )
    tables = {key: pd.DataFrame(figures[key]) for key in ("logs", "ratings", "pulses")}
    return Result(figures, list(_summary(figures)), tables=tables, model=model, writer=partial(_save, model))


def typical_model(spec: CellSpec, *, soh_percent: float = 100.0, r0_ohm: float | None = None) -> Result:
    """Makes a model that is typical of a chemistry, for use where there is no test to fit.

    Args:
        spec: The battery, from `cell_spec`.
        soh_percent: Its capacity, as a share of the rated one.
        r0_ohm: The whole unit's ohmic resistance at half charge and 25 °C. By default it follows from size and SOH.

    Example:
        >>> cellgrade.typical_model(cellgrade.cell_spec(60, "nmc"), soh_percent=80).capacity_ah
        48.0
    """
    check_given(soh_percent=soh_percent)
    check_soh(soh_percent=soh_percent)
    check_positive(r0_ohm=r0_ohm)
    return _model_result(typical.typical_model(checked_spec(spec), soh_percent, r0_ohm))


def load_model(path: str | Path, *, cycles: float | None = None) -> Result:
    """Opens a model file.

    Args:
        path: A file that `cellgrade fit` or a model's `save` wrote.
        cycles: The age at which to read the model's OCV tables. It must lie within the ages that were fitted.

    Example:
        >>> cellgrade.typical_model(cellgrade.cell_spec(60, "lfp")).save("cell.json")
        >>> cellgrade.load_model("cell.json").chemistry
        'lfp'
    """
    check_finite(cycles=cycles)
    model = cell_model(file := inputs.as_path(path))
    if cycles is not None:
        ages = model.ocv.shift.cycles if model.ocv.shift else [model.ocv.cycles]
        if not ages[0] <= cycles <= ages[-1]:
            raise InputError(f"{file.name} has OCV tables from {ages[0]:g} to {ages[-1]:g} cycles only.")
        model = model.at_age(cycles)
    return _model_result(model)


def build_pack(
    model: ModelSource, series: int = 1, parallel: int = 1, *, cells: "Source | None" = None, connection_ohm: float = 0
) -> Result:
    """Makes the model of a pack from the model of one of its batteries.

    Args:
        model: A model, or the path of its file.
        series: The number of equal batteries in series.
        parallel: The number of equal batteries in parallel.
        cells: Instead of those two, a table of unequal batteries: `group` from 1, `capacity_ah`, and optionally
            `resistance_ohm` and `imbalance_percent`. Such a pack serves `simulate`, `runtime` and `impedance` only.
        connection_ohm: The resistance in series with each battery.

    Example:
        >>> cell = cellgrade.typical_model(cellgrade.cell_spec(60, "nmc"))
        >>> pack = cellgrade.build_pack(cell, cells=pd.DataFrame({"group": [1, 2, 3], "capacity_ah": [58, 51, 57]}))
        >>> cellgrade.runtime(pack, current_a=30).limiting_group
        2
    """
    check_whole(series=series, parallel=parallel)
    check_finite(connection_ohm=connection_ohm)
    if cells is None:
        return _model_result(compose(cell_model(model), int(series), int(parallel), connection_ohm))
    if (series, parallel) != (1, 1):
        raise InputError("`cells` sets the pack's shape: drop `series` and `parallel`.")
    warnings: list[str] = []
    pack = read_pack_file(inputs.as_file(cells), cell_model(model), connection_ohm, warnings)
    return Result(dict(zip(("series", "parallel"), pack.capacity_ah.shape, strict=True), warnings=warnings), model=pack)


def save_pybamm(model: ModelSource, path: str | Path, *, temperature_c: float = REFERENCE_C) -> list[str]:
    """Writes a model as the parameters of PyBaMM's Thevenin model, and returns notes on what that form leaves out.

    Args:
        model: A model, or the path of its file.
        path: The JSON file to write.
        temperature_c: The initial and ambient temperature.

    Example:
        >>> notes = cellgrade.save_pybamm(cellgrade.typical_model(cellgrade.cell_spec(60, "nmc")), "thevenin.json")
    """
    check_temperature(temperature_c=temperature_c)
    cell = cell_model(model)
    write_text(json.dumps(thevenin_parameters(cell, temperature_c)), inputs.as_path(path))
    return export_notes(cell)


def cell_model(model: ModelSource) -> CellModel:
    return inputs.as_model(model, CellModel, from_json, "the model of one battery or of equal ones")


def cell_or_pack(model: ModelSource) -> CellModel | Pack:
    return inputs.as_model(model, CellModel | Pack, from_json, "the model of a battery or of a pack")


def _model_result(model: CellModel) -> Result:
    figures = {"capacity_ah": model.capacity_ah, **plain(model.spec), "warnings": []}
    return Result(figures, model=model, writer=partial(_save, model))


def _save(model: CellModel, path: Path) -> None:
    write_text(to_json(model), path)


def _with_temperatures(logs: list[Series], temperatures_c: float | Sequence[float] | None) -> list[Series]:
    if temperatures_c is None:
        return logs
    if len(stated_c := np.ravel(temperatures_c).tolist()) not in (1, len(logs)):
        raise InputError(
            f"`temperatures_c` has {len(stated_c)} values for {len(logs)} files: give one, or one per file."
        )
    for temperature_c in stated_c:
        check_temperature(temperatures_c=temperature_c)
    return [
        replace(log, ambient_c=np.full(len(log), float(temperature_c)))
        for log, temperature_c in zip(logs, np.resize(stated_c, len(logs)), strict=True)
    ]


def _summary(result: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Model", result["method"]
    yield "Capacity", f"{result['capacity_ah']:.4g} Ah"
    for log in result["logs"]:
        yield f"Residual, {log['name']}", f"{1000 * log['rms_v']:.1f} mV RMS"
    for table in result["parameters"]:
        middle = table["soc_percent"].index(50)
        for name, uncertainty in table["uncertainty"].items():
            reasons = [
                one["reason"] for one in table["unresolved"] if one["parameter"] == name and 50 in one["soc_percent"]
            ]
            shown = f"unresolved: {reasons[0]}" if reasons else f"{table[name][middle]:.3g} ± {uncertainty[middle]:.2g}"
            yield f"{name} at 50 %, {table['temperature_c']:g} °C", shown
    rating = next(row for row in result["ratings"] if row["soc_percent"] == 50)
    yield "10 s resistance", f"{1000 * rating['dcr_10s_ohm']:.3g} mΩ"
    yield "Two-tier resistance", f"{1000 * rating['dcr_two_tier_ohm']:.3g} mΩ"
    beyond = " (beyond the tested current)" if rating["beyond_tested_current"] else ""
    yield "10 s discharge power", f"{rating['discharge_power_w']:.4g} W{beyond}"
