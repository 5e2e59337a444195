"""What a battery's assessment adds to the papers: its health, and each test with its date and result."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

from django.utils import timezone

from cellgrade.shipping.papers.consignment import Line
from grading.chunks import chunked
from grading.decision.uncoded import in_megohms
from grading.evidence.tables import figure, milliohms
from grading.models import Assessment, Reading
from reports import wording
from reports.cautions import offered_uses
from reports.drafts import evidence_of
from reports.figures import Rows
from reports.passports.values import Values
from reports.sources import SourceFilter

UNKNOWN = "not known"
_ASSESSMENTS_A_QUERY = 50


@dataclass(frozen=True)
class Findings:
    soh: str = UNKNOWN
    # Measured. Where the test can only understate the battery, it is a lower bound.
    energy_wh: float | None = None
    understated: bool = False
    customer_supplied: bool = False
    uses: Sequence[str] = ()
    notices: Sequence[str] = ()
    # Test, date and result.
    tests: Sequence[list[str]] = ()


def _days(moments: Sequence[str]) -> str:
    days = sorted(timezone.localdate(datetime.fromisoformat(moment)).isoformat() for moment in moments if moment)
    return " to ".join(dict.fromkeys((days[0], days[-1]))) if days else UNKNOWN


def _soh(values: Values) -> str:
    marked = {"": values.soh_percent, "est. ": values.estimated_soh_percent, "≥ ": values.least_soh_percent}
    return next((f"{mark}{soh:.1f} %" for mark, soh in marked.items() if soh is not None), UNKNOWN)


def _health_test(assessment: Assessment) -> Rows:
    result = assessment.result
    if result.get("soh_percent") is None:
        return [["State of health", "–", "Not tested."]]
    tests = assessment.inputs.get("measurements", ())
    if result.get("soh_estimated") or not all("dated_by" in test for test in tests):
        tests = evidence_of(assessment)
    days = _days([test.get("taken_at", "") for test in tests])
    (label, soh, bounds), (_, capacity, energy), *_ = wording.headline(result)
    found = f"{label} {soh}{f', {bounds}' * bool(bounds)}. Capacity {capacity}{f', {energy}' * bool(energy)}."
    found = " ".join([found, result.get("soh_basis") or "", *result["holds"]])
    name = "Short test, from which health is estimated" if result.get("soh_estimated") else "Capacity test"
    return [[name, days + " (of upload)" * (result.get("dated_by") == "upload"), found]]


def _readings(assessment: Assessment) -> Iterator[list[str]]:
    """The values that were judged, which need not be the last ones read."""
    result, readings = assessment.result, assessment.inputs.get("readings", ())
    judged = [(one["kind"], one["label"], milliohms(one["ohm"])) for one in result.get("resistances") or ()]
    if not judged and assessment.acir_ohm:
        # Release 0.1 stored no list of them.
        judged.append((Reading.Kind.ACIR, "1 kHz resistance", milliohms(assessment.acir_ohm)))
    if (self_discharge := Values.of(assessment).self_discharge_percent) is not None:
        judged.append((Reading.Kind.SELF_DISCHARGE, "Self-discharge", figure(self_discharge, "% a month", 2)))
    for kind, label, value in judged:
        days = [reading.get("taken_at", "") for reading in readings if reading["kind"] == kind]
        yield [label, _days(days) if days else "as above", value]


def _checks(assessment: Assessment) -> Iterator[list[str]]:
    for gate in assessment.result["gates"]:
        days = [one.get("taken_at", "") for one in assessment.inputs.get("checks", ()) if one["kind"] == gate["key"]]
        if gate["passed"] is not None or gate["key"] != "bench_stop":
            yield [gate["label"], _days(sorted(days)[-1:]) if days else "–", in_megohms(gate["text"])]


def _findings(assessment: Assessment, for_buyer: bool) -> Findings:
    result, values = assessment.result, Values.of(assessment)
    tests = [*_health_test(assessment), *_readings(assessment), *_checks(assessment)]
    # Only these bring people's own words into a notice.
    quoted = {key: result.get(key) for key in ("override", "estimate")}
    if for_buyer:
        source = SourceFilter(assessment.battery)
        tests = [[name, days, source.sentence(found)] for name, days, found in tests]
        quoted = source.record(quoted)
    notices = wording.notices(result | quoted | {"provisional": False})
    understated = values.least_soh_percent is not None
    energy_wh = result["energy_wh"] if understated or values.energy_kwh is not None else None
    supplied = bool(result.get("customer_supplied"))
    return Findings(_soh(values), energy_wh, understated, supplied, offered_uses(result), notices, tests)


def findings_of(lines: Sequence[Line], *, for_buyer: bool) -> list[Findings]:
    """One for each line. An assessment never changes, so these need not be stored."""
    related = ("battery__type", "battery__lot__customer", "battery__parent__lot__customer")
    found, ids = {}, (line.assessment for line in lines if line.assessment)
    for some in chunked(ids, _ASSESSMENTS_A_QUERY):
        for assessment in Assessment.objects.filter(pk__in=some).select_related(*related):
            found[assessment.pk] = _findings(assessment, for_buyer)
    return [found[line.assessment] if line.assessment else Findings() for line in lines]
