"""The record of an analysis of capacity tests. Its fields are the keys of an assessment's JSON."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from estimation.budgets import BudgetTerm
from estimation.cell.discharge_circuit import DischargeCircuit
from estimation.messages import Message
from estimation.ocv.curve import OcvCurve
from estimation.ocv.dqdv import IncrementalCapacity
from estimation.plain import plain
from estimation.restoring import messages_in, restore
from estimation.series import FloatArray
from estimation.taps.diagnosis import CellDiagnosis


@dataclass(frozen=True, eq=False)
class DischargeCurve:
    charge_ah: FloatArray
    voltage_v: FloatArray


@dataclass(frozen=True, eq=False)
class FullDischarge:
    c_rate: float
    capacity_ah: float
    energy_wh: float
    # The mean over the discharge.
    temperature_c: float | None
    curve: DischargeCurve


@dataclass(frozen=True)
class SetAside:
    c_rate: float
    capacity_ah: float
    reason: Message


@dataclass(frozen=True, eq=False)
class OcvForm:
    """Parameters and errors are one cell's. `voltage_v` is at the terminals, at the SOCs of the OCV curve."""

    name: str
    formula: str
    parameters: Mapping[str, float]
    range_v: tuple[float, ...]
    rms_v: float
    max_error_v: float
    voltage_v: FloatArray


@dataclass(frozen=True)
class PulseConditions:
    soc_percent: float | None
    temperature_c: float | None
    current_a: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis(CellDiagnosis):
    """Capacity, energy and SOH are as measured. Uncertainties and bounds are at 95 %."""

    capacity_ah: float
    soh_percent: float
    soh_uncertainty_percent: float
    # What the reference test would give. The upper bound is None where the tests can only show "at least".
    soh_low_percent: float
    soh_high_percent: float | None
    energy_wh: float
    energy_high_wh: float | None = None
    # Why the tests may understate the battery, and the test that would tell.
    understated_because: tuple[Message, ...] = ()
    retest: Message | None = None
    temperature_c: float | None = None
    capacity_uncertainty_ah: float | None = None
    energy_uncertainty_wh: float | None = None
    soh_basis: str = ""
    # Where the capacity is a two-stage discharge's. Its energy, drawn mostly at this rate, is then a lower bound.
    first_stage_c_rate: float | None = None
    # The least by which the energy at 0.2C would then exceed it.
    energy_lost_wh: float = 0.0
    uncertainty_budget: tuple[BudgetTerm, ...] = ()
    discharges: tuple[FullDischarge, ...] = ()
    set_aside: tuple[SetAside, ...] = ()
    ocv: OcvCurve | None = None
    ocv_line: OcvCurve | None = None
    ocv_forms: tuple[OcvForm, ...] | None = None
    dqdv: IncrementalCapacity | None = None
    ecm: DischargeCircuit | None = None
    r0_ohm: float | None = None
    r0_uncertainty_ohm: float | None = None
    # Where `r0_ohm` was measured.
    r0_soc_percent: float | None = None
    r0_temperature_c: float | None = None
    resistance_budget: tuple[BudgetTerm, ...] | None = None
    impedance_1khz_ohm: float | None = None
    dcr_10s_ohm: float | None = None
    dcr_two_tier_ohm: float | None = None
    dcr_conditions: Mapping[str, PulseConditions] = field(default_factory=dict)
    warnings: tuple[Message, ...] = ()
    holds: tuple[Message, ...] = ()

    @property
    def soh_half_width_percent(self) -> float:
        """A symmetric uncertainty that covers both bounds. A missing upper bound is taken as 100 %."""
        high = max(100.0, self.soh_percent) if self.soh_high_percent is None else self.soh_high_percent
        return max(high - self.soh_percent, self.soh_uncertainty_percent)

    def as_json(self) -> dict[str, Any]:
        """An assessment adds to `warnings` and `holds`, so `analysis_notes` keeps the analysis's own."""
        return plain(self) | {
            "analysis_notes": {"warnings": list(self.warnings), "holds": list(self.holds)},
            "analysis_messages": [message.as_json() for message in dict.fromkeys(messages_in(self))],
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self | None:
        """From `as_json`, or a stored assessment of any release. None if that rests on no capacity test."""
        if not stored.get("discharges"):
            return None
        soh_percent, uncertainty = stored["soh_percent"], stored["soh_uncertainty_percent"]
        # Earlier releases stored one uncertainty for both sides.
        below, above = 1 - uncertainty / soh_percent, 1 + uncertainty / soh_percent
        symmetric = {"soh_low_percent": below * soh_percent, "soh_high_percent": above * soh_percent}
        if energy_wh := stored.get("energy_wh"):
            symmetric |= {"energy_high_wh": above * energy_wh}
        coded = {message["text"]: Message(**message) for message in stored.get("analysis_messages", ())}
        return restore(cls, {**symmetric, **stored, **stored.get("analysis_notes", {})}, coded)
