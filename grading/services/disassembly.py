"""Assessing the parts of a disassembled pack on the cell readings and test results that they inherit from it."""

from typing import Any

from grading.decision.result import Result
from grading.models import Battery
from grading.services.assessments import assess
from grading.services.batteries import set_status


def assess_parts(battery: Battery, **_: Any) -> None:
    if battery.status != Battery.Status.DISASSEMBLED or battery.assessment is None:
        return
    if not (battery.assessment.result.get("cells") or battery.assessment.result.get("bms")):
        return
    for part in battery.children.filter(status=Battery.Status.RECEIVED).order_by("position"):
        result = Result.from_json(assess(battery=part, actor=None).result)
        if result.gate_failed:
            set_status(battery=part, status=Battery.Status.QUARANTINED, reason=result.reasons[0], actor=None)
