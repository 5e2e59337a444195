"""What the outlook on a second life is drawn from. It is recorded with the grade and never changes it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from estimation.life.ageing import YEAR_DAYS
from grading.evidence.base import Evidence
from grading.evidence.capacity import campaigns_of
from grading.evidence.lineage import live_as_stored, made_on

if TYPE_CHECKING:
    from grading.models import Battery


@dataclass(frozen=True)
class CohortTable:
    id: int
    name: str
    duty: str
    samples_sha256: str


@dataclass(frozen=True)
class OutlookBasis:
    chemistry: str
    rated_ah: float
    age_years: float | None
    # The hashes of its capacity histories.
    histories: tuple[str, ...]
    cohort: CohortTable | None


def history_hashes(battery: "Battery") -> list[str]:
    return [history.samples_sha256 for history in live_as_stored(battery, "capacityhistorys")]


def _age_years(battery: "Battery") -> float | None:
    """Its age when its capacity was last measured, since that is the age that goes with its SOH."""
    if (made := made_on(battery)) is None:
        return None
    tests = next(campaigns_of(battery), None)
    days = ((tests[-1].at if tests else battery.registered_at).date() - made).days
    return round(days / YEAR_DAYS, 1) if days > 0 else None


@dataclass(frozen=True)
class Outlook(Evidence):
    outlook: OutlookBasis | None = None

    @classmethod
    def gather(cls, battery: "Battery") -> Self:
        kind, histories = battery.type, tuple(history_hashes(battery))
        columns = ("id", "name", "duty", "samples_sha256")
        row = kind.fade_cohorts.filter(withdrawn_at=None).values(*columns).first() if histories else None
        cohort = CohortTable(**row) if row else None
        return cls(OutlookBasis(kind.chemistry, kind.rated_capacity_ah, _age_years(battery), histories, cohort))
