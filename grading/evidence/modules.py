"""What one test of a pack says about each of its modules, before it is opened and after."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

from estimation.results import Analysis
from estimation.taps.diagnosis import CellFinding
from grading.bms.modules import CANNOT_TELL, KEEP, REPLACE, ModuleFinding, module_cells, module_finding, module_findings
from grading.bms.summary import numbers_in_ranges
from grading.bms.wording import ModuleNote
from grading.decision.findings import Caution, Figures, Finding, Origin, Remark
from grading.decision.rules import Rules
from grading.evidence.base import Case, Evidence
from grading.evidence.bms import BmsReadings
from grading.evidence.lineage import arrived_in
from grading.evidence.places import cells_in
from grading.evidence.tables import Stored, Table

if TYPE_CHECKING:
    from grading.models import Battery


@dataclass(frozen=True)
class Inheritance:
    """A part's share of its pack's test. `cells` have the numbers that they had in the pack."""

    serial: str
    finding: ModuleFinding
    cells: tuple[CellFinding, ...]
    simulated: bool = False


@dataclass(frozen=True)
class ModuleVerdict:
    number: int
    first_cell: int
    last_cell: int
    # keep, replace or cannot tell.
    verdict: str
    weak_cells: tuple[int, ...]
    capacity_ah: float | None
    soh_percent: float | None
    soh_low_percent: float | None
    soh_high_percent: float | None

    @classmethod
    def of(cls, found: ModuleFinding, rated_ah: float, rules: Rules) -> Self:
        least_ah = rules.min_soh_percent.C * rated_ah / 100
        soh, low, high = (ah and 100 * ah / rated_ah for ah in (found.capacity_ah, found.low_ah, found.high_ah))
        place = (found.number, found.first_cell, found.last_cell)
        return cls(*place, found.verdict(least_ah), found.weak_cells, found.capacity_ah, soh, low, high)

    def given(self, *, failed_gate: bool, held: bool = False) -> Self:
        """The verdict on capacity, overruled by a failed gate, or by a hold where it was to keep the module."""
        if failed_gate:
            return replace(self, verdict=REPLACE)
        return replace(self, verdict=CANNOT_TELL) if held and self.verdict == KEEP else self


@dataclass(frozen=True)
class InheritedEstimate:
    serial: str
    module: ModuleVerdict
    cells: tuple[CellFinding, ...]


def _inheritance(battery: "Battery") -> Inheritance | None:
    """From the nearest holder whose test read each cell. A test that is held is not passed on."""
    for holder in arrived_in(battery)[1:]:
        stored = holder.assessment
        if not (stored and len(stored.result.get("cells") or ()) == holder.type.series):
            continue
        analysis, numbers = Analysis.from_json(stored.result), cells_in(battery, holder)
        if analysis and numbers and not analysis.holds and not any(t["holds"] for t in stored.inputs["measurements"]):
            cells = tuple(cell for cell in analysis.cells or () if cell.number in numbers)
            finding = module_finding(analysis, battery.position or 1, numbers)
            return Inheritance(holder.serial, finding, cells, stored.simulated)
    return None


def soh_with_bounds(module: Mapping[str, Any]) -> str:
    if module["soh_percent"] is None:
        return "not known"
    if module["soh_high_percent"] is None:
        return f"at least {module['soh_low_percent']:.1f} %"
    return "{soh_percent:.1f} % ({soh_low_percent:.1f} to {soh_high_percent:.1f})".format(**module)


@dataclass(frozen=True)
class Modules(Evidence):
    module_layout: str = ""
    inheritance: Inheritance | None = None

    @classmethod
    def gather(cls, battery: "Battery") -> Self:
        return cls(battery.type.module_layout, _inheritance(battery))

    def judge(self, case: Case, rules: Rules) -> Iterator[Finding]:
        if case.analysis:
            yield from self._verdicts(case.analysis, case, rules)
        elif inherited := self.inheritance:
            # It rests on the order in which the parts were scanned, so it earns no grade.
            failed = case.of(BmsReadings).failed_cells(case.spec, rules)
            module = ModuleVerdict.of(inherited.finding, case.spec.rated_ah, rules).given(failed_gate=bool(failed))
            yield Figures("inherited_estimate", InheritedEstimate(inherited.serial, module, inherited.cells))
            yield Origin(inherited.simulated)
            yield Remark(ModuleNote.INHERITED(serial=inherited.serial, soh=soh_with_bounds(vars(module))))
            if weak := [cell - module.first_cell + 1 for cell in module.weak_cells]:
                yield Caution(ModuleNote.INHERITED_WEAK(serial=inherited.serial, cells=numbers_in_ranges(weak)))

    def _verdicts(self, analysis: Analysis, case: Case, rules: Rules) -> Iterator[Finding]:
        findings = module_findings(analysis, module_cells(self.module_layout, case.spec.series))
        failed = case.of(BmsReadings).failed_cells(case.spec, rules)
        verdicts = [
            ModuleVerdict.of(found, case.spec.rated_ah, rules).given(
                failed_gate=any(cell and found.first_cell <= cell <= found.last_cell for cell in failed),
                held=bool(analysis.holds) or None in failed,
            )
            for found in findings
        ]
        if verdicts:
            yield Figures("module_verdicts", verdicts)
        if bad := [module.number for module in verdicts if module.verdict == REPLACE]:
            wording = ModuleNote.REPLACE_ONE if len(bad) == 1 else ModuleNote.REPLACE
            yield Caution(wording(modules=numbers_in_ranges(bad), count=len(verdicts)))

    @staticmethod
    def tables(result: Stored) -> list[Table]:
        rows = [
            [
                str(module["number"]),
                f"{module['first_cell']}-{module['last_cell']}",
                soh_with_bounds(module),
                numbers_in_ranges(module["weak_cells"]),
                module["verdict"],
            ]
            for module in result.get("module_verdicts") or ()
        ]
        note = "Estimated from the pack's test. A module holds what its smallest cell holds; the bounds are 95 %."
        return [Table("Modules", ["Module", "Cells", "SOH", "Weak cells", "Advice"], rows, [2, 2, 4, 2, 2], note)]
