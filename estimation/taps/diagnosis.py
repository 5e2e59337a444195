"""Which cells are weak, which are only out of balance, and what mending either would recover."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.cc_discharges import Discharge
from estimation.series import FloatArray
from estimation.spec import CellSpec
from estimation.taps.cells import CellEstimates, estimate_cells

# Against the string's middle cell.
WEAK_CAPACITY = 0.95
WEAK_RESISTANCE = 1.3
# Of the string's capacity.
OUT_OF_BALANCE = 0.02
# Of the cell's.
VAGUEST = 0.06

Mask = NDArray[np.bool_]

_NOTHING_TOLD: dict[str, Any] = {
    "cells": None,
    "limiting_cell": None,
    "cell_spread_points": None,
    "cell_spread_uncertainty_points": None,
    "cell_advice": [],
    "rebalancing_recovers_ah": None,
    "replacing_recovers_ah": None,
}


def _middle(values: FloatArray, *, higher_is_better: bool = False) -> float:
    """The median; of two middle values the better, so that one bad cell of two stands out."""
    known = np.sort(values[np.isfinite(values)])
    return float(known[(len(known) - (not higher_is_better)) // 2]) if len(known) else np.nan


def _named(which: Mask) -> str:
    *others, last = (str(number) for number in np.flatnonzero(which) + 1)
    return f"cells {', '.join(others)} and {last}" if others else f"cell {last}"


class _Judged:
    """The estimates, less those too vague to use, set against the middle cell."""

    def __init__(self, cells: CellEstimates, string_ah: float) -> None:
        self.cells, self.string_ah = cells, string_ah
        self.told = cells.capacity_doubt_ah <= VAGUEST * cells.capacity_ah
        self.capacity_ah = np.where(self.told, cells.capacity_ah, np.nan)
        self.offset_ah = np.where(cells.offset_doubt_ah <= VAGUEST * cells.capacity_ah, cells.offset_ah, np.nan)
        # A cell too vague to quote still held at least the low end of its range, and what the string gave.
        self.least_ah = np.where(
            self.told, cells.capacity_ah, np.fmax(cells.capacity_ah - cells.capacity_doubt_ah, string_ah)
        )
        self.middle_ah = _middle(self.least_ah[cells.usable], higher_is_better=True)
        self.middle_ohm = _middle(cells.resistance_ohm)
        self.small = self.capacity_ah < np.minimum(
            WEAK_CAPACITY * self.middle_ah, self.middle_ah - cells.capacity_doubt_ah
        )
        self.resistive = cells.resistance_ohm - cells.resistance_doubt_ohm > WEAK_RESISTANCE * self.middle_ohm
        self.weak = self.small | self.resistive
        self.lacks_ah = self.offset_ah - _middle(self.offset_ah)
        self.unbalanced = np.abs(self.lacks_ah) > np.maximum(OUT_OF_BALANCE * string_ah, cells.offset_doubt_ah / 2)
        # To call a cell sound, most of the others must be known too.
        self.comparable = self.told & np.isfinite(self.offset_ah) & (self.told.sum() > max(cells.usable.sum() / 2, 1))

    def findings(self) -> list[str]:
        conditions = [self.weak, ~self.comparable, self.unbalanced]
        return np.select(conditions, ["weak", "cannot tell", "out of balance"], "normal").tolist()

    def recoveries_ah(self) -> tuple[float | None, float | None]:
        """From filling every cell, and then from putting cells like the middle one in place of the weak."""
        if not self.told[np.argmin(self.least_ah)]:
            return None, None
        balanced_ah = max(self.least_ah.min(), self.string_ah)
        replaced_ah = np.where(self.weak, self.middle_ah, self.least_ah).min()
        return balanced_ah - self.string_ah, max(replaced_ah - balanced_ah, 0.0)


def _cell_sentences(judged: _Judged) -> Iterator[str]:
    for at in np.flatnonzero(judged.weak | (judged.unbalanced & judged.comparable)):
        facts = []
        if judged.small[at]:
            facts.append(
                f"it holds {judged.capacity_ah[at]:.3g} Ah where the middle cell holds {judged.middle_ah:.3g} Ah"
            )
        if judged.resistive[at]:
            ratio = judged.cells.resistance_ohm[at] / judged.middle_ohm
            facts.append(f"its resistance, joints included, is {ratio:.1f} times the middle cell's")
        if judged.unbalanced[at]:
            side = "less" if judged.lacks_ah[at] > 0 else "more"
            facts.append(f"it began {abs(judged.lacks_ah[at]):.2g} Ah {side} charged than the middle cell")
        yield f"Cell {at + 1} is {'weak' if judged.weak[at] else 'out of balance, not weak'}: {', and '.join(facts)}."


def _advice(judged: _Judged, rebalancing_ah: float | None, replacing_ah: float | None) -> Iterator[str]:
    yield from _cell_sentences(judged)
    if rebalancing_ah is not None and rebalancing_ah > 0.005 * judged.string_ah:
        share = 100 * rebalancing_ah / judged.string_ah
        yield f"Rebalancing would recover about {rebalancing_ah:.2g} Ah ({share:.0f} % more)."
    elif rebalancing_ah is not None and judged.weak.any():
        yield "Rebalancing would recover next to nothing."
    if replacing_ah and judged.small.any():
        yield f"Replacing {_named(judged.weak)} would recover about {replacing_ah:.2g} Ah more than rebalancing alone."
    if (drained := judged.unbalanced & (judged.lacks_ah > 0) & judged.comparable).any():
        yield f"After rebalancing, test {_named(drained)} for self-discharge, which is one cause of lost balance."
    findings = np.array(judged.findings())
    if (vague := (findings == "cannot tell") & judged.cells.usable).any():
        yield (
            f"Weakness cannot be told from imbalance in {_named(vague)}: the curves are too flat or too unlike, or no "
            "tapped cell reached the cut-off. Charge each cell to full and test again."
        )
    if (unread := ~judged.cells.usable).any():
        yield f"No believable voltage was logged for {_named(unread)}."
    if (findings == "normal").all():
        yield "No cell is weak or out of balance."


def diagnose_cells(reference: Discharge, discharges: Sequence[Discharge], spec: CellSpec) -> dict[str, Any]:
    """The assessment's keys on cells. Capacities are at the rate of `reference`."""
    cells = estimate_cells(reference, discharges, spec)
    if cells is None:
        return dict(_NOTHING_TOLD)
    judged = _Judged(cells, reference.capacity_ah)
    rebalancing_ah, replacing_ah = judged.recoveries_ah()
    columns = {
        "number": np.arange(len(cells.usable)) + 1,
        "end_voltage_v": cells.end_v,
        "resistance_ohm": cells.resistance_ohm,
        "capacity_ah": judged.capacity_ah,
        "capacity_uncertainty_ah": np.where(judged.told, cells.capacity_doubt_ah, np.nan),
        "soh_percent": 100 * judged.capacity_ah / spec.rated_ah,
        "offset_ah": judged.offset_ah,
        "finding": judged.findings(),
    }
    result = _NOTHING_TOLD | {
        "cells": [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)],
        "limiting_cell": np.argmin(np.where(cells.usable, cells.end_v, np.inf)) + 1,
        "cell_advice": list(_advice(judged, rebalancing_ah, replacing_ah)),
        "rebalancing_recovers_ah": rebalancing_ah,
        "replacing_recovers_ah": replacing_ah,
    }
    if judged.told.all():
        extremes = [np.argmin(cells.capacity_ah), np.argmax(cells.capacity_ah)]
        result["cell_spread_points"] = 100 * np.ptp(cells.capacity_ah) / spec.rated_ah
        result["cell_spread_uncertainty_points"] = 100 * np.linalg.norm(cells.own_doubt_ah[extremes]) / spec.rated_ah
    return result
