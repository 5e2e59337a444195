"""Bytes to and from an instrument. Every call returns by its deadline, on the monotonic clock, or raises OSError."""

import os
import selectors
import socket
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Protocol

import pyvisa
import serial
from pyvisa import constants, rname

from instruments.drivers.address import BUILT_IN_VISA, LinkSettings, canonical, parsed, settings_of

_CHUNK_BYTES = 4096
# select() fails beyond 1024 open files, and poll() does not work on a Mac's serial ports.
_Selector = selectors.SelectSelector if sys.platform == "darwin" else selectors.PollSelector
_PARITIES = {"N": constants.Parity.none, "E": constants.Parity.even, "O": constants.Parity.odd}
_STOP_BITS = {"1": constants.StopBits.one, "2": constants.StopBits.two}
_manager_lock = threading.Lock()


class Port(Protocol):
    # The canonical address that was reached, with host names and symbolic links resolved.
    place: str
    # Whether a reply to an earlier connection can still arrive.
    is_serial: bool

    def send(self, content: bytes, deadline: float) -> None: ...

    def receive(self, deadline: float) -> bytes:
        """Nothing, if nothing came in time."""

    def close(self) -> None: ...


class _FilePort:
    """A socket or a serial device. PyVISA's own would wait for ever on a reply that trickles or a write that blocks."""

    def __init__(self, file: socket.socket | serial.Serial, place: str) -> None:
        self._file, self.place, self.is_serial = file, place, isinstance(file, serial.Serial)
        os.set_blocking(file.fileno(), False)
        self._readable, self._writable = _Selector(), _Selector()
        self._readable.register(file, selectors.EVENT_READ)
        self._writable.register(file, selectors.EVENT_WRITE)

    def send(self, content: bytes, deadline: float) -> None:
        while content:
            try:
                content = content[os.write(self._file.fileno(), content) :]
            except BlockingIOError:
                if time.monotonic() > deadline or not self._writable.select(deadline - time.monotonic()):
                    raise TimeoutError("it takes no more commands") from None

    def receive(self, deadline: float) -> bytes:
        if not self._readable.select(deadline - time.monotonic()):
            return b""
        if not (received := os.read(self._file.fileno(), _CHUNK_BYTES)):
            raise ConnectionError("the connection was dropped")
        return received

    def close(self) -> None:
        if isinstance(self._file, serial.Serial):
            with suppress(Exception):  # Closing would wait half a minute for output that flow control holds back.
                deadline = time.monotonic() + 0.2
                while self._file.out_waiting and time.monotonic() < deadline:
                    time.sleep(0.01)
                if self._file.out_waiting:
                    self._file.reset_output_buffer()
        with suppress(OSError):
            self._file.close()


def _call_with_deadline(deadline: float, call: Callable[[], Any]) -> Any:
    """Runs the call in a thread, which is abandoned at the deadline: on some buses each byte restarts VISA's own."""
    result: Future[Any] = Future()

    def run() -> None:
        try:
            result.set_result(call())
        except Exception as error:  # A library may raise anything.
            result.set_exception(error if isinstance(error, OSError) else OSError(str(error)))

    threading.Thread(target=run, name="visa", daemon=True).start()
    return result.result(max(deadline - time.monotonic(), 0))


class _VisaPort:
    """USB, GPIB, VXI-11 and HiSLIP, and any address that is given a vendor's library."""

    def __init__(self, resource: str, settings: LinkSettings, timeout_s: float) -> None:
        self.place, self.is_serial = canonical(resource), isinstance(parsed(resource), rname.ASRLInstr)
        options: dict[str, Any] = {"read_termination": "\n", "open_timeout": round(1000 * timeout_s)}
        if self.is_serial:
            options |= {
                "baud_rate": settings.baud_rate,
                "data_bits": int(settings.framing[0]),
                "parity": _PARITIES[settings.framing[1]],
                "stop_bits": _STOP_BITS[settings.framing[2]],
                "flow_control": constants.ControlFlow[settings.flow_control.replace("-", "_")],
            }
        with _manager_lock:  # It is shared by the whole process, so it is never closed.
            manager = pyvisa.ResourceManager(settings.visa_library)
        self._session: Any = _call_with_deadline(
            time.monotonic() + 2 * timeout_s, lambda: manager.open_resource(resource, **options)
        )

    def send(self, content: bytes, deadline: float) -> None:
        self._session.timeout = max(1000 * (deadline - time.monotonic()), 1)
        _call_with_deadline(deadline, lambda: self._session.write_raw(content))

    def receive(self, deadline: float) -> bytes:
        # On the other buses, reading from a unit that was asked nothing is an error.
        if (left_s := deadline - time.monotonic()) <= 0:
            return b""
        self._session.timeout = max(1000 * left_s, 1)
        with suppress(TimeoutError):
            return _call_with_deadline(deadline + 0.2, self._read)
        return b""

    def _read(self) -> bytes:
        try:
            with self._session.ignore_warning(constants.StatusCode.success_max_count_read):
                return bytes(self._session.visalib.read(self._session.session, _CHUNK_BYTES)[0])
        except pyvisa.VisaIOError as error:
            if error.error_code == constants.StatusCode.error_timeout:
                return b""
            raise

    def close(self) -> None:
        with suppress(pyvisa.Error, OSError, AttributeError):
            library, handle = self._session.visalib, self._session.session
            _call_with_deadline(time.monotonic() + 1, self._session.close)
            library.sessions.pop(handle, None)  # pyvisa-py keeps every session that it ever opened.


def _open_socket(host: str, port: int, timeout_s: float) -> Port:
    connection = socket.create_connection((host, port), timeout_s)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # Nagle's delay costs 40 ms a query.
    return _FilePort(connection, f"{connection.getpeername()[0].replace('::1', '127.0.0.1')}:{port}")


def _open_serial(device: str, settings: LinkSettings) -> Port:
    """Exclusively, since two readers would each get a part of the replies."""
    data_bits, parity, stop_bits = int(settings.framing[0]), settings.framing[1], int(settings.framing[2])
    flow = {"xonxoff": settings.flow_control == "xon-xoff", "rtscts": settings.flow_control == "rts-cts"}
    line = serial.Serial(device, settings.baud_rate, data_bits, parity, stop_bits, exclusive=True, **flow)
    return _FilePort(line, os.path.realpath(device))


def open_port(resource: str, timeout_s: float) -> Port:
    name, settings = parsed(resource), settings_of(resource)
    if settings.visa_library == BUILT_IN_VISA:
        if isinstance(name, rname.TCPIPSocket):
            return _open_socket(name.host_address, int(name.port), timeout_s)
        if isinstance(name, rname.ASRLInstr) and name.board.startswith("/"):
            return _open_serial(name.board, settings)
    return _VisaPort(resource, settings, timeout_s)
