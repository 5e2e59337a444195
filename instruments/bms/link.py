"""The way to a BMS, and the list of the only frames that may go out on it."""

from abc import ABC, abstractmethod
from typing import ClassVar, final

from estimation.errors import InputError
from grading.bms.isotp import FRAME_BYTES
from grading.bms.make import Make

# Send the rest of the reply, without pause.
_CONTINUE = b"\x30\x00\x00"
# A virtual pack answers only when this machine has time for it, so its time-outs are this many times as long.
VIRTUAL_TIMEOUT_FACTOR = 60


class BmsFault(InputError):
    """The adapter or the BMS did not answer as it should."""


class ForbiddenFrame(Exception):
    """A fault in the program: nothing that a user can enter leads here."""


def _frame(make: Make, pdu: bytes) -> bytes:
    return (make.request_prefix + pdu).ljust(FRAME_BYTES, b"\x00")


def request_frame(make: Make, request: bytes) -> bytes:
    return _frame(make, bytes([len(request)]) + request)


def flow_control_frame(make: Make) -> bytes:
    return _frame(make, _CONTINUE)


class Link(ABC):
    """Frames go to the make's request ID alone, and only those on its list: its read requests, and flow control."""

    # Whether the adapter answers a first frame by itself.
    sends_flow_control: ClassVar[bool] = False
    virtual = False

    def __init__(self, make: Make) -> None:
        self.make = make
        self._allowed = frozenset({flow_control_frame(make), *(request_frame(make, asked) for asked in make.layouts)})

    @final
    def _permitted(self, data: bytes) -> bytes:
        if data not in self._allowed:
            raise ForbiddenFrame(f"{data.hex()} is not on the list of frames for a {self.make.label}.")
        return data

    @final
    def send(self, data: bytes) -> None:
        self._transmit(self._permitted(data))

    @abstractmethod
    def _transmit(self, data: bytes) -> None:
        """Called by `send` alone."""

    @abstractmethod
    def receive(self, timeout_s: float) -> tuple[int, bytes] | None:
        """The ID and data of the next frame from another device, or None if none came."""

    @abstractmethod
    def close(self) -> None: ...
