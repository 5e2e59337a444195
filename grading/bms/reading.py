"""What a BMS said: the last sound value of each quantity, or None."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from estimation.messages import Message
from estimation.plain import plain


@dataclass(frozen=True)
class Reading:
    """Current is positive on charge. `cells_v` begins with cell 1, and has None for a cell without a reading."""

    pack_v: float | None = None
    current_a: float | None = None
    soc_percent: float | None = None
    soh_percent: float | None = None
    capacity_ah: float | None = None
    cells_v: tuple[float | None, ...] | None = None
    # Each sensor where the BMS gives them singly, else the lowest and the highest.
    temperatures_c: tuple[float | None, ...] | None = None
    charged_ah: float | None = None
    discharged_ah: float | None = None
    insulation_ohm: float | None = None
    charged_kwh: float | None = None
    discharged_kwh: float | None = None
    operating_s: float | None = None
    displayed_soc_percent: float | None = None
    # Nissan's figure for conductance, as a share of a new pack's.
    hx_percent: float | None = None
    worst_deterioration_percent: float | None = None
    least_deterioration_percent: float | None = None
    mean_cell_ah: float | None = None
    highest_cell_ah: float | None = None
    lowest_cell_v: float | None = None
    lowest_cell: int | None = None
    highest_cell_v: float | None = None
    highest_cell: int | None = None
    mean_cell_v: float | None = None
    cell_sum_v: float | None = None
    cell_count: int | None = None
    cell_step_v: float | None = None
    # What flowed when the lowest cell was read, which in the log of a drive is not the last current.
    current_at_lowest_cell_a: float | None = None
    lowest_temperature_c: float | None = None
    highest_temperature_c: float | None = None
    warnings: tuple[Message, ...] = ()

    @property
    def is_empty(self) -> bool:
        return all(getattr(self, field.name) is None for field in fields(self) if field.name != "warnings")

    def as_json(self) -> dict[str, Any]:
        return {**plain(self), "warnings": [warning.as_json() for warning in self.warnings]}

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        values: dict[str, Any] = {key: tuple(item) if isinstance(item, list) else item for key, item in stored.items()}
        values["warnings"] = tuple(Message(**warning) for warning in stored["warnings"])
        return cls(**values)
