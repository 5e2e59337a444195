"""Everything that a grade is drawn from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from estimation.spec import CellSpec

Record = Mapping[str, Any]


@dataclass(frozen=True)
class Facts:
    """Checks and readings are oldest first. An empty `analysis` means that there is no capacity test."""

    spec: CellSpec
    level: str = "cell"
    analysis: Record = field(default_factory=dict)
    # Values when new, keyed by quantity: acir_ohm, dcr_two_tier_ohm, dcr_10s_ohm, r0_ohm, energy_wh, r0_acir_ratio.
    baselines: Record = field(default_factory=dict)
    checks: Sequence[Record] = ()
    readings: Sequence[Record] = ()
    usage: Record | None = None
    expired: bool | None = None
    modules: Sequence[Record] = ()
    # The other batteries of its type and lot: count, median_soh_percent, sigma_points, and the like for AC-IR.
    peers: Record | None = None
    override: Record | None = None
    warnings: Sequence[str] = ()
    holds: Sequence[str] = ()
    # A screening model's SOH with its 90 % interval. It stands in only where there is no capacity test.
    estimate: Record | None = None
    # The SOH, with its uncertainty, of tests too old to count, where the present ones were uploaded.
    older_test: Record | None = None

    @property
    def screened(self) -> Record | None:
        """The estimate, if the grade rests on it."""
        usable = not self.analysis and self.estimate and self.estimate["soh_percent"] is not None
        return self.estimate if usable else None

    def latest_reading(self, kind: str) -> Record | None:
        """The newest reading; of a test that took several, the middle one by value."""
        readings = [reading for reading in self.readings if reading["kind"] == kind]
        if not readings:
            return None
        run = readings[-1].get("run")
        same_run = [reading for reading in readings if reading.get("run") == run] if run else readings[-1:]
        return sorted(same_run, key=lambda reading: reading["value"])[len(same_run) // 2]
