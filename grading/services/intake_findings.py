"""The safety checks and readings that the rows of an intake sheet add to what is on record."""

from collections.abc import Iterable
from datetime import date, datetime, time
from typing import Any

from django.utils import timezone

from estimation.messages import Message
from grading.decision.findings import Gate
from grading.decision.rules import Rules
from grading.evidence.checks import judge_check
from grading.evidence.limits import damage_in, extremes_of_reading
from grading.evidence.readings import judge_leak
from grading.models import Battery, BatteryType, Reading, SafetyCheck
from grading.readers.intake import CONDITIONS, MEASURED_CHECKS, READINGS, VERDICTS, Entry
from grading.roles import Actor, Role, acts_as, name_of
from grading.services.policies import policy_for

# A reading this many times off what its type allows is in another unit.
_WRONG_UNIT = 100
_GIVE_THE_DAY = "If the finding is new, give measured_on or record it on the battery's page"


class SheetFindings:
    """Unsaved records. `passed_over` collects, by the reason, the serials of which something is left out."""

    def __init__(self, actor: Actor, passed_over: dict[str, list[str]]) -> None:
        self.actor, self.passed_over = actor, passed_over
        self.checks: list[tuple[SafetyCheck, Gate]] = []
        self.readings: list[Reading] = []
        # The readings that quarantine their battery, with why.
        self.dangerous: list[tuple[Reading, Message]] = []
        self._rules: dict[tuple[int, str | None], Rules] = {}

    def add(self, entry: Entry, battery: Battery) -> None:
        cells = entry.cells
        entry.problems += _implausible(cells, battery.type)
        common = {"battery": battery, "recorded_by": name_of(self.actor)}
        when = {}
        # Midnight today would sort before what was measured this morning.
        if cells.get("measured_on", timezone.localdate()) < timezone.localdate():
            when["taken_at"] = timezone.make_aware(datetime.combine(cells["measured_on"], time()))
        findings = [{"kind": key, "passed": cells[key]} for key in VERDICTS if key in cells]
        findings += [{"kind": key.rpartition("_")[0], "value": cells[key]} for key in MEASURED_CHECKS if key in cells]
        checks_before = len(self.checks)
        for finding in findings:
            noted = finding | {"note": cells.get("note", "")}
            gate = judge_check(noted, battery.type.spec(), self._rules_for(battery))
            if self._takes(finding, gate, battery, cells.get("measured_on")):
                self.checks.append((SafetyCheck(**noted, **common), gate))
        unnoted = "note" in cells and len(self.checks) == checks_before
        if unnoted and not (battery.pk and _alike({"note": cells["note"]}, battery.safetychecks.all())):
            self.passed_over["A note is kept only with a new check, and is left out for"].append(battery.serial)
        conditions = {key: cells[key] for key in CONDITIONS if key in cells}
        if conditions and not cells.keys() & READINGS.keys():
            why = "SOC and temperature are kept only with a reading, and are left out for"
            self.passed_over[why].append(battery.serial)
        for reading in ({"kind": key, "value": cells[key], **when} for key in READINGS if key in cells):
            # Voided ones count as known, so that sending a sheet again does not bring a withdrawn entry back.
            if not (battery.pk and _alike(reading, battery.readings.all())):
                self._add_reading(Reading(**reading, **conditions, **common))

    def _add_reading(self, reading: Reading) -> None:
        self.readings.append(reading)
        battery, is_leak = reading.battery, reading.kind == Reading.Kind.SELF_DISCHARGE
        if is_leak and (gate := judge_leak(reading.value, self._rules_for(battery))):
            self.dangerous.append((reading, gate.text))
        elif reading.temperature_c and (
            damage := damage_in(*extremes_of_reading(reading, battery.type.spec()), battery.type)
        ):
            self.dangerous.append((reading, damage))

    def _takes(self, finding: dict[str, Any], gate: Gate, battery: Battery, day: date | None) -> bool:
        """Whether a check is recorded. One that is passed over, though it would change something, draws a warning."""
        stored = sorted(battery.safetychecks.all(), key=lambda check: check.pk) if battery.pk else []
        live = [check for check in stored if check.kind == finding["kind"] and not check.voided_at]
        recalled = finding["kind"] == SafetyCheck.Kind.RECALL and bool(live) and not live[-1].passed
        back, why = battery.returned_at, ""
        if recalled and gate.passed and not acts_as(self.actor, Role.ENGINEER):
            why = "An open recall stays open, since closing it takes an engineer"
        elif not (same := _alike(finding, stored)) or _made_again(same[-1], battery, day):
            return True
        elif not gate.passed and not any(check in live for check in same):
            why = f"A failed check that was voided is not recorded again. {_GIVE_THE_DAY}"
        elif finding["kind"] == SafetyCheck.Kind.RECALL and not gate.passed and not recalled:
            why = f"A recall that was closed is not opened again. {_GIVE_THE_DAY}"
        elif finding["kind"] == SafetyCheck.Kind.VISUAL and gate.passed and back and same[-1].recorded_at < back:
            why = f"The inspection is taken to be that from before the return. {_GIVE_THE_DAY}"
        if why:
            self.passed_over[why].append(battery.serial)
        return False

    def _rules_for(self, battery: Battery) -> Rules:
        key = (battery.type_id, battery.lot.code if battery.lot else None)
        if key not in self._rules:
            self._rules[key] = policy_for(battery).parsed_rules()
        return self._rules[key]


def _alike(finding: dict[str, Any], stored: Iterable[Any]) -> list[Any]:
    return [record for record in stored if all(getattr(record, key) == value for key, value in finding.items())]


def _made_again(last: SafetyCheck, battery: Battery, day: date | None) -> bool:
    """Whether a check of that day is another than the last one like it. One from before a return is not."""
    back = battery.returned_at
    if day is None or (back and last.passed is not False and day < timezone.localdate(back)):
        return False
    return day > timezone.localdate(last.recorded_at) or bool(back and last.recorded_at < back and last.passed)


def _implausible(cells: dict[str, Any], kind: BatteryType) -> list[str]:
    problems = [
        f"{key}: {cells[key]} is in the future."
        for key in ("manufactured_on", "measured_on")
        if key in cells and cells[key] > timezone.localdate()
    ]
    if cells.get("incoming_voltage_v", 0) > _WRONG_UNIT * kind.series * kind.spec().v_max:
        problems.append(f"{cells['incoming_voltage_v']:g} V is not possible for a {kind}: is it in millivolts?")
    for key in READINGS:
        new = getattr(kind, f"new_{key}", None)
        if new and key in cells and not 1 / _WRONG_UNIT < cells[key] / new < _WRONG_UNIT:
            milliohms, ratio = 1000 * cells[key], cells[key] / new
            problems.append(f"{key}: {milliohms:g} mΩ is {ratio:.3g} times a new {kind}'s. Check the unit.")
    return problems
