"""Uncertainty budgets, and that of a resistance. Every figure is expanded (95 %) and in percent of the value.

    U    = sqrt(Σ s²) + Σ b                          the uncertainty that is reported
    U_up = sqrt(Σ s²) + 100 (Π (1 + p / 100) - 1)    the distance to a capacity's upper bound

s are the symmetric terms, b the optimistic biases and p the pessimistic ones. A known bias is not corrected for: the
measured value stands, and the bias is added in full, so that it cannot average out against the other terms.
"""

import math
import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from estimation.deferred import scipy
from estimation.errors import InputError

# The reference conditions: of capacity, 25 °C and 0.2C; of resistance, 25 °C and half charge.
REFERENCE_C = 25.0
REFERENCE_C_RATE = 0.2
REFERENCE_SOC_PERCENT = 50.0
# The uncertainty of a recorded temperature.
THERMOMETER_K = 1.0
# The uncertainty of a room temperature that was not recorded.
UNLOGGED_K = 4.0
LEAST_LISTED_PERCENT = 0.01
_WORST_ACCURACY_PERCENT = 10
_WIDEST_RANGE_A = 100_000


@dataclass(frozen=True)
class BudgetTerm:
    source: str
    percent: float
    added_in_full: bool = False
    upper_bound_only: bool = False


@dataclass(frozen=True)
class CurrentAccuracy:
    """A cycler's stated accuracy (95 %): a share of the reading, plus a share of the range. None is not stated."""

    reading_percent: float | None = None
    range_percent: float | None = None
    range_a: float | None = None

    @classmethod
    def stated(cls, reading_percent: float | None, range_percent: float | None, range_a: float | None) -> Self:
        """Checks figures that a person typed."""
        for percent in (reading_percent, range_percent):
            if percent is not None and not 0 <= percent <= _WORST_ACCURACY_PERCENT:
                raise InputError(f"A cycler's accuracy must be 0 to {_WORST_ACCURACY_PERCENT} %, not {percent:g}.")
        if range_a is not None and not 0 < range_a <= _WIDEST_RANGE_A:
            raise InputError(f"A cycler's range must be above 0 and at most {_WIDEST_RANGE_A:,} A, not {range_a:g}.")
        if range_percent and range_a is None:
            raise InputError("An accuracy in percent of the range needs the range, in amperes.")
        if range_a and not (reading_percent or range_percent):
            raise InputError("With a cycler's range, give its accuracy too.")
        return cls(reading_percent, range_percent, range_a)

    def percent_at(self, current_a: float, assumed_percent: float) -> float:
        """The accuracy in percent of this current. `assumed_percent` stands in if none is stated."""
        if not (self.reading_percent or (self.range_percent and self.range_a)):
            return assumed_percent
        # One figure with a range is taken to hold for the range too.
        of_range_percent = self.reading_percent if self.range_percent is None else self.range_percent
        return (self.reading_percent or 0.0) + (of_range_percent or 0.0) * (self.range_a or 0.0) / current_a


@dataclass(frozen=True)
class Budget:
    """Terms in percent, by their source.

    An optimistic bias, such as a warm test, makes the battery look better than it is. A pessimistic one, such as a
    fast test, makes it look worse: it widens only the upper bound, and may be infinite.
    """

    symmetric: Mapping[str, float]
    optimistic_bias: Mapping[str, float] = field(default_factory=dict)
    pessimistic_bias: Mapping[str, float] = field(default_factory=dict)

    @property
    def percent(self) -> float:
        return math.hypot(*self.symmetric.values()) + sum(self.optimistic_bias.values())

    @property
    def upward_percent(self) -> float:
        """The distance to a capacity's upper bound. Each loss is a share of what the others left, so they compound."""
        shortfall = math.prod(1 + percent / 100 for percent in self.pessimistic_bias.values())
        return math.hypot(*self.symmetric.values()) + 100 * (shortfall - 1)

    def of(self, value: float) -> float:
        """The uncertainty in the unit of `value`."""
        return abs(value) * self.percent / 100

    def terms(self) -> tuple[BudgetTerm, ...]:
        return (
            *(BudgetTerm(source, float(percent)) for source, percent in self.symmetric.items()),
            *(BudgetTerm(source, float(percent), True) for source, percent in self.optimistic_bias.items() if percent),
            *(
                BudgetTerm(source, float(percent), True, upper_bound_only=True)
                for source, percent in self.pessimistic_bias.items()
                if LEAST_LISTED_PERCENT < percent < math.inf
            ),
        )


def temperature_terms(temperature_c: float | None, percent_per_k: float) -> tuple[dict[str, float], dict[str, float]]:
    """The symmetric terms, and the optimistic bias: a warm battery has more capacity and less resistance."""
    if temperature_c is None:
        return {"temperature": percent_per_k * UNLOGGED_K}, {}
    warm_k, cool_k = max(temperature_c - REFERENCE_C, 0), max(REFERENCE_C - temperature_c, 0)
    symmetric = {"temperature": percent_per_k * math.hypot(cool_k, THERMOMETER_K)}
    return symmetric, {"warmer than 25 °C": percent_per_k * warm_k}


@dataclass(frozen=True)
class _Sensitivity:
    accuracy_percent: float
    percent_per_k: float
    # Between 20 and 80 % SOC. Outside, resistance climbs several times faster.
    percent_per_soc_point: float


# Charge transfer, which a DC reading includes, depends far more on temperature and SOC than the 1 kHz resistance does.
_SENSITIVITIES = {
    "acir_ohm": _Sensitivity(1.0, 0.6, 0.05),
    "dcr_10s_ohm": _Sensitivity(1.0, 2.0, 0.2),
    "dcr_two_tier_ohm": _Sensitivity(1.0, 2.0, 0.2),
    "r0_ohm": _Sensitivity(1.0, 1.5, 0.1),
}
# The repeatability of placing four-wire probes.
PROBE_PLACEMENT_PERCENT = 1.5


def resistance_budget(
    kind: str,
    resistance_ohm: float,
    *,
    accuracy_percent: float | None = None,
    temperature_c: float | None = None,
    soc_percent: float | None = None,
    contact_ohm: float | None = None,
    repeats_ohm: Sequence[float] = (),
    extra: Mapping[str, float] | None = None,
) -> Budget:
    """For a resistance that is compared with its value when new, at 25 °C and half charge. None means not recorded."""
    if kind not in _SENSITIVITIES:
        raise InputError(f"Unknown kind of resistance {kind!r}: choose one of {', '.join(_SENSITIVITIES)}.")
    if not resistance_ohm > 0:
        raise InputError(f"A resistance must be above 0 Ω, not {resistance_ohm:g}.")
    sensitivity = _SENSITIVITIES[kind]
    temperature, warm_bias = temperature_terms(temperature_c, sensitivity.percent_per_k)
    soc_points = 30.0 if soc_percent is None else abs(soc_percent - REFERENCE_SOC_PERCENT)
    terms = {
        "instrument accuracy": accuracy_percent or sensitivity.accuracy_percent,
        **temperature,
        "state of charge": sensitivity.percent_per_soc_point * (soc_points + 2 * max(soc_points - 30, 0)),
        "contact": PROBE_PLACEMENT_PERCENT if contact_ohm is None else 100 * contact_ohm / resistance_ohm,
    }
    if (count := len(repeats_ohm)) > 2:
        error_ohm = scipy.special.stdtrit(count - 1, 0.975) * statistics.stdev(repeats_ohm) / math.sqrt(count)
        terms["repeatability"] = float(100 * error_ohm / resistance_ohm)
    return Budget({**terms, **(extra or {})}, warm_bias)
