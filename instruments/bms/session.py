"""Asks a BMS for what it knows, one request at a time."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import groupby

from grading.bms.isotp import FIRST
from grading.bms.listener import Frame, Listener
from grading.bms.make import READ_SERVICES, answer_to
from grading.bms.makes import find_make
from grading.bms.reading import Reading
from grading.bms.signals import Values
from grading.bms.summary import summarise
from instruments.bms.adapters import Adapter
from instruments.bms.link import VIRTUAL_TIMEOUT_FACTOR, BmsFault, flow_control_frame, request_frame
from instruments.bms.wording import BmsProblem

BUS = "live"
# The channel name under which a virtual pack is served.
VIRTUAL_CHANNEL = "cellgrade-virtual"
FRAME_WITHIN_S = 1.0
_REPLY_WITHIN_S = 5.0
_TRIES = 2
# Some packs ignore a few requests. After more than these in a row, the BMS has gone.
_MOST_UNANSWERED = 3
_MOST_STALE_FRAMES = 100_000
_NEGATIVE, _PENDING = 0x7F, 0x78


class _Outcome(Enum):
    ANSWERED = auto()
    REFUSED = auto()
    SILENT = auto()


@dataclass
class Poll:
    """One round of requests: the frames both ways, and the values of each reply."""

    listener: Listener
    frames: list[Frame] = field(default_factory=list)
    answers: dict[bytes, Values] = field(default_factory=dict)

    def reading(self) -> Reading:
        return summarise({BUS: self.listener})


class BmsSession:
    """Nothing of one poll is carried into the next, so a value is never older than its poll."""

    def __init__(self, pack: str, address: str) -> None:
        self.make, adapter = find_make(pack), Adapter.parse(address)
        self._link = adapter.open(self.make)
        self.virtual = self._link.virtual or adapter.channel == VIRTUAL_CHANNEL
        self._timeout_factor = VIRTUAL_TIMEOUT_FACTOR if self.virtual else 1
        self._heard_ids = {self.make.reply_id, *(broadcast.can_id for broadcast in self.make.broadcasts)}

    def close(self) -> None:
        self._link.close()

    def read_all(self, requests: Iterable[bytes] = (), *, patient: bool = True) -> Poll:
        """Sends these requests, or all of the make's, and keeps what is answered.

        A pack speaks only one of the two read services. Unless `patient`, one that is silent is given up at once.
        """
        poll = Poll(Listener(self.make))
        for _, group in groupby(requests or self.make.layouts, key=lambda request: request[0]):
            unanswered = 0
            for request in group:
                outcome = self._ask(request, poll, _TRIES if patient or poll.answers else 1)
                unanswered = unanswered + 1 if outcome is _Outcome.SILENT else 0
                if unanswered > (_MOST_UNANSWERED if poll.answers else int(patient)):
                    break
            if poll.answers:
                return poll
        if poll.listener.trusted_broadcasts():
            return poll
        raise BmsFault(BmsProblem.NO_ANSWER(make=self.make.label))

    def read(self, requests: Sequence[bytes], within_s: float) -> Poll:
        """Every one of these must be answered, and all of them in time."""
        poll, deadline = Poll(Listener(self.make)), time.monotonic() + within_s * self._timeout_factor
        for request in requests:
            if self._ask(request, poll) is not _Outcome.ANSWERED:
                raise BmsFault(BmsProblem.NO_REPLY(request=request.hex().upper()))
            if time.monotonic() > deadline:
                raise BmsFault(BmsProblem.STALE(seconds=within_s))
        return poll

    def _ask(self, request: bytes, poll: Poll, tries: int = _TRIES) -> _Outcome:
        for _ in range(tries):
            self._discard_stale_frames()
            self._send(request_frame(self.make, request), poll)
            if (outcome := self._await_reply(request, poll)) is not _Outcome.SILENT:
                break
        return outcome

    def _discard_stale_frames(self) -> None:
        for _ in range(_MOST_STALE_FRAMES):
            if (frame := self._link.receive(0)) is None:
                return
            self._require_no_other_tester(*frame)

    def _require_no_other_tester(self, can_id: int, data: bytes) -> None:
        if can_id == self.make.request_id and (request := self.make.request_in(data)) and request[0] in READ_SERVICES:
            raise BmsFault(BmsProblem.OTHER_TESTER())

    def _send(self, data: bytes, poll: Poll) -> None:
        self._link.send(data)
        poll.frames.append((time.time(), BUS, self.make.request_id, data))
        poll.listener.hear(len(poll.frames), None, self.make.request_id, data)

    def _await_reply(self, request: bytes, poll: Poll) -> _Outcome:
        latest = time.monotonic() + _REPLY_WITHIN_S * self._timeout_factor
        deadline = time.monotonic() + FRAME_WITHIN_S * self._timeout_factor
        # Past the deadline, frames that are already waiting still count: the delay was ours.
        while (now := time.monotonic()) < latest and (frame := self._link.receive(max(min(deadline, latest) - now, 0))):
            can_id, data = frame
            self._require_no_other_tester(can_id, data)
            if can_id not in self._heard_ids:
                continue
            poll.frames.append((time.time(), BUS, can_id, data))
            if can_id != self.make.reply_id:
                poll.listener.hear(len(poll.frames), None, can_id, data)
            elif data.startswith(self.make.reply_prefix):
                deadline = time.monotonic() + FRAME_WITHIN_S * self._timeout_factor
                if outcome := self._take(request, data, poll):
                    return outcome
                if data.removeprefix(self.make.reply_prefix)[1:4] == bytes([_NEGATIVE, request[0], _PENDING]):
                    deadline = latest
        return _Outcome.SILENT

    def _take(self, request: bytes, data: bytes, poll: Poll) -> _Outcome | None:
        pdu = data.removeprefix(self.make.reply_prefix)
        if pdu and pdu[0] >> 4 == FIRST and not self._link.sends_flow_control:
            self._send(flow_control_frame(self.make), poll)
        if (transfer := poll.listener.reassemble(None, data)) is None:
            return None
        if transfer.data[:2] == bytes([_NEGATIVE, request[0]]):
            return None if transfer.data[2:] == bytes([_PENDING]) else _Outcome.REFUSED
        values = poll.listener.take_reply(len(poll.frames), transfer)
        if not transfer.data.startswith(answer_to(request)) or len(transfer.data) < transfer.length:
            return None
        if values is None:
            return _Outcome.REFUSED
        poll.answers[request] = values
        return _Outcome.ANSWERED
