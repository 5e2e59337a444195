"""Labels of 62 x 29 mm, one a page. The code holds the serial, so that scanning it opens the battery."""

from collections.abc import Iterable
from typing import Any

from django.conf import settings

from grading.decision.grades import RECYCLE
from grading.errors import Conflict
from grading.models import Battery
from grading.services.assessments import assessments_in_doubt


def _headline(battery: Battery, withdrawn: set[int]) -> str:
    if battery.status == Battery.Status.QUARANTINED:
        return "QUARANTINE"
    if battery.status == Battery.Status.RECYCLED:
        return "RECYCLE"
    if battery.assessment and battery.assessment.pk in withdrawn:
        return "IN DOUBT"
    # A provisional grade stays off a label, which outlives it.
    if battery.assessment is None or battery.assessment.provisional:
        return "NOT GRADED"
    return "RECYCLE" if battery.grade == RECYCLE else f"GRADE {battery.grade}"


def _label(battery: Battery, withdrawn: set[int]) -> dict[str, Any]:
    lines, assessment = [battery.type.name], battery.assessment
    if assessment and not assessment.provisional and assessment.soh_percent is not None:
        estimated = "est. " if assessment.result.get("soh_estimated") else ""
        lines.append(f"SOH {estimated}{assessment.soh_percent:.1f} % · {assessment.created_at:%Y-%m-%d}")
    if assessment and assessment.simulated:
        lines.append("SIMULATED")
    return {"grade": _headline(battery, withdrawn), "serial": battery.serial, "lines": lines}


def labels_pdf(batteries: Iterable[Battery]) -> bytes:
    from reports.typesetting import qr_svg, typeset

    withdrawn = set(assessments_in_doubt().values_list("pk", flat=True))
    labels = [_label(battery, withdrawn) for battery in batteries]
    if not labels:
        raise Conflict("There is no battery to label.")
    codes = [qr_svg(label["serial"]) for label in labels]
    return typeset("labels", {"labels": labels}, {"codes": codes}, settings.CELLGRADE_FONT_DIRS)
