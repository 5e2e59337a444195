"""The statistics of one log that a summary needs, so that its samples are read once."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from estimation.cell.model import CellModel
from estimation.errors import InputError
from estimation.history.capacity import capacity_steps
from estimation.history.charge import SLOW_SAMPLING_S, choose_counters
from estimation.history.drive import Drive, last_reading
from estimation.history.normal_fit import Estimates, StepEstimates
from estimation.history.phases import find_phases
from estimation.history.resistance import resistance_steps
from estimation.history.tallies import Tallies, tally_trips
from estimation.messages import Message
from estimation.plain import plain
from estimation.restoring import restore
from estimation.series import FloatArray
from estimation.usage_wording import UsageWarning

# Health is judged on the newest logs, since older ones describe a younger battery.
RECENT_S = 90 * 86400


@dataclass(frozen=True, eq=False)
class Digest:
    dated: bool
    tallies: Tallies
    trip_spans_s: FloatArray
    capacities_ah: Estimates
    resistances_ohm: Estimates
    no_capacity: str
    no_resistance: str
    soc_source: str
    by_counters: bool
    bms_soh_percent: float | None
    lifetime_discharged_ah: float | None
    odometer_km: float | None
    warnings: list[Message]

    def as_json(self) -> dict[str, Any]:
        """What `from_plain` reads back, with the codes of its warnings."""
        return plain(self) | {"warnings": [warning.as_json() for warning in self.warnings]}

    @classmethod
    def from_plain(cls, data: dict[str, Any]) -> Self:
        tallies = {name: np.array(values, float) for name, values in data["tallies"].items()}
        warnings = [Message(one) if isinstance(one, str) else Message(**one) for one in data["warnings"]]
        return restore(cls, data | {"tallies": tallies, "warnings": warnings}, {})

    @property
    def end_s(self) -> float:
        return float(self.trip_spans_s[-1, 1])


def _recent(steps: StepEstimates, drive: Drive) -> Estimates:
    return Estimates.of(steps.values[drive.time_s[steps.rows] >= drive.time_s[-1] - RECENT_S])


def _trip_sums(name: str, steps: StepEstimates, trip_starts: np.ndarray) -> Tallies:
    """Each trip's winsorised sum of the estimates, and their count."""
    trips = np.searchsorted(trip_starts, steps.rows, "right") - 1
    winsorised = np.clip(steps.values, 0, 3 * np.median(steps.values)) if len(steps.values) else steps.values
    return {
        f"{name}_sum": np.bincount(trips, winsorised, len(trip_starts)).astype(float),
        f"{name}_count": np.bincount(trips, minlength=len(trip_starts)).astype(float),
    }


def digest(drive: Drive, rated_ah: float, model: CellModel | None = None) -> Digest:
    phases = find_phases(drive, rated_ah)
    by_counters, warnings = choose_counters(drive, rated_ah)
    starts = phases.trip_starts
    tallies = tally_trips(drive, phases, rated_ah, by_counters=by_counters)
    estimated = None
    if model:
        from estimation.history.voltage_soc import with_soc_from_voltage  # Slow to import.

        try:
            estimated = with_soc_from_voltage(model, drive)
        except InputError as error:
            warnings.append(UsageWarning.NO_SOC_FROM_VOLTAGE(cause=str(error)))
    capacity = capacity_steps(estimated or drive, phases, rated_ah, by_counters=by_counters)
    resistance = resistance_steps(drive, rated_ah)
    resistances_ohm = _recent(resistance, drive)
    if resistances_ohm.count and drive.period_s > SLOW_SAMPLING_S:
        warnings.append(UsageWarning.POLARISED(period_s=drive.period_s))
    if drive.period_s > drive.gap_s:
        warnings.append(UsageWarning.SPARSE(minutes=drive.period_s / 60))
    return Digest(
        dated=drive.dated,
        tallies=tallies | _trip_sums("capacity", capacity, starts) | _trip_sums("resistance", resistance, starts),
        trip_spans_s=np.column_stack((drive.time_s[starts], drive.time_s[np.append(starts[1:] - 1, -1)])),
        capacities_ah=_recent(capacity, drive),
        resistances_ohm=resistances_ohm,
        no_capacity=capacity.why_not,
        no_resistance=resistance.why_not,
        soc_source="ekf" if estimated else "bms",
        by_counters=by_counters,
        bms_soh_percent=last_reading(drive.bms_soh_percent),
        lifetime_discharged_ah=last_reading(drive.discharged_ah),
        odometer_km=last_reading(drive.odometer_km),
        warnings=warnings,
    )
