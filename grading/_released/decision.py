"""Grading with loose dicts. The product uses the records of `grading.evidence`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from estimation.history.records import UsageSummary
from estimation.plain import plain
from estimation.restoring import restore
from estimation.results import Analysis
from estimation.spec import CellSpec
from grading.decision.findings import Criterion, Gate
from grading.decision.grades import rank
from grading.decision.rules import Rules
from grading.decision.wording import DecisionRule, Wanted
from grading.evidence.base import Case
from grading.evidence.checks import CHECKS
from grading.evidence.kinds import findings_of, inputs_from, judge
from grading.evidence.peers import LotStatistics
from grading.evidence.resistance import resistances_of
from grading.evidence.wording import Label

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


def judge_criteria(facts: Facts, rules: Rules) -> list[Criterion]:
    return [found for found in findings_of(facts.as_case(), rules) if isinstance(found, Criterion)]


def measured_resistances(facts: Facts) -> Iterator[dict[str, Any]]:
    return map(plain, resistances_of(facts.as_case()).values())


LABELS = {key: str(Label[key.upper()]()) for key in (*CHECKS, "expiry")}


def judge_gates(facts: Facts, rules: Rules) -> list[Gate]:
    return [found for found in findings_of(facts.as_case(), rules) if isinstance(found, Gate)]


CAPACITY_TEST = Wanted.SOH()


DECISION_RULES = {rule.name.lower(): rule() for rule in DecisionRule}


def decide(facts: Facts, rules: Rules) -> dict[str, Any]:
    """The whole assessment as plain data. The grade is None while nothing can be told."""
    return {**facts.analysis, **judge(facts.as_case(), rules).as_json()}


def worst(grades: Iterable[str]) -> str:
    return max(grades, key=rank)


def peer_statistics(soh_and_acir: Sequence[tuple[float | None, float | None]]) -> dict[str, Any]:
    statistics = LotStatistics.of(soh_and_acir)
    return {key: value for key, value in vars(statistics).items() if value is not None} if statistics else {}


def low_soh(soh_percent: float | None, peers: Mapping[str, Any], rules: Rules) -> str | None:
    return LotStatistics(**peers).low_soh(soh_percent, rules)


def high_resistance(acir_ohm: float | None, peers: Mapping[str, Any], rules: Rules) -> str | None:
    return LotStatistics(**peers).high_resistance(acir_ohm, rules)
