"""A virtual Neware BTS 8: a server with many channels that run step files on a clock of their own."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from datetime import UTC, datetime
from pathlib import Path
from xml.etree.ElementTree import Element

from instruments.neware.client import DECLARATION, END_OF_FRAME
from instruments.neware.markup import node, parse, to_text, whole
from instruments.neware.replies import STOPPED, WORKING
from instruments.neware.step_file import Kind, decode_step_file, read_step_file
from instruments.virtual.battery import SimulatedBattery
from instruments.virtual.neware_channel import LoggedRow, NewareChannel, VirtualTest
from instruments.virtual.server import serving

_DEVICE_TYPE, _DEVICE, _CHANNELS_A_UNIT = 27, 21, 8
_PLACE = ("devtype", "devid", "subdevid", "chlid")
_STEP_NAMES = {Kind.CHARGE: "cc", Kind.DISCHARGE: "dc", Kind.REST: "rest", Kind.CHARGE_AND_HOLD: "cccv"}
_EPOCH_S = 1_767_225_600


def _name_of(item: Element) -> str:
    return "-".join(item.get(part, "") for part in _PLACE[1:])


def _echo(item: Element, text: str | None, **more: object) -> Element:
    place = {name: item.attrib[name] for name in ("ip", *_PLACE) if name in item.attrib}
    return node(item.tag, text=text, **{**place, **more})


def _data(number: int, row: LoggedRow) -> str:
    """One row's XML, built as text since a test has thousands."""
    stamp = datetime.fromtimestamp(_EPOCH_S + int(row.total_s), UTC).isoformat(" ")[:19]
    return (
        f'<data seqid="{number}" stepid="{row.step_id}" cycleid="1" steptype="{_STEP_NAMES.get(row.kind, "cv")}" '
        f'testtime="{1000 * row.step_s:.0f}" atime="{stamp}" volt="{row.voltage_v:.7f}" curr="{row.current_a:.7f}" '
        f'cap="{row.moved_ah:.7f}" eng="{row.moved_wh:.7f}" />'
    )


class NewareTwin:
    """Its channels are 21-1-1 to 21-1-8, 21-2-1 and so on. Like the real one, it goes on when nobody is connected."""

    def __init__(
        self, batteries: Sequence[SimulatedBattery | None], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.channels = {
            f"{_DEVICE}-{index // _CHANNELS_A_UNIT + 1}-{index % _CHANNELS_A_UNIT + 1}": NewareChannel(battery)
            for index, battery in enumerate(batteries)
        }
        self.password, self.refuses_stop = "neware", False
        self._clock, self._lock, self._test_id = clock, threading.Lock(), 100
        self._seen_s = dict.fromkeys(self.channels, clock())

    def served(self) -> AbstractContextManager[str]:
        """Serves the twin on a loopback port, and yields its address."""
        return serving(lambda frame: self.answer(frame), END_OF_FRAME.decode(), ending=END_OF_FRAME)

    def channel(self, name: str) -> NewareChannel:
        """The channel, advanced to the present time."""
        now_s = self._clock()
        self.channels[name].pass_time(now_s - self._seen_s[name])
        self._seen_s[name] = now_s
        return self.channels[name]

    def start(self, name: str, step_file: str, barcode: str) -> bool:
        """Starts a test, for a client or as a person at the BTS PC would. False if the channel is working."""
        if (channel := self.channel(name)).state == WORKING:
            return False
        self._test_id += 1
        channel.start(read_step_file(step_file), VirtualTest(self._test_id, barcode))
        return True

    def answer(self, frame: str) -> str:
        try:
            request = parse(frame)
            command = request.findtext("cmd") or ""
            with self._lock:
                body = self._body(command, request)
        except (ValueError, KeyError) as error:
            raise ConnectionError("not a request that BTS knows") from error
        name = "donwload" if command == "download" else command  # As BTS spells it.
        return f'{DECLARATION}\n<bts version="1.0">\n  <cmd>{name}_resp</cmd>\n  {body}\n</bts>'

    def _body(self, command: str, request: Element) -> str:
        if command == "connect":
            return f"<result>{'ok' if request.findtext('password') == self.password else 'fail'}</result><virtual />"
        if command == "getdevinfo":
            return to_text(node("middle", *map(self._described, self.channels), count=len(self.channels)))
        if command == "download":
            return "".join(map(self._download, request.findall("download")))
        answer = {
            "inquire": self._inquire,
            "inquiredf": self._latest_test,
            "getchlstatus": lambda item: _echo(item, self.channel(_name_of(item)).state, reservepause=1),
            "start": self._start,
            "stop": self._stop,
        }[command]
        items = [answer(item) for item in request.findall("list/*") if item.tag != "backup"]
        return to_text(node("list", *items, count=len(items)))

    def _described(self, name: str) -> Element:
        place = dict(zip(("devid", "subdevid", "Channelid"), name.split("-"), strict=True))
        idle = str(self.channels[name].state != WORKING).lower()
        return node("channel", text=idle, ip="127.0.0.1", devtype=_DEVICE_TYPE, **place)

    def _inquire(self, item: Element) -> Element:
        channel = self.channel(_name_of(item))
        now, working = channel.now, channel.state == WORKING
        running = {"capacity": now.moved_ah, "energy": now.moved_wh, "totaltime": now.total_s}
        readings = {name: value * working for name, value in (running | {"relativetime": now.step_s}).items()}
        readings |= {"current": channel.current_a, "voltage": channel.voltage_v}
        step = {"step_id": now.step_id, "step_type": _STEP_NAMES.get(now.kind, "cv")}
        attributes = {
            "dev": f"{_DEVICE_TYPE}-{_name_of(item)}-0",
            "cycle_id": 1,
            **(step if working else {"step_type": "--"}),
            "workstatus": channel.state,
            "barcode": channel.tests[-1].barcode if channel.tests else "",
            **{name: f"{value:.4f}".rstrip("0").rstrip(".") for name, value in readings.items()},
            "open_or_close": 0,
            "log_code": 102000 * working,
        }
        return node("inquire", text=None, **attributes)

    def _latest_test(self, item: Element) -> Element:
        channel = self.channel(_name_of(item))
        test = channel.tests[-1] if channel.tests else VirtualTest(0, "")
        return _echo(item, str(channel.state != WORKING).lower(), testid=test.id, count=len(test.rows))

    def _download(self, item: Element) -> str:
        tests, first, count = self.channel(_name_of(item)).tests, whole(item, "startpos"), whole(item, "count")
        asked = [test for test in tests if whole(item, "testid") in (0, test.id)]
        test = asked[-1] if asked else VirtualTest(0, "")
        rows = test.rows[max(first - 1, 0) :][:count]
        head = to_text(_echo(item, None, testid=test.id, startpos=first, count=count, auxid=0))
        data = "".join(_data(number, row) for number, row in enumerate(rows, start=first))
        return f'{head}<list count="{len(rows)}">{data}</list>'

    def _start(self, item: Element) -> Element:
        try:
            step_file = decode_step_file(Path(item.text or "").read_bytes())
            started = self.start(_name_of(item), step_file, item.get("barcode", ""))
        except (OSError, ValueError):
            started = False
        return _echo(item, "ok" if started else "false")

    def _stop(self, item: Element) -> Element:
        channel = self.channel(_name_of(item))
        if stops := channel.state == WORKING and not self.refuses_stop:
            channel.state = STOPPED
        return _echo(item, "ok" if stops else "false")
