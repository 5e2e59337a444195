"""A station's periodic checks. Each has a thread, so that neither an instrument nor the database delays another."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Hashable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Generic, TypeVar

from django.db import DataError, Error, IntegrityError, connection

from grading.transactions import write_transaction

logger = logging.getLogger(__name__)

shutting_down = threading.Event()
Key = TypeVar("Key", bound=Hashable)
Subject = TypeVar("Subject")
_unwritten: deque[tuple[Callable[[], object], str]] = deque()


def repeat(
    poll: Callable[[], object],
    every_s: float,
    *,
    until: threading.Event = shutting_down,
    wanted: Callable[[], bool] = lambda: True,
) -> None:
    """Calls `poll` in this thread again and again. Of failures in a row, only the first is logged."""
    failing = False
    while wanted() and not until.is_set():
        try:
            poll()
            failing = False
        except Exception as error:  # Whatever it is, the next round must come.
            if not failing:
                logger.warning(
                    "The station's %s failed, and is tried again: %r", threading.current_thread().name, error
                )
            failing = True
            connection.close()
        until.wait(every_s)
    connection.close()


def start_polling(name: str, poll: Callable[[], object], every_s: float) -> None:
    threading.Thread(target=repeat, args=(poll, every_s), name=name, daemon=True).start()


class Pollers(Generic[Key, Subject]):
    """A thread for each key, for as long as the key is kept. `poll` gets what `hold(key)` gave, and the subject."""

    def __init__(
        self,
        name: str,
        poll: Callable[[Any, Subject], object],
        every_s: float,
        hold: Callable[[Key], AbstractContextManager[Any]] = nullcontext,
    ) -> None:
        self._name, self._poll, self._every_s, self._hold = name, poll, every_s, hold
        self._subjects: Mapping[Key, Subject] = {}
        self._threads: dict[Key, threading.Thread] = {}

    def _serve(self, key: Key) -> None:
        def poll() -> None:
            if (subject := self._subjects.get(key)) is not None:
                self._poll(held, subject)

        with self._hold(key) as held:
            repeat(poll, self._every_s, wanted=lambda: key in self._subjects)

    def keep(self, subjects: Mapping[Key, Subject]) -> None:
        self._subjects = subjects
        self._threads = {key: thread for key, thread in self._threads.items() if thread.is_alive()}
        for key in subjects.keys() - self._threads.keys():
            self._threads[key] = threading.Thread(target=self._serve, args=(key,), name=self._name, daemon=True)
            self._threads[key].start()


def queue_write(write: Callable[[], object], alarm: str = "") -> None:
    """For threads that must not wait for the database. Writes keep their order, and wait while it is away."""
    _unwritten.append((write, alarm))


def unwritten_alarms() -> list[str]:
    return [alarm for _, alarm in _unwritten.copy() if alarm]


def flush_writes() -> None:
    while _unwritten:
        write, _ = _unwritten[0]
        try:
            write_transaction(write)()
        except Exception as error:
            if isinstance(error, Error) and not isinstance(error, IntegrityError | DataError):
                raise
            logger.exception("A finding of the station cannot be written")
        _unwritten.popleft()
