"""Resistances, from readings and from the logs of capacity tests. Each is compared with its own kind of baseline."""

from collections.abc import Iterator
from dataclasses import dataclass

from estimation.budgets import BudgetTerm, resistance_budget
from estimation.messages import Message
from estimation.results import Analysis
from estimation.spec import CellSpec
from grading.decision.findings import AtBest, Caution, Covers, Criterion, Figures, Finding, Hold
from grading.decision.grades import RECYCLE
from grading.decision.rules import Rules
from grading.decision.scales import Scale
from grading.evidence.base import Case, Evidence
from grading.evidence.ladder_wording import LoneReading
from grading.evidence.readings import Reading, Readings
from grading.evidence.tables import Stored, Table, budget_table, figure, milliohms, r0_place
from grading.evidence.wording import Label, Remedy, ResistanceHold, ResistanceWarning

RESISTANCES = {kind: str(Label[kind.upper()]()) for kind in ("acir_ohm", "dcr_two_tier_ohm", "dcr_10s_ohm", "r0_ohm")}
# Times the value when new. A slipped decimal point gives ten times, and wear seldom more than three.
_PLAUSIBLE_GROWTH = (0.3, 8.0)
# A cell's resistance times its capacity is 0.01 to 0.5 Ω Ah.
_PLAUSIBLE_OHM_AH = (0.001, 5.0)
# Outside these, temperature changes a reading by more than its budget can be trusted to cover.
_COLDEST_C, _WARMEST_C = 15.0, 40.0
# Beyond this factor from the type's normal R0 to AC-IR ratio, one of the two is suspect.
_USUAL_RATIO_FACTOR = 1.5
# A bad contact does not repeat as closely as this from one connection to the next.
_REPEATS_WITHIN = 0.1


@dataclass(frozen=True)
class Resistance:
    kind: str
    label: str
    new_ohm: float | None
    ohm: float
    uncertainty_ohm: float
    budget: tuple[BudgetTerm, ...]
    temperature_c: float | None = None


@dataclass(frozen=True)
class Acir:
    ohm: float
    new_ohm: float | None
    ratio: float | None
    r0_ratio: float | None
    model_ohm: float | None


def _from_reading(reading: Reading, new_ohm: float | None) -> Resistance:
    """A stated uncertainty is the meter's and its contacts'. It does not cover temperature and charge."""
    role, ohm = "meter" if reading.kind == "acir_ohm" else "cycler", reading.value
    accuracy = next((used.get("accuracy_percent") for used in reading.instruments if used.get("role") == role), None)
    budget = resistance_budget(
        reading.kind,
        ohm,
        accuracy_percent=100 * reading.uncertainty / ohm if reading.uncertainty else accuracy,
        contact_ohm=0.0 if reading.uncertainty else None,
        temperature_c=reading.temperature_c,
        soc_percent=reading.soc_percent,
    )
    label = RESISTANCES[reading.kind]
    return Resistance(reading.kind, label, new_ohm, ohm, budget.of(ohm), budget.terms(), reading.temperature_c)


def _from_analysis(kind: str, analysis: Analysis | None, new_ohm: float | None) -> Resistance | None:
    if analysis is None or not (ohm := getattr(analysis, kind, None)):
        return None
    if kind == "r0_ohm" and analysis.r0_uncertainty_ohm:
        budget, temperature_c = analysis.resistance_budget or (), analysis.r0_temperature_c
        return Resistance(kind, RESISTANCES[kind], new_ohm, ohm, analysis.r0_uncertainty_ohm, budget, temperature_c)
    pulse = analysis.dcr_conditions.get(kind)
    soc_percent, temperature_c = (pulse.soc_percent, pulse.temperature_c) if pulse else (None, None)
    return _from_reading(Reading(kind, ohm, soc_percent=soc_percent, temperature_c=temperature_c), new_ohm)


def _cold(found: Resistance) -> bool:
    return found.temperature_c is not None and found.temperature_c < _COLDEST_C


def _warm(found: Resistance) -> bool:
    return found.temperature_c is not None and found.temperature_c > _WARMEST_C


def _implausible(found: Resistance, case: Case) -> Hold | None:
    ratio = found.ohm / found.new_ohm if found.new_ohm else 1.0
    said = {"label": found.label, "milliohms": 1000 * found.ohm, "ratio": ratio, "rated_ah": case.spec.rated_ah}
    if ratio < _PLAUSIBLE_GROWTH[0]:
        return Hold(ResistanceHold.TOO_LOW(**said), Remedy.CORRECT_ENTRY())
    if ratio > _PLAUSIBLE_GROWTH[1]:
        return Hold(ResistanceHold.TOO_HIGH(**said), Remedy.CONFIRM_RECYCLE(), lifted_by=(RECYCLE,))
    if not possible_for(found.ohm, case.spec):
        return Hold(ResistanceHold.IMPOSSIBLE(**said), Remedy.CONFIRM_RECYCLE(), lifted_by=(RECYCLE,))
    if found.uncertainty_ohm > found.ohm:
        cause = ResistanceHold.UNCERTAINTY(label=found.label, milliohms=1000 * found.uncertainty_ohm)
        return Hold(cause, Remedy.CORRECT_ENTRY())
    return None


def _candidates(kind: str, case: Case) -> list[Resistance]:
    new_ohm = getattr(case.baselines, kind)
    read = [_from_reading(reading, new_ohm) for reading in case.of(Readings).in_force(kind)]
    return [*read, *filter(None, [_from_analysis(kind, case.analysis, new_ohm)])]


def _worst(candidates: list[Resistance], case: Case) -> Resistance:
    """The highest. An implausible value, or a cold one (which reads high), counts only if there is no other."""
    believed = [found for found in candidates if not _implausible(found, case)] or candidates
    return max([found for found in believed if not _cold(found)] or believed, key=lambda found: found.ohm)


def resistances_of(case: Case) -> dict[str, Resistance]:
    """The one that counts, of each kind that was measured."""
    return {kind: _worst(candidates, case) for kind in RESISTANCES if (candidates := _candidates(kind, case))}


def possible_for(ohm: float, spec: CellSpec) -> bool:
    """Whether any battery of that size could have the resistance. One in the wrong unit could not."""
    return _PLAUSIBLE_OHM_AH[0] <= ohm * spec.rated_ah / spec.series <= _PLAUSIBLE_OHM_AH[1]


def at_room_temperature(temperature_c: float | None) -> bool:
    """Taken to be so where it was not recorded."""
    return temperature_c is None or _COLDEST_C <= temperature_c <= _WARMEST_C


def _probe(reading: Reading) -> tuple[object, ...]:
    """A key that identifies the meter and fixture."""
    named = (tuple(map(used.get, ("role", "model", "serial", "station", "fixture"))) for used in reading.instruments)
    return reading.source == "bench", frozenset(named)


def _why_unproven(found: Resistance, most_ohm: float, case: Case) -> Message | None:
    """A bad contact, a typing error and a cold battery all read high, so a reading condemns only once repeated."""
    readings = case.of(Readings).each_run(found.kind)
    warm_enough = [one for one in readings if one.temperature_c is None or one.temperature_c >= _COLDEST_C]
    alike = [one for one in warm_enough if abs(one.value / found.ohm - 1) <= _REPEATS_WITHIN]
    said = {"label": found.label, "milliohms": 1000 * found.ohm}
    sound = [
        one
        for one in readings
        if one.value < min(most_ohm, found.ohm * (1 - _REPEATS_WITHIN))
        and not _implausible(_from_reading(one, found.new_ohm), case)
    ]
    # The same figure typed again may be the same form sent again.
    separate = {(one.id,) if one.source == "bench" else one.value for one in alike}
    if sound and (sound[-1] is readings[-1] or (len(separate) > 1 and len(set(map(_probe, alike))) == 1)):
        return LoneReading.CONTRADICTED(lower_milliohms=1000 * sound[-1].value, **said)
    if len(separate) < 2:
        return LoneReading.DOUBT(**said)
    return LoneReading.MAY_BE_COLD(**said) if all(one.temperature_c is None for one in alike) else None


def _unproven_recycling(found: Resistance, criterion: Criterion, most_ohm: float, case: Case) -> Hold | None:
    """The hold on a grade of recycle that rests on a reading which has not been repeated."""
    was_read = any(reading.value == found.ohm for reading in case.of(Readings).in_force(found.kind))
    if not (criterion.grade == RECYCLE and was_read and (cause := _why_unproven(found, most_ohm, case))):
        return None
    remedy = LoneReading.OTHER_METER if cause.code == LoneReading.CONTRADICTED.code else LoneReading.MEASURE_AGAIN
    return Hold(cause, remedy(), lifted_by=(RECYCLE,), criterion=criterion.key)


def hold_on(found: Resistance, criterion: Criterion, most_ohm: float, case: Case) -> Hold | None:
    """The hold on a judged resistance, if it is biased by temperature, implausible or unrepeated.

    `most_ohm` is the limit for reuse.
    """
    if all(map(_warm, _candidates(found.kind, case))) or (_cold(found) and criterion.grade != "A"):
        cause = ResistanceHold.TEMPERATURE(label=found.label, temperature_c=found.temperature_c)
        return Hold(cause, Remedy.MEASURE_AT_ROOM())
    return _implausible(found, case) or _unproven_recycling(found, criterion, most_ohm, case)


def _without_capacity_test(found: Resistance, criterion: Criterion, case: Case) -> Iterator[AtBest | Caution]:
    """The limit that the readings alone set on the grade, unless it is uncertain or a later one is lower."""
    if criterion.in_doubt or case.of(Readings).each_run(found.kind)[-1].value < found.ohm * (1 - _REPEATS_WITHIN):
        return
    yield AtBest(criterion.grade)
    if criterion.grade == RECYCLE:
        yield Caution(LoneReading.RESTS_ON_TYPE(label=found.label, milliohms=1000 * (found.new_ohm or 0)))


def _judge(found: Resistance, case: Case, rules: Rules) -> Iterator[Finding]:
    read = [_from_reading(reading, found.new_ohm) for reading in case.of(Readings).in_force(found.kind)]
    # A figure from a log that is compared with nothing can mislead no grade.
    suspects = _candidates(found.kind, case) if found.new_ohm else read
    yield from filter(None, (_implausible(one, case) for one in suspects))
    if not found.new_ohm:
        return
    yield Covers("resistance")
    if _implausible(found, case):
        return
    scale = Scale(rules.max_resistance_ratio, "times new", decimals=2)
    ratio, uncertainty = found.ohm / found.new_ohm, found.uncertainty_ohm / found.new_ohm
    yield (criterion := scale.judge(found.kind, found.label, ratio, uncertainty, rules))
    if hold := hold_on(found, criterion, rules.max_resistance_ratio.C * found.new_ohm, case):
        yield hold
    elif not case.analysis:
        yield from _without_capacity_test(found, criterion, case)
    if found in read and read[-1].ohm < found.ohm - found.uncertainty_ohm:
        milliohms = {"milliohms": 1000 * found.ohm, "later_milliohms": 1000 * read[-1].ohm}
        yield Caution(ResistanceWarning.WORSE_STANDS(label=found.label, **milliohms))


def _acir(found: Resistance, analysis: Analysis | None) -> Acir:
    r0_ohm, model_ohm = (analysis.r0_ohm, analysis.impedance_1khz_ohm) if analysis else (None, None)
    ratio = found.new_ohm and found.ohm / found.new_ohm
    return Acir(found.ohm, found.new_ohm, ratio, r0_ohm and r0_ohm / found.ohm, model_ohm)


@dataclass(frozen=True)
class Resistances(Evidence):
    """It gathers nothing itself: `Readings` and the analysis hold the values."""

    def judge(self, case: Case, rules: Rules) -> Iterator[Finding]:
        measured = resistances_of(case)
        for found in measured.values():
            yield from _judge(found, case, rules)
        acir = _acir(measured["acir_ohm"], case.analysis) if "acir_ohm" in measured else None
        yield Figures("acir", acir)
        yield Figures("resistances", tuple(measured.values()))
        ratio, normal = acir.r0_ratio if acir else None, case.baselines.r0_acir_ratio
        if ratio and normal and max(ratio / normal, normal / ratio) > _USUAL_RATIO_FACTOR:
            yield Caution(ResistanceWarning.UNUSUAL_R0(ratio=ratio, normal=normal))

    @staticmethod
    def tables(result: Stored) -> list[Table]:
        judged = [found for found in result.get("resistances", ()) if found["new_ohm"]]
        return [_resistances_table(result), *(budget_table(found["label"], found["budget"]) for found in judged)]


def _resistances_table(result: Stored) -> Table:
    found, acir = result.get("resistances", ()), result.get("acir") or {}
    rows = [
        [
            f"{one['label']}, {r0_place(result)}" if one["kind"] == "r0_ohm" else one["label"],
            f"{milliohms(one['ohm'])} ± {100 * one['uncertainty_ohm'] / one['ohm']:.1f} %",
            milliohms(one["new_ohm"]),
            figure(one["new_ohm"] and one["ohm"] / one["new_ohm"], "×", 3),
        ]
        for one in found
    ]
    note = ""
    if acir.get("model_ohm"):
        note = (
            f"At 1 kHz the fitted circuit gives {acir['model_ohm'] / acir['ohm']:.2f} times the meter's reading. "
            "A cycler's sampling counts some charge transfer as R0, so more than 1 is usual."
        )
    return Table("Resistance", ["Quantity", "Measured", "When new", "Growth"], rows, [3, 3, 2, 2], note)
