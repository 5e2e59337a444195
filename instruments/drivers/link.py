"""One VISA session, guarded against PyVISA's traps on sockets."""

import re
import select
import socket
import threading
import time
from contextlib import suppress
from decimal import Decimal
from typing import Any

import pyvisa

from instruments.runner.stops import BenchFault, LinkFault

TIMEOUT_MS = 2000
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d+)?)[VAW]?", re.ASCII | re.IGNORECASE)
_manager_lock = threading.Lock()


def raw_number(text: str) -> float:
    """A reply without its spaces and unit."""
    if not (found := _NUMBER.fullmatch(text.strip().replace(" ", ""))):
        raise LinkFault(f"{text.strip()[:60]!r} is no reading: the reply was garbled.")
    return float(found[1])


def number(text: str) -> float:
    """A reading. Instruments signal over-range and open inputs with 1e9 or more."""
    if abs(value := raw_number(text)) >= 1e9:
        raise BenchFault(f"{text.strip()!r} is no reading: an input is open or over range.")
    return value


def last_digit(text: str) -> float:
    """The step in which a reading is shown."""
    return 10.0 ** int(Decimal(text.replace(" ", "").upper().rstrip("VAW")).as_tuple().exponent)


class Link:
    """After any failure the session is closed for good, because a late reply would answer the next query.

    It has one owner and no lock. `clear()` and `flush()` are never used: on a closed socket they do not return.
    """

    def __init__(self, resource: str, termination: str = "\n", pause_s: float = 0.0) -> None:
        self._resource, self._pause_s, self._free_at = resource, pause_s, 0.0
        try:
            with _manager_lock:  # It is shared by the whole process, so it is never closed.
                manager = pyvisa.ResourceManager("@py")
            self._session: Any = manager.open_resource(
                resource,
                read_termination=termination,
                write_termination=termination,
                timeout=TIMEOUT_MS,
                open_timeout=TIMEOUT_MS,
            )
        except Exception as error:  # A connect timeout is a bare Exception.
            raise LinkFault(f"Cannot open {resource}: {error}") from error
        self._socket = self._raw_socket()

    def _raw_socket(self) -> socket.socket | None:
        with suppress(AttributeError, KeyError, OSError):  # Private API; Nagle's delay costs 40 ms a query.
            raw = self._session.visalib.sessions[self._session.session].interface
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return raw
        return None

    def _await_reply(self, timeout_ms: int) -> None:
        """PyVISA would spin at full CPU on a socket that the peer has closed, and starve the other channels."""
        if self._socket is None:
            return
        if not select.select([self._socket], [], [], timeout_ms / 1000)[0]:
            raise TimeoutError(f"no reply within {timeout_ms / 1000:g} s")
        if not self._socket.recv(1, socket.MSG_PEEK):
            raise ConnectionError("the connection was dropped")

    def _exchange(self, command: str, timeout_ms: int | None) -> str:
        if (early_s := self._free_at - time.monotonic()) > 0:
            time.sleep(early_s)
        try:
            self._session.write(command)
            if timeout_ms is None:
                return ""
            self._await_reply(timeout_ms)
            return self._session.read().strip()
        except (pyvisa.Error, OSError, ValueError) as error:
            self.close()
            problem = "the reply was garbled" if isinstance(error, UnicodeError) else error
            raise LinkFault(f"{self._resource} did not answer {command}: {problem}.") from error
        finally:
            self._free_at = time.monotonic() + self._pause_s

    def write(self, *commands: str) -> None:
        """A write can seem to succeed on a dead connection: only a query after it proves that it arrived."""
        for command in commands:
            self._exchange(command, None)

    def query(self, command: str) -> str:
        return self._exchange(command, TIMEOUT_MS)

    def query_slowly(self, command: str, timeout_ms: int) -> str:
        self._session.timeout = timeout_ms
        reply = self._exchange(command, timeout_ms)
        self._session.timeout = TIMEOUT_MS
        return reply

    def identify(self, *models: str, serial: str = "") -> str:
        """Opening succeeds even on a refused port, so a link counts as connected only after this."""
        identity = self.query("*IDN?")
        fields = [field.strip().upper() for field in identity.split(",")]
        if len(fields) < 4:
            self.close()
            raise LinkFault(f"{self._resource} sent the garbled identity {identity[:60]!r}.")
        # Some models have no serial and report 0.
        right_serial = not serial or fields[2] in ("0", serial.strip().upper())
        if not (right_serial and any(model.upper() in ",".join(fields[:2]) for model in models)):
            self.close()
            wanted = f"{' or '.join(models)} {serial}".strip()
            raise BenchFault(f"{self._resource} is {identity!r}, not the {wanted} that is configured.")
        return identity

    def close(self) -> None:
        with suppress(pyvisa.Error, OSError, AttributeError):
            library, handle = self._session.visalib, self._session.session
            self._session.close()
            library.sessions.pop(handle, None)  # pyvisa-py keeps every session that it ever opened.
