"""Write transactions with no slow work in them. On SQLite an open one shuts out every other writer.

Parsing, analysis and typesetting go through `outside_transaction`. If a write needs such a result and does not have
it, the write is rolled back, the result is computed with no lock held, and the write begins again. It then reads its
evidence afresh, so a result is used only for the very inputs that it was computed from.

A write that loses a race on PostgreSQL also begins again, and so ends as it would have after the winner.
"""

import logging
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

from django.db import DatabaseError, connection, transaction
from django.db.models import Model

from grading.errors import lost_a_race

logger = logging.getLogger(__name__)

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
# A write whose evidence keeps changing then does the rest under its lock, so that it ends.
MOST_RESTARTS = 100
_MOST_RACES_LOST = 5


@dataclass
class _Write:
    # How many atomic blocks were open around it.
    depth: int
    results: dict[Hashable, Future[Any]] = field(default_factory=dict)
    restarts: int = 0
    races_lost: int = 0

    @property
    def is_open(self) -> bool:
        return len(connection.atomic_blocks) > self.depth


class _Postponed(BaseException):
    """No `except Exception` on its way may take it for a failure."""

    def __init__(self, work: Callable[[], object]) -> None:
        self.work = [work]


_write: ContextVar[_Write | None] = ContextVar("write", default=None)


def outside_transaction(key: Hashable, compute: Callable[[], Result]) -> Result:
    """`compute()`, which must not need the database.

    `key` holds all that the result depends on, and so nothing that a restart changes, such as the id of a new row.
    """
    if (write := _write.get()) is None:
        return compute()
    if key not in write.results:
        if write.is_open and write.restarts < MOST_RESTARTS:
            raise _Postponed(partial(outside_transaction, key, compute))
        outcome: Future[Result] = Future()
        try:
            outcome.set_result(compute())
        except Exception as error:  # The write meets it where it asks for the result.
            outcome.set_exception(error)
        write.results[key] = outcome
    return write.results[key].result()


def slow(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`outside_transaction` for a function whose arguments are its key."""

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return outside_transaction((function, args, *kwargs.items()), partial(function, *args, **kwargs))

    return call


@contextmanager
def before_a_restart(prepare: Callable[[], object]) -> Iterator[None]:
    """Around a loop: if one pass needs slow work, `prepare` does that of all, which saves a restart for each."""
    try:
        yield
    except _Postponed as postponed:
        postponed.work.append(prepare)
        raise


def is_writing() -> bool:
    write = _write.get()
    return write is not None and write.is_open


def _put_back(record: Model, values: dict[str, Any], adding: bool, related: dict[str, Any]) -> None:
    vars(record).clear()
    vars(record).update(values)
    record._state.adding, record._state.fields_cache = adding, dict(related)


def _undo_steps(used: Iterable[object], seen: set[int]) -> Iterator[Callable[[], object]]:
    """A rollback leaves records in memory as they were changed, and a request's files as read."""
    for one in used:
        if id(one) in seen:
            continue
        seen.add(id(one))
        if isinstance(one, Model):
            related = dict(one._state.fields_cache)
            yield partial(_put_back, one, dict(vars(one)), one._state.adding, related)
            yield from _undo_steps(related.values(), seen)
        elif isinstance(one, list | tuple):
            yield from _undo_steps((item for item in one if isinstance(item, Model)), seen)
        elif files := getattr(one, "FILES", None):
            yield from (partial(file.seek, 0) for _, named in files.lists() for file in named)


def restarting(attempt: Callable[[], Result], *used: object) -> Result:
    """Run `attempt`, which is one transaction, until it has all its slow results. `used` are its records or request."""
    if is_writing():
        return attempt()
    undoings, write = list(_undo_steps(used, set())), _Write(len(connection.atomic_blocks))
    token = _write.set(write)
    try:
        while True:
            try:
                return attempt()
            except DatabaseError as error:
                write.races_lost += 1
                # A transaction around this one would keep the locks that the winner waits for.
                if write.depth or write.races_lost > _MOST_RACES_LOST or not lost_a_race(error):
                    raise
                for undo in undoings:
                    undo()
            except _Postponed as postponed:
                write.restarts += 1
                for undo in undoings:
                    undo()
                for work in postponed.work:
                    with suppress(Exception):
                        work()
                if write.restarts == MOST_RESTARTS:
                    logger.warning("A write began again %d times, and now works under its lock.", MOST_RESTARTS)
    finally:
        _write.reset(token)


def write_transaction(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """`transaction.atomic` for a function that may assess or review. Only its database work is undone on a restart."""
    atomic = transaction.atomic(function)

    @wraps(function)
    def write(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return restarting(partial(atomic, *args, **kwargs), *args, *kwargs.values())

    return write


def joined(service: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """The service without a savepoint of its own, for a `write_transaction` that catches none of its errors."""
    return getattr(service, "__wrapped__", service)


def lock_row(record: Model) -> None:
    """Hold the record's row until the transaction ends, and bring this object up to date."""
    record.refresh_from_db(from_queryset=type(record)._default_manager.select_for_update(no_key=True))
