"""The rated energy and mass of each type at a past moment, so that an edit does not change a closed period."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from estimation.spec import CHEMISTRIES
from grading.models import BatteryType, Event

_NUMBERS = ("rated_energy_wh", "mass_kg", "rated_capacity_ah", "series")


@dataclass(frozen=True)
class Rating:
    name: str
    level: str
    rated_wh: float
    # The type states no energy, so it is the rated capacity times the chemistry's nominal voltage.
    from_nominal_voltage: bool
    mass_kg: float | None


def _rating(kind: BatteryType) -> Rating:
    nominal_wh = kind.rated_capacity_ah * kind.series * CHEMISTRIES[kind.chemistry].v_nominal
    return Rating(kind.name, kind.level, kind.rated_energy_wh or nominal_wh, not kind.rated_energy_wh, kind.mass_kg)


def _undo(kind: BatteryType, changes: dict[str, Any]) -> None:
    """Reverts one edit, but keeps a value that it gave for the first time, which so applies to the past too."""
    for name, (before, _) in changes.items():
        if name in _NUMBERS and before not in (None, "", "None"):
            setattr(kind, name, float(before))
        elif name == "chemistry":
            kind.chemistry = before


def ratings_at(moment: datetime) -> dict[int, Rating]:
    kinds = list(BatteryType.objects.all())
    by_name = {kind.name: kind for kind in kinds}
    edits = Event.objects.filter(kind="battery_type.changed", at__gte=moment).order_by("-id")
    for summary, data in edits.values_list("summary", "data"):
        name = summary.removeprefix("Battery type ").removesuffix(" changed")
        if kind := by_name.pop(name, None):
            _undo(kind, data["changes"])
            by_name[data["changes"].get("name", [name])[0]] = kind
    return {kind.pk: _rating(kind) for kind in kinds}
