"""Any adapter that python-can drives."""

import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from grading.bms.logs import NEEDS_PYTHON_CAN
from grading.bms.make import HIGHEST_STANDARD_ID, Make
from instruments.bms.link import BmsFault, Link

_DEFAULT_BITRATE = 500_000
_SEND_WITHIN_S = 1.0
# It warns whenever TCP splits a frame, which it then joins correctly.
logging.getLogger("can.interfaces.socketcand.socketcand").setLevel(logging.ERROR)


class CanLink(Link):
    """Drivers raise whatever their vendor's library does, so every exception counts as the adapter's."""

    def __init__(self, make: Make, interface: str, channel: str, options: Mapping[str, Any]) -> None:
        super().__init__(make)
        try:
            import can
        except ImportError:
            raise BmsFault(f"The adapter {interface} {NEEDS_PYTHON_CAN}.") from None
        self._message, self._name = can.Message, f"{interface}:{channel}"
        settings = {"bitrate": _DEFAULT_BITRATE, **options, "receive_own_messages": False}
        try:
            # Without python-can's configuration files, the adapter that was named is the only one touched.
            self._bus = can.Bus(int(channel) if channel.isdecimal() else channel, interface, None, True, **settings)
        except Exception as error:
            raise BmsFault(f"The adapter {self._name} cannot be opened: {error}") from error

    def _transmit(self, data: bytes) -> None:
        can_id = self.make.request_id
        message = self._message(arbitration_id=can_id, is_extended_id=can_id > HIGHEST_STANDARD_ID, data=data)
        try:
            self._bus.send(message, _SEND_WITHIN_S)
        except Exception as error:
            raise BmsFault(f"The adapter {self._name} could not send: {error}") from error

    def receive(self, timeout_s: float) -> tuple[int, bytes] | None:
        deadline = time.monotonic() + timeout_s
        try:
            while (message := self._bus.recv(max(deadline - time.monotonic(), 0))) is not None:
                if message.is_rx and not (message.is_error_frame or message.is_remote_frame):
                    return message.arbitration_id, bytes(message.data)
                if time.monotonic() > deadline:
                    break
        except Exception as error:
            raise BmsFault(f"The adapter {self._name} could not receive: {error}") from error
        return None

    def close(self) -> None:
        with suppress(Exception):
            self._bus.shutdown()
