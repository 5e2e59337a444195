"""A string of aged cells on the project's cell model, of which one may be weak."""

from dataclasses import dataclass, replace

from estimation.cell.stepper import SteppedCell
from estimation.cell.typical import typical_model
from estimation.spec import CellSpec

AMBIENT_C = 25.0
_R0_OVER_ACIR = 1.3
_MONTH_S = 30.44 * 86400


@dataclass(frozen=True)
class WeakCell:
    """How one cell, counted from 1, differs from the others."""

    position: int
    capacity_ratio: float = 0.8
    resistance_ratio: float = 1.0
    self_discharge_percent: float = 0.0


class SimulatedBattery:
    """`acir_ohm` is the whole string's, and self-discharge is in percent a month."""

    def __init__(
        self,
        spec: CellSpec,
        soh_percent: float,
        acir_ohm: float,
        *,
        soc_percent: float = 50.0,
        self_discharge_percent: float = 0.0,
        weak_cell: WeakCell | None = None,
    ) -> None:
        self.spec, self.acir_ohm = spec, acir_ohm
        model = typical_model(replace(spec, series=1), soh_percent, _R0_OVER_ACIR * acir_ohm / spec.series)
        # Equal cells are one object, so a long string costs no more than a short one.
        self.cells = [SteppedCell(model, soc_percent, AMBIENT_C)] * spec.series
        self._leaks = {self.cells[0]: self_discharge_percent}
        if weak_cell:
            weak_model = model.scaled(capacity=weak_cell.capacity_ratio, resistance=weak_cell.resistance_ratio)
            weak = self.cells[weak_cell.position - 1] = SteppedCell(weak_model, soc_percent, AMBIENT_C)
            self._leaks[weak] = self_discharge_percent + weak_cell.self_discharge_percent
            self.acir_ohm += (weak_cell.resistance_ratio - 1) * acir_ohm / spec.series
        self._counts = {cell: self.cells.count(cell) for cell in self.cells}

    @property
    def source_v(self) -> float:
        """The voltage behind R0."""
        return sum(count * cell.source_v for cell, count in self._counts.items())

    @property
    def r0_ohm(self) -> float:
        return sum(count * cell.r0_ohm for cell, count in self._counts.items())

    @property
    def temperature_c(self) -> float:
        return max(cell.temperature_c for cell in self._counts)

    @temperature_c.setter
    def temperature_c(self, value: float) -> None:
        for cell in self._counts:
            cell.temperature_c = value

    def cell_v(self, index: int, current_a: float) -> float:
        cell = self.cells[index]
        return cell.source_v + current_a * cell.r0_ohm

    def carry(self, current_a: float, seconds: float) -> None:
        for cell in self._counts:
            cell.carry(current_a, seconds)
            cell.soc_percent -= self._leaks[cell] * seconds / _MONTH_S
