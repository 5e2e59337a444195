"""Registering a lot from an intake sheet: all of it or nothing, and nothing twice."""

from django.db.models import Q

from estimation.errors import InputError
from grading import storage
from grading.models import Battery, Event, Operation, Reading, SafetyCheck
from grading.readers.intake import read_intake
from grading.roles import Actor, Role, require
from grading.services import audit, operations
from grading.services.bulk import register_batteries
from grading.services.evidence import quarantine_if_dangerous, record_check
from grading.services.inputs import INHERITED_CHECKS
from grading.services.intake_plan import DETAILS, Plan, Report
from grading.services.reviews import review_soon
from grading.transactions import write_transaction


class BadSheet(InputError):
    def __init__(self, name: str, report: Report) -> None:
        first = report.bad_rows[0]
        super().__init__(
            f"{name} has {len(report.bad_rows)} bad row(s), so nothing was stored. "
            f"Row {first['row']}: {first['problems'][0]}"
        )
        self.report = report
        self.fields = {f"rows.{bad['row']}": bad["problems"] for bad in report.bad_rows}


def import_sheet(
    *, content: bytes, name: str, lot: str = "", type: str = "", supplier: str = "", dry_run: bool = False, actor: Actor
) -> Report:
    """`lot` and `type` serve rows that name none; an unknown lot is created. A dry run reports the bad rows.

    `supplier` is that of every lot in the sheet.
    """
    require(actor, Role.OPERATOR)
    entries, warnings = read_intake(content, name)
    if dry_run:
        return Plan(entries, lot.strip(), type.strip(), supplier.strip(), actor).report(dry_run, warnings)
    serials, sha256 = [entry.cells.get("serial") for entry in entries], storage.store(content)

    @write_transaction
    def store() -> Report:
        # Of two who send the same sheet at once, the second then sees what the first has stored.
        list(Battery.objects.filter(serial__in=serials).select_for_update(no_key=True).values_list("pk"))
        plan = Plan(entries, lot.strip(), type.strip(), supplier.strip(), actor)
        report = plan.report(dry_run, warnings)
        if report.bad_rows:
            raise BadSheet(name, report)
        if report.batteries or report.checks or report.readings or report.moved or plan.supplied or plan.given_origin:
            plan.locations.move(actor)
            report.operation = _store(plan, actor)
            summary = f"{name}: {report.batteries} batteries, {report.checks} checks, {report.readings} readings"
            audit.record("intake.imported", summary, actor=actor, lots=report.lots, sha256=sha256)
        return report

    return store()


def _store(plan: Plan, actor: Actor) -> Operation | None:
    new_lots = [lot for lot in plan.lots.values() if lot.pk is None and lot not in plan.supplied]
    for lot in (*plan.supplied, *new_lots):
        audit.save_record(lot, actor=actor)
    rows = [
        {key: getattr(battery, key) for key in ("serial", *DETAILS)}
        | {key: str(getattr(battery, key) or "") for key in ("type", "lot", "parent")}
        for battery in plan.new
    ]
    stored = plan.batteries | {battery.serial: battery for battery in register_batteries(rows=rows, actor=actor)}
    checks, readings = plan.findings.checks, plan.findings.readings
    findings: list[SafetyCheck | Reading] = [*(check for check, _ in checks), *readings]
    for finding in findings:
        finding.battery = stored[finding.battery.serial]
    passed = [(check, gate) for check, gate in checks if gate.passed]
    SafetyCheck.objects.bulk_create([check for check, _ in passed], batch_size=2000)
    Reading.objects.bulk_create(readings, batch_size=2000)
    events = [
        audit.event("check.recorded", gate.text, actor=actor, battery=check.battery, check=check.pk, passed=True)
        for check, gate in passed
    ]
    events += [
        audit.event("reading.recorded", reading.summary, actor=actor, battery=reading.battery, reading=reading.pk)
        for reading in readings
    ]
    Battery.objects.bulk_update(plan.given_origin, ["origin"], batch_size=500)
    for battery in plan.given_origin:
        summary, changes = f"Battery {battery} changed", {"origin": ["", battery.origin]}
        events.append(audit.event("battery.changed", summary, actor=actor, battery=battery, changes=changes))
    Event.objects.bulk_create(events, batch_size=2000)
    # A failed check or a dangerous reading quarantines its battery at once, without waiting for a worker.
    for check in (check for check, gate in checks if not gate.passed):
        record_check(
            **{key: getattr(check, key) for key in ("battery", "kind", "passed", "value", "note")}, actor=actor
        )
    for reading, _ in plan.findings.dangerous:
        quarantine_if_dangerous(reading, actor)
    parents = [check.battery.pk for check, _ in passed if check.kind in INHERITED_CHECKS]
    parts = Battery.objects.filter(Q(parent__in=parents) | Q(parent__parent__in=parents)).exclude(assessment=None)
    touched = sorted({*(finding.battery.pk for finding in findings), *parts.values_list("pk", flat=True)})
    review_soon(touched)
    return operations.start("assess_batteries", actor=actor, battery_ids=touched) if touched else None
