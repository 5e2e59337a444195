"""Labels of 62 x 29 mm, one a page. The code holds the serial, so that scanning it opens the battery."""

from collections.abc import Iterable
from typing import Any

from django.conf import settings
from django.db.models import QuerySet
from django.utils import timezone

from estimation.spec import CHEMISTRIES
from grading.chunks import chunked
from grading.decision.grades import RECYCLE
from grading.errors import Conflict
from grading.evidence.tables import figure
from grading.models import Battery, BatteryType
from grading.services.reviews import current_standing, recorded_standings
from grading.services.standing import Standing
from reports.stated_capacity import StatedCapacity

_BATTERIES_A_QUERY = 200
_LABELS_A_PART = 250


def _headline(battery: Battery, standing: Standing) -> str:
    if battery.status == Battery.Status.QUARANTINED:
        return "QUARANTINE"
    if battery.status == Battery.Status.RECYCLED:
        return "RECYCLE"
    if battery.taken_apart:
        return "TAKEN APART"
    # A provisional grade stays off a label, which outlives it.
    if battery.assessment is None or battery.assessment.provisional:
        return "NOT GRADED"
    if not standing.stands:
        return "IN DOUBT"
    return "RECYCLE" if battery.grade == RECYCLE else f"GRADE {battery.grade}"


def _rating(kind: BatteryType) -> str:
    energy = f" · {figure(kind.rated_energy_wh, 'Wh', 3)}" if kind.rated_energy_wh else ""
    by_voltage = f" · est. {figure(kind.rated_capacity_ah * _nominal_v(kind), 'Wh', 3)}"
    return f"Rated {kind.rated_capacity_ah:g} Ah{energy or by_voltage}"


def _nominal_v(kind: BatteryType) -> float:
    """The chemistry's typical one: a type does not record its own."""
    return CHEMISTRIES[kind.chemistry].v_nominal * kind.series


def _capacity_line(stated: StatedCapacity, kind: BatteryType) -> str:
    mark = "est. " if stated.estimated else "≥ " if stated.at_least else ""
    if stated.energy_wh:
        energy = mark + stated.text(stated.energy_wh, "Wh")
    else:
        energy = f"est. {stated.text(stated.capacity_ah * _nominal_v(kind), 'Wh')}"
    return f"{mark}{stated.text(stated.capacity_ah, 'Ah')} · {energy}"


def _label(battery: Battery, standing: Standing) -> dict[str, Any]:
    kind, assessment = battery.type, battery.assessment
    stated = StatedCapacity.of(assessment.result) if assessment and standing.stands else None
    voltage = f"About {figure(_nominal_v(kind), 'V', 3)} nominal"
    lines = [kind.name, _capacity_line(stated, kind) if stated else _rating(kind), voltage]
    if assessment and standing.stands and assessment.soh_percent is not None:
        mark, soh_percent = "est. " if assessment.result.get("soh_estimated") else "", assessment.soh_percent
        if assessment.result.get("understated_because"):
            mark, soh_percent = "≥ ", assessment.result["soh_low_percent"]
        day = assessment.result.get("tested_on") or timezone.localdate(assessment.created_at)
        lines.append(f"SOH {mark}{soh_percent:.1f} % · {day}")
    if assessment and assessment.simulated:
        lines.append("SIMULATED")
    return {"grade": _headline(battery, standing), "serial": battery.serial, "lines": lines}


def typeset_labels(layout: str, labels: list[dict[str, Any]], *, code_key: str) -> bytes:
    """Each label's QR code holds its value under `code_key`."""
    from reports.typesetting import qr_svg, typeset_in_parts

    batches = chunked(labels, _LABELS_A_PART)
    parts = (({"labels": batch}, {"codes": [qr_svg(label[code_key]) for label in batch]}) for batch in batches)
    return typeset_in_parts(layout, parts, settings.CELLGRADE_FONT_DIRS)


def labels_pdf(batteries: Iterable[Battery]) -> bytes:
    labels = []
    for some in chunked(batteries, _BATTERIES_A_QUERY):
        standings = recorded_standings(some) if len(some) > 1 else {some[0].pk: current_standing(some[0])}
        labels += [_label(battery, standings[battery.pk]) for battery in some]
    if not labels:
        raise Conflict("There is no battery to label.")
    return typeset_labels("labels", labels, code_key="serial")


def labels_of(batteries: QuerySet[Battery]) -> bytes:
    """`labels_pdf` in the queryset's order, loading only what a label prints."""
    loaded = batteries.select_related("type", "assessment").defer("assessment__inputs")
    return labels_pdf(loaded.iterator(_BATTERIES_A_QUERY))
