"""Reading a logger outside a job."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import NamedTuple, Self, TypeVar

from instruments.drivers.address import LinkSettings
from instruments.models import Instrument
from instruments.runner.sharing import SharedLogger

Reading = TypeVar("Reading")


class LoggerAddress(NamedTuple):
    resource: str
    driver: str
    serial: str
    # The address carries them too, but compares as text.
    settings: LinkSettings

    @classmethod
    def of(cls, logger: Instrument) -> Self:
        return cls(logger.address, logger.driver, logger.serial, logger.link_settings)

    def open(self) -> AbstractContextManager[SharedLogger]:
        return SharedLogger.using(self.resource, self.driver, self.serial)


def try_twice(read: Callable[[], Reading]) -> Reading | None:
    """A logger may have closed a connection that stood idle."""
    for _ in range(2):
        with suppress(Exception):  # A plug-in may raise anything.
            return read()
    return None
