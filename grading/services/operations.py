"""Background operations: stored first, claimed once, and run again if their worker dies."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

from celery import shared_task
from django.core.exceptions import PermissionDenied
from django.db import DatabaseError, connection
from django.db.models import F, Q, QuerySet
from django.utils import timezone

from estimation.errors import InputError
from estimation.plain import plain
from grading.errors import Conflict
from grading.models import Operation
from grading.roles import Actor
from grading.services.task_queue import send, send_on_commit

logger = logging.getLogger(__name__)

HEARTBEAT_S = 5
PRESUMED_DEAD_AFTER = timedelta(seconds=45)
MOST_ATTEMPTS = 5

Handler = Callable[..., dict[str, Any]]
_handlers: dict[str, Handler] = {}


def handles(kind: str) -> Callable[[Handler], Handler]:
    """Register `handler(operation, **arguments) -> result`. It must be safe to run again after a crash."""

    def register(handler: Handler) -> Handler:
        _handlers[kind] = handler
        return handler

    return register


def start(kind: str, *, actor: Actor, **arguments: Any) -> Operation:
    operation = Operation.objects.create(kind=kind, arguments=arguments, requested_by=actor)
    send_on_commit(run_operation, operation.pk)
    return operation


def report_progress(operation: Operation, done: int, total: int) -> None:
    Operation.objects.filter(pk=operation.pk).update(done=done, total=total, heartbeat_at=timezone.now())


def _claimable() -> QuerySet[Operation]:
    abandoned = Q(state=Operation.State.RUNNING, heartbeat_at__lt=timezone.now() - PRESUMED_DEAD_AFTER)
    return Operation.objects.filter(Q(state=Operation.State.QUEUED) | abandoned)


@contextmanager
def _heartbeat(operation_id: int) -> Iterator[None]:
    finished = threading.Event()

    def beat() -> None:
        while not finished.wait(HEARTBEAT_S):
            with suppress(DatabaseError):
                Operation.objects.filter(pk=operation_id).update(heartbeat_at=timezone.now())
            connection.close()

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        finished.set()


def _run_handler(operation: Operation) -> dict[str, Any]:
    if operation.attempts > MOST_ATTEMPTS:
        raise Conflict(f"Its worker died {MOST_ATTEMPTS} times, so it was given up.")
    with _heartbeat(operation.pk):
        return _handlers[operation.kind](operation, **operation.arguments)


def carry_out(operation: Operation, work: Handler, process: str, *expected: type[Exception]) -> None:
    """Stores how `work(operation)` ended. A refusal or an `expected` error is quoted, and any other only logged."""
    quoted: tuple[type[Exception], ...] = (InputError, PermissionDenied, *expected)
    outcome: dict[str, Any] = {"state": Operation.State.FAILED}
    try:
        outcome = {"state": Operation.State.DONE, "result": plain(work(operation)), "error": ""}
    except quoted as error:
        outcome["error"] = str(error)
    except Exception:
        logger.exception("Operation %s failed", operation)
        outcome["error"] = f"An internal error stopped it. The {process}'s log has details."
    Operation.objects.filter(pk=operation.pk).update(finished_at=timezone.now(), **outcome)


@shared_task
def run_operation(operation_id: int) -> None:
    claim = {"state": Operation.State.RUNNING, "heartbeat_at": timezone.now(), "attempts": F("attempts") + 1}
    if _claimable().filter(pk=operation_id).update(**claim):
        carry_out(Operation.objects.get(pk=operation_id), _run_handler, "worker")


@shared_task(every_s=15)
def sweep_operations() -> None:
    for operation_id in _claimable().order_by("id").values_list("pk", flat=True)[:20]:
        send(run_operation, operation_id)
