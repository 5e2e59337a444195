"""Estimating SOH from a short test, by a model that was trained on cells with a measured capacity."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from cellgrade.notebook.inputs import ModelSource, Source, as_file, as_model, check_positive, check_soh
from cellgrade.notebook.result import Result, write_csv, write_text
from cellgrade.notebook.screening_estimates import corrected, estimate_tests, read_tests
from estimation.errors import InputError
from estimation.json_text import parse_json
from estimation.plain import plain
from estimation.screening.curve_model import CurveModel, cross_validate_curves, train_on_curves
from estimation.screening.documents import model_from_document
from estimation.screening.model import Model, train, usable_for_training
from estimation.screening.references import FEWEST_REFERENCES
from estimation.screening.validation import ACCURACY_LABELS, Accuracy, learning_curve
from grading.deferred import pd
from grading.readers.containers import File
from grading.readers.curve_tables import read_curve_table
from grading.readers.plain import read_table_file
from grading.readers.pulse_tables import read_pulse_table

SOH_LIMITS_PERCENT = (80, 70, 60)


@dataclass(frozen=True)
class _Trained:
    model: Model | CurveModel
    tests: int
    cells: int
    learning_curve: list[Accuracy]


def train_screening(
    tests: Source, *, minutes: float | None = None, soh_limits_percent: Sequence[float] = SOH_LIMITS_PERCENT
) -> Result:
    """Trains a screening model and cross-validates it by cell, as `cellgrade screen train` does.

    Args:
        tests: A path or a DataFrame with `serial`, `rated_ah`, the measured `capacity_ah` and optionally `acir_ohm`.
            A pulse test is one row, with `U1` to `U21`. A curve has a row for each sample, with `time_s`, `current_a`,
            `voltage_v` and, if a cell has several curves, `test`.
        minutes: For curves, the length of the segments that will be screened.
        soh_limits_percent: The limits between grades, for the share of tests that the model settles.

    Returns:
        The model, its accuracy on held-out cells, and the table `learning_curve`. `save` writes the model file.

    Example:
        >>> spec, load = cellgrade.cell_spec(60, "nmc"), pd.DataFrame({"time_s": range(0, 1800, 15), "current_a": -60})
        >>> def curve(soh):
        ...     samples = cellgrade.simulate(cellgrade.typical_model(spec, soh_percent=soh), load).samples
        ...     return samples.assign(serial=f"C{soh}", rated_ah=60, capacity_ah=0.6 * soh)
        >>> model = cellgrade.train_screening(pd.concat(map(curve, range(70, 100, 2))), minutes=20)
        >>> model.training_cells
        15
    """
    check_positive(minutes=minutes)
    for limit in soh_limits_percent:
        check_soh(soh_limits_percent=limit)
    file, limits, warnings = as_file(tests), list(soh_limits_percent), list[str]()
    trained = _train_on_curves(file, minutes, limits, warnings) if minutes else _train_on_pulses(file, limits, warnings)
    model, curve = trained.model, trained.learning_curve
    if len(model.ratings_ah) > 1:
        warnings.append("The table holds several rated capacities. A model for each battery type is more accurate.")
    summary = {
        **plain(curve[-1]),
        "training_cells": trained.cells,
        "uses_acir": model.uses_acir,
        "learning_curve": plain(curve),
    }
    return Result(
        summary | {"warnings": warnings},
        [(label, *(getattr(point, key) for point in curve)) for key, label in ACCURACY_LABELS.items()],
        [f"Trained on {trained.tests} tests of {trained.cells} cells. On held-out cells, in five folds:"],
        {"learning_curve": pd.DataFrame(summary["learning_curve"])},
        model,
        partial(write_text, json.dumps(model.to_document() | {"held_out": summary})),
    )


def screen(model: ModelSource, tests: Source, *, reference: "Source | None" = None) -> Result:
    """Estimates each test's SOH with a 90 % interval, as `cellgrade screen predict` does.

    Args:
        model: A model from `train_screening`, or the path of its file.
        tests: A path or a DataFrame, as for training. Its `capacity_ah` is not read.
        reference: The same table for a few cells with a measured capacity that were tested along with these. The
            estimates are corrected for the bias that they show.

    Returns:
        The table `estimates`, with `soh_percent`, `low` and `high`, which `save` writes as CSV. A test that is unlike
        the training tests has none of these, and the reason is in `declined`.

    Example:
        >>> spec, load = cellgrade.cell_spec(60, "nmc"), pd.DataFrame({"time_s": range(0, 1800, 15), "current_a": -60})
        >>> def curve(soh):
        ...     samples = cellgrade.simulate(cellgrade.typical_model(spec, soh_percent=soh), load).samples
        ...     return samples.assign(serial=f"C{soh}", rated_ah=60, capacity_ah=0.6 * soh)
        >>> model = cellgrade.train_screening(pd.concat(map(curve, range(70, 100, 2))), minutes=20)
        >>> cellgrade.screen(model, curve(85)).estimates.soh_percent.round().tolist()
        [85.0]
    """
    warnings: list[str] = []
    trained = as_model(model, Model | CurveModel, _parse_model, "a model from train_screening")
    read = read_tests(trained, as_file(tests), warnings, labelled=False)
    found = estimate_tests(trained, read)
    estimates, of_references = found.estimates, {}
    if reference is not None:
        estimates, correction = corrected(trained, read, found, as_file(reference, "The reference DataFrame"), warnings)
        bias_points = round(correction.bias_points, 3) if correction.cells >= FEWEST_REFERENCES else None
        of_references = {"reference_cells": correction.cells, "bias_points": bias_points}
    header = ["serial", "soh_percent", "low", "high", "declined"]
    rows = [
        [serial, one.soh_percent, one.low, one.high, one.declined]
        for serial, one in zip(found.serials, estimates, strict=True)
    ]
    declined = [f"{serial}: {reason}" for serial, *_, reason in rows if reason]
    if found.test_names is not None:
        header, rows = [*header, "test"], [[*row, name] for row, name in zip(rows, found.test_names, strict=True)]
    warnings += [f"Declined rows need a capacity test. The first is {declined[0]}"] if declined else []
    figures = {"rows": len(rows), "declined": len(declined), **of_references, "warnings": list(dict.fromkeys(warnings))}
    table = pd.DataFrame(rows, columns=header).astype(dict.fromkeys(("soh_percent", "low", "high"), float))
    return Result(figures, tables={"estimates": table}, writer=partial(write_csv, header=header, rows=rows))


def _train_on_pulses(file: File, limits: list[float], warnings: list[str]) -> _Trained:
    try:
        tests = read_pulse_table(file, labelled=True, warnings=warnings)
    except InputError as error:
        if read_table_file(file).find("time_s"):
            raise InputError(f"{file.name} holds curves: say with `minutes` how long a segment is.") from error
        raise
    usable = tests.take(usable_for_training(tests))
    if skipped := len(tests) - len(usable):
        warnings.append(f"Rows left out for want of a capacity or of voltages that follow the pulses: {skipped}.")
    try:
        return _Trained(train(usable), len(usable), usable.cell_count, learning_curve(usable, limits))
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from error


def _train_on_curves(file: File, minutes: float, limits: list[float], warnings: list[str]) -> _Trained:
    tests = read_curve_table(file, labelled=True, warnings=warnings)
    usable = [test for test in tests if test.soh_percent > 0 and test.sweeps]
    if skipped := len(tests) - len(usable):
        warnings.append(f"Tests left out for want of a capacity or of a constant current: {skipped}.")
    try:
        model = train_on_curves(usable, minutes)
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from error
    accuracy = cross_validate_curves(usable, minutes, limits)
    return _Trained(model, len(usable), len({test.serial for test in usable}), [accuracy])


def _parse_model(content: bytes, name: str) -> Model | CurveModel:
    try:
        return model_from_document(parse_json(content))
    except InputError as error:
        raise InputError(f"{name} is {error}.") from error
    except ValueError as error:
        raise InputError(f"{name} is not a screening model: it is not valid JSON.") from error
