"""What a pack's own BMS said. A cell outside its window fails the voltage gate; its SOH is only ever a claim."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from estimation.spec import CellSpec
from grading.bms.modules import LOW, possible_sag_v, suspect_cells
from grading.bms.summary import numbers_in_ranges
from grading.bms.wording import BmsFinding
from grading.decision.findings import Caution, Figures, Finding, Gate, Origin
from grading.decision.rules import Rules
from grading.evidence.base import Case, Evidence
from grading.evidence.checks import cell_window_v
from grading.evidence.dating import in_site_zone
from grading.evidence.lineage import arrived_in, live
from grading.evidence.places import cells_in
from grading.evidence.tables import Stored, Table

if TYPE_CHECKING:
    from grading.models import Battery
    from grading.models.bms import BmsReading

# Makers reckon SOH on bases of their own, so only a wider difference than this says anything.
_DISAGREES_POINTS = 10.0
# No pack is as good as new after this many full cycles.
_AS_NEW_PERCENT, _WORN_AFTER_CYCLES = 99.5, 1000


@dataclass(frozen=True)
class CellReading:
    voltage_v: float
    # In this battery's own numbering. None if the BMS does not say which.
    cell: int | None = None


@dataclass(frozen=True)
class BmsRecord:
    """One reading, as it bears on one battery: the pack itself, or a part that was in it."""

    id: int
    taken_at: str
    frames_sha256: str
    make: str
    simulated: bool = False
    inherited: bool = False
    # Those outside the type's own window, and the lowest and the highest. By voltage.
    extremes: tuple[CellReading, ...] = ()
    # A BMS rounds down, so a cell may lie up to this far above its reading.
    step_v: float = 0.0
    sag_v: float = 0.0
    low_cells: tuple[int, ...] = ()
    unread_cells: tuple[int, ...] = ()
    soh_percent: float | None = None
    charged_ah: float | None = None
    discharged_ah: float | None = None
    equivalent_cycles: float | None = None
    insulation_ohm: float | None = None

    @classmethod
    def of(cls, row: "BmsReading", battery: "Battery") -> Self:
        reading, own, spec = row.reading, row.battery_id == battery.pk, row.battery.type.spec()
        numbers = cells_in(battery, row.battery) or range(0)
        by_number = dict(enumerate(reading.cells_v or (), 1))
        cells = {cell: by_number.get(number) for cell, number in enumerate(numbers, 1)} if by_number else {}
        read = [CellReading(volts, cell) for cell, volts in cells.items() if volts]
        stated = ((reading.lowest_cell_v, reading.lowest_cell), (reading.highest_cell_v, reading.highest_cell))
        for volts, number in stated:
            if volts and (own or number in numbers):
                read.append(CellReading(volts, number and number - numbers[0] + 1))
        read.sort(key=lambda cell: cell.voltage_v)
        ends = (*read[:1], *read[-1:])
        suspects = suspect_cells(reading)
        return cls(
            id=row.pk,
            taken_at=in_site_zone(row.taken_at).isoformat(),
            frames_sha256=row.frames_sha256,
            make=row.make,
            simulated=row.simulated,
            inherited=not own,
            extremes=tuple(cell for cell in read if cell in ends or not spec.v_min <= cell.voltage_v <= spec.v_max),
            step_v=reading.cell_step_v or 0.0,
            sag_v=possible_sag_v(reading, spec),
            low_cells=tuple(cell for cell, number in enumerate(numbers, 1) if suspects.get(number) == LOW),
            unread_cells=tuple(cell for cell, volts in cells.items() if volts is None),
            soh_percent=reading.soh_percent if own else None,
            charged_ah=reading.charged_ah,
            discharged_ah=reading.discharged_ah,
            equivalent_cycles=reading.discharged_ah and reading.discharged_ah / spec.rated_ah,
            insulation_ohm=reading.insulation_ohm if own else None,
        )

    def outside(self, spec: CellSpec, rules: Rules) -> list[CellReading]:
        """The cells that are certainly outside the incoming window. One that sags under load may not be."""
        low_v, high_v = cell_window_v(spec, rules)
        least_v = low_v - self.step_v - self.sag_v
        return [cell for cell in self.extremes if not least_v + 1e-9 <= cell.voltage_v <= high_v + 1e-9]

    def gate(self, spec: CellSpec, rules: Rules) -> Gate | None:
        """The failed gate, if there is one."""
        if not (cells := self.outside(spec, rules)):
            return None
        low_v, high_v = cell_window_v(spec, rules)
        outside = cells[-1] if cells[-1].voltage_v > high_v else cells[0]
        wording = BmsFinding.CELL_OUTSIDE if outside.cell else BmsFinding.SOME_CELL_OUTSIDE
        text = wording(cell=outside.cell, voltage_v=outside.voltage_v, low_v=low_v, high_v=high_v)
        return Gate("incoming_voltage", BmsFinding.GATE(), False, text)

    def cautions(self, spec: CellSpec, rules: Rules) -> Iterator[Caution]:
        if self.extremes and self.extremes[0].voltage_v < cell_window_v(spec, rules)[0] and not self.gate(spec, rules):
            yield Caution(BmsFinding.PERHAPS_TOO_LOW(voltage_v=self.extremes[0].voltage_v))
        if self.low_cells:
            yield Caution(BmsFinding.LOW_CELLS(cells=numbers_in_ranges(self.low_cells)))
        if self.unread_cells:
            yield Caution(BmsFinding.UNREAD_CELLS(cells=numbers_in_ranges(self.unread_cells)))
        if self.insulation_ohm and self.insulation_ohm < rules.warn_insulation_ohm:
            yield Caution(BmsFinding.LOW_INSULATION(kilohms=self.insulation_ohm / 1e3))


@dataclass(frozen=True)
class BmsClaims:
    """The newest of each figure."""

    make: str
    read_on: str
    soh_percent: float | None
    charged_ah: float | None
    discharged_ah: float | None
    equivalent_cycles: float | None


@dataclass(frozen=True)
class BmsReadings(Evidence):
    # Oldest first, with those of the pack that it arrived in.
    bms_readings: tuple[BmsRecord, ...] = ()

    @classmethod
    def gather(cls, battery: "Battery") -> Self:
        rows = [row for holder in arrived_in(battery) for row in live(holder, "bmsreadings")]
        return cls(tuple(BmsRecord.of(row, battery) for row in sorted(rows, key=lambda row: row.taken_at)))

    def _newest(self, name: str) -> Any:
        values = (getattr(record, name) for record in reversed(self.bms_readings))
        return next((value for value in values if value is not None), None)

    def failed_cells(self, spec: CellSpec, rules: Rules) -> set[int | None]:
        """The numbers of the cells that failed the gate, and None if a BMS did not say which."""
        return {cell.cell for record in self.bms_readings for cell in record.outside(spec, rules)}

    def claims(self) -> BmsClaims | None:
        if not self.bms_readings:
            return None
        figures = ("soh_percent", "charged_ah", "discharged_ah", "equivalent_cycles")
        return BmsClaims(self._newest("make"), self._newest("taken_at")[:10], *map(self._newest, figures))

    def judge(self, case: Case, rules: Rules) -> Iterator[Finding]:
        if (claims := self.claims()) is None:
            return
        yield Figures("bms", claims)
        yield Origin(any(record.simulated for record in self.bms_readings))
        # A cell that was once outside its window is not mended by coming back into it.
        if failed := next(filter(None, (record.gate(case.spec, rules) for record in self.bms_readings)), None):
            yield failed
        with_cells = [record for record in self.bms_readings if record.extremes]
        for record in (*with_cells[-1:], self.bms_readings[-1]):
            yield from record.cautions(case.spec, rules)
        if claims.soh_percent is None:
            return
        if claims.soh_percent >= _AS_NEW_PERCENT and (claims.equivalent_cycles or 0) > _WORN_AFTER_CYCLES:
            yield Caution(BmsFinding.SEEMS_RESET(claimed=claims.soh_percent, cycles=claims.equivalent_cycles))
        if analysis := case.analysis:
            compared = {"claimed": claims.soh_percent, "measured": analysis.soh_percent}
            if claims.soh_percent < analysis.soh_low_percent - _DISAGREES_POINTS:
                yield Caution(BmsFinding.CLAIMS_LESS(**compared))
            elif analysis.soh_high_percent and claims.soh_percent > analysis.soh_high_percent + _DISAGREES_POINTS:
                yield Caution(BmsFinding.CLAIMS_MORE(**compared))

    @staticmethod
    def tables(result: Stored) -> list[Table]:
        if not (claims := result.get("bms")):
            return []
        shown = (
            ("SOH, as claimed", claims["soh_percent"], "{:.1f} %"),
            ("Charged in its life", claims["charged_ah"], "{:,.0f} Ah"),
            ("Discharged in its life", claims["discharged_ah"], "{:,.0f} Ah"),
            ("Equivalent full cycles", claims["equivalent_cycles"], "{:,.0f}"),
        )
        rows = [[name, form.format(value)] for name, value, form in shown if value is not None]
        note = f"Read on {claims['read_on']}. A BMS's figures can be reset, so no grade rests on them."
        return [Table("What the pack's own BMS says", ["Figure", "Value"], rows, [3, 2], note, narrow=True)]
