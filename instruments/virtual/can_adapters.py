"""Puts a virtual BMS on a loopback port, behind a socketcand server or an ELM327 dongle."""

import socket
import socketserver
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import ClassVar

from grading.bms.isotp import FIRST, FRAME_BYTES
from grading.bms.make import HIGHEST_STANDARD_ID
from instruments.bms.elm327 import VIRTUAL_BANNER
from instruments.bms.session import VIRTUAL_CHANNEL
from instruments.virtual.bms import VirtualBms


class _VirtualAdapter:
    """One client's conversation."""

    address: ClassVar[str]
    ending: ClassVar[bytes]
    greeting: ClassVar[str] = ""

    def __init__(self, bms: VirtualBms) -> None:
        self._bms = bms
        self._reply_id = f"{bms.make.reply_id:0{8 if bms.make.reply_id > HIGHEST_STANDARD_ID else 3}X}"

    def answer(self, line: str) -> str:
        raise NotImplementedError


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
    clients: list[socket.socket] = []

    class Conversation(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            adapter, pending = served(bms), b""
            clients.append(self.request)
            with suppress(OSError):
                self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self.request.sendall(served.greeting.encode())
                while received := self.request.recv(4096):
                    *lines, pending = (pending + received).split(served.ending)
                    for line in lines:
                        self.request.sendall(adapter.answer(line.decode()).encode())

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Conversation) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield served.address.format(port=server.server_address[1])
        finally:
            server.shutdown()
            for client in clients:
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)
