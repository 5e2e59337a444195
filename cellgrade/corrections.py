"""Putting right what a battery was registered as. Its serial is unique, so it cannot just be registered again."""

from typing import Any

from estimation.errors import InputError
from grading.errors import Conflict, require_reason
from grading.evidence.checks import MEASURED
from grading.models import Battery, Lot
from grading.roles import Actor, Role, require
from grading.services import audit
from grading.services.batteries import holders_of, lock, quarantine_if_here
from grading.services.evidence import assess_with_parts
from grading.services.reviews import review
from grading.services.revisions import revise_lots
from grading.statuses import SET_ASIDE
from grading.transactions import write_transaction
from instruments.models.jobs import OPEN
from reports.services import STANDING

CORRECTABLE = ("serial", "type", "lot", "manufactured_on")


def _require_nothing_rests_on_it(battery: Battery, new_type: bool) -> None:
    if document := battery.certificates.filter(status__in=STANDING).first():
        raise Conflict(f"{document} states what {battery} is. Revoke it first.")
    if battery.jobs.filter(state__in=OPEN).exists():
        raise Conflict(f"{battery} has a test queued or under way. Abort it first.")
    if battery.memberships.filter(released_at=None).exists() or battery.members.filter(released_at=None).exists():
        raise Conflict(f"{battery} belongs to a pack that was built here. Give the pack up first.")
    if new_type and battery.measurements.filter(voided_at=None).exists():
        raise Conflict(f"The measurements of {battery} were checked against its present type. Void them first.")


def _quarantine_if_unsafe(battery: Battery, actor: Actor) -> None:
    """A voltage that passed for the wrong type may fail for the right one."""
    assert battery.assessment is not None
    gates = battery.assessment.result["gates"]
    failed = next((gate for gate in gates if gate["passed"] is False and gate["key"] in MEASURED), None)
    if failed and battery.status not in SET_ASIDE:
        quarantine_if_here(battery=battery, reason=failed["text"], actor=actor)


@write_transaction
def correct_registration(*, battery: Battery, reason: str, actor: Actor, **facts: Any) -> None:
    """`facts` are among CORRECTABLE. A grade rests on them, so this takes an engineer, and assesses it again."""
    require(actor, Role.ENGINEER)
    require_reason(reason, "it is corrected")
    lock(battery)
    changed = {name: facts[name] for name in CORRECTABLE if name in facts and facts[name] != getattr(battery, name)}
    if not changed:
        raise InputError("That is what is on record already.")
    lots = [lot.pk for lot in (battery.lot, changed.get("lot")) if lot]
    _require_nothing_rests_on_it(battery, new_type="type" in changed)
    changes = {name: [str(getattr(battery, name) or ""), str(now or "")] for name, now in changed.items()}
    for name, now in changed.items():
        setattr(battery, name, now)
    battery.full_clean()
    battery.save(update_fields=changed)
    for part in battery.children.all():
        part.clean()
    said = "; ".join(
        f"{name.replace('_', ' ')} from {before or 'none'} to {now or 'none'}"
        for name, (before, now) in changes.items()
    )
    audit.record("battery.corrected", f"Corrected {said}: {reason}", actor=actor, battery=battery, changes=changes)
    if changed.keys() & {"type", "lot"}:
        # It leaves one group of peers and joins another.
        revise_lots(Lot.objects.filter(pk__in=lots))
    assess_with_parts(battery, actor)
    for one in (battery, *holders_of(battery)):
        review(one)
    if "type" in changed:
        _quarantine_if_unsafe(battery, actor)
