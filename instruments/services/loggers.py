"""Reading a logger outside a job."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import NamedTuple, Self, TypeVar

from instruments.models import Instrument
from instruments.runner.sharing import SharedLogger

Reading = TypeVar("Reading")


class LoggerAddress(NamedTuple):
    resource: str
    driver: str
    serial: str

    @classmethod
    def of(cls, logger: Instrument) -> Self:
        return cls(logger.resource, logger.driver, logger.serial)

    def open(self) -> AbstractContextManager[SharedLogger]:
        return SharedLogger.using(*self)


def try_twice(read: Callable[[], Reading]) -> Reading | None:
    """A logger may have closed a connection that stood idle."""
    for _ in range(2):
        with suppress(Exception):  # A plug-in may raise anything.
            return read()
    return None
