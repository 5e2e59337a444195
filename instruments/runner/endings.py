"""When a charge, a discharge or a rest is over."""

import math
from dataclasses import dataclass

from instruments.procedures.plan import Action, Limits
from instruments.runner.circuit import RAMP_S, CircuitGuard
from instruments.runner.guards import highest_cell_v
from instruments.runner.journal import Sample

AT_LIMIT_V = 0.005
# The highest cell of a string ends a charge here, before the guard would trip.
HIGHEST_CELL_MARGIN_V = 0.025


@dataclass(frozen=True)
class Ending:
    """The end of one action by voltage, current or charge. Its duration is the runner's to keep."""

    action: Action
    limits: Limits
    circuit: CircuitGuard
    # What the action's `percent` is of.
    capacity_ah: float
    floor_margin_v: float

    def headroom_v(self, sample: Sample) -> float:
        """Per cell, to the voltage that ends this action."""
        spec = self.limits.spec
        mean_v = sample.voltage_v / spec.series
        if self.action.current_a < 0:
            # A floor at the cut-off itself is approached but never passed.
            return min([mean_v - (0 if self.floor_margin_v else AT_LIMIT_V), *sample.cells_v]) - spec.v_min
        cells_v = math.inf
        if len(sample.cells_v) > 1:
            cells_v = spec.v_max + HIGHEST_CELL_MARGIN_V - highest_cell_v(sample, self.limits)
        return cells_v if self.action.taper_a else min(cells_v, spec.v_max - AT_LIMIT_V - mean_v)

    def at_limit(self, sample: Sample, elapsed_s: float) -> bool:
        """Whether the voltage limit is reached. A falling current near it counts too: the reading may be offset."""
        action, circuit = self.action, self.circuit
        if self.headroom_v(sample) <= 0:
            return True
        if elapsed_s < RAMP_S or not circuit.near_limit(sample):
            return False
        if action.taper_a:
            return sample.current_a - circuit.zero_a <= action.taper_a
        return circuit.holds_voltage(sample)

    def time_left_s(self, previous: Sample, sample: Sample, elapsed_s: float, moved_ah: float) -> float:
        """An estimate, which is zero or less once the action is over."""
        action, left_s = self.action, math.inf
        if not action.current_a:
            return left_s
        if self.at_limit(sample, elapsed_s):
            return 0
        headroom_v = self.headroom_v(sample)
        if sample.time_s > previous.time_s and 0 < (closed_v := self.headroom_v(previous) - headroom_v) < math.inf:
            left_s = headroom_v / closed_v * (sample.time_s - previous.time_s)
        if action.percent:
            wanted_ah = action.percent / 100 * self.capacity_ah
            left_s = min(left_s, 3600 * (wanted_ah - abs(moved_ah)) / abs(action.current_a))
        return left_s
