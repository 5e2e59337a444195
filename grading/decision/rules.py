"""The rules of a grading policy, and the default ones."""

from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from estimation.errors import InputError
from grading.decision.grades import GRADES, rank

Grade = Literal["A", "B", "C", "recycle"]
Use = Literal["vehicle", "storage", "backup", "material recovery"]
Requirement = Literal[
    "visual", "incident", "recall", "incoming_voltage", "insulation", "resistance", "self_discharge",
    "expiry", "usage", "cell_spread",
]  # fmt: skip
Positive = Annotated[float, Field(gt=0, le=1e9)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Limits(_Strict):
    """The limit for each reuse grade."""

    A: Positive
    B: Positive
    C: Positive


class Rules(_Strict):
    decision_rule: Literal["guarded", "simple"] = Field(
        "guarded", title="Decision rule", description="Guarded: a value must clear a limit by its 95 % uncertainty."
    )
    min_soh_percent: Limits = Field(Limits(A=80, B=70, C=60), title="Lowest SOH by charge (%)")
    min_energy_soh_percent: Limits = Field(Limits(A=77, B=66, C=55), title="Lowest SOH by energy (%)")
    max_resistance_ratio: Limits = Field(Limits(A=1.25, B=1.5, C=2.0), title="Highest resistance, times new")
    max_self_discharge_percent: Limits = Field(
        Limits(A=3, B=5, C=5), title="Highest self-discharge (% a month)", description="Beyond C it fails a gate."
    )
    max_cell_spread_points: Limits = Field(Limits(A=3, B=5, C=10), title="Widest spread of SOH among cells (points)")
    harsh_usage_cap: Grade = Field("B", title="Best grade after harsh use")
    severe_usage_cap: Grade = Field("C", title="Best grade after severe use")
    outlier_cap: Grade = Field("B", title="Best grade for an outlier in its lot")
    outlier_sigmas: Positive = Field(3.5, title="Outlier: robust standard deviations worse than the lot's median")
    outlier_min_peers: int = Field(8, ge=4, le=10_000, title="Outlier: fewest peers to judge by")
    max_undervoltage_v: float = Field(0.2, ge=0, le=2, title="Incoming voltage: most below the cell's lowest (V)")
    max_overvoltage_v: float = Field(0.05, ge=0, le=1, title="Incoming voltage: most above the cell's highest (V)")
    min_insulation_ohm_per_v: Positive = Field(100, title="Lowest insulation (Ω per volt)")
    warn_insulation_ohm: Positive = Field(1e6, title="Insulation that earns a warning (Ω)")
    max_test_age_days: int = Field(
        180,
        ge=1,
        le=36_500,
        title="Greatest age of a test (days)",
        description="Beyond it, a battery that is still on site is neither certified nor sold.",
    )
    required: tuple[Requirement, ...] = Field(
        ("visual", "incoming_voltage", "insulation", "resistance"),
        title="Evidence required for a final grade",
        description="Capacity always is. Insulation and cell spread are not asked of single cells.",
    )
    uses: dict[Grade, tuple[Use, ...]] = Field(
        {
            "A": ("vehicle", "storage", "backup"),
            "B": ("storage", "backup"),
            "C": ("backup",),
            "recycle": ("material recovery",),
        },
        title="Uses that each grade suits",
    )

    @model_validator(mode="after")
    def _better_grades_are_stricter(self) -> Self:
        for name, limits in self:
            if isinstance(limits, Limits):
                given = [limits.A, limits.B, limits.C]
                if given != sorted(given, reverse=name.startswith("min_")):
                    raise ValueError(f"{name}: A must be at least as strict as B, and B as C")
        if rank(self.harsh_usage_cap) > rank(self.severe_usage_cap):
            raise ValueError("severe use must cap the grade at least as low as harsh use")
        if len(self.uses) != len(GRADES):
            raise ValueError("uses: list them for A, B, C and recycle")
        return self


def parse_rules(data: Any) -> Rules:
    """Rules from JSON data; what it leaves out takes the default."""
    try:
        return Rules.model_validate(data)
    except ValidationError as error:
        problems = (f"{'.'.join(map(str, item['loc'])) or 'rules'}: {item['msg']}" for item in error.errors())
        raise InputError("; ".join(problems)) from error
