"""Safety checks, each of which is a gate."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from estimation.messages import Message
from estimation.restoring import restore
from estimation.spec import CellSpec
from grading.decision.findings import Caution, Covers, Finding, Gate, Hold, Origin
from grading.decision.rules import Rules
from grading.decision.uncoded import in_megohms
from grading.evidence.base import Case, Evidence, live_rows
from grading.evidence.lineage import holders, until
from grading.evidence.tables import Stored, Table
from grading.evidence.wording import Checked, CheckHold, Label, Remedy

if TYPE_CHECKING:
    from grading.models import Battery

CHECKS = ("visual", "incident", "recall", "incoming_voltage", "insulation", "bench_stop")
MEASURED = ("incoming_voltage", "insulation")
# What happened to a pack happened to its parts.
INHERITED = ("incident", "recall")
# Times the type's highest voltage. No cell survives being charged to it.
_HIGHEST_POSSIBLE = 1.5
_LOW_VOLTAGE_V = 60
# Insulation testers show megohms, in numbers below these: for low voltage, and for high.
_TYPED_MEGOHMS_BELOW = (1_000, 10_000)
_VERDICTS = {True: "Passed", False: "FAILED", None: "No record"}


def cell_window_v(spec: CellSpec, rules: Rules) -> tuple[float, float]:
    """The lowest and the highest voltage at which a cell may arrive."""
    return spec.v_min - rules.max_undervoltage_v, spec.v_max + rules.max_overvoltage_v


@dataclass(frozen=True)
class Check:
    kind: str
    passed: bool | None = None
    value: float | None = None
    note: str = ""
    id: int = 0
    battery: int | None = None
    taken_at: str = ""
    simulated: bool = False

    def gate(self, spec: CellSpec, rules: Rules) -> Gate:
        passed, finding, label = self.passed is not False, self.note or "", Label[self.kind.upper()]()
        if self.kind == "incoming_voltage" and self.value is not None:
            low_v, high_v = (cell_v * spec.series for cell_v in cell_window_v(spec, rules))
            passed &= low_v <= self.value <= high_v
            finding = Checked.VOLTAGE(voltage_v=self.value, low_v=low_v, high_v=high_v, note=finding)
        elif self.kind == "insulation" and self.value is not None:
            least_ohm = rules.min_insulation_ohm_per_v * spec.v_max * spec.series
            passed &= self.value >= least_ohm
            finding = Checked.INSULATION(measured=_insulation(self.value), least=_insulation(least_ohm), note=finding)
        if finding := finding.strip().rstrip("."):
            wording = Checked.PASSED_WITH if passed else Checked.FAILED_WITH
        else:
            wording = Checked.PASSED if passed else Checked.FAILED
        return Gate(self.kind, label, passed, wording(label=label, finding=finding, check=self.kind, value=self.value))

    def implausibility(self, spec: CellSpec) -> Message | None:
        """Why its value looks like an entry error. A check that was marked as failed is not questioned."""
        if self.value is None or self.passed is False:
            return None
        highest_v = spec.v_max * spec.series
        if self.kind == "incoming_voltage" and mistyped_voltage(self.value, spec):
            return CheckHold.VOLTAGE(voltage_v=self.value)
        if self.kind == "insulation" and self.value and self.value < _TYPED_MEGOHMS_BELOW[highest_v > _LOW_VOLTAGE_V]:
            return CheckHold.INSULATION(ohm=self.value)
        return None


def mistyped_voltage(voltage_v: float, spec: CellSpec) -> bool:
    of_one_cell = spec.series > 1 and spec.v_min <= voltage_v <= spec.v_max
    return of_one_cell or not 0 <= voltage_v <= _HIGHEST_POSSIBLE * spec.v_max * spec.series


def _insulation(ohm: float) -> str:
    return f"{ohm / 1e6:,.1f} MΩ" if ohm >= 1e6 else f"{ohm / 1e3:,.1f} kΩ"


@dataclass(frozen=True)
class Checks(Evidence):
    # Oldest first.
    checks: tuple[Check, ...] = ()

    @classmethod
    def gather(cls, battery: "Battery") -> Self:
        from grading.services.live_evidence import own_live_rows

        if not (held_in := list(holders(battery))):
            return cls(tuple(Check(**row) for row in own_live_rows(battery, "safetychecks", Check)))
        checks = battery.safetychecks.all()
        for holder, released_at in held_in:
            checks |= until(holder.safetychecks.filter(kind__in=INHERITED), released_at)
        return cls(tuple(Check(**row) for row in live_rows(checks, Check)))

    def judge(self, case: Case, rules: Rules) -> Iterator[Finding]:
        if case.single_cell:
            yield Covers("insulation")
        yield Origin(any(check.simulated for check in self.checks))
        for kind in CHECKS:
            yield from self._gate(kind, case.spec, rules)
        insulation = [check.value for check in self.checks if check.kind == "insulation" and check.value]
        if insulation and min(insulation) < rules.warn_insulation_ohm:
            yield Caution(Checked.LOW_INSULATION(kilohms=min(insulation) / 1e3))

    @staticmethod
    def tables(result: Stored) -> list[Table]:
        """The gates of every kind of evidence."""
        gates = result.get("gates", ())
        rows = [[gate["label"], _VERDICTS[gate["passed"]], in_megohms(gate["text"])] for gate in gates]
        return [Table("Safety gates", ["Gate", "Result", "Finding"], rows, [2, 1, 4])]

    def _gate(self, kind: str, spec: CellSpec, rules: Rules) -> Iterator[Finding]:
        checks = [check for check in self.checks if check.kind == kind]
        if kind == "recall":
            # A recall can be closed, on the battery that it was recorded for. Other failures stand until voided.
            checks = list({check.battery: check for check in checks}.values())
        if not checks:
            label = Label[kind.upper()]()
            # Of a check, "none recorded" would read as a clean history.
            wording = Checked.NONE if kind == "bench_stop" else Checked.NOT_MADE
            yield Gate(kind, label, None, wording(label=label, check=kind))
            return
        failed = [check for check in checks if not check.gate(spec, rules).passed]
        deciding = next((one for one in failed if not one.implausibility(spec)), failed[0] if failed else checks[-1])
        yield deciding.gate(spec, rules)
        if implausibility := deciding.implausibility(spec):
            yield Hold(implausibility, Remedy.SET_ASIDE(), unsafe=True, gate=kind)


def judge_check(check: Mapping[str, Any], spec: CellSpec, rules: Rules) -> Gate:
    return restore(Check, check, {}).gate(spec, rules)
