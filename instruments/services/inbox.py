"""What watchers and people do with the inbox: send, assign, look again and dismiss."""

from datetime import timedelta

from django.db import transaction
from django.db.models import F, Q, QuerySet
from django.utils import timezone

from estimation.errors import InputError
from grading import storage
from grading.errors import Conflict
from grading.models import Battery, Measurement
from grading.models.maps import validate_map
from grading.roles import Actor, Role, name_of, require
from grading.services import audit
from grading.services.maps import resolve_map
from instruments.inbox.filing import OPEN_STATES, file_for, file_or_hold, settle
from instruments.inbox.wording import InboxHold, InboxNote
from instruments.models import InboxFile, Instrument
from instruments.scheduled.kinds import WATCHED_FOLDER

State = InboxFile.State
MOST_ATTEMPTS = 5
ABANDONED_AFTER = timedelta(minutes=2)


def waiting_files() -> QuerySet[InboxFile]:
    return InboxFile.objects.filter(state=State.WAITING)


def check_in(*, cycler: str = "", column_map: str = "", actor: Actor) -> Instrument | None:
    """Refuse a watcher's options if they are wrong, and note that its cycler was heard of."""
    require(actor, Role.OPERATOR)
    if text := resolve_map(column_map):
        validate_map(text)
    if not cycler:
        return None
    watched = Instrument.objects.filter(driver=WATCHED_FOLDER)
    named = watched.filter(name=cycler)
    if named.count() != 1:
        names = ", ".join(watched.values_list("name", flat=True)[:20]) or "none"
        raise InputError(f"Exactly one cycler with a watched folder must be called {cycler!r}. There are: {names}.")
    named.update(answered_at=timezone.now(), test_passed=None)
    return named.get()


def _attempt(entry: InboxFile) -> None:
    InboxFile.objects.filter(pk=entry.pk).update(attempts=F("attempts") + 1, attempted_at=timezone.now())
    if entry.attempts < MOST_ATTEMPTS:
        file_or_hold(entry)
    else:  # It may be this file that brings the process down.
        settle(entry, State.WAITING, InboxHold.FAULT())


def receive_file(
    *, path: str, content: bytes, age_s: float = 0, cycler: str = "", column_map: str = "", actor: Actor
) -> tuple[InboxFile, bool]:
    """Keep the file, then store it for its battery or hold it. Also returns whether it is new."""
    details = {
        "cycler": check_in(cycler=cycler, column_map=column_map, actor=actor),
        "column_map": column_map,
        "written_at": timezone.now() - timedelta(seconds=age_s),
        "sent_by": actor,
    }
    entry, new = InboxFile.objects.get_or_create(path=path, sha256=storage.store(content), defaults=details)
    if entry.state == State.NEW:
        _attempt(entry)
    return entry, new


def note_too_large(*, path: str, size: int, age_s: float = 0, actor: Actor) -> InboxFile:
    """Show a file that its watcher cannot send. The entry is empty, so a later file of that name replaces it."""
    require(actor, Role.OPERATOR)
    reason = InboxHold.TOO_LARGE(size_mb=size / 1e6)
    details = {
        "written_at": timezone.now() - timedelta(seconds=age_s),
        "sent_by": actor,
        "state": State.WAITING,
        "reason": reason,
        "reason_code": reason.code,
    }
    return InboxFile.objects.get_or_create(path=path, sha256=storage.store(b""), defaults=details)[0]


def _require_arrived(entry: InboxFile) -> None:
    if not entry.arrived:
        raise Conflict(f"{entry} has not reached the site. {entry.reason}")


def file_abandoned() -> None:
    """Tries again the files whose filing was broken off and that no watcher has sent again."""
    long_ago = timezone.now() - ABANDONED_AFTER
    abandoned = Q(attempted_at__lt=long_ago) | Q(attempted_at=None, received_at__lt=long_ago)
    for entry in InboxFile.objects.filter(abandoned, state=State.NEW).order_by("id")[:5]:
        _attempt(entry)


def _require_open(entry: InboxFile, actor: Actor, *also: str) -> None:
    require(actor, Role.OPERATOR)
    entry.refresh_from_db()
    if entry.state not in (*OPEN_STATES, *also):
        raise Conflict(f"{entry} no longer waits. {entry.reason}")


def assign_file(
    *,
    entry: InboxFile,
    serial: str,
    purpose: str = Measurement.Purpose.CAPACITY,
    column_map: str = "",
    actor: Actor,
) -> None:
    """Store a waiting file for this battery, and end its job if it is on a cycler with a watched folder."""
    _require_open(entry, actor)
    _require_arrived(entry)
    if (battery := Battery.objects.filter(serial=serial.strip()).select_related("type").first()) is None:
        raise InputError(f"No battery has the serial {serial[:100]!r}. Register it first.")
    if purpose not in Measurement.Purpose.values:
        raise InputError(f"Choose one of these purposes: {', '.join(Measurement.Purpose.values)}.")
    entry.column_map = column_map.strip() or entry.column_map
    file_for(entry, battery, purpose, actor)


def look_again(*, entry: InboxFile, actor: Actor) -> None:
    """Match a waiting or dismissed file anew, as after its battery has been registered."""
    _require_open(entry, actor, State.DISMISSED)
    _require_arrived(entry)
    InboxFile.objects.filter(pk=entry.pk, state=State.DISMISSED).update(state=State.WAITING)
    entry.sent_by = actor
    file_or_hold(entry)


@transaction.atomic
def dismiss_file(*, entry: InboxFile, actor: Actor) -> None:
    """It is no test to store. It is kept, and `look_again` brings it back."""
    _require_open(entry, actor)
    if settle(entry, State.DISMISSED, InboxNote.DISMISSED(who=name_of(actor))):
        audit.record("inbox.dismissed", f"{entry} dismissed", actor=actor, file=entry.pk)
