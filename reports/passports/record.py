"""All that the site holds for a battery's passport, whichever format it is exported in."""

from dataclasses import dataclass, replace
from typing import Any

from estimation.plain import plain
from grading.decision.grades import RECYCLE
from grading.models import Battery
from grading.services.reviews import current_standing
from grading.services.standing import Standing
from grading.services.standing_wording import Doubt
from reports.models import PassportEntry
from reports.passports.history import history_of
from reports.passports.predecessors import Predecessor, predecessors_of
from reports.passports.values import Values


@dataclass(frozen=True)
class Record:
    standing: Standing
    values: Values | None
    history: list[PassportEntry]
    predecessors: list[Predecessor]

    @property
    def bound_for_recycling(self) -> bool:
        """It counts as waste already, but its history says so only once it has gone."""
        last = self.history[-1]
        settled = last.status == PassportEntry.Status.WASTE or last.basis == PassportEntry.Basis.DECLARED
        return self.standing.stands and self.standing.grade == RECYCLE and not settled

    @property
    def status(self) -> str | None:
        return str(PassportEntry.Status.WASTE if self.bound_for_recycling else self.history[-1].status) or None

    def shared_members(self) -> dict[str, Any]:
        """The members that cellgrade adds to both exports, since neither data model has a place for them."""
        history = [
            {
                "status": str(entry.status) or None,
                "basis": str(entry.basis),
                "reason": entry.reason,
                "at": entry.at and entry.at.isoformat(timespec="seconds"),
                "by": entry.by or None,
                "values": entry.values,
            }
            for entry in self.history
        ]
        return {
            "purpose": "Input for a passport. It is not one, and it is not for the public.",
            "simulated": bool(self.values and self.values.simulated),
            "standing": {"stands": self.standing.stands, "doubts": [doubt.as_json() for doubt in self.standing.doubts]},
            "statusHistory": history,
            "predecessors": plain(self.predecessors),
        }


def record_of(battery: Battery, standing: Standing | None = None) -> Record:
    standing = standing or current_standing(battery)
    values = Values.of(battery.assessment) if battery.assessment else None
    if values and standing.doubt(Doubt.TYPE_CHANGED):
        values = replace(values, soh_percent=None, capacity_ah=None, energy_kwh=None)
    return Record(standing, values, history_of(battery), predecessors_of(battery))
