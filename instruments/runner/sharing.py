"""Instruments that several channels of one process use."""

import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from instruments.drivers.base import Logger
from instruments.drivers.registry import logger_driver
from instruments.runner.stops import LinkFault

# Long enough for another channel to miss a reply and connect again, and short enough to lose under 5 s of samples.
LONGEST_WAIT_S = 3.9
_turns: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)
_loggers: dict[str, "SharedLogger"] = {}
_registry_lock = threading.Lock()


@contextmanager
def turn_at(resource: str) -> Iterator[None]:
    """Sole use of an instrument. The wait is bounded, because no sample is taken meanwhile."""
    with _registry_lock:
        lock = _turns[resource]
    if not lock.acquire(timeout=LONGEST_WAIT_S):
        raise LinkFault(f"{resource} stayed busy with other channels.")
    try:
        yield
    finally:
        lock.release()


class SharedLogger:
    """One connection for all the channels on a logger, since a serial port opens only once."""

    def __init__(self, resource: str, driver: str, serial: str) -> None:
        self._resource, self._driver, self._serial = resource, logger_driver(driver), serial
        self._logger: Logger | None = None
        self._configured: set[tuple[int, ...]] = set()
        self._users = 0
        self.coldest_c: float | None = None
        self.identity, self.virtual = "", False

    @classmethod
    @contextmanager
    def using(cls, resource: str, driver: str, serial: str) -> Iterator["SharedLogger"]:
        with _registry_lock:
            shared = _loggers.get(resource) or _loggers.setdefault(resource, cls(resource, driver, serial))
            shared._users += 1
            shared._resource = resource  # Its link's settings may have been corrected since.
        try:
            yield shared
        finally:
            with _registry_lock:
                shared._users -= 1
                if not shared._users:
                    _loggers.pop(resource)._disconnect()

    def _disconnect(self) -> None:
        if self._logger:
            self._logger.close()
        # It may have been switched off and on, so every input is set up again.
        self._logger, self._configured = None, set()

    @contextmanager
    def turn(self, *, anew: bool = False) -> Iterator[Logger]:
        """Sole use of the connected logger. `anew` reconnects first, as a kept connection may have died unnoticed."""
        with turn_at(self._resource):
            if anew:
                self._disconnect()
            try:
                if self._logger is None:
                    self._logger = self._driver(self._resource, self._serial)
                    self.identity, self.virtual = self._logger.identity, self._logger.virtual
                yield self._logger
            except LinkFault:
                self._disconnect()
                raise

    def require_taps(self, tap_inputs: Sequence[int], voltage_v: float) -> None:
        with self.turn() as logger:
            logger.require_taps(tap_inputs, voltage_v)

    def voltages(self, inputs: Sequence[int]) -> tuple[float, ...]:
        with self.turn() as logger:
            self._configured = {others for others in self._configured if set(others).isdisjoint(inputs)}
            return logger.voltages(inputs)

    def scan(self, temperature_input: int, tap_inputs: Sequence[int]) -> tuple[float, tuple[float, ...]]:
        with self.turn() as logger:
            if (inputs := (temperature_input, *tap_inputs)) not in self._configured:
                self._configured = {others for others in self._configured if set(others).isdisjoint(inputs)}
                logger.configure(temperature_input, tap_inputs)
                self._configured.add(inputs)
            scanned = logger.scan(temperature_input, tap_inputs)
            self.coldest_c = logger.coldest_c
            return scanned
