"""What a buyer must be told on a document's first page: what is wrong, and what was never checked."""

from collections.abc import Iterator
from typing import Any

from estimation.messages import Message
from grading.evidence.resistance import RESISTANCES
from reports.figures import Result
from reports.wording import Caution

_MOST_NAMED = 12
# Use raises resistance. Below this, the value when new is likely a guess, an upper limit or that of a larger battery.
_LEAST_LIKELY_GROWTH = 0.8
_UNCHECKED_GATES = {
    "incident": Caution.CRASH_HISTORY_UNKNOWN,
    "recall": Caution.RECALLS_UNCHECKED,
    "visual": Caution.NOT_INSPECTED,
    "incoming_voltage": Caution.INCOMING_VOLTAGE_UNMEASURED,
    "expiry": Caution.EXPIRY_UNKNOWN,
}
_CELL_FINDINGS = {
    "weak": Caution.WEAK_CELLS,
    "out of balance": Caution.CELLS_OUT_OF_BALANCE,
    "cannot tell": Caution.CELLS_UNTOLD,
}


def _recorded_gates(result: Result) -> set[str]:
    return {gate["key"] for gate in result.get("gates", ()) if gate["passed"] is not None}


def _cell_cautions(result: Result) -> Iterator[Message]:
    cells = result.get("cells") or ()
    if not cells:
        yield Caution.BALANCE_UNMEASURED()
    for finding, caution in _CELL_FINDINGS.items():
        if numbers := [str(cell["number"]) for cell in cells if cell.get("finding") == finding]:
            named = ", ".join(numbers[:_MOST_NAMED]) + ", …" * (len(numbers) > _MOST_NAMED)
            yield caution(count=len(numbers), total=len(cells), numbers=named)


def baseline_cautions(result: Result) -> list[Message]:
    """One for each resistance that lies too far below its value when new for that value to be believed."""
    ratios = {one["label"]: one["ohm"] / one["new_ohm"] for one in result.get("resistances", ()) if one["new_ohm"]}
    return [
        Caution.BASELINE_TOO_HIGH(label=label, ratio=ratio)
        for label, ratio in ratios.items()
        if ratio < _LEAST_LIKELY_GROWTH
    ]


def cautions(identity: dict[str, Any], result: Result) -> list[Message]:
    """Findings come first, then what is not known."""
    in_series, recorded = identity.get("series", 1) > 1, _recorded_gates(result)
    found = list(_cell_cautions(result)) if in_series else []
    found += baseline_cautions(result)
    if result.get("dated_by") == "upload":
        found.append(Caution.DATE_ASSUMED())
    found += [caution() for gate, caution in _UNCHECKED_GATES.items() if gate not in recorded]
    if (in_series or identity.get("level", "cell") != "cell") and "insulation" not in recorded:
        found.append(Caution.INSULATION_UNTESTED())
    if not any(criterion["key"] in RESISTANCES for criterion in result.get("criteria", ())):
        found.append(Caution.RESISTANCE_GROWTH_UNKNOWN())
    if not any(criterion["key"] == "self_discharge" for criterion in result.get("criteria", ())):
        found.append(Caution.SELF_DISCHARGE_UNMEASURED())
    if not result.get("usage"):
        found.append(Caution.FIRST_LIFE_UNKNOWN())
    return found


def offered_uses(result: Result) -> list[str]:
    """Assessments of earlier releases list "vehicle" even where the crash history is not known."""
    return [use for use in result.get("uses", ()) if use != "vehicle" or "incident" in _recorded_gates(result)]
