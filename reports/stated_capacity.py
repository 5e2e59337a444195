"""The charge and energy that a result credits a battery with, as a label and the public page give them."""

import math
from dataclasses import dataclass

from grading.evidence.tables import figure
from reports.figures import Result


@dataclass(frozen=True)
class StatedCapacity:
    capacity_ah: float
    energy_wh: float | None
    estimated: bool
    # The test could only understate the battery.
    at_least: bool

    @classmethod
    def of(cls, result: Result) -> "StatedCapacity | None":
        capacity_ah, energy_wh = result.get("capacity_ah"), result.get("energy_wh")
        if not capacity_ah:
            return None
        estimated = bool(result.get("soh_estimated"))
        at_least = bool(result.get("understated_because") and result.get("soh_percent")) and not estimated
        share = min(result["soh_low_percent"] / result["soh_percent"], 1) if at_least else 1
        return cls(share * capacity_ah, share * energy_wh if energy_wh else None, estimated, at_least)

    def text(self, value: float, unit: str) -> str:
        """To three figures. A lower bound is rounded down."""
        if self.at_least and value > 0:
            step = 10 ** (math.floor(math.log10(value)) - 2)
            value = step * math.floor(value / step)
        return figure(value, unit, 3)
