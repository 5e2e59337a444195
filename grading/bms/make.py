"""How a make of BMS is described: its addresses, the replies to its read requests, and its broadcasts."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property

from grading.bms.isotp import single_frame
from grading.bms.signals import Cells, Signal, Values

# The two services that only read, with the length of a request: by local identifier, and by identifier.
READ_SERVICES = {0x21: 2, 0x22: 3}
POSITIVE_REPLY = 0x40
HIGHEST_STANDARD_ID = 0x7FF
_LOWEST_DIAGNOSTIC_ID = 0x600


def id_in_hex(can_id: int) -> str:
    """Three digits for a standard ID and eight for an extended one, as adapters and candump write them."""
    return f"{can_id:0{8 if can_id > HIGHEST_STANDARD_ID else 3}X}"


def answer_to(request: bytes) -> bytes:
    """The echo with which a positive reply opens."""
    return bytes([request[0] + POSITIVE_REPLY]) + request[1:]


def decode(signals: Sequence[Signal], data: bytes) -> Values:
    """The valid values. There are none if the pack's voltage is missing, since the BMS is then still starting up."""
    values = {}
    for signal in signals:
        if (value := signal.read(data)) is not None:
            values[signal.name] = value
        elif signal.name == "pack_v" and not isinstance(signals[0], Cells):
            return {}
    return values


@dataclass(frozen=True)
class Reply:
    """One layout of the reply to `request`, which is in hex. Offsets and lengths count from after the echo."""

    request: str
    lengths: Collection[int]
    signals: Sequence[Signal]
    # Tells apart layouts of one length. The first that fits is used.
    when: Callable[[bytes], bool] | None = None


@dataclass(frozen=True)
class Broadcast:
    """A frame of eight bytes that the BMS sends unasked."""

    can_id: int
    signals: Sequence[Signal]
    _: KW_ONLY
    checksum_holds: Callable[[bytes], bool] | None = None
    # Any eight bytes would pass for this frame, so it counts only on a bus where the make has otherwise shown itself.
    needs_confirmation: bool = False


@dataclass(frozen=True)
class CellRoutine:
    """A routine by which another tool reads one cell. It is understood in logs, and never sent."""

    # The request that ends in the cell's number, and the opening of the reply that ends in its millivolts.
    select: bytes
    result: bytes


@dataclass(frozen=True, kw_only=True)
class Make:
    label: str
    request_id: int
    reply_id: int
    replies: Sequence[Reply]
    broadcasts: Sequence[Broadcast] = ()
    # With ISO-TP extended addressing, the first byte of frames to the BMS and of frames to us.
    addresses: tuple[int, int] | None = None
    cell_routine: CellRoutine | None = None

    def __post_init__(self) -> None:
        if not _LOWEST_DIAGNOSTIC_ID <= self.request_id < 1 << 29:
            raise ValueError(f"{self.request_id:X} is no diagnostic address.")
        for request in self.layouts:
            if not request or READ_SERVICES.get(request[0]) != len(request):
                raise ValueError(f"{request.hex()} is not a request that only reads (service 21 or 22).")

    @cached_property
    def request_prefix(self) -> bytes:
        """The address byte that opens a frame to the BMS. Empty without extended addressing."""
        return bytes(self.addresses[:1] if self.addresses else ())

    @cached_property
    def reply_prefix(self) -> bytes:
        """The address byte that opens a frame to us. Empty without extended addressing."""
        return bytes(self.addresses[1:] if self.addresses else ())

    def request_in(self, data: bytes) -> bytes | None:
        """The message of a single frame on the request ID. None for another kind of frame, or another addressee."""
        return single_frame(data.removeprefix(self.request_prefix)) if data.startswith(self.request_prefix) else None

    @cached_property
    def layouts(self) -> dict[bytes, list[Reply]]:
        """By request, in the order in which they are asked."""
        layouts: dict[bytes, list[Reply]] = {}
        for reply in self.replies:
            layouts.setdefault(bytes.fromhex(reply.request), []).append(reply)
        return layouts

    @cached_property
    def cell_step_v(self) -> float | None:
        """The resolution of single cells, or None if no read request gives them."""
        steps = [1 / signal.per for reply in self.replies for signal in reply.signals if isinstance(signal, Cells)]
        return max(steps, default=None)
