"""Where a type's resistances when new come from, and what stands in for them where it has none."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from estimation.plain import plain
from grading.decision.findings import Covers, Criterion, Figures, Finding, Hold
from grading.decision.grades import RECYCLE
from grading.decision.rules import Limits, Rules
from grading.decision.scales import Scale
from grading.evidence.base import Case, Evidence
from grading.evidence.resistance import RESISTANCES, Resistance, hold_on, resistances_of
from grading.evidence.tables import Stored, Table, budget_table, milliohms
from grading.evidence.type_wording import WithoutBaseline
from grading.evidence.wording import Remedy

if TYPE_CHECKING:
    from grading.models import Battery, BatteryType

STOCK, LIMIT, UNJUDGED = "stock", "limit", "unjudged"
NOT_STATED = "source not stated"
# Used stock has aged by an unknown amount, so a battery earns one grade less than its ratio to it would.
_AGAINST_USED_STOCK = {"A": "B", "B": "C"}
_BEST_UNPROVEN = _AGAINST_USED_STOCK["A"]
# Times the stand-in. A slipped decimal point lies outside.
_PLAUSIBLE_RATIO = (0.15, 8.0)


@dataclass(frozen=True)
class StandIn:
    """`ohm` is the stock's median, or an engineer's limit for grade A. An unjudged resistance has no kind either."""

    basis: str
    kind: str | None
    ohm: float | None
    source: str

    @property
    def described(self) -> str:
        if self.basis == UNJUDGED:
            return "Nothing: not judged"
        what = "median of the issuer's used stock" if self.basis == STOCK else "an engineer's limit for grade A"
        return f"{milliohms(self.ohm)}, {what}"


def _limits_in_milliohms(grade_a_ohm: float, rules: Rules) -> Limits:
    """The limit for grade A, scaled to B and C in the ratios of the policy's limits on growth."""
    growth = rules.max_resistance_ratio
    return Limits(**{grade: float(f"{1000 * grade_a_ohm * most / growth.A:.4g}") for grade, most in growth})


def _against_limit(found: Resistance, limit_ohm: float, rules: Rules) -> Criterion:
    scale = Scale(_limits_in_milliohms(limit_ohm, rules), "mΩ", decimals=3 if limit_ohm < 0.001 else 2)
    judged = scale.judge("resistance_limit", found.label, 1000 * found.ohm, 1000 * found.uncertainty_ohm, rules)
    return replace(judged, text=WithoutBaseline.LIMIT(judged=judged.text))


def _against_stock(found: Resistance, median_ohm: float, rules: Rules) -> Criterion:
    ratio, uncertainty = found.ohm / median_ohm, found.uncertainty_ohm / median_ohm
    scale = Scale(rules.max_resistance_ratio, "times the stock's", decimals=2)
    judged = scale.judge("resistance_stock", found.label, ratio, uncertainty, rules)
    grade, at_best = (_AGAINST_USED_STOCK.get(one, one) for one in (judged.grade, scale.grade(ratio - uncertainty)))
    said = {"label": found.label, "ratio": ratio, "uncertainty": uncertainty, "grade": grade, "best": _BEST_UNPROVEN}
    return replace(judged, grade=grade, text=WithoutBaseline.STOCK(**said), margin=None, in_doubt=at_best != grade)


def _compare(found: Resistance, basis: str, ohm: float, case: Case, rules: Rules) -> Iterator[Finding]:
    ratio = found.ohm / ohm
    far_off = WithoutBaseline.FAR_OFF(label=found.label, ratio=ratio, milliohms=1000 * ohm)
    if ratio < _PLAUSIBLE_RATIO[0]:
        yield Hold(far_off, Remedy.CORRECT_ENTRY())
    elif ratio > _PLAUSIBLE_RATIO[1]:
        yield Hold(far_off, Remedy.CONFIRM_RECYCLE(), lifted_by=(RECYCLE,))
    else:
        yield (criterion := (_against_stock if basis == STOCK else _against_limit)(found, ohm, rules))
        growth = rules.max_resistance_ratio
        most_ohm = ohm * growth.C / (1 if basis == STOCK else growth.A)
        if hold := hold_on(found, criterion, most_ohm, case):
            yield hold


def _judge(stand_in: StandIn, case: Case, rules: Rules) -> Iterator[Finding]:
    """An engineer's limit always applies. Another stand-in applies only if no value when new can be compared."""
    measured = resistances_of(case)
    if stand_in.basis != LIMIT and any(found.new_ohm for found in measured.values()):
        return
    if stand_in.basis == UNJUDGED:
        text = WithoutBaseline.UNJUDGED(best=_BEST_UNPROVEN)
        yield Criterion("resistance_unjudged", "Resistance", _BEST_UNPROVEN, text)
    elif stand_in.ohm and stand_in.kind in measured:
        yield from _compare(measured[stand_in.kind], stand_in.basis, stand_in.ohm, case, rules)
    else:
        return
    yield Covers("resistance")
    yield Figures("stand_in", stand_in)


@dataclass(frozen=True)
class BaselineSources(Evidence):
    """Each is None where the type has none, as it is in the snapshots of earlier releases."""

    baseline_sources: Mapping[str, str] | None = None
    stand_in: StandIn | None = None

    @classmethod
    def gather(cls, battery: "Battery") -> Self:
        return cls.of_type(battery.type)

    @classmethod
    def of_type(cls, kind: "BatteryType") -> Self:
        stand_in = StandIn(kind.stand_in, kind.stand_in_kind or None, kind.stand_in_ohm, kind.stand_in_source)
        return cls(kind.baseline_sources() or None, stand_in if kind.stand_in else None)

    def judge(self, case: Case, rules: Rules) -> Iterator[Finding]:
        sources = self.baseline_sources or {}
        if used := {kind: sources[kind] for kind in resistances_of(case) if kind in sources}:
            yield Figures("baseline_sources", used)
        if self.stand_in:
            yield from _judge(self.stand_in, case, rules)

    def changes_since(self, result: Stored) -> list[str]:
        """What a stored result states that is no longer so. A source that was added falsifies nothing."""
        changes = [
            f"the source of {RESISTANCES[kind]} when new"
            for kind, source in result.get("baseline_sources", {}).items()
            if source != (self.baseline_sources or {}).get(kind)
        ]
        before, now = result.get("stand_in"), plain(self.stand_in) or {}
        if before and before["ohm"] and any(before[key] != now.get(key) for key in ("basis", "kind", "ohm")):
            changes.append(f"what {RESISTANCES[before['kind']]} is compared with")
        return changes

    @staticmethod
    def tables(result: Stored) -> list[Table]:
        measured, sources, budgets = result.get("resistances", ()), result.get("baseline_sources", {}), []
        rows = [
            [one["label"], f"{milliohms(one['new_ohm'])} when new", sources.get(one["kind"], NOT_STATED)]
            for one in measured
            if one["new_ohm"]
        ]
        if stored := result.get("stand_in"):
            stand_in = StandIn(**stored)
            rows.append([RESISTANCES.get(stand_in.kind or "", "Resistance"), stand_in.described, stand_in.source])
            judged = [one for one in measured if one["kind"] == stand_in.kind and not one["new_ohm"]]
            budgets = [budget_table(one["label"], one["budget"]) for one in judged]
        return [Table("Basis of the resistance", ["Quantity", "Compared with", "Source"], rows, [2, 3, 5]), *budgets]
