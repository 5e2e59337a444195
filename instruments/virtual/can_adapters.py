"""Puts a virtual BMS on a loopback port, behind a socketcand server or an ELM327 dongle."""

import socket
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import ClassVar

from grading.bms.isotp import FIRST, FRAME_BYTES
from grading.bms.make import id_in_hex
from instruments.bms.elm327 import VIRTUAL_BANNER
from instruments.bms.session import VIRTUAL_CHANNEL
from instruments.virtual.bms import VirtualBms
from instruments.virtual.server import listening, received_lines


class _VirtualAdapter(ABC):
    """The adapter's state for one client's connection."""

    address: ClassVar[str]
    ending: ClassVar[bytes]
    greeting: ClassVar[str] = ""

    def __init__(self, bms: VirtualBms) -> None:
        self._bms = bms
        self._reply_id = id_in_hex(bms.make.reply_id)

    @abstractmethod
    def answer(self, line: str) -> str:
        """The text that it sends back for one command."""


class Socketcand(_VirtualAdapter):
    address = f"socketcand:{VIRTUAL_CHANNEL}?host=127.0.0.1&port={{port}}&tcp_tune=true"
    ending, greeting = b">", "< hi >"

    def answer(self, line: str) -> str:
        command, *words = line.strip("< ").split()
        if command != "send":
            return "< ok >"
        frames = self._bms.hear(int(words[0], 16), bytes(int(word, 16) for word in words[2:]))
        return "".join(f"< frame {self._reply_id} {time.time():.6f} {frame.hex().upper()} >" for frame in frames)


class Dongle(_VirtualAdapter):
    """An ELM327 with its formatting off. It knows only the settings that decide what goes on the bus."""

    address = "elm327:socket://127.0.0.1:{port}"
    ending = b"\r"
    _NAMES = ("FCSH", "FCSD", "FCSM", "CAF", "CEA", "CRA", "SP", "SH", "CP", "E", "L", "S", "H")

    def __init__(self, bms: VirtualBms) -> None:
        super().__init__(bms)
        self._settings: dict[str, str] = {}

    def answer(self, line: str) -> str:
        echo = [] if self._settings.get("E") == "0" else [line]
        lines = [self._set(line[2:])] if line.startswith("AT") else self._exchange(line)
        return "\r".join([*echo, *lines]) + "\r\r>"

    def _set(self, command: str) -> str:
        if command == "Z":
            self._settings.clear()
            return VIRTUAL_BANNER
        if (name := next((name for name in self._NAMES if command.startswith(name)), None)) is None:
            return "?"
        self._settings[name] = command.removeprefix(name)
        return "OK"

    def _put(self, header: str, data: str) -> list[bytes]:
        return self._bms.hear(int(header, 16), bytes.fromhex(data).ljust(FRAME_BYTES, b"\x00"))

    def _exchange(self, data: str) -> list[str]:
        setting = self._settings.get
        if setting("CAF") != "0":
            return ["?"]
        frames = self._put(setting("CP", "") + setting("SH", "7DF"), setting("CEA", "") + data)
        if frames and frames[0]["CEA" in self._settings] >> 4 == FIRST and setting("FCSM") == "1":
            frames += self._put(self._settings["FCSH"], self._settings["FCSD"])
        return [self._reply_id + frame.hex().upper() for frame in frames] or ["NO DATA"]


@contextmanager
def serving(bms: VirtualBms, kind: type[_VirtualAdapter] | None = None) -> Iterator[str]:
    """Yields the adapter's address. By default it is a socketcand server, or a dongle if python-can is missing."""
    served = kind or (Socketcand if find_spec("can") else Dongle)

    def talk(client: socket.socket) -> None:
        adapter = served(bms)
        client.sendall(served.greeting.encode())
        for line in received_lines(client, served.ending):
            client.sendall(adapter.answer(line).encode())

    with listening(talk) as port:
        yield served.address.format(port=port)
