"""Performance criteria. Each allows a grade, and the worst of them decides."""

from collections.abc import Iterator
from dataclasses import dataclass

from grading.decision.facts import Facts, Record
from grading.decision.grades import RECYCLE, REUSE_GRADES, rank
from grading.decision.outliers import high_resistance, low_soh
from grading.decision.resistances import RESISTANCES as RESISTANCES
from grading.decision.resistances import measured_resistances
from grading.decision.rules import Limits, Rules


@dataclass(frozen=True)
class Criterion:
    key: str
    label: str
    grade: str
    text: str
    value: float | None = None
    uncertainty: float | None = None
    unit: str = ""
    margin: str | None = None
    # True when a better grade lies within the uncertainty.
    in_doubt: bool = False


@dataclass(frozen=True)
class _Scale:
    limits: Limits
    unit: str
    higher_is_better: bool = False
    decimals: int = 1

    def grade(self, value: float) -> str:
        sign = 1 if self.higher_is_better else -1
        return next((grade for grade in REUSE_GRADES if sign * (value - self.limit(grade)) >= -1e-9), RECYCLE)

    def limit(self, grade: str) -> float:
        return getattr(self.limits, grade)

    def judge(self, key: str, label: str, value: float, uncertainty: float, rules: Rules) -> Criterion:
        toward_worse = -uncertainty if self.higher_is_better else uncertainty
        judged = value + toward_worse if rules.decision_rule == "guarded" else value
        grade = self.grade(judged)
        bound = "at least" if self.higher_is_better else "at most"
        text = f"{label} is {value:.{self.decimals}f} ± {uncertainty:.{self.decimals}f} {self.unit}"
        if grade != RECYCLE:
            text += f", which meets grade {grade} ({bound} {self.limit(grade):g})"
        margin = None
        if grade != "A":
            better = REUSE_GRADES[rank(grade) - 1]
            guard = " once its uncertainty is allowed for" if self.grade(value) != grade else ""
            text += f"{', which misses' if grade == RECYCLE else ' but not'} grade {better}"
            text += f" ({bound} {self.limit(better):g}){guard}"
            gap = abs(self.limit(better) - judged)
            margin = f"{label} is {gap:.{self.decimals}f} {self.unit} short of grade {better}."
        in_doubt = self.grade(value - toward_worse) != grade
        return Criterion(key, label, grade, f"{text}.", value, uncertainty, self.unit, margin, in_doubt)


def _estimated_health(estimate: Record, rules: Rules) -> Criterion:
    """Under either decision rule an estimate earns only the grade of its interval's lower end."""
    scale, low, high = _Scale(rules.min_soh_percent, "%", True), estimate["low"], estimate["high"]
    grade, best = scale.grade(low), scale.grade(high)
    text = (
        f"A pulse test puts its state of health at {estimate['soh_percent']:.1f} % ({low:.1f} to {high:.1f}, at 90 %), "
    )
    text += f"all of it within grade {grade}." if grade == best else f"which spans grades {best} to {grade}."
    margin = None
    if grade != "A":
        better = REUSE_GRADES[rank(grade) - 1]
        margin = f"The interval's lower end is {scale.limit(better) - low:.1f} % short of grade {better}."
    label, half_width = "Estimated state of health", (high - low) / 2
    return Criterion(
        "soh_estimate", label, grade, text, estimate["soh_percent"], half_width, "%", margin, grade != best
    )


def _health(facts: Facts, rules: Rules) -> Iterator[Criterion]:
    analysis = facts.analysis
    if facts.screened:
        yield _estimated_health(facts.screened, rules)
    if not analysis:
        return
    soh, uncertainty = analysis["soh_percent"], analysis["soh_uncertainty_percent"]
    yield _Scale(rules.min_soh_percent, "%", True).judge("soh", "State of health", soh, uncertainty, rules)
    if rated_wh := facts.baselines.get("energy_wh"):
        energy = 100 * analysis["energy_wh"] / rated_wh
        scale = _Scale(rules.min_energy_soh_percent, "%", True)
        yield scale.judge("energy", "State of health by energy", energy, uncertainty * energy / soh, rules)
    if (spread := analysis.get("cell_spread_points")) is not None:
        scale, doubt = _Scale(rules.max_cell_spread_points, "points"), analysis["cell_spread_uncertainty_points"]
        yield scale.judge("cell_spread", "The spread of SOH among its cells", spread, doubt or 0.0, rules)


def _resistances(facts: Facts, rules: Rules) -> Iterator[Criterion]:
    scale = _Scale(rules.max_resistance_ratio, "times new", decimals=2)
    for found in measured_resistances(facts):
        if new := found["new_ohm"]:
            yield scale.judge(found["kind"], found["label"], found["ohm"] / new, found["uncertainty_ohm"] / new, rules)


def _outlier(facts: Facts, rules: Rules) -> Iterator[Criterion]:
    soh = (facts.analysis or facts.screened or {}).get("soh_percent")
    acir, peers = (facts.latest_reading("acir_ohm") or {}).get("value"), facts.peers or {}
    if findings := list(filter(None, (low_soh(soh, peers, rules), high_resistance(acir, peers, rules)))):
        text = f"{'. '.join(findings)}, which caps it at {rules.outlier_cap}."
        yield Criterion("outlier", "Outlier in its lot", rules.outlier_cap, text)


def _caps(facts: Facts, rules: Rules) -> Iterator[Criterion]:
    caps = {"harsh": rules.harsh_usage_cap, "severe": rules.severe_usage_cap}
    if facts.usage and (cap := caps.get(facts.usage["stress"])):
        text = f"Its history of {facts.usage['stress']} use caps the grade at {cap}."
        yield Criterion("usage", "Usage stress", cap, " ".join([text, *facts.usage["stress_reasons"]]))
    yield from _outlier(facts, rules)
    if graded := [module for module in facts.modules if module["grade"]]:
        weakest = max(graded, key=lambda module: rank(module["grade"]))
        text = f"Its weakest graded part, {weakest['serial']}, is grade {weakest['grade']}."
        yield Criterion("modules", "Parts", weakest["grade"], text)


def judge_criteria(facts: Facts, rules: Rules) -> list[Criterion]:
    criteria = [*_health(facts, rules), *_resistances(facts, rules)]
    if leak := facts.latest_reading("self_discharge_percent"):
        scale = _Scale(rules.max_self_discharge_percent, "% a month")
        uncertainty = leak.get("uncertainty") or 0.0
        criteria.append(scale.judge("self_discharge", "Self-discharge", leak["value"], uncertainty, rules))
    return [*criteria, *_caps(facts, rules)]
