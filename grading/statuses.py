"""The changes of a battery's status that are allowed, and to whom. One that is not listed is refused."""

from dataclasses import dataclass

from django.db.models import Q

from grading.errors import Conflict
from grading.models import Battery
from grading.roles import Actor, Role, require


@dataclass(frozen=True)
class Change:
    role: Role
    needs_reason: bool = False


_ROUTINE, _RELEASE = Change(Role.OPERATOR), Change(Role.ENGINEER, needs_reason=True)


def _row(routine: str, release: str = "") -> dict[str, Change]:
    allowed = ((routine, _ROUTINE), (release, _RELEASE))
    return {Battery.Status(status): change for statuses, change in allowed for status in statuses.split()}


CHANGES: dict[str, dict[str, Change]] = {
    "received": _row("testing graded quarantined disassembled shipped recycled"),
    "testing": _row("received graded quarantined shipped recycled"),
    "graded": _row("received testing reserved quarantined disassembled shipped recycled"),
    "reserved": _row("received graded quarantined shipped recycled"),
    "quarantined": _row("recycled", release="received graded disassembled shipped"),
    "recycled": _row("quarantined", release="received graded disassembled shipped"),
    "shipped": _row("received graded quarantined disassembled recycled"),
    "disassembled": _row("quarantined shipped recycled", release="received"),
}
SET_ASIDE: dict[str, str] = {Battery.Status.QUARANTINED: "in quarantine", Battery.Status.RECYCLED: "marked as recycled"}
# Counted as gone, although one that is marked as recycled may still wait for its recycler.
AWAY = (Battery.Status.SHIPPED, Battery.Status.RECYCLED)
# For queries: `Battery.taken_apart` is false.
NOT_TAKEN_APART = Q(disassembled_at=None) & ~Q(status=Battery.Status.DISASSEMBLED)


def require_change(*, subject: object, before: str, status: str, reason: str = "", actor: Actor) -> None:
    present = SET_ASIDE.get(before, before)
    if (change := CHANGES[before].get(status)) is None:
        raise Conflict(f"{subject} is {present}, so it cannot become {status}, only {', '.join(CHANGES[before])}.")
    require(actor, change.role)
    if change.needs_reason and not reason.strip():
        raise Conflict(f"{subject} is {present}. Releasing it takes a reason.")
