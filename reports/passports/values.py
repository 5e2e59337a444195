"""The values of an assessment that a passport states."""

from dataclasses import dataclass
from typing import Self

from grading.models import Assessment


@dataclass(frozen=True)
class Values:
    """Capacity and energy are given only where they were measured: not estimated, on hold or understated."""

    assessment: int
    assessed_at: str
    tested_on: str | None
    simulated: bool
    # None while it is provisional.
    grade: str | None
    soh_percent: float | None
    capacity_ah: float | None
    energy_kwh: float | None
    estimated_soh_percent: float | None
    least_soh_percent: float | None
    acir_ohm: float | None
    acir_increase_percent: float | None
    # In a month.
    self_discharge_percent: float | None

    @classmethod
    def of(cls, assessment: Assessment) -> Self:
        result = assessment.result
        tested, understated = result.get("discharges") and not result["holds"], result.get("understated_because")
        measured, ratio = tested and not understated, (result.get("acir") or {}).get("ratio")
        self_discharges = (found["value"] for found in result["criteria"] if found["key"] == "self_discharge")
        return cls(
            assessment=assessment.pk,
            assessed_at=assessment.created_at.isoformat(timespec="seconds"),
            tested_on=result.get("tested_on"),
            simulated=assessment.simulated,
            grade=None if assessment.provisional else assessment.grade or None,
            soh_percent=result["soh_percent"] if measured else None,
            capacity_ah=result["capacity_ah"] if measured else None,
            energy_kwh=result["energy_wh"] / 1000 if measured else None,
            estimated_soh_percent=result["soh_percent"] if result.get("soh_estimated") else None,
            least_soh_percent=result["soh_low_percent"] if tested and understated else None,
            acir_ohm=assessment.acir_ohm,
            acir_increase_percent=100 * (ratio - 1) if ratio else None,
            self_discharge_percent=next(self_discharges, None),
        )

    @property
    def capacity_fade_percent(self) -> float | None:
        return None if self.soh_percent is None else 100 - self.soh_percent


def negative_events(assessment: Assessment) -> list[str]:
    """An empty list is no proof that nothing happened."""
    failed = [gate["text"] for gate in assessment.result["gates"] if gate["passed"] is False]
    return failed + [breach["finding"] for breach in assessment.inputs.get("breaches", ())]
