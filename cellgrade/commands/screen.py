import argparse
import json
from dataclasses import astuple
from pathlib import Path

from cellgrade.commands.arguments import add_json, positive_number
from cellgrade.commands.output import report, write_csv
from estimation.errors import InputError
from estimation.plain import plain
from estimation.screening.model import Model, train, usable_for_training
from estimation.screening.validation import ACCURACY_LABELS, learning_curve
from grading.readers.pulse_tables import read_pulse_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(metavar="ACTION", required=True)
    training = actions.add_parser("train", help="learn from cells that had both a pulse test and a capacity test")
    training.add_argument("table", type=Path, help="serial, rated_ah, capacity_ah, U1 to U21, optionally acir_ohm")
    training.add_argument("--out", type=Path, required=True, help="write the model here, as JSON")
    training.add_argument(
        "--limits",
        type=lambda text: [positive_number(limit) for limit in text.split(",")],
        default=[80, 70, 60],
        metavar="80,70,60",
        help="the SOH limits between grades, for the share of tests settled",
    )
    training.set_defaults(action=_train)
    predicting = actions.add_parser("predict", help="estimate SOH with a 90 %% interval")
    predicting.add_argument("table", type=Path, help="serial, U1 to U21, optionally rated_ah and acir_ohm")
    predicting.add_argument("--model", type=Path, required=True)
    predicting.add_argument("--out", type=Path, required=True, help="write a row for each row of the table here")
    predicting.set_defaults(action=_predict)
    for action in (training, predicting):
        add_json(action)


def _train(args: argparse.Namespace) -> None:
    warnings: list[str] = []
    tests = read_pulse_table(args.table, labelled=True, warnings=warnings)
    usable = tests.take(usable_for_training(tests))
    try:
        model = train(usable)
    except InputError as error:
        raise InputError(f"{args.table.name}: {error}") from error
    curve = learning_curve(usable, args.limits)
    if skipped := len(tests) - len(usable):
        warnings.append(f"Rows left out for want of a capacity or of voltages that follow the pulses: {skipped}.")
    if len(model.ratings_ah) > 1:
        warnings.append("The table holds several rated capacities. A model for each battery type is more accurate.")
    summary = {
        **plain(curve[-1]),
        "training_cells": usable.cell_count,
        "uses_acir": model.with_acir is not None,
        "learning_curve": plain(curve),
    }
    args.out.write_text(json.dumps(model.to_document() | {"held_out": summary}))
    rows = [(label, *(getattr(point, key) for point in curve)) for key, label in ACCURACY_LABELS.items()]
    if not args.json:
        print(f"Trained on {len(usable)} tests of {usable.cell_count} cells. On held-out cells, in five folds:")
    report(args, summary | {"warnings": warnings}, rows)


def _load(path: Path) -> Model:
    try:
        return Model.from_document(json.loads(path.read_bytes()))
    except InputError as error:
        raise InputError(f"{path.name} is {error}.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path.name} is not a screening model: it is not valid JSON.") from error


def _predict(args: argparse.Namespace) -> None:
    warnings: list[str] = []
    model, tests = _load(args.model), read_pulse_table(args.table, labelled=False, warnings=warnings)
    rows = [(str(serial), *astuple(found)) for serial, found in zip(tests.serials, model.predict(tests), strict=True)]
    write_csv(args.out, ("serial", "soh_percent", "low", "high", "declined"), rows)
    declined = [f"{serial}: {reason}" for serial, *_, reason in rows if reason]
    warnings += [f"Declined rows need a capacity test. The first is {declined[0]}"] if declined else []
    report(args, {"rows": len(rows), "declined": len(declined), "warnings": warnings})


def run(args: argparse.Namespace) -> None:
    args.action(args)
