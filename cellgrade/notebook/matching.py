"""Building packs from graded cells."""

from functools import partial

import numpy as np

from cellgrade.notebook.inputs import ModelSource, Source, as_file, check_finite, check_positive, check_whole
from cellgrade.notebook.models import cell_model
from cellgrade.notebook.result import Result, write_csv
from estimation.cell.typical import typical_model
from estimation.errors import InputError
from estimation.matching import matcher
from estimation.matching.description import describe
from estimation.matching.stock import Tolerances
from estimation.plain import plain
from estimation.spec import CellSpec
from grading.deferred import pd
from grading.listing import abridged_sentences
from grading.readers.stock_tables import read_stock_table

_COLUMN_OF_TOLERANCE = {
    "capacity_percent": "capacity_ah",
    "resistance_percent": "resistance_ohm",
    "self_discharge_points": "self_discharge_percent",
    "grade_steps": "grade_rank",
    "outlook_percent": "remaining_cycles",
}
_COLUMNS = {
    "pack": "Pack",
    "capacity_ah": "Capacity (Ah)",
    "usable_wh": "Usable (Wh)",
    "limiting_group": "Limiting group",
    "resistance_ohm": "Resistance (ohm)",
}
_MOST_ROWS_SHOWN = 20
_PICK_COLUMNS = ("serial", "pack", "group")


def match(
    cells: Source,
    series: int,
    parallel: int,
    *,
    most_packs: int | None = None,
    model: ModelSource | None = None,
    chemistry: str | None = None,
    **tolerances: float | None,
) -> Result:
    """Builds balanced packs from graded cells, as `cellgrade match` does. No cell graded recycle is used.

    Args:
        cells: A path or a DataFrame with `serial` and `capacity_ah`, and optionally `resistance_ohm`,
            `self_discharge_percent`, `grade` and `remaining_cycles`.
        series: The number of parallel groups in a pack.
        parallel: The number of cells in a group.
        most_packs: Build no more than this many.
        model: A model of the cell, or the path of its file, to predict the usable energy.
        chemistry: Instead of a model, use a typical cell of this chemistry.
        tolerances: How far a pack's highest value may exceed its lowest: `capacity_percent`, `resistance_percent`,
            `self_discharge_points`, `grade_steps` and `outlook_percent`. By default there is no limit.

    Returns:
        The tables `picks` (each cell's pack and group), `packs` and `leftovers`. `save` writes the picks as CSV.

    Example:
        >>> cells = pd.DataFrame({"serial": list("ABCDE"), "capacity_ah": [50, 51, 52, 53, 40]})
        >>> packs = cellgrade.match(cells, series=2, parallel=2, capacity_percent=10)
        >>> packs.packs.capacity_ah.tolist(), packs.leftovers.serial.tolist()
        ([103.0], ['E'])
    """
    check_whole(series=series, parallel=parallel, most_packs=most_packs)
    check_positive(most_packs=most_packs)
    check_finite(**tolerances)
    table = read_stock_table(file := as_file(cells))
    serials, stock = table.serials, table.stock
    for name, column in _COLUMN_OF_TOLERANCE.items():
        if tolerances.get(name) is not None and getattr(stock, column) is None:
            raise InputError(f"{file.name} has no column {column.removesuffix('_rank')!r}, which `{name}` needs.")
    limits = Tolerances(**tolerances)  # type: ignore[arg-type]
    cell = None if model is None else cell_model(model)
    if chemistry and cell is None:
        cell = typical_model(CellSpec.create(float(np.median(stock.capacity_ah)), chemistry.lower()))
    found = matcher.match(stock, int(series), int(parallel), limits, most_packs=most_packs, barred=table.barred)
    packs = [{"pack": number} | plain(describe(stock, pack, cell)) for number, pack in enumerate(found.packs, 1)]
    picks = [
        (serials[row], number, group + 1)
        for number, pack in enumerate(found.packs, 1)
        for (group, _), row in np.ndenumerate(pack)
    ]
    leftovers = [{"serial": serials[row], "reason": reason} for row, reason in found.leftovers.items()]

    warnings = [f"Pack {pack['pack']}: {warning}" for pack in packs for warning in pack["warnings"]]
    closing = "There are {} more like these. Set `capacity_percent` or `resistance_percent`."
    warnings = abridged_sentences(warnings, 3, closing)
    if stock.grade_rank is not None:
        ungraded = [serials[row] for pack in found.packs for row in pack.flat if np.isnan(stock.grade_rank[row])]
        if ungraded:
            warnings.insert(0, f"{len(ungraded)} of the cells in packs have no grade, such as {ungraded[0]}.")
    if not packs:
        warnings.append("No pack could be built.")
    elif cell is None:
        warnings.append("Usable energy is not predicted: give `model` or `chemistry`.")
    heading = [f"Packs of {series}S{parallel}P: {len(packs)}. Cells left over: {len(leftovers)}."]
    heading += [f"  {left['serial']}: {left['reason']}" for left in leftovers[:5]]
    if len(packs) > _MOST_ROWS_SHOWN or len(leftovers) > 5:
        heading.append("Only the first are shown; `tables` gives all.")
    rows = [list(_COLUMNS.values()), *([pack[key] for key in _COLUMNS] for pack in packs[:_MOST_ROWS_SHOWN])]
    figures = {"packs": packs, "leftovers": leftovers, "tolerances": limits, "warnings": table.warnings + warnings}
    tables = {
        "picks": pd.DataFrame(picks, columns=_PICK_COLUMNS),
        "packs": pd.DataFrame(packs, columns=None if packs else list(_COLUMNS)),
        "leftovers": pd.DataFrame(leftovers, columns=["serial", "reason"]),
    }
    return Result(
        figures, rows if packs else [], heading, tables, writer=partial(write_csv, header=_PICK_COLUMNS, rows=picks)
    )
