"""Capacity tests: the SOH by charge and by energy, and the spread among cells."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any, Self

from estimation.analysis import analyse_tests
from estimation.budgets import CurrentAccuracy
from estimation.errors import InputError
from estimation.messages import Message
from estimation.restoring import restore
from estimation.results import Analysis
from estimation.spec import CellSpec
from estimation.two_stage import SLOW_C_RATE
from estimation.wording import Retest, UnderstatedBecause
from grading.decision.findings import Caution, Covers, Finding, Health, Hold, Origin
from grading.decision.grades import RECYCLE
from grading.decision.rules import Limits, Rules
from grading.decision.scales import Bounded, Scale
from grading.evidence.base import Case, Evidence
from grading.evidence.dating import Dated, dated
from grading.evidence.lineage import live_as_stored
from grading.evidence.tables import MOST_ROWS, Stored, Table, budget_table, figure, milliohms, r0_measured, r0_place
from grading.evidence.two_stage import TwoStageMethod
from grading.evidence.wording import CapacityTestHold, Label, Remedy

if TYPE_CHECKING:
    from grading.models import Battery, Measurement

# Capacity tests further apart than this describe different states of the battery, so only the later ones count.
CAMPAIGN = timedelta(days=30)
# The bench stops a test at the upper limit. A cell that can still be cycled seldom holds under a fifth of its rating.
_PLAUSIBLE_SOH_PERCENT = (20, 130)
# The mean voltage that a rated energy implies, as a share of the middle of the type's window.
_PLAUSIBLE_MEAN_VOLTAGE = (0.7, 1.4)
_MOST_GAIN_POINTS = 3.0


@dataclass(frozen=True)
class CapacityTest:
    id: int = 0
    taken_at: str = ""
    dated_by: str = "upload"
    simulated: bool = False
    name: str = ""
    format: str = ""
    source: str = "site"
    samples_sha256: str = ""
    original_sha256: str = ""
    # As the station described them.
    instruments: tuple[dict[str, Any], ...] = ()
    procedure: str = ""
    warnings: tuple[Message, ...] = ()
    holds: tuple[Message, ...] = ()

    @classmethod
    def of(cls, test: Dated) -> Self:
        row = vars(test.measurement) | {"taken_at": test.at.isoformat(), "dated_by": test.by}
        return restore(cls, row, {message["text"]: Message(**message) for message in test.measurement.messages})

    @property
    def accuracy(self) -> CurrentAccuracy:
        cycler = next((used for used in self.instruments if used.get("role") == "cycler"), {})
        return CurrentAccuracy(cycler.get("accuracy_percent"), cycler.get("range_percent"), cycler.get("range_a"))


@dataclass(frozen=True)
class OlderTest:
    soh_percent: float
    soh_uncertainty_percent: float


@lru_cache(maxsize=16)
def _analyse(spec: CellSpec, tests: tuple[tuple[str, str, CurrentAccuracy], ...]) -> Analysis | Message:
    from grading.transactions import slow

    return slow(_analyse_afresh)(spec, tests)


def _analyse_afresh(spec: CellSpec, tests: tuple[tuple[str, str, CurrentAccuracy], ...]) -> Analysis | Message:
    from grading import storage

    logs = [storage.load_series(sha256, name) for sha256, name, _ in tests]
    try:
        return analyse_tests(logs, spec, accuracies=[accuracy for *_, accuracy in tests])
    except InputError as error:
        return CapacityTestHold.UNANALYSED(cause=str(error))


def analyse_stored(tests: Sequence[CapacityTest], spec: CellSpec, *, afresh: bool = False) -> Analysis | Message:
    """The analysis of stored tests, or why there is none. Unless `afresh`, a recent one is used again."""
    analyse = _analyse.__wrapped__ if afresh else _analyse
    return analyse(spec, tuple((test.samples_sha256, test.name, test.accuracy) for test in tests))


def campaigns_of(
    battery: "Battery", adding: Sequence["Measurement"] = (), without: Sequence["Measurement"] = ()
) -> Iterator[list[Dated]]:
    """Its capacity tests in groups that describe one state of it: the newest group first, each oldest first."""
    stored = live_as_stored(battery, "measurements", purpose="capacity")
    tests = sorted(map(dated, [*(test for test in stored if test not in without), *adding]), key=lambda test: test.at)
    while tests:
        since = tests[-1].at - CAMPAIGN
        yield [test for test in tests if test.at >= since]
        tests = [test for test in tests if test.at < since]


def _soh_of(tests: Sequence[CapacityTest], spec: CellSpec) -> OlderTest | None:
    from grading.derived import cached_result

    def measure() -> OlderTest | None:
        analysis = analyse_stored(tests, spec)
        if isinstance(analysis, Message) or analysis.soh_high_percent is None:
            return None
        return OlderTest(analysis.soh_percent, analysis.soh_high_percent - analysis.soh_percent)

    return restore(OlderTest, cached_result(["soh", spec, [test.samples_sha256 for test in tests]], measure), {})


def _worst(found: Iterable[OlderTest | None]) -> OlderTest | None:
    return min(filter(None, found), key=lambda one: one.soh_percent + one.soh_uncertainty_percent, default=None)


def _worst_older_test(campaigns: list[tuple[CapacityTest, ...]], spec: CellSpec) -> OlderTest | None:
    """Among earlier campaigns. The search stops at one that the bench made, since its date cannot be wrong."""
    found = []
    for later, earlier in pairwise(campaigns):
        if all(test.source == "bench" for test in later):
            break
        found.append(_soh_of(earlier, spec))
    return _worst(found)


def _worst_on_record(battery: "Battery", since: datetime) -> OlderTest | None:
    """Among full discharges that were uploaded only for the record. The bench's own records are unfinished runs."""
    uploads = battery.measurements.filter(purpose="record", voided_at=None).exclude(source="bench").order_by("id")
    found = (_soh_of([CapacityTest.of(test)], battery.type.spec()) for test in map(dated, uploads) if test.at >= since)
    return _worst(found)


@dataclass(frozen=True)
class CapacityTests(Evidence):
    # Those that count, oldest first.
    measurements: tuple[CapacityTest, ...] = ()
    older_test: OlderTest | None = None
    test_on_record: OlderTest | None = None

    @classmethod
    def gather(cls, battery: "Battery") -> Self:
        campaigns = [tuple(map(CapacityTest.of, campaign)) for campaign in campaigns_of(battery)]
        if not campaigns:
            return cls()
        since = datetime.fromisoformat(campaigns[0][-1].taken_at) - CAMPAIGN
        return cls(campaigns[0], _worst_older_test(campaigns, battery.type.spec()), _worst_on_record(battery, since))

    def judge(self, case: Case, rules: Rules) -> Iterator[Finding]:
        if case.single_cell:
            yield Covers("cell_spread")
        if case.why_unanalysed:
            yield Hold(case.why_unanalysed)
        for test in self.measurements:
            yield Origin(test.simulated, test.source == "customer")
            yield from map(Caution, test.warnings)
            yield from map(Hold, test.holds)
        if analysis := case.analysis:
            yield self._health(analysis)
            yield from map(Caution, map(case.of(TwoStageMethod).reworded, analysis.warnings))
            yield from map(Hold, analysis.holds)
            yield from self._holds(analysis, case.spec)
            yield from _criteria(analysis, case, rules)

    @staticmethod
    def tables(result: Stored) -> list[Table]:
        budget = budget_table("capacity", result.get("uncertainty_budget") or [])
        return [_discharges_table(result), _circuit_table(result), _cells_table(result), budget]

    def _health(self, analysis: Analysis) -> Health:
        newest = self.measurements[-1] if self.measurements and self.measurements[-1].taken_at else None
        return Health(
            analysis.soh_percent,
            analysis.soh_uncertainty_percent,
            analysis.capacity_ah,
            analysis.soh_basis,
            tested_on=date.fromisoformat(newest.taken_at[:10]) if newest else None,
            dated_by=newest.dated_by if newest else None,
        )

    def _holds(self, analysis: Analysis, spec: CellSpec) -> Iterator[Hold]:
        measured = {"capacity_ah": analysis.soh_percent * spec.rated_ah / 100, "rated_ah": spec.rated_ah}
        if analysis.soh_percent > _PLAUSIBLE_SOH_PERCENT[1]:
            yield Hold(CapacityTestHold.TOO_HIGH(**measured), Remedy.CORRECT_ENTRY())
        if analysis.soh_percent < _PLAUSIBLE_SOH_PERCENT[0] and analysis.soh_high_percent is not None:
            yield Hold(CapacityTestHold.TOO_LOW(**measured), Remedy.CONFIRM_RECYCLE(), lifted_by=(RECYCLE,))
        uncounted = (self.older_test, CapacityTestHold.GAINED), (self.test_on_record, CapacityTestHold.LOWER_ON_RECORD)
        for other, cause in uncounted:
            if other:
                explained = _MOST_GAIN_POINTS + analysis.soh_uncertainty_percent + other.soh_uncertainty_percent
                if analysis.soh_percent - other.soh_percent > explained:
                    yield Hold(cause(soh_percent=other.soh_percent))


def _judge_share(key: str, label: str, limits: Limits, percent: Bounded, analysis: Analysis, rules: Rules) -> Finding:
    """Judges the measured share of a rated charge or energy."""
    scale = Scale(limits, "%", higher_is_better=True)
    if analysis.retest is None:
        return scale.judge(key, label, percent.value, percent.value - percent.low, rules)
    because = " and ".join(analysis.understated_because)
    return scale.judge_understated(key, label, percent, rules, because=because, retest=analysis.retest)


def _energy(analysis: Analysis, rated_wh: float, spec: CellSpec, rules: Rules) -> Finding:
    middle_v = spec.series * (spec.v_min + spec.v_max) / 2
    if not _PLAUSIBLE_MEAN_VOLTAGE[0] <= rated_wh / spec.rated_ah / middle_v <= _PLAUSIBLE_MEAN_VOLTAGE[1]:
        cause = CapacityTestHold.RATED_ENERGY(energy_wh=rated_wh, rated_ah=spec.rated_ah, voltage_v=middle_v)
        return Hold(cause, Remedy.CORRECT_ENTRY())
    energy = 100 * (analysis.energy_wh + analysis.energy_lost_wh) / rated_wh
    low = energy * analysis.soh_low_percent / analysis.soh_percent
    percent = Bounded(energy, low, analysis.energy_high_wh and 100 * analysis.energy_high_wh / rated_wh)
    if analysis.first_stage_c_rate and analysis.retest is None:
        because = UnderstatedBecause.FAST(c_rate=analysis.first_stage_c_rate)
        retest = Retest.REFERENCE_TEST(v_max=spec.v_max, v_min=spec.v_min, current_a=SLOW_C_RATE * spec.rated_ah)
        analysis = replace(analysis, understated_because=(because,), retest=retest)
    return _judge_share("energy", Label.ENERGY(), rules.min_energy_soh_percent, percent, analysis, rules)


def _criteria(analysis: Analysis, case: Case, rules: Rules) -> Iterator[Finding]:
    percent = Bounded(analysis.soh_percent, analysis.soh_low_percent, analysis.soh_high_percent)
    yield _judge_share("soh", Label.SOH(), rules.min_soh_percent, percent, analysis, rules)
    if case.baselines.energy_wh:
        yield _energy(analysis, case.baselines.energy_wh, case.spec, rules)
    if (spread := analysis.cell_spread_points) is not None:
        scale, uncertainty = Scale(rules.max_cell_spread_points, "points"), analysis.cell_spread_uncertainty_points
        yield scale.judge("cell_spread", Label.CELL_SPREAD(), spread, uncertainty or 0.0, rules)


def _discharges_table(result: Stored) -> Table:
    discharges = result.get("discharges") or []
    rows = [
        [
            f"{found['c_rate']:.3g}C",
            figure(found["capacity_ah"], "Ah"),
            figure(found.get("energy_wh"), "Wh"),
            figure(found.get("temperature_c"), "°C", 3),
        ]
        for found in discharges[-MOST_ROWS:]
    ]
    notes = [f"The last {len(rows)} of {len(discharges)} are listed."] if len(rows) < len(discharges) else []
    if aside := result.get("set_aside"):
        notes.append(f"Set aside: {len(aside)}. {'; '.join(list(dict.fromkeys(a['reason'] for a in aside))[:3])}")
    return Table("Discharges", ["Rate", "Capacity", "Energy", "Temperature"], rows, [1] * 4, " ".join(notes))


def _circuit_table(result: Stored) -> Table:
    ecm = result.get("ecm") or {}
    points = list(zip(*(ecm.get(key, ()) for key in ("soc_percent", "r0_ohm", "r1_ohm", "c1_f")), strict=True))
    measured = r0_measured(ecm)
    rows = [
        [f"{soc:.0f} %", milliohms(r0 if seen else None), milliohms(r1), figure(c1, "F", 3)]
        for (soc, r0, r1, c1), seen in list(zip(points, measured, strict=True))[:: 1 + len(points) // 8]
    ]
    note = "R0 is shown where it was measured, by interrupting a discharge. R1 is the rest of the resistance."
    if points and not any(measured):
        note = f"R0 was measured only {r0_place(result)}: {milliohms(points[-1][1])}. R1 is the rest of the resistance."
    return Table("Equivalent circuit (1RC)", ["State of charge", "R0", "R1", "C1"], rows, [1] * 4, note if rows else "")


def _cells_table(result: Stored) -> Table:
    rows = [
        [
            str(cell["number"]),
            figure(cell.get("end_voltage_v"), "V"),
            figure(cell.get("soh_percent"), "%", 3),
            milliohms(cell.get("resistance_ohm")),
            figure(cell.get("offset_ah"), "Ah", 2),
            cell.get("finding", "–"),
        ]
        for cell in result.get("cells") or ()
    ]
    notes = [f"Cell {result['limiting_cell']} ends the discharge."] if result.get("limiting_cell") else []
    header = ["Cell", "End voltage", "SOH", "Resistance", "Charge offset", "Finding"]
    return Table("Cell spread", header, rows, [1, 2, 2, 2, 2, 2], " ".join([*notes, *result.get("cell_advice", ())]))
