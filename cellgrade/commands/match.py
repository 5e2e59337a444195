import argparse
from pathlib import Path

import numpy as np

from cellgrade.commands.arguments import add_json, finite_number, positive_number
from cellgrade.commands.output import report, write_csv
from estimation.cell.files import from_json
from estimation.cell.model import CellModel
from estimation.cell.typical import typical_model
from estimation.errors import InputError
from estimation.matching.description import describe
from estimation.matching.matcher import match
from estimation.matching.stock import Stock, Tolerances
from estimation.plain import plain
from estimation.spec import CHEMISTRIES, CellSpec
from grading.readers.stock_tables import read_stock_table

# For each tolerance: its flag, and the column that it limits.
_TOLERANCES = {
    "capacity_percent": ("--capacity-spread", "capacity_ah"),
    "resistance_percent": ("--resistance-spread", "resistance_ohm"),
    "self_discharge_points": ("--self-discharge-spread", "self_discharge_percent"),
    "grade_steps": ("--grade-spread", "grade_rank"),
    "outlook_percent": ("--outlook-spread", "remaining_cycles"),
}
_COLUMNS = {
    "pack": "Pack",
    "capacity_ah": "Capacity (Ah)",
    "usable_wh": "Usable (Wh)",
    "limiting_group": "Limiting group",
    "resistance_ohm": "Resistance (ohm)",
}
_MOST_ROWS_SHOWN = 20


def _count(text: str) -> int:
    value = positive_number(text)
    if not value.is_integer() or value > 1e6:
        raise argparse.ArgumentTypeError(f"{text} is not a whole number up to a million")
    return int(value)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    optional = "resistance_ohm, self_discharge_percent, grade, remaining_cycles"
    parser.add_argument("table", type=Path, help=f"serial, capacity_ah, and optionally {optional}")
    parser.add_argument("--series", type=_count, required=True, help="parallel groups in a pack")
    parser.add_argument("--parallel", type=_count, required=True, help="cells in a group")
    parser.add_argument("--out", type=Path, required=True, help="write the pick list here")
    parser.add_argument("--leftovers", type=Path, help="write each unused cell here, with the reason")
    parser.add_argument("--packs", type=_count, help="build no more than this many")
    limits = parser.add_argument_group("tolerances", "How far a pack's highest may exceed its lowest. Default: any.")
    for name, (flag, _) in _TOLERANCES.items():
        limits.add_argument(flag, dest=name, type=finite_number, metavar=name.rpartition("_")[2].upper())
    energy = parser.add_mutually_exclusive_group()
    energy.add_argument("--model", type=Path, help="a cell model from `cellgrade fit`, to predict usable energy")
    energy.add_argument("--chemistry", type=str.lower, choices=CHEMISTRIES, help="or a typical cell of this chemistry")
    add_json(parser)


def _cell_model(args: argparse.Namespace, stock: Stock) -> CellModel | None:
    if args.model:
        return from_json(args.model.read_bytes(), args.model.name)
    if args.chemistry:
        return typical_model(CellSpec.create(float(np.median(stock.capacity_ah)), args.chemistry))
    return None


def run(args: argparse.Namespace) -> None:
    table = read_stock_table(args.table)
    serials, stock = table.serials, table.stock
    for name, (flag, column) in _TOLERANCES.items():
        if getattr(args, name) is not None and getattr(stock, column) is None:
            raise InputError(f"{args.table.name} has no column {column.removesuffix('_rank')!r}, which {flag} needs.")
    tolerances, model = Tolerances(**{name: getattr(args, name) for name in _TOLERANCES}), _cell_model(args, stock)
    found = match(stock, args.series, args.parallel, tolerances, most_packs=args.packs, barred=table.barred)
    packs = [{"pack": number} | plain(describe(stock, pack, model)) for number, pack in enumerate(found.packs, 1)]
    picks = [
        (serials[cell], number, group + 1)
        for number, pack in enumerate(found.packs, 1)
        for (group, _), cell in np.ndenumerate(pack)
    ]
    leftovers = [{"serial": serials[cell], "reason": reason} for cell, reason in found.leftovers.items()]
    write_csv(args.out, ("serial", "pack", "group"), picks)
    if args.leftovers:
        write_csv(args.leftovers, ("serial", "reason"), (list(left.values()) for left in leftovers))

    warnings = [f"Pack {pack['pack']}: {warning}" for pack in packs for warning in pack["warnings"]]
    if len(warnings) > 3:
        warnings[3:] = [f"There are {len(warnings) - 3} more like these. Set --capacity-spread or --resistance-spread."]
    if not packs:
        warnings.append("No pack could be built.")
    elif model is None:
        warnings.append("Usable energy is not predicted: give --model or --chemistry.")
    if not args.json:
        print(f"Packs of {args.series}S{args.parallel}P: {len(packs)}. Cells left over: {len(leftovers)}.")
        for left in leftovers[:5]:
            print(f"  {left['serial']}: {left['reason']}")
        if len(packs) > _MOST_ROWS_SHOWN or len(leftovers) > 5:
            print("Only the first are shown; --json gives all.")
    rows = [list(_COLUMNS.values()), *([pack[key] for key in _COLUMNS] for pack in packs[:_MOST_ROWS_SHOWN])]
    result = {"packs": packs, "leftovers": leftovers, "tolerances": tolerances, "warnings": table.warnings + warnings}
    report(args, result, rows if packs else [])
