"""A case as loose dicts, for programs written against earlier releases. The product uses `grading.evidence`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from estimation.history.records import UsageSummary
from estimation.plain import plain
from estimation.restoring import restore
from estimation.results import Analysis
from estimation.spec import CellSpec
from grading.evidence.base import Case
from grading.evidence.kinds import inputs_from

Record = Mapping[str, Any]


@dataclass(frozen=True)
class Facts:
    """The fields are the keys of a snapshot. An empty `analysis` means that there is no capacity test."""

    spec: CellSpec
    level: str = "cell"
    analysis: Record = field(default_factory=dict)
    baselines: Record = field(default_factory=dict)
    checks: Sequence[Record] = ()
    readings: Sequence[Record] = ()
    usage: UsageSummary | None = None
    expired: bool | None = None
    modules: Sequence[Record] = ()
    peers: Record | None = None
    override: Record | None = None
    warnings: Sequence[str] = ()
    holds: Sequence[str] = ()
    estimate: Record | None = None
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

    def as_case(self) -> Case:
        files = [{"warnings": self.warnings, "holds": self.holds}]
        snapshot = plain(replace(self, analysis={}, usage=None)) | {"measurements": files, "usage": ()}
        analysis = Analysis.from_json(self.analysis)
        if self.analysis and analysis is None:  # Figures that were given by hand.
            soh, uncertainty = self.analysis["soh_percent"], self.analysis["soh_uncertainty_percent"]
            bounds = {"soh_low_percent": soh - uncertainty, "soh_high_percent": soh + uncertainty}
            analysis = restore(Analysis, {**bounds, **self.analysis}, {})
        return Case(**vars(inputs_from(snapshot)), analysis=analysis, usage=self.usage)
