"""The battery's resistance, R = ΔV / ΔI, from the voltage step at each change of current (an edge)."""

import math
from collections import deque
from dataclasses import dataclass

from estimation.spec import CHEMISTRIES, CellSpec
from instruments.runner.journal import Sample

# Later than this after the change, relaxation outweighs resistance.
_LONGEST_EDGE_S = 5.0
_MOST_GROWTH = 3.0
_COOLED_K = 5.0
# In a warm battery the resistance over a second is up to about three times the AC-IR.
_MOST_OVER_ACIR, _WARM_C = 4.0, 18.0
# Above this an LFP cell is at the steep top of its curve.
_LFP_PLATEAU_TOP_V = 3.4


@dataclass(frozen=True)
class Edge:
    """The last sample at one setpoint, and the first settled one at the next."""

    before: Sample
    after: Sample

    @property
    def change_v(self) -> float:
        return self.after.voltage_v - self.before.voltage_v

    @property
    def change_a(self) -> float:
        return self.after.current_a - self.before.current_a

    @property
    def sharp(self) -> bool:
        return self.after.time_s - self.before.time_s <= _LONGEST_EDGE_S


class Resistance:
    """The last few edges that were large enough to measure."""

    def __init__(self, spec: CellSpec) -> None:
        self._spec = spec
        self._edges: deque[Edge] = deque(maxlen=3)
        # Zero until an edge has shown it.
        self.ohm = 0.0

    def add(self, edge: Edge, noise_v: float, noise_a: float) -> None:
        resolved = abs(edge.change_a) > 3 * noise_a and edge.change_v * math.copysign(1, edge.change_a) > noise_v
        if edge.sharp and resolved:
            self._edges.append(edge)
            self.ohm = edge.change_v / edge.change_a

    def has_grown(self, edge: Edge, margin_v: float) -> bool:
        """Whether this edge is far larger than the last ones allow. Near empty, or after cooling, it may well be."""
        if not (self._edges and edge.sharp and self._on_plateau(edge.before)):
            return False
        if (self._edges[-1].after.temperature_c or 0) - (edge.after.temperature_c or 0) > _COOLED_K:
            return False
        # A smaller current meets a larger resistance, since charge transfer is not linear.
        ratios = ((abs(known.change_v), abs(edge.change_a / known.change_a)) for known in self._edges)
        expected_v = max(known_v * max(ratio, math.sqrt(ratio)) for known_v, ratio in ratios)
        return abs(edge.change_v) > _MOST_GROWTH * expected_v + margin_v

    def exceeds(self, edge: Edge, acir_ohm: float, margin_v: float) -> bool:
        """Whether a first edge is more than the AC-IR explains. Taps show a lead's resistance without that."""
        if self._edges or edge.after.cells_v or (edge.after.temperature_c or 0) < _WARM_C:
            return False
        most_v = _MOST_OVER_ACIR * acir_ohm * abs(edge.change_a) + margin_v
        return edge.sharp and self._on_plateau(edge.before) and abs(edge.change_v) > most_v

    def _on_plateau(self, sample: Sample) -> bool:
        cell_v, chemistry = sample.voltage_v / self._spec.series, self._spec.chemistry
        if chemistry == "lfp":
            return CHEMISTRIES[chemistry].v_nominal + 0.05 < cell_v < _LFP_PLATEAU_TOP_V
        return cell_v > CHEMISTRIES[chemistry].v_nominal - 0.05
