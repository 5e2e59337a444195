"""The replies of BTS as records. Each reader raises ValueError for one that is damaged or answers something else."""

from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from instruments.neware.markup import number, whole

WORKING, FINISHED, STOPPED, PROTECTED = "working", "finish", "stop", "protect"
# In place of a test's number, when BTS names none.
NO_TEST = 0


@dataclass(frozen=True)
class Place:
    """One channel's address within BTS."""

    ip: str
    devtype: int
    devid: int
    subdevid: int
    chlid: int

    @property
    def name(self) -> str:
        return f"{self.devid}-{self.subdevid}-{self.chlid}"

    @property
    def numbers(self) -> dict[str, int]:
        return {"devtype": self.devtype, "devid": self.devid, "subdevid": self.subdevid, "chlid": self.chlid}


@dataclass(frozen=True)
class Status:
    """A channel as it is now, rounded to 0.1 mV and 0.1 mA."""

    state: str
    barcode: str
    voltage_v: float
    current_a: float
    total_s: float


@dataclass(frozen=True)
class LatestTest:
    id: int
    rows: int
    # It has ended, and BTS has all its rows.
    complete: bool


@dataclass(frozen=True)
class Row:
    # From 1, through the whole test.
    number: int
    # As numbered in the step file.
    step: int
    step_s: float
    voltage_v: float
    current_a: float


def _text(element: Element) -> str:
    return (element.text or "").strip()


def _items(reply: Element, tag: str, within: str = "list") -> list[Element]:
    if (listed := reply.find(within)) is None:
        raise ValueError(f"it has no {within}")
    items = listed.findall(tag)
    if len(items) != whole(listed, "count"):
        raise ValueError(f"it announces {whole(listed, 'count')} items and holds {len(items)}")
    return items


def _require_place(item: Element, place: Place) -> None:
    """Checks the device and channel numbers. BTS misreports the sub-device, so only the items' order gives that."""
    if "dev" in item.attrib:
        found = item.attrib["dev"].split("-")[1:4:2]
    else:
        found = [item.get("devid", ""), item.get("chlid", "")]
    if found != [str(place.devid), str(place.chlid)]:
        raise ValueError(f"it is not about channel {place.name}")


def _one_each(reply: Element, tag: str, places: Sequence[Place]) -> list[Element]:
    if len(items := _items(reply, tag)) != len(places):
        raise ValueError(f"it is about {len(items)} channels, not {len(places)}")
    for item, place in zip(items, places, strict=True):
        _require_place(item, place)
    return items


def read_places(reply: Element) -> list[Place]:
    numbers = ("devtype", "devid", "subdevid", "Channelid")
    return [
        Place(item.get("ip", ""), *(whole(item, name) for name in numbers))
        for item in _items(reply, "channel", "middle")
    ]


def _status(item: Element) -> Status:
    if not (state := item.get("workstatus", "")[:40]):
        raise ValueError("a channel has no state")
    readings = (number(item, name) for name in ("voltage", "current", "totaltime"))
    return Status(state, item.get("barcode", "")[:200], *readings)


def read_status(reply: Element, places: Sequence[Place]) -> list[Status | ValueError]:
    """A channel that cannot be read, as when its unit is off, does not spoil the others."""
    found: list[Status | ValueError] = []
    for item in _one_each(reply, "inquire", places):
        try:
            found.append(_status(item))
        except ValueError as error:
            found.append(error)
    return found


def read_latest_tests(reply: Element, places: Sequence[Place]) -> list[LatestTest]:
    items = _one_each(reply, "chl", places)
    return [LatestTest(whole(item, "testid"), whole(item, "count"), _text(item) == "true") for item in items]


def read_rows(reply: Element, place: Place, test_id: int, first: int) -> list[Row]:
    if (head := reply.find("download")) is None or whole(head, "testid") != test_id:
        raise ValueError(f"it is not about test {test_id}")
    _require_place(head, place)
    rows = []
    for expected, item in enumerate(_items(reply, "data"), start=first):
        if whole(item, "seqid") != expected:
            raise ValueError(f"row {expected} is missing")
        # Despite its name, this is the time within the step.
        step_s = number(item, "testtime") / 1000
        rows.append(Row(expected, whole(item, "stepid"), step_s, number(item, "volt"), number(item, "curr")))
    return rows


def read_acknowledgement(reply: Element, tag: str, place: Place) -> bool:
    """Whether a start or a stop was accepted."""
    if (answer := _text(_one_each(reply, tag, [place])[0])) not in ("ok", "false"):
        raise ValueError(f"it says {answer[:40]!r}")
    return answer == "ok"
