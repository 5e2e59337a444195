"""One VISA session, guarded against PyVISA's traps on sockets."""

import math
import socket
import time
from contextlib import suppress
from typing import Any

import pyvisa

from instruments.runner.stops import BenchFault

TIMEOUT_MS = 3000


def number(text: str) -> float:
    """A reading without its spaces and unit. Instruments signal over-range and open inputs with 1e9 or more."""
    try:
        value = float(text.replace(" ", "").rstrip("VAW"))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e9:
        raise BenchFault(f"{text.strip()!r} is no reading: an input is open or over range, or the reply was garbled.")
    return value


class Link:
    """After any failure the session is closed for good, because a late reply would answer the next query."""

    def __init__(self, resource: str, termination: str = "\n", pause_s: float = 0.0) -> None:
        self._resource, self._pause_s = resource, pause_s
        try:
            # The manager is shared by the whole process, so it is never closed.
            self._session: Any = pyvisa.ResourceManager("@py").open_resource(
                resource, read_termination=termination, write_termination=termination, timeout=TIMEOUT_MS
            )
        except Exception as error:  # A connect timeout is a bare Exception.
            raise BenchFault(f"Cannot open {resource}: {error}") from error
        with suppress(AttributeError, KeyError, OSError):  # Private API; Nagle's delay costs 40 ms a query.
            library: Any = self._session.visalib
            raw = library.sessions[self._session.session].interface
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _exchange(self, method: str, command: str) -> Any:
        if self._pause_s:
            time.sleep(self._pause_s)
        try:
            return getattr(self._session, method)(command)
        except (pyvisa.Error, OSError, UnicodeError) as error:
            self.close()
            raise BenchFault(f"{self._resource} did not answer {command}: {error}") from error

    def write(self, *commands: str) -> None:
        for command in commands:
            self._exchange("write", command)

    def query(self, command: str) -> str:
        return self._exchange("query", command)

    def identify(self, *models: str, serial: str = "") -> str:
        identity = self.query("*IDN?")
        if not any(model in identity for model in models) or serial not in identity:
            raise BenchFault(f"{self._resource} is {identity!r}, not the {models[0]} {serial} that is configured.")
        return identity

    def close(self) -> None:
        with suppress(pyvisa.Error, OSError):
            self._session.close()
