"""The commands of BTS 8 over one TCP connection, which threads may share. No command is ever sent twice unasked."""

import socket
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar
from xml.etree.ElementTree import Element

from instruments.neware import replies
from instruments.neware.markup import node, parse, to_text
from instruments.neware.replies import LatestTest, Place, Row, Status
from instruments.neware.wording import BtsProblem
from instruments.runner.stops import BenchFault, LinkFault

END_OF_FRAME = b"\n\n#\r\n"
DECLARATION = '<?xml version="1.0" encoding="UTF-8" ?>'
ROWS_AT_ONCE = 1000
# A thousand rows take a quarter of a megabyte.
LONGEST_REPLY_BYTES = 4_000_000
REPLY_TIMEOUT_S = 5.0
_MISSPELT = {"donwload_resp": "download_resp"}
# As the public client sends them. BTS then also keeps its own file of the test.
_BACKUP = {
    "remotedir": "",
    "filenametype": 0,
    "customfilename": "",
    "addtimewhenrepeat": 0,
    "createdirbydate": 0,
    "filetype": 0,
    "backupontime": 1,
    "backupontimeinterval": 720,
    "backupfree": 1,
}
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Login:
    """By default the one that BTS is installed with."""

    host: str
    port: int
    user: str = "admin"
    password: str = field(default="neware", repr=False)

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}"


def _frame(command: str, body: Sequence[Element]) -> bytes:
    root = node("bts", node("cmd", text=command), *body, version="1.0")
    for element in root.iter():
        for text in (element.text or "", *element.attrib.values()):
            # Markup is escaped, but a line break could end the frame.
            if not text.isprintable():
                raise BenchFault(BtsProblem.UNSENDABLE(text="The password" if element.tag == "password" else text))
    return f"{DECLARATION}{to_text(root)}".encode() + END_OF_FRAME


def read_frame(frame: bytes, command: str) -> Element:
    """Raises ValueError. A barcode that somebody typed in another encoding does not spoil the reply."""
    reply = parse(frame.decode(errors="replace"))
    name = (reply.findtext("cmd") or "").strip()
    if _MISSPELT.get(name, name) != f"{command}_resp":
        raise ValueError(f"it is named {name[:40]!r}")
    return reply


def _listed(tag: str, places: Sequence[Place], **attributes: object) -> Element:
    items = (node(tag, text="true", ip=place.ip, **{**place.numbers, **attributes}) for place in places)
    return node("list", *items, count=len(places))


class Client:
    """Connects when it is first used and after every fault, so that a late reply is never taken for the next."""

    def __init__(self, login: Login) -> None:
        self.login = login
        self._socket: socket.socket | None = None
        self._queue: list[object] = []
        self._moved, self._answered_at = threading.Condition(), time.monotonic()
        # Whether our own twin answers.
        self.virtual = False

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _exchange(self, frame: bytes, command: str) -> Element:
        assert self._socket is not None
        deadline, received = time.monotonic() + REPLY_TIMEOUT_S, bytearray()
        self._socket.settimeout(REPLY_TIMEOUT_S)
        self._socket.sendall(frame)
        while not received.endswith(END_OF_FRAME):
            self._socket.settimeout(max(deadline - time.monotonic(), 0.001))
            if not (part := self._socket.recv(1 << 18)):
                raise ConnectionError("it closed the connection")
            received += part
            if len(received) > LONGEST_REPLY_BYTES:
                raise ValueError(f"it is longer than {LONGEST_REPLY_BYTES} bytes")
            if time.monotonic() > deadline and not received.endswith(END_OF_FRAME):
                raise TimeoutError("timed out")
        return read_frame(bytes(received[: -len(END_OF_FRAME)]), command)

    def _connect(self) -> None:
        login = self.login
        body = [node("username", text=login.user), node("password", text=login.password), node("type", text="bfgs")]
        frame = _frame("connect", body)
        self._socket = socket.create_connection((login.host, login.port), REPLY_TIMEOUT_S)
        reply = self._exchange(frame, "connect")
        if (reply.findtext("result") or "").strip() != "ok":
            self.close()
            raise BenchFault(BtsProblem.LOGIN_REFUSED(user=login.user))
        self.virtual = reply.find("virtual") is not None

    def _request(self, frame: bytes, command: str, read: Callable[[Element], Answer]) -> Answer:
        try:
            if self._socket is None:
                self._connect()
            answer = read(self._exchange(frame, command))
        except OSError as error:
            self.close()
            raise LinkFault(BtsProblem.UNREACHABLE(address=self.login.address, error=str(error))) from error
        except ValueError as error:
            self.close()
            raise LinkFault(BtsProblem.DAMAGED(command=command, problem=str(error))) from error
        self._answered_at = time.monotonic()
        return answer

    def _ask(self, command: str, body: Sequence[Element], read: Callable[[Element], Answer]) -> Answer:
        """Commands go out in the order in which they came, and wait for as long as BTS answers the earlier ones."""
        frame = _frame(command, body)
        self._queue.append(turn := object())
        try:
            with self._moved:
                while not self._moved.wait_for(lambda: self._queue[0] is turn, REPLY_TIMEOUT_S):
                    if time.monotonic() - self._answered_at > REPLY_TIMEOUT_S:
                        raise LinkFault(BtsProblem.UNREACHABLE(address=self.login.address, error="timed out"))
            return self._request(frame, command, read)
        finally:
            with self._moved:
                self._queue.remove(turn)
                self._moved.notify_all()

    def places(self) -> list[Place]:
        return self._ask("getdevinfo", [], replies.read_places)

    def status(self, places: Sequence[Place]) -> list[Status | ValueError]:
        asked = _listed("inquire", places, aux=0, barcode=1)
        return self._ask("inquire", [asked], lambda reply: replies.read_status(reply, places))

    def latest_tests(self, places: Sequence[Place]) -> list[LatestTest]:
        asked = node("list", *(node("chl", text=None, **one.numbers, testid=0) for one in places), count=len(places))
        return self._ask("inquiredf", [asked], lambda reply: replies.read_latest_tests(reply, places))

    def rows(self, place: Place, test_id: int, first: int) -> list[Row]:
        """Up to ROWS_AT_ONCE of them, counted from 1."""
        asked = node(
            "download", text=None, **place.numbers, auxid=0, testid=test_id, startpos=first, count=ROWS_AT_ONCE
        )
        return self._ask("download", [asked], lambda reply: replies.read_rows(reply, place, test_id, first))

    def start(self, place: Place, barcode: str, step_file: str, backup_folder: str) -> bool:
        """Whether BTS accepted it. After a LinkFault the test may or may not run. Paths are the BTS PC's."""
        start = node("start", text=step_file, ip=place.ip, **place.numbers, barcode=barcode)
        asked = node("list", start, node("backup", text=None, backupdir=backup_folder, **_BACKUP), count=1)
        return self._ask("start", [asked], lambda reply: replies.read_acknowledgement(reply, "start", place))

    def stop(self, place: Place) -> bool:
        """Whether BTS accepted it, which does not yet prove that the channel is off."""
        return self._ask(
            "stop", [_listed("stop", [place])], lambda reply: replies.read_acknowledgement(reply, "stop", place)
        )
