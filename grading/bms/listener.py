"""Follows one BMS on one bus, frame by frame, in constant memory."""

from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache, partial

from grading.bms.isotp import FRAME_BYTES, Reassembler, Transfer
from grading.bms.make import POSITIVE_REPLY, READ_SERVICES, Broadcast, Make, decode
from grading.bms.signals import Cells, Values

# Time in seconds (None if the log has none), bus, ID and data. A plain tuple, since logs hold millions.
Frame = tuple[float | None, str, int, bytes]
_REPLIES = -1
# In the place of a cell's number, for the cell that the BMS itself calls its lowest.
STATED_LOWEST = 0
# After so many frames have fitted a broadcast, only the last sound one of each further batch is decoded.
_ESTABLISHED_AFTER, _BATCH = 1000, 200


def _broadcast_decoder(broadcast: Broadcast) -> Callable[[bytes], Values | None]:
    """A decoder that returns None for a frame that cannot be this broadcast. It caches the last few frames."""

    @lru_cache(maxsize=256)
    def decoded(data: bytes) -> Values | None:
        if len(data) != FRAME_BYTES or (broadcast.checksum_holds and not broadcast.checksum_holds(data)):
            return None
        values = decode(broadcast.signals, data)
        if len(values) == len(broadcast.signals) or broadcast.checksum_holds:
            return values
        # Without a checksum, an implausible value marks another device's frame, unless it is a sentinel.
        return {} if b"\xff\xff" in data or not any(data) or broadcast.needs_confirmation else None

    return decoded


class Listener:
    """Decodes frames and keeps the values by CAN ID, since only the whole log shows which IDs are this BMS's."""

    def __init__(self, make: Make, *, last_only: bool = False) -> None:
        """With `last_only`, `hear` need not return every value, and `flush` must be called at the end."""
        self.make = make
        self.cells_v: dict[int, float | None] = {}
        self.cells_position = 0
        # The pack's voltage when cells were last read, to check their sum against.
        self.pack_v_at_cells: float | None = None
        self.current_at_cell: dict[int, float | None] = {}
        self.unknown_layouts: set[bytes] = set()
        self.valid_frames: defaultdict[int, int] = defaultdict(int)
        self.invalid_frames: defaultdict[int, int] = defaultdict(int)
        self._pack_v: float | None = None
        self._current_a: float | None = None
        self._latest: dict[tuple[int, tuple[str, ...]], tuple[int, Values]] = {}
        self._broadcasts = {broadcast.can_id: _broadcast_decoder(broadcast) for broadcast in make.broadcasts}
        # By address byte: with extended addressing, each tester has a transfer of its own.
        self._transfers: defaultdict[bytes, Reassembler] = defaultdict(
            partial(Reassembler, make.reply_id, addressed=bool(make.addresses))
        )
        self._selected_cell = 0
        self._last_only = last_only
        self._batches: dict[int, list[tuple[int, bytes]]] = {}

    def hear(self, position: int, time_s: float | None, can_id: int, data: bytes) -> Values | None:
        """Take a frame, and give the values that it completes."""
        if (batch := self._batches.get(can_id)) is not None:
            batch.append((position, data))
            if len(batch) == _BATCH:
                self.flush()
        elif can_id in self._broadcasts:
            return self._take_broadcast(position, can_id, data)
        elif can_id == self.make.reply_id:
            transfer = self.reassemble(time_s, data)
            return transfer and self.take_reply(position, transfer)
        elif can_id == self.make.request_id:
            self._track_request(data)
        return None

    def _take_broadcast(self, position: int, can_id: int, data: bytes) -> Values | None:
        if (values := self._broadcasts[can_id](data)) is None:
            self.invalid_frames[can_id] += 1
            return None
        self._keep(position, can_id, values)
        if self._last_only and self.valid_frames[can_id] > _ESTABLISHED_AFTER + 10 * self.invalid_frames[can_id]:
            self._batches.setdefault(can_id, [])
        return values

    def flush(self) -> None:
        """Decode each batch back to its last frame that has every value."""
        for broadcast in self.make.broadcasts:
            if batch := self._batches.get(can_id := broadcast.can_id):
                start, decoded = len(batch) - 1, self._broadcasts[can_id]
                while start and len(decoded(batch[start][1]) or ()) < len(broadcast.signals):
                    start -= 1
                for position, data in batch[start:]:
                    self._take_broadcast(position, can_id, data)
                batch.clear()

    def reassemble(self, time_s: float | None, data: bytes) -> Transfer | None:
        address = data[: len(self.make.reply_prefix)]
        return self._transfers[address].take(data[len(address) :], time_s)

    def take_reply(self, position: int, transfer: Transfer) -> Values | None:
        values = self._decode_reply(transfer)
        if values is None:
            return None
        self.flush()
        self._keep(position, _REPLIES, values)
        if "lowest_cell_v" in values:
            self.current_at_cell[STATED_LOWEST] = self._current_a
        # A reply without any reading leaves the last one standing. A gap in a reply is not filled with an older value.
        if (cells := values.get("cells_v")) and (any(cells.values()) or not cells.keys() <= self.cells_v.keys()):
            self.cells_v.update(cells)
            self.current_at_cell.update(dict.fromkeys(cells, self._current_a))
            self.cells_position, self.pack_v_at_cells = position, self._pack_v
        return values

    def _keep(self, position: int, source: int, values: Values) -> None:
        self.valid_frames[source] += 1
        self._latest[source, tuple(values)] = position, values
        self._pack_v = values.get("pack_v", self._pack_v)
        self._current_a = values.get("current_a", self._current_a)

    def _track_request(self, data: bytes) -> None:
        if not (request := self.make.request_in(data)):
            return
        if request[0] in READ_SERVICES and (ours := self._transfers.get(self.make.reply_prefix)):
            ours.interrupt()
        elif (routine := self.make.cell_routine) and request[:-1] == routine.select:
            self._selected_cell = request[-1]

    def _decode_reply(self, transfer: Transfer) -> Values | None:
        message, service = transfer.data, transfer.data[0] - POSITIVE_REPLY
        if service not in READ_SERVICES:
            return self._routine_result(message)
        echo = READ_SERVICES[service]
        request, data = bytes([service]) + message[1:echo], message[echo:]
        layouts = self.make.layouts.get(request, ())
        for layout in layouts:
            if transfer.length - echo in layout.lengths and (layout.when is None or layout.when(data)):
                return decode(layout.signals, data)
        if layouts:
            self.unknown_layouts.add(request)
        return None

    def _routine_result(self, message: bytes) -> Values | None:
        routine = self.make.cell_routine
        if not (routine and self._selected_cell and message[:-2] == routine.result):
            return None
        cell, self._selected_cell = self._selected_cell, 0
        return {"cells_v": Cells(cell, 1, 0, 2, 1000).read(message[-2:])}

    def finish(self) -> int:
        """Drop unfinished transfers, and give the number of broken ones in all."""
        for transfers in self._transfers.values():
            transfers.drop()
        return sum(transfers.broken for transfers in self._transfers.values())

    @property
    def replies(self) -> int:
        return self.valid_frames[_REPLIES]

    def _mostly_valid(self, broadcast: Broadcast) -> bool:
        return self.valid_frames[broadcast.can_id] >= max(self.invalid_frames[broadcast.can_id], 1)

    @property
    def confirmed(self) -> bool:
        """Whether a reply or a checksum shows that the BMS is of this make."""
        checked = (broadcast for broadcast in self.make.broadcasts if broadcast.checksum_holds)
        return self.replies > 0 or any(map(self._mostly_valid, checked))

    def trusted_broadcasts(self) -> set[int]:
        return {
            broadcast.can_id
            for broadcast in self.make.broadcasts
            if self._mostly_valid(broadcast) and (self.confirmed or not broadcast.needs_confirmation)
        }

    def values(self) -> list[tuple[int, Values]]:
        """The latest values of each trusted source, with their position in the log."""
        trusted = {_REPLIES, *self.trusted_broadcasts()}
        return [latest for (source, _), latest in self._latest.items() if source in trusted]
