"""An ELM327 dongle on a serial port (USB, Bluetooth) or on TCP (Wi-Fi)."""

import re
import time
from collections import deque
from collections.abc import Iterator

import serial

from grading.bms.make import HIGHEST_STANDARD_ID, Make, id_in_hex
from instruments.bms.link import VIRTUAL_TIMEOUT_FACTOR, BmsFault, Link, flow_control_frame

DEFAULT_BAUD = 38_400
VIRTUAL_BANNER = "ELM327 VIRTUAL"
_PROMPT = b">"
_ANSWER_WITHIN_S = 5.0
_LONGEST_ANSWER = 1 << 16
_BUS_TROUBLE = re.compile(r"CAN ERROR|BUS \w+|FB ERROR|LV RESET|ERR\d\d|UNABLE TO CONNECT|ELM327.*|SEARCHING.*|\?")


class Elm327(Link):
    """The dongle's own formatting is off, so it puts the very bytes that it is given on the bus."""

    sends_flow_control = True

    def __init__(self, make: Make, port: str, baud: int = DEFAULT_BAUD) -> None:
        super().__init__(make)
        self._name = port
        self._id_text = id_in_hex(make.reply_id)
        self._received: deque[bytes] = deque()
        self._ready = False
        try:
            self._port = serial.serial_for_url(port, baudrate=baud, timeout=0.2, write_timeout=_ANSWER_WITHIN_S)
        except (serial.SerialException, ValueError, OSError) as error:
            raise BmsFault(f"The dongle at {port} cannot be opened: {error}") from error
        try:
            self._set_up()
        except BaseException:
            self.close()
            raise

    def _settings(self) -> Iterator[str]:
        make, extended = self.make, self.make.request_id > HIGHEST_STANDARD_ID
        # The protocol is named, since the dongle's search for one would send requests of its own.
        yield from ("E0", "L0", "S0", "H1", "SP7" if extended else "SP6", "CAF0")
        header = id_in_hex(make.request_id)
        yield from (f"CP{header[:2]}", f"SH{header[2:]}") if extended else (f"SH{header}",)
        if make.addresses:
            yield f"CEA{make.addresses[0]:02X}"
        flow_control = self._permitted(flow_control_frame(make))[: 4 if make.addresses else 3]
        yield from (f"CRA{self._id_text}", f"FCSH{header}", f"FCSD{flow_control.hex().upper()}", "FCSM1")

    def _set_up(self) -> None:
        # Half a command that another program left behind spoils the first try.
        banners = (line for _ in range(2) for line in self._exchange("ATZ") if "ELM327" in line)
        if (banner := next(banners, None)) is None:
            raise BmsFault(f"{self._name} does not answer as an ELM327. Check the port and its baud rate.")
        self.virtual = VIRTUAL_BANNER in banner
        for setting in self._settings():
            if "OK" not in self._exchange(f"AT{setting}"):
                raise BmsFault(f"The dongle refuses AT{setting}, as many clones do. Nothing was sent to the pack.")
        self._ready = True

    def _exchange(self, line: str) -> list[str]:
        answer, deadline = (
            bytearray(),
            time.monotonic() + _ANSWER_WITHIN_S * (VIRTUAL_TIMEOUT_FACTOR if self.virtual else 1),
        )
        try:
            self._port.reset_input_buffer()
            self._port.write(f"{line}\r".encode())
            while not answer.endswith(_PROMPT):
                if time.monotonic() > deadline or len(answer) > _LONGEST_ANSWER:
                    raise BmsFault(f"The dongle at {self._name} does not answer. Check its power and baud rate.")
                answer += self._port.read_until(_PROMPT, 1024)
        except (serial.SerialException, OSError) as error:
            raise BmsFault(f"The dongle at {self._name} was lost: {error}") from error
        return [text.strip() for text in answer[:-1].replace(b"\0", b"").decode("ascii", "replace").splitlines()]

    def _transmit(self, data: bytes) -> None:
        if not self._ready:
            raise BmsFault(f"The dongle at {self._name} may have lost its settings.")
        self._ready = False
        # It puts the address byte in front by itself.
        request = data[bool(self.make.addresses) :].hex().upper()
        for line in self._exchange(request):
            # An echo shows that it has restarted.
            if line == request or _BUS_TROUBLE.fullmatch(line):
                raise BmsFault(f"The dongle says {line!r}. Check its supply, the CAN wires and that the pack is awake.")
            if (text := line.replace(" ", "")).startswith(self._id_text):
                digits = text.removeprefix(self._id_text)
                self._received.append(bytes.fromhex(digits) if re.fullmatch("([0-9A-F]{2})+", digits) else b"")
        self._ready = True

    def receive(self, timeout_s: float) -> tuple[int, bytes] | None:
        """Never waits: `_transmit` has already collected the whole reply."""
        return (self.make.reply_id, self._received.popleft()) if self._received else None

    def close(self) -> None:
        self._port.close()
