"""An adapter's address: `KIND:CHANNEL?option=value&...`. The kind is `elm327` or one of python-can's interfaces."""

import re
from dataclasses import dataclass
from typing import Self
from urllib.parse import parse_qsl

from estimation.errors import InputError
from grading.bms.make import Make
from instruments.bms.can_link import CanLink
from instruments.bms.elm327 import DEFAULT_BAUD, Elm327
from instruments.bms.link import Link

ELM327 = "elm327"
EXAMPLES = "socketcan:can0, slcan:/dev/ttyACM0, pcan:PCAN_USBBUS1, elm327:/dev/ttyUSB0 or elm327:socket://HOST:35000"
_ADDRESS = re.compile(r"([a-z][a-z0-9_]*):([^?\x00-\x1f]+)(?:\?([^\x00-\x20]*))?")
_WORDS = {"true": True, "false": False}


@dataclass(frozen=True)
class Adapter:
    kind: str
    channel: str
    options: dict[str, str | int]

    @classmethod
    def parse(cls, address: str) -> Self:
        if not (match := _ADDRESS.fullmatch(address)):
            raise InputError(f"Name the adapter and its channel, such as {EXAMPLES}. None is searched for.")
        kind, channel, query = match.groups()
        if kind == "udp_multicast":
            raise InputError("udp_multicast is no adapter: it would send to the whole network.")
        # pyserial's other schemes search the ports, or write files.
        if "://" in channel and not channel.startswith(("socket://", "rfc2217://")):
            raise InputError("A serial port is a device's name, socket://HOST:PORT or rfc2217://HOST:PORT.")
        options: dict[str, str | int] = {
            name: int(text) if re.fullmatch("[0-9]{1,12}", text) else _WORDS.get(text.lower(), text)
            for name, text in parse_qsl(query or "")
        }
        if kind == ELM327 and (options.keys() - {"baud"} or not isinstance(options.get("baud", 0), int)):
            raise InputError("An ELM327's only option is its baud rate, as in ?baud=115200.")
        return cls(kind, channel, options)

    def open(self, make: Make) -> Link:
        if self.kind == ELM327:
            return Elm327(make, self.channel, int(self.options.get("baud", DEFAULT_BAUD)))
        return CanLink(make, self.kind, self.channel, self.options)
