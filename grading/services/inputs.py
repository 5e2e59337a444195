"""A battery's evidence as a snapshot of plain data, and the assessment computed from such a snapshot alone."""

import json
from collections.abc import Iterator
from datetime import timedelta
from functools import lru_cache, reduce
from operator import or_
from typing import Any

from django.db.models import Q, QuerySet
from django.utils import timezone

from estimation.analysis import analyse
from estimation.errors import InputError
from estimation.plain import plain
from estimation.spec import CellSpec
from estimation.version import VERSION
from grading import storage
from grading.decision.facts import Facts
from grading.decision.grades import REUSE_GRADES, rank
from grading.decision.outliers import peer_statistics
from grading.decision.rules import Rules
from grading.decision.verdict import decide
from grading.models import Assessment, Battery, BatteryType, Measurement, SafetyCheck
from grading.models.evidence import Source
from grading.services.batteries import parts_of
from grading.services.estimates import estimate_inputs
from grading.services.life import outlook_inputs, outlook_result
from grading.services.usage import usage_inputs, usage_result

# Capacity tests further apart than this describe different states of the battery, so only the later ones count.
CAMPAIGN = timedelta(days=30)
# Enough for a steady median, and few enough that a large lot is not read whole for each battery.
MOST_PEERS = 500
# What happened to a pack happened to its parts.
INHERITED_CHECKS = (SafetyCheck.Kind.INCIDENT, SafetyCheck.Kind.RECALL)
_MEASUREMENT_FIELDS = (
    "name", "format", "source", "samples_sha256", "original_sha256", "instruments", "procedure", "warnings", "holds",
)  # fmt: skip
_READING_FIELDS = ("kind", "value", "uncertainty", "soc_percent", "temperature_c", "source", "instruments", "run")


def _records(evidence: QuerySet[Any], *fields: str) -> list[dict[str, Any]]:
    rows = evidence.filter(voided_at=None).order_by("taken_at", "id").values("id", "taken_at", "simulated", *fields)
    return [row | {"taken_at": row["taken_at"].isoformat()} for row in rows]


def _capacity_tests(battery: Battery) -> list[dict[str, Any]]:
    tests = battery.measurements.filter(purpose=Measurement.Purpose.CAPACITY, voided_at=None)
    newest = tests.order_by("taken_at").last()
    return _records(tests.filter(taken_at__gte=newest.taken_at - CAMPAIGN), *_MEASUREMENT_FIELDS) if newest else []


def _older_test(battery: Battery, tests: list[dict[str, Any]]) -> dict[str, Any] | None:
    """What its capacity was last found to be, by tests too old to count that were never voided."""
    if not tests or all(test["source"] == Source.BENCH for test in tests):
        return None
    older = battery.measurements.filter(purpose=Measurement.Purpose.CAPACITY, voided_at=None)
    if not (ids := set(older.exclude(pk__in=[test["id"] for test in tests]).values_list("pk", flat=True))):
        return None
    found = battery.assessments.values_list("inputs__measurements", "soh_percent", "result__soh_uncertainty_percent")
    for used, soh_percent, uncertainty in found.exclude(soh_percent=None):
        if used and {test["id"] for test in used} <= ids:
            return {"soh_percent": soh_percent, "soh_uncertainty_percent": uncertainty}
    return None


def _holders(battery: Battery) -> Iterator[Q]:
    """The checks of whatever it has been in; of a pack built here, until it was taken out."""
    if battery.parent is not None:
        yield Q(battery=battery.parent)
        yield from _holders(battery.parent)
    for pack, released_at in battery.memberships.values_list("pack", "released_at"):
        yield Q(battery=pack, taken_at__lte=released_at) if released_at else Q(battery=pack)


def _checks(battery: Battery) -> list[dict[str, Any]]:
    inherited = (holder & Q(kind__in=INHERITED_CHECKS) for holder in _holders(battery))
    checks = SafetyCheck.objects.filter(reduce(or_, inherited, Q(battery=battery)))
    return _records(checks, "battery", "kind", "passed", "value", "note")


def _earlier_downgrade(present: Assessment | None) -> dict[str, Any] | None:
    """An override that lowered the grade lapses like any other, but then holds a better grade for an engineer."""
    if present is None or not (override := present.inputs.get("override")):
        return None
    shown = present.result["override"]
    lowered = override.get("lapsed") or (shown and rank(shown["grade"]) > rank(shown["computed_grade"]))
    return override | {"lapsed": True} if lowered else None


def _peers(battery: Battery) -> dict[str, Any] | None:
    if battery.lot_id is None:
        return None
    others = Battery.objects.filter(lot=battery.lot_id, type=battery.type_id).exclude(pk=battery.pk)
    rows = others.exclude(assessment=None).values_list("soh_percent", "assessment__acir_ohm")[:MOST_PEERS]
    return peer_statistics(list(rows)) or None


def gate_failed(assessment: Assessment) -> bool:
    return any(gate["passed"] is False for gate in assessment.result["gates"])


def _modules(battery: Battery) -> list[dict[str, Any]]:
    return [
        {"serial": part.serial, "grade": part.grade or None, "gate_failed": gate_failed(part.assessment)}
        for part in parts_of(battery).select_related("assessment").defer("assessment__inputs").order_by("id")
        if part.assessment
    ]


def _expired(battery: Battery) -> bool | None:
    if battery.manufactured_on is None or battery.type.calendar_life_years is None:
        return None
    return (timezone.localdate() - battery.manufactured_on).days > 365.25 * battery.type.calendar_life_years


def baselines_of(kind: BatteryType) -> dict[str, float | None]:
    return {
        "acir_ohm": kind.new_acir_ohm,
        "dcr_two_tier_ohm": kind.new_dcr_two_tier_ohm,
        "dcr_10s_ohm": kind.new_dcr_10s_ohm,
        "r0_ohm": kind.new_r0_ohm,
        "energy_wh": kind.rated_energy_wh,
        "r0_acir_ratio": kind.normal_r0_acir_ratio,
    }


def gather_inputs(battery: Battery) -> dict[str, Any]:
    kind, tests = battery.type, _capacity_tests(battery)
    return plain(
        {
            "spec": kind.spec(),
            "level": kind.level,
            "baselines": baselines_of(kind),
            "measurements": tests,
            "older_test": _older_test(battery, tests),
            "checks": _checks(battery),
            "readings": _records(battery.readings.all(), *_READING_FIELDS),
            "usage": usage_inputs(battery),
            "expired": _expired(battery),
            "modules": _modules(battery),
            "peers": _peers(battery),
            "outlook": outlook_inputs(battery),
            "estimate": estimate_inputs(battery),
            "override": _earlier_downgrade(battery.assessment),
        }
    )


def _current_accuracy_percent(measurements: list[dict[str, Any]]) -> float | None:
    """The worst cycler's accuracy, or None unless every measurement names its cycler."""
    accuracies = [
        next((used.get("accuracy_percent") for used in test["instruments"] if used.get("role") == "cycler"), None)
        for test in measurements
    ]
    return max(filter(None, accuracies)) if all(accuracies) else None


def _analyse(spec_and_tests: str) -> tuple[dict[str, Any], list[str]]:
    spec, tests = json.loads(spec_and_tests)
    logs = [storage.load_series(test["samples_sha256"], test["name"]) for test in tests]
    try:
        return analyse(logs, CellSpec(**spec), current_accuracy_percent=_current_accuracy_percent(tests)), []
    except InputError as error:
        return {}, [str(error)]


_analyse_or_recall = lru_cache(maxsize=16)(_analyse)


def _analysis(inputs: dict[str, Any], earlier: Assessment | None, afresh: bool) -> tuple[dict[str, Any], list[str]]:
    """The analysis of the capacity tests, or why there is none. One made of the same samples is used again."""
    if not inputs["measurements"]:
        return {}, []
    if (
        earlier
        and earlier.software_version == VERSION
        and earlier.result.get("discharges")
        and all(earlier.inputs[key] == inputs[key] for key in ("spec", "measurements"))
    ):
        return earlier.result | earlier.result["analysis_notes"], []
    return (_analyse if afresh else _analyse_or_recall)(json.dumps([inputs["spec"], inputs["measurements"]]))


def analyse_ahead(battery: Battery) -> None:
    """Do the slow part of an assessment before its transaction, which on SQLite shuts out every other writer."""
    _analysis(plain({"spec": battery.type.spec(), "measurements": _capacity_tests(battery)}), battery.assessment, False)


def compute(
    inputs: dict[str, Any], rules: Rules, *, earlier: Assessment | None = None, afresh: bool = False
) -> dict[str, Any]:
    analysis, holds = _analysis(inputs, earlier, afresh)
    tests = inputs["measurements"]
    usage = usage_result(inputs["usage"])
    facts = Facts(
        spec=CellSpec(**inputs["spec"]),
        analysis=analysis,
        usage=usage,
        estimate=inputs.get("estimate"),
        older_test=inputs.get("older_test"),
        warnings=[warning for test in tests for warning in test["warnings"]],
        holds=holds + [hold for test in tests for hold in test["holds"]],
        **{
            key: inputs[key]
            for key in ("level", "baselines", "checks", "readings", "expired", "modules", "peers", "override")
        },
    )
    evidence = [*tests, *inputs["checks"], *inputs["readings"], *filter(None, [facts.screened])]
    result = decide(facts, rules)
    # A battery bound for recycling has no second life to look out on.
    reusable = result["grade"] in REUSE_GRADES
    soh_percent = result["soh_percent"]
    return result | {
        "outlook": outlook_result(inputs.get("outlook"), soh_percent=soh_percent, usage=usage) if reusable else None,
        "analysis_notes": {key: analysis.get(key, []) for key in ("warnings", "holds")},
        "simulated": any(record["simulated"] for record in evidence),
        "customer_supplied": any(record.get("source") == Source.CUSTOMER for record in evidence),
    }
