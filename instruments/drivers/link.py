"""Commands and replies over one connection, each bounded in time and size."""

import re
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal

from instruments.drivers.address import BUILT_IN_VISA, is_local, settings_of
from instruments.drivers.ports import open_port
from instruments.runner.stops import BenchFault, LinkFault

TIMEOUT_MS = 2000
# A scan of 120 inputs takes 2,500.
LONGEST_REPLY_BYTES = 16_384
# A serial line that is silent for this long has nothing left of an earlier reply.
_QUIET_S = 0.05
_XON_XOFF = b"\x11\x13"
_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:E[+-]?\d{1,3})?)(?:(K?)[VAW])?", re.ASCII | re.IGNORECASE)
# The maker's name tells an identity from a late reading that has as many fields.
_IDENTITY = re.compile(r"[^,]*[A-Z]{2}[^,]*(,[^,]*){3,}", re.ASCII | re.IGNORECASE)
_LONGEST_IDENTITY = 300
_ADVICE = {
    "USB": " USB needs the extra cellgrade[usb], or a vendor's VISA library chosen on the instrument's record.",
    "GPIB": " GPIB needs a vendor's VISA library, chosen on the instrument's record.",
}


def _decimal(text: str) -> Decimal:
    if not (found := _NUMBER.fullmatch(text.strip().replace(" ", ""))):
        raise LinkFault(f"{text.strip()[:60]!r} is no reading: the reply was garbled.")
    return Decimal(found[1]).scaleb(3 if found[2] else 0)


def raw_number(text: str) -> float:
    """A reply without its spaces and unit. Paralleled supplies answer in kW."""
    return float(_decimal(text))


def number(text: str) -> float:
    """A reading. Instruments signal over-range and open inputs with 1e9 or more."""
    if abs(value := raw_number(text)) >= 1e9:
        raise BenchFault(f"{text.strip()[:60]!r} is no reading: an input is open or over range.")
    return value


def split_reply(reply: str, count: int, sender: str) -> list[str]:
    """The comma-separated fields of a reply that must have `count` of them."""
    if len(fields := reply.split(",")) != count:
        raise LinkFault(f"The {sender}'s reply {reply[:60]!r} is garbled.")
    return fields


def last_digit(text: str) -> float:
    """The step in which a reading is shown."""
    return float(Decimal(1).scaleb(int(_decimal(text).as_tuple().exponent)))


def serial_in(identity: str) -> str:
    """The serial number in a reply to *IDN?. Empty if that field holds only zeros or a word such as NONE."""
    serial = identity.split(",")[2].strip().upper()
    return "" if re.fullmatch(r"[0 .-]*|N/?A|NONE|UNKNOWN", serial) else serial


def _is_identity(reply: str) -> bool:
    return len(reply) <= _LONGEST_IDENTITY and reply.isprintable() and bool(_IDENTITY.fullmatch(reply))


def _advice(resource: str) -> str:
    if settings_of(resource).visa_library != BUILT_IN_VISA:
        return ""
    return next((advice for bus, advice in _ADVICE.items() if resource.upper().startswith(bus)), "")


class Link:
    """After any failure it is closed for good, because a late reply would answer the next query.

    It has one owner and no lock. `resource` may be an `Address`, which carries the link's settings.
    """

    def __init__(self, resource: str, termination: str = "\n", pause_s: float = 0.0) -> None:
        self._resource, self._termination, self._pause_s = resource, termination, pause_s
        self._free_at, self._pending, self._closed = 0.0, b"", False
        try:
            self._port = open_port(resource, TIMEOUT_MS / 1000)
        except Exception as error:  # A VISA library may raise anything.
            reason = " ".join(str(error).split()).rstrip(".") or "it did not answer in time"
            raise LinkFault(f"Cannot open {resource}: {reason}.{_advice(resource)}") from error

    @property
    def place(self) -> str:
        """The same text for every spelling of the address that was reached, on whichever PC."""
        place = self._port.place
        return f"{place} of {socket.gethostname()}" if is_local(place) else place

    @contextmanager
    def _exchanging(self, command: str, timeout_ms: int) -> Iterator[float]:
        """Yields the deadline."""
        if (early_s := self._free_at - time.monotonic()) > 0:
            time.sleep(early_s)
        try:
            if self._closed:
                raise ConnectionError("the connection is closed")
            yield time.monotonic() + timeout_ms / 1000
        except (OSError, ValueError) as error:
            self.close()
            problem = str(error) or "it takes no more commands"
            raise LinkFault(f"{self._resource} did not answer {command}: {problem}.") from error
        finally:
            self._free_at = time.monotonic() + self._pause_s

    def _send(self, command: str, deadline: float) -> None:
        self._port.send(f"{command}{self._termination}".encode("ascii"), deadline)

    def _line(self, deadline: float) -> str:
        began, received_bytes = time.monotonic(), 0
        while b"\n" not in self._pending:
            overdue = time.monotonic() > deadline
            received = self._port.receive(deadline)
            received_bytes += len(received)
            self._pending += received.translate(None, _XON_XOFF)
            if received_bytes > LONGEST_REPLY_BYTES:
                raise ValueError(f"the reply did not end within {LONGEST_REPLY_BYTES} bytes")
            if b"\n" not in self._pending and (overdue or not received):
                problem = "the reply did not end" if self._pending else "no reply"
                raise TimeoutError(f"{problem} within {max(deadline - began, 0):.2g} s")
        line, _, self._pending = self._pending.partition(b"\n")
        return line.decode("ascii", errors="replace").strip()

    def _require_silence(self, received: bytes = b"") -> None:
        """Raises on unsolicited data, after which every reply would be taken for that of the next query."""
        unasked, self._pending = (self._pending + received).translate(None, _XON_XOFF), b""
        if unasked.strip():
            raise ValueError("it sent more than it was asked for")

    def write(self, *commands: str) -> None:
        """A write can seem to succeed on a dead connection: only a query after it proves that it arrived."""
        for command in commands:
            with self._exchanging(command, TIMEOUT_MS) as deadline:
                self._send(command, deadline)

    def query(self, command: str) -> str:
        return self.query_slowly(command, TIMEOUT_MS)

    def query_slowly(self, command: str, timeout_ms: int) -> str:
        with self._exchanging(command, timeout_ms) as deadline:
            self._require_silence(self._port.receive(deadline=0))
            self._send(command, deadline)
            reply = self._line(time.monotonic() + timeout_ms / 1000)  # A busy station may have sent it late.
            self._require_silence()
            if not reply.isascii():
                raise ValueError("the reply was garbled")
            return reply

    def _drain(self, deadline: float) -> None:
        self._pending = b""
        while self._port.receive(time.monotonic() + _QUIET_S):
            if time.monotonic() > deadline:
                raise TimeoutError("it does not stop sending")

    def _identity_on_serial_line(self) -> str:
        """Skips lines up to the identity, since a serial port can still deliver replies to an earlier connection."""
        with self._exchanging("*IDN?", TIMEOUT_MS) as deadline:
            self._drain(deadline)
            self._send("*IDN?", deadline)
            try:
                while not _is_identity(reply := self._line(deadline)):
                    if time.monotonic() > deadline:
                        raise TimeoutError("it sends no identity")
            except TimeoutError as error:
                raise TimeoutError(f"{error}. Check the baud rate, the framing and the flow control") from None
            self._drain(deadline)
            return reply

    def identify(self, *models: str, serial: str = "") -> str:
        """Asks *IDN? and checks the model and serial number. A link counts as connected only after this."""
        identity = self._identity_on_serial_line() if self._port.is_serial else self.query("*IDN?")
        if not _is_identity(identity):
            self.close()
            raise LinkFault(f"{self._resource} sent the garbled identity {identity[:60]!r}.")
        right_serial = not serial or serial_in(identity) in ("", serial.strip().upper())
        maker_and_model = ",".join(field.strip().upper() for field in identity.split(",")[:2])
        if not (right_serial and any(model.upper() in maker_and_model for model in models)):
            self.close()
            wanted = f"{' or '.join(models)} {serial}".strip()
            raise BenchFault(f"{self._resource} is {identity!r}, not the {wanted} that is configured.")
        return identity

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._port.close()
