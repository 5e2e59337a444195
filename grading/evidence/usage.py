"""Vehicle logs of a battery, and of the module and pack that it arrived in. Harsh use caps the grade."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from estimation.history.comparison import compare_soh
from estimation.history.records import UsageSummary
from estimation.messages import Message
from grading.decision.findings import AtBest, Caution, Covers, Criterion, Figures, Finding
from grading.decision.rules import Rules
from grading.decision.wording import coded
from grading.evidence.base import Case, Evidence
from grading.evidence.lineage import arrived_in, live_as_stored, made_on
from grading.evidence.tables import MOST_ROWS, Stored, Table, figure
from grading.evidence.wording import Capped, Label

if TYPE_CHECKING:
    from grading.models import Battery, BatteryType

# A rated capacity is seldom further than this from the cell's times the cells in parallel.
_TOPOLOGY_TOLERANCE = 0.25
_STORED = ("id", "name", "format", "route", "original_sha256", "samples_sha256")


@dataclass(frozen=True)
class VehicleLog:
    id: int
    name: str
    original_sha256: str
    samples_sha256: str
    # The battery's rating as seen from the terminals where the log was taken.
    rated_ah: float
    format: str = ""
    route: str = ""
    warnings: tuple[str, ...] = ()
    # The battery's share of the logged current and voltage.
    current_share: float = 1.0
    voltage_share: float = 1.0
    inherited: bool = False
    service_days: int | None = None
    model_sha256: str | None = None


def _stress_reasons(summary: UsageSummary) -> list[Message]:
    """With their codes, which the summary keeps apart from their text."""
    known = {said["text"]: Message(**said) for said in summary.get("messages", {}).get("stress_reasons", ())}
    return [coded(known.get(text, text)) for text in summary["stress_reasons"]]


def _current_share(part: "BatteryType", whole: "BatteryType") -> float:
    """The ratio of their cells in parallel, or of their rated capacities if the two ratios disagree."""
    by_rating, by_count = part.rated_capacity_ah / whole.rated_capacity_ah, part.parallel / whole.parallel
    return by_count if abs(by_count / by_rating - 1) <= _TOPOLOGY_TOLERANCE else by_rating


def _logs(battery: "Battery", holder: "Battery") -> Iterator[VehicleLog]:
    if not (logs := live_as_stored(holder, "usagelogs")):
        return
    share, made = _current_share(battery.type, holder.type), made_on(battery)
    models = holder.fitted_models.exclude(measurements__voided_at__isnull=False)
    model_sha256 = models.values_list("sha256", flat=True).first()
    for log in logs:
        yield VehicleLog(
            **{name: getattr(log, name) for name in _STORED},
            warnings=tuple(log.warnings),
            rated_ah=battery.type.rated_capacity_ah / share,
            current_share=share,
            voltage_share=battery.type.series / holder.type.series,
            inherited=holder is not battery,
            service_days=max((holder.registered_at.date() - made).days, 0) if made else None,
            model_sha256=model_sha256,
        )


@dataclass(frozen=True)
class UsageLogs(Evidence):
    # Its own, then its parents'.
    usage: tuple[VehicleLog, ...] = ()

    @classmethod
    def gather(cls, battery: "Battery") -> Self:
        return cls(tuple(log for holder in arrived_in(battery) for log in _logs(battery, holder)))

    def judge(self, case: Case, rules: Rules) -> Iterator[Finding]:
        yield Figures("usage", case.usage)
        if not (summary := case.usage):
            yield Figures("soh_comparison", None)
            return
        bench = (case.analysis.soh_percent, case.analysis.soh_half_width_percent) if case.analysis else (None, None)
        yield Figures("soh_comparison", comparison := compare_soh(summary, *bench))
        yield from map(Caution, comparison["disagreements"])
        if (stress := summary["stress"]) != "unknown":
            yield Covers("usage")
        if cap := {"harsh": rules.harsh_usage_cap, "severe": rules.severe_usage_cap}.get(stress):
            reasons = _stress_reasons(summary)
            sentences, because = "".join(f" {reason}" for reason in reasons), [reason.as_json() for reason in reasons]
            text = Capped.USAGE(stress=stress, grade=cap, reasons=sentences, because=because)
            yield Criterion("usage", Label.USAGE(), cap, text)
            yield AtBest(cap)

    @staticmethod
    def tables(result: Stored) -> list[Table]:
        return [_usage_table(result), _soh_sources_table(result)]


def _usage_row(label: str, use: dict[str, Any]) -> list[str]:
    rates = [
        " / ".join(figure(use.get(f"{statistic}_{key}_c_rate"), "C", 2) for statistic in ("mean", "peak"))
        for key in ("discharge", "regen")
    ]
    return [label, figure(use["hours"], "h", 3), *rates, figure(use.get("equivalent_cycles"), "", 3), use["stress"]]


def _usage_table(result: Stored) -> Table:
    header = ["Route", "Logged", "Discharge, mean / peak", "Regeneration", "Cycles", "Stress"]
    if not (usage := result.get("usage")):
        return Table("Usage history", ["Stress"], [["Unknown: no log of its first life is on record."]], [1])
    routes = [_usage_row(route["route"], route) for route in usage.get("routes", ()) if route["route"]]
    shares = {f"time {name}": share for name, share in usage.get("time_shares", {}).items()}
    shares["fast charging"] = usage.get("fast_charge_share")
    known = ", ".join(f"{name} {100 * share:.0f} %" for name, share in shares.items() if share is not None)
    notes = [*usage["stress_reasons"], known and f"Shares: {known}.", usage.get("coverage", {}).get("text")]
    rows = [_usage_row("All logs", usage), *routes[:MOST_ROWS]]
    return Table("Usage history", header, rows, [3, 2, 4, 4, 2, 2], " ".join(dict.fromkeys(filter(None, notes))))


def _soh_sources_table(result: Stored) -> Table:
    sources = (result.get("soh_comparison") or {}).get("sources", ())
    rows = [
        [one["label"], f"{one['soh_percent']:.1f} ± {one['uncertainty_percent']:.1f} %", one["note"]] for one in sources
    ]
    note = "The grade rests on the bench's figure alone."
    return Table(
        "State of health by source", ["Source", "SOH", "Basis"], rows if len(rows) > 1 else [], [1, 2, 6], note
    )
