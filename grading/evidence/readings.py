"""Single readings from a meter or a bench step, and the self-discharge among them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from estimation.restoring import restore
from grading.decision.findings import Finding, Gate, Hold, Origin
from grading.decision.rules import Rules
from grading.decision.scales import Scale
from grading.evidence.base import Case, Evidence
from grading.evidence.wording import Label, Leak, Remedy

if TYPE_CHECKING:
    from grading.models import Battery

# A battery that is still relaxing after a discharge can seem to gain a little.
_MOST_GAIN_PERCENT = 3.0
_MOST_LEAK_UNCERTAINTY_PERCENT = 20.0


@dataclass(frozen=True)
class Reading:
    kind: str
    value: float
    uncertainty: float | None = None
    soc_percent: float | None = None
    temperature_c: float | None = None
    source: str = "site"
    # As the station described them.
    instruments: tuple[dict[str, Any], ...] = ()
    run: str = ""
    # Releases before 0.3.0 let every reading replace those before it, and their snapshots are read in that way.
    by_engineer: bool = True
    id: int = 0
    taken_at: str = ""
    simulated: bool = False

    @property
    def replaces_earlier(self) -> bool:
        return self.by_engineer or self.source == "bench"


def judge_leak(percent_a_month: float, rules: Rules) -> Gate | None:
    """The failed gate, if it fails."""
    if percent_a_month <= rules.max_self_discharge_percent.C:
        return None
    return Gate("self_discharge", Label.SELF_DISCHARGE(), False, Leak.INTERNAL_SHORT(percent=percent_a_month))


def _mistyped_leak(leak: Reading) -> bool:
    """Over 100 % a month is an entry error, unless the bench measured it: a shorted cell can lose that much."""
    return leak.value > 100 and leak.source != "bench"


def _possible_leak(leak: Reading) -> bool:
    uncertainty = leak.uncertainty or 0.0
    return leak.value + uncertainty >= -_MOST_GAIN_PERCENT and uncertainty <= _MOST_LEAK_UNCERTAINTY_PERCENT


@dataclass(frozen=True)
class Readings(Evidence):
    # Oldest first.
    readings: tuple[Reading, ...] = ()

    @classmethod
    def gather(cls, battery: "Battery") -> Self:
        from grading.services.live_evidence import own_live_rows

        return cls(tuple(restore(Reading, row, {}) for row in own_live_rows(battery, "readings", Reading)))

    def each_run(self, kind: str) -> list[Reading]:
        """One reading for each test run, oldest first: the median, where a run took several."""
        runs: dict[object, list[Reading]] = {}
        for index, reading in enumerate(one for one in self.readings if one.kind == kind):
            runs[reading.run or index] = [*runs.pop(reading.run or index, ()), reading]
        return [sorted(run, key=lambda reading: reading.value)[len(run) // 2] for run in runs.values()]

    def in_force(self, kind: str) -> list[Reading]:
        """The last reading by the bench or an engineer, and all that were taken or entered after it. Oldest first."""
        readings = self.each_run(kind)
        last = max((index for index, reading in enumerate(readings) if reading.replaces_earlier), default=0)
        backdated = [one for one in readings[:last] if one.id > readings[last].id and not one.replaces_earlier]
        return [*backdated, *readings[last:]]

    def judge(self, case: Case, rules: Rules) -> Iterator[Finding]:
        yield from (Origin(reading.simulated, reading.source == "customer") for reading in self.readings)
        ever = [reading for reading in self.readings if reading.kind == "self_discharge_percent"]
        failing = [(leak, gate) for leak in ever if (gate := judge_leak(leak.value, rules))]
        if failing:
            deciding, gate = max(failing, key=lambda one: (not _mistyped_leak(one[0]), one[0].value))
            yield gate
            if _mistyped_leak(deciding):
                yield Hold(Leak.MISTYPED(percent=deciding.value), Remedy.SET_ASIDE(), unsafe=True, gate=gate.key)
        leaks = self.in_force("self_discharge_percent")
        for leak in (leak for leak in leaks if not _possible_leak(leak)):
            yield Hold(Leak.IMPLAUSIBLE(percent=leak.value, uncertainty=leak.uncertainty or 0), Remedy.CORRECT_ENTRY())
        scale, label = Scale(rules.max_self_discharge_percent, "% a month"), Label.SELF_DISCHARGE()
        if worst := max(filter(_possible_leak, leaks), key=lambda leak: leak.value, default=None):
            yield scale.judge("self_discharge", label, worst.value, worst.uncertainty or 0.0, rules)
