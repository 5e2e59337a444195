"""Making a lot's files without growing the process that asks: at once, or in the background to be fetched later."""

import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, suppress
from datetime import timedelta
from typing import IO, Any

from celery import shared_task
from django.core.files import File
from django.core.files.storage import default_storage
from django.urls import reverse
from django.utils import timezone

from grading.errors import Conflict
from grading.models import Lot, Operation
from grading.roles import Actor, Role, require
from grading.services import operations
from reports.lots import LOT_FILES

PREPARING = "prepare_lot_file"
# The batteries of the largest lot whose files a web process makes itself.
MOST_MADE_AT_ONCE = 250
KEPT_FOR = timedelta(days=1)
# The exit status of a process that says on standard output why there is no file.
REFUSED = 3
_GIVEN_UP_AFTER = timedelta(hours=1)
_FOLDER = "prepared"
# Several clients that ask together wait their turn, so that their memory does not add up.
_one_at_a_time = threading.Lock()


def _make_in_subprocess(lot: Lot, name: str) -> IO[bytes]:
    """Only a process that ends gives all of its memory back to the system."""
    with ExitStack() as on_failure, _one_at_a_time:
        file = on_failure.enter_context(tempfile.NamedTemporaryFile(prefix="cellgrade-lot-"))
        command = [sys.executable, "-m", "cellgrade", "manage", "write_lot_file", str(lot.pk), name, file.name]
        done = subprocess.run(command, capture_output=True, text=True, timeout=_GIVEN_UP_AFTER.total_seconds())
        if done.returncode == REFUSED:
            raise Conflict(done.stdout.strip())
        if done.returncode:
            raise RuntimeError(f"Making {name} of lot {lot} ended with status {done.returncode}: {done.stderr}")
        on_failure.pop_all()
    return file


def make_lot_file(lot: Lot, name: str) -> IO[bytes]:
    """One of LOT_FILES. It needs no worker."""
    return _make_in_subprocess(lot, name) if lot.batteries.count() > MOST_MADE_AT_ONCE else LOT_FILES[name].make(lot)


def start_preparing(*, lot: Lot, name: str, actor: Actor) -> Operation:
    """Whoever asks for a file that still waits for a worker joins that operation."""
    require(actor, Role.VIEWER)
    waiting = Operation.objects.filter(kind=PREPARING, state=Operation.State.QUEUED)
    same = waiting.filter(arguments__lot_id=lot.pk, arguments__name=name).first()
    return same or operations.start(PREPARING, actor=actor, lot_id=lot.pk, name=name)


def _path(operation: Operation) -> str:
    return f"{_FOLDER}/{operation.pk}"


@operations.handles(PREPARING)
def _prepare(operation: Operation, lot_id: int, name: str) -> dict[str, Any]:
    lot = Lot.objects.get(pk=lot_id)
    with make_lot_file(lot, name) as file:
        default_storage.save(_path(operation), File(file))
    return {
        "file": reverse("prepared-file", args=[operation.pk]),
        "name": f"{lot.code} {name}",
        "size_bytes": default_storage.size(_path(operation)),
    }


def open_prepared(operation: Operation) -> IO[bytes]:
    if operation.state == Operation.State.FAILED:
        raise Conflict(f"The file could not be made. {operation.error}")
    if operation.state != Operation.State.DONE:
        raise Conflict("The file is not ready yet.")
    try:
        return default_storage.open(_path(operation))
    except FileNotFoundError as error:
        raise Conflict("The file is no longer kept. Ask for it again.") from error


@shared_task(every_s=3600)
def discard_prepared_files() -> None:
    with suppress(FileNotFoundError):
        for name in default_storage.listdir(_FOLDER)[1]:
            if default_storage.get_modified_time(f"{_FOLDER}/{name}") < timezone.now() - KEPT_FOR:
                default_storage.delete(f"{_FOLDER}/{name}")
