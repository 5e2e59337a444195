"""Which cells are weak, which are only out of balance, and what replacing or rebalancing them would recover."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimation.cc_discharges import Discharge
from estimation.messages import Message
from estimation.plain import finite_or_none
from estimation.series import FloatArray
from estimation.spec import CellSpec
from estimation.taps.cells import CellEstimates, estimate_cells
from estimation.wording import CellAdvice

# As multiples of the median cell's.
WEAK_CAPACITY = 0.95
WEAK_RESISTANCE = 1.3
# An offset from the median cell's, as a share of the string's capacity.
OUT_OF_BALANCE = 0.02
# A figure whose uncertainty exceeds this share of the cell's capacity is not reported.
_MOST_UNCERTAINTY = 0.06

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class CellFinding:
    """A figure that the taps cannot tell is None."""

    number: int
    end_voltage_v: float | None
    resistance_ohm: float | None
    capacity_ah: float | None
    capacity_uncertainty_ah: float | None
    soh_percent: float | None
    offset_ah: float | None
    # normal, weak, out of balance, or cannot tell.
    finding: str


@dataclass(frozen=True, eq=False, kw_only=True)
class CellDiagnosis:
    cells: tuple[CellFinding, ...] | None = None
    limiting_cell: int | None = None
    cell_spread_points: float | None = None
    cell_spread_uncertainty_points: float | None = None
    cell_advice: tuple[Message, ...] = ()
    rebalancing_recovers_ah: float | None = None
    replacing_recovers_ah: float | None = None


def _median(values: FloatArray, *, higher_is_better: bool = False) -> float:
    """The median; of two middle values the better, so that one bad cell of two stands out."""
    known = np.sort(values[np.isfinite(values)])
    return float(known[(len(known) - (not higher_is_better)) // 2]) if len(known) else np.nan


def _named(which: Mask) -> str:
    *others, last = (str(number) for number in np.flatnonzero(which) + 1)
    return f"cells {', '.join(others)} and {last}" if others else f"cell {last}"


class _Comparison:
    """The estimates, less those too uncertain to use, against the median cell."""

    def __init__(self, cells: CellEstimates, string_ah: float) -> None:
        self.cells, self.string_ah = cells, string_ah
        self.resolved = cells.capacity_uncertainty_ah <= _MOST_UNCERTAINTY * cells.capacity_ah
        self.capacity_ah = np.where(self.resolved, cells.capacity_ah, np.nan)
        self.offset_ah = np.where(
            cells.offset_uncertainty_ah <= _MOST_UNCERTAINTY * cells.capacity_ah, cells.offset_ah, np.nan
        )
        # A cell too uncertain to quote still held at least the low end of its range, and what the string gave.
        low_ah = np.fmax(cells.capacity_ah - cells.capacity_uncertainty_ah, string_ah)
        self.lower_bound_ah = np.where(self.resolved, cells.capacity_ah, low_ah)
        self.median_ah = _median(self.lower_bound_ah[cells.usable], higher_is_better=True)
        self.median_ohm = _median(cells.resistance_ohm)
        self.small = self.capacity_ah < np.minimum(
            WEAK_CAPACITY * self.median_ah, self.median_ah - cells.capacity_uncertainty_ah
        )
        self.resistive = cells.resistance_ohm - cells.resistance_uncertainty_ohm > WEAK_RESISTANCE * self.median_ohm
        self.weak = self.small | self.resistive
        self.imbalance_ah = self.offset_ah - _median(self.offset_ah)
        tolerance_ah = np.maximum(OUT_OF_BALANCE * string_ah, cells.offset_uncertainty_ah / 2)
        self.unbalanced = np.abs(self.imbalance_ah) > tolerance_ah
        # To call a cell sound, most of the others must be known too.
        most_resolved = self.resolved.sum() > max(cells.usable.sum() / 2, 1)
        self.comparable = self.resolved & np.isfinite(self.offset_ah) & most_resolved
        conditions = [self.weak, ~self.comparable, self.unbalanced]
        self.findings = np.select(conditions, ["weak", "cannot tell", "out of balance"], "normal")

    def recoveries_ah(self) -> tuple[float | None, float | None]:
        """The capacity gained by rebalancing, and then by replacing the weak cells with median ones."""
        if not self.resolved[np.argmin(self.lower_bound_ah)]:
            return None, None
        balanced_ah = max(self.lower_bound_ah.min(), self.string_ah)
        replaced_ah = np.where(self.weak, self.median_ah, self.lower_bound_ah).min()
        return balanced_ah - self.string_ah, max(replaced_ah - balanced_ah, 0.0)


def _cell_sentences(comparison: _Comparison) -> Iterator[Message]:
    for at in np.flatnonzero(comparison.weak | (comparison.unbalanced & comparison.comparable)):
        facts = []
        if comparison.small[at]:
            facts.append(CellAdvice.SMALL(capacity_ah=comparison.capacity_ah[at], middle_ah=comparison.median_ah))
        if comparison.resistive[at]:
            facts.append(CellAdvice.RESISTIVE(ratio=comparison.cells.resistance_ohm[at] / comparison.median_ohm))
        if comparison.unbalanced[at]:
            began = CellAdvice.BEGAN_EMPTIER if comparison.imbalance_ah[at] > 0 else CellAdvice.BEGAN_FULLER
            facts.append(began(offset_ah=abs(comparison.imbalance_ah[at])))
        wording = CellAdvice.WEAK if comparison.weak[at] else CellAdvice.UNBALANCED
        yield wording(number=at + 1, facts=", and ".join(facts))


def _advice(comparison: _Comparison, rebalancing_ah: float | None, replacing_ah: float | None) -> Iterator[Message]:
    yield from _cell_sentences(comparison)
    if rebalancing_ah is not None and rebalancing_ah > 0.005 * comparison.string_ah:
        yield CellAdvice.REBALANCE(recovered_ah=rebalancing_ah, percent=100 * rebalancing_ah / comparison.string_ah)
    elif rebalancing_ah is not None and comparison.weak.any():
        yield CellAdvice.REBALANCING_FUTILE()
    if replacing_ah and comparison.small.any():
        yield CellAdvice.REPLACE(cells=_named(comparison.weak), recovered_ah=replacing_ah)
    if (drained := comparison.unbalanced & (comparison.imbalance_ah > 0) & comparison.comparable).any():
        yield CellAdvice.TEST_SELF_DISCHARGE(cells=_named(drained))
    if (unresolved := (comparison.findings == "cannot tell") & comparison.cells.usable).any():
        yield CellAdvice.CANNOT_TELL(cells=_named(unresolved))
    if (unread := ~comparison.cells.usable).any():
        yield CellAdvice.UNREAD(cells=_named(unread))
    if (comparison.findings == "normal").all():
        yield CellAdvice.ALL_NORMAL()


def _cell_findings(comparison: _Comparison, spec: CellSpec) -> Iterator[CellFinding]:
    cells = comparison.cells
    for at, finding in enumerate(comparison.findings.tolist()):
        yield CellFinding(
            number=at + 1,
            end_voltage_v=finite_or_none(cells.end_v[at]),
            resistance_ohm=finite_or_none(cells.resistance_ohm[at]),
            capacity_ah=finite_or_none(comparison.capacity_ah[at]),
            capacity_uncertainty_ah=finite_or_none(cells.capacity_uncertainty_ah[at])
            if comparison.resolved[at]
            else None,
            soh_percent=finite_or_none(100 * comparison.capacity_ah[at] / spec.rated_ah),
            offset_ah=finite_or_none(comparison.offset_ah[at]),
            finding=finding,
        )


def diagnose_string(reference: Discharge, discharges: Sequence[Discharge], spec: CellSpec) -> CellDiagnosis:
    """Each cell's finding, and advice. Capacities are at the rate of `reference`."""
    cells = estimate_cells(reference, discharges, spec)
    if cells is None:
        return CellDiagnosis()
    comparison = _Comparison(cells, reference.capacity_ah)
    rebalancing_ah, replacing_ah = comparison.recoveries_ah()
    spread_points = spread_uncertainty_points = None
    if comparison.resolved.all():
        extremes = [np.argmin(cells.capacity_ah), np.argmax(cells.capacity_ah)]
        spread_points = float(100 * np.ptp(cells.capacity_ah) / spec.rated_ah)
        spread_uncertainty_points = float(100 * np.linalg.norm(cells.own_uncertainty_ah[extremes]) / spec.rated_ah)
    return CellDiagnosis(
        cells=tuple(_cell_findings(comparison, spec)),
        limiting_cell=int(np.nanargmin(cells.end_v)) + 1,
        cell_spread_points=spread_points,
        cell_spread_uncertainty_points=spread_uncertainty_points,
        cell_advice=tuple(_advice(comparison, rebalancing_ah, replacing_ah)),
        rebalancing_recovers_ah=rebalancing_ah,
        replacing_recovers_ah=replacing_ah,
    )
