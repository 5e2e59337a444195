"""A string of aged cells, of which one may be weak, and the faults that it can have.

Each cell is advanced by `estimation.cell.step`, through `SteppedCell`. With E its voltage behind R0, and an internal
short R_s across its terminals (infinite if there is none):

    V_cell = (E + I R0) / (1 + R0 / R_s)
    I_cell = I - V_cell / R_s
    V = sum(V_cell) + I R_lead
"""

import copy
import math
from dataclasses import dataclass, replace

from estimation.cell.stepper import SteppedCell
from estimation.cell.typical import typical_model
from estimation.spec import CellSpec
from instruments.runner.self_discharge import MONTH_S

AMBIENT_C = 25.0
_R0_OVER_ACIR = 1.3
# What the cycler finds behind an open clip: next to no path, and its own capacitors, which bleed away.
_OPEN_OHM, _BLEED_S = 1e5, 20.0
_SENSOR_LAG_S = 3.0
_LONGEST_SHORTED_STEP_S = 0.5


@dataclass(frozen=True)
class WeakCell:
    """How one cell, counted from 1, differs from the others."""

    position: int
    capacity_ratio: float = 0.8
    resistance_ratio: float = 1.0
    self_discharge_percent: float = 0.0


class SimulatedBattery:
    """`acir_ohm` is the whole string's, and self-discharge is in percent a month.

    Faults come and go while it runs: `short`, `clip_open`, `lead_ohm`, `sensor_on` and `heating_k_per_s`.
    """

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
        self._self_discharge_percent = {self.cells[0]: self_discharge_percent}
        if weak_cell:
            weak_model = model.scaled(capacity=weak_cell.capacity_ratio, resistance=weak_cell.resistance_ratio)
            weak = self.cells[weak_cell.position - 1] = SteppedCell(weak_model, soc_percent, AMBIENT_C)
            self._self_discharge_percent[weak] = self_discharge_percent + weak_cell.self_discharge_percent
            self.acir_ohm += (weak_cell.resistance_ratio - 1) * acir_ohm / spec.series
        self._counts = {cell: self.cells.count(cell) for cell in self.cells}
        self._shorts_ohm: dict[SteppedCell, float] = {}
        self.clip_open, self._capacitors_v = False, self._string_v()
        # The power leads, which the cycler reads too once its sense leads are off.
        self.lead_ohm = 0.0
        self.sensor_on, self.room_c = True, AMBIENT_C
        self._sensor_was_on, self._sensor_gap_k = True, 0.0
        # Heat of its own, as from a side reaction.
        self.heating_k_per_s = 0.0

    def short(self, ohm: float, position: int = 1) -> None:
        """Put an internal short across one cell, counted from 1. An infinite resistance clears it."""
        cell = self.cells[position - 1]
        if self._counts[cell] > 1:
            own = self.cells[position - 1] = copy.deepcopy(cell, {id(cell.model): cell.model})
            self._counts[cell] -= 1
            self._counts[own], self._self_discharge_percent[own], cell = 1, self._self_discharge_percent[cell], own
        self._shorts_ohm.pop(cell, None)
        if math.isfinite(ohm):
            self._shorts_ohm[cell] = ohm

    def _divider(self, cell: SteppedCell) -> float:
        """The factor by which a short divides down the cell's voltage and resistance: 1 without a short."""
        return 1 / (1 + cell.r0_ohm / self._shorts_ohm.get(cell, math.inf))

    def _string_v(self) -> float:
        return sum(count * cell.source_v * self._divider(cell) for cell, count in self._counts.items())

    @property
    def source_v(self) -> float:
        """The voltage behind R0, as the cycler finds it."""
        if not self.clip_open:
            self._capacitors_v = self._string_v()
        return self._capacitors_v

    @property
    def r0_ohm(self) -> float:
        if self.clip_open:
            return _OPEN_OHM
        return self.lead_ohm + sum(count * cell.r0_ohm * self._divider(cell) for cell, count in self._counts.items())

    def voltage_at(self, current_a: float) -> float:
        """The terminal voltage while this current flows."""
        return self.source_v + current_a * self.r0_ohm

    def current_at(self, voltage_v: float) -> float:
        """The current that flows while the terminals are held at this voltage."""
        return (voltage_v - self.source_v) / self.r0_ohm

    @property
    def temperature_c(self) -> float:
        return max(cell.temperature_c for cell in self._counts)

    @temperature_c.setter
    def temperature_c(self, value: float) -> None:
        for cell in self._counts:
            cell.temperature_c = value

    @property
    def sensor_c(self) -> float:
        """What the thermocouple reads. After it falls off or is pressed on, it takes seconds to follow."""
        return (self.temperature_c if self._sensor_was_on else self.room_c) + self._sensor_gap_k

    def cell_v(self, index: int, current_a: float) -> float:
        cell = self.cells[index]
        return (cell.source_v + (0 if self.clip_open else current_a) * cell.r0_ohm) * self._divider(cell)

    def carry(self, current_a: float, seconds: float) -> None:
        if self.sensor_on != self._sensor_was_on:
            reading_c, self._sensor_was_on, self._sensor_gap_k = self.sensor_c, self.sensor_on, 0.0
            self._sensor_gap_k = reading_c - self.sensor_c
        self._sensor_gap_k *= math.exp(-seconds / _SENSOR_LAG_S)
        if self.clip_open:
            self._capacitors_v = (self._capacitors_v + current_a * _OPEN_OHM) * math.exp(-seconds / _BLEED_S)
            current_a = 0.0
        for cell in self._counts:
            if cell in self._shorts_ohm:
                self._carry_shorted(cell, current_a, seconds)
            else:
                cell.carry(current_a, seconds)
            cell.soc_percent -= self._self_discharge_percent[cell] * seconds / MONTH_S
            cell.temperature_c += self.heating_k_per_s * seconds

    def _carry_shorted(self, cell: SteppedCell, current_a: float, seconds: float) -> None:
        """The short's own heat is left to `heating_k_per_s`, since it takes its time to reach the surface."""
        steps = math.ceil(seconds / _LONGEST_SHORTED_STEP_S)
        for _ in range(steps):
            lost_a = (cell.source_v + current_a * cell.r0_ohm) * self._divider(cell) / self._shorts_ohm[cell]
            cell.carry(current_a - lost_a, seconds / steps)
