"""What headers mean: the names of each quantity, their units, and each vendor's habits."""

import re
import unicodedata
from dataclasses import dataclass, field
from functools import lru_cache

from estimation.errors import InputError
from grading.readers.units import AMPERE_HOURS, AMPERES, DEGREES, FAMILIES, SECONDS, VOLTS, clean_unit

_SECONDS = SECONDS | {"hoursinhh:mm:ss.xxx": 3600.0} | dict.fromkeys(("h:min:s", "h:min:s.ms", "hh:mm:ss"), 1.0)
_AMPERES, _VOLTS, _AMPERE_HOURS, _DEGREES = AMPERES, VOLTS, AMPERE_HOURS, DEGREES

# Quantity: its units, then its names in order of preference, in lower case without punctuation.
QUANTITIES: dict[str, tuple[dict[str, float], str]] = {
    "time": (
        _SECONDS,
        "testtime totaltime cumulativetime runtime progtime programtime elapsedtime elapsed test tottime "
        "testzeit 测试时间 总时间 시험시간 누적시간 총시간 경과시간 time relativetime zeit temps t 时间 시간 seconds",
    ),
    "step_time": (_SECONDS, "steptime tstep 工步时间 스텝시간"),
    "clock": (
        _SECONDS,
        "unixtime datetime dpttime dateandtime realtime timestamp datetimeisostring systime absolutetime date "
        "绝对时间 日期 날짜",
    ),
    "current": (
        _AMPERES,
        "current i amps mamps currentmeasured measuredcurrent batterycurrent packcurrent cellcurrent cur curr "
        "strom courant 电流 전류",
    ),
    "voltage": (
        _VOLTS,
        "voltage volts mvolts ecell ewe potential u v voltagemeasured measuredvoltage terminalvoltage "
        "batteryvoltage packvoltage modulevoltage cellvoltage volt vol spannung tension 电压 전압",
    ),
    "charged": (
        _AMPERE_HOURS,
        "chargingcapacity chargecapacity chgcap amphourscharge stepchargingcapacity cyclechargingcapacity "
        "充电容量 충전용량",
    ),
    "discharged": (
        _AMPERE_HOURS,
        "dischargingcapacity dischargecapacity dchgcap amphoursdischarge stepdischargingcapacity "
        "cycledischargingcapacity 放电容量 방전용량",
    ),
    "counter": (_AMPERE_HOURS, "netcapacity qqo amphours amphr mamphr ah ahaccu capacity cap 容量 용량"),
    "temperature": (
        _DEGREES,
        "surfacetemperature cellsurfacetemperature celltemperature batterytemperature surfacetemperaturet1 "
        "temperaturet1 temperature temp temperaturemeasured auxtemperature1 auxtemperature temperaturea1 "
        "temperature1 temp1 t1 t auxtemp celltemp temperatur 温度 온도",
    ),
    "ambient": (_DEGREES, "ambienttemperature ambienttemp chambertemperature chambertemp ambient 环境温度"),
    "step": ({}, "stepcount stepindex stepid stepnumber step ns line 工步号 스텝"),
    "state": ({}, "md stepstate stepname status command steptype state mode instructionname 工步类型 状态 상태"),
    "channel": ({}, "channel channelid channelnumber chan cellid 通道 채널"),
}
REQUIRED = ("time", "current", "voltage")
_RANKS = {
    quantity: {key: rank for rank, key in enumerate(names.split())} for quantity, (_, names) in QUANTITIES.items()
}
_ALL_UNITS = {unit for family in FAMILIES for unit in family}
_UNIT_IN_NAME = {"amps": "a", "mamps": "ma", "volts": "v", "mvolts": "mv", "amphr": "ah", "mamphr": "mah"}
_TAP = re.compile(r"cellvoltage[a-z]?(\d+)|cell(\d+)(?:voltage)?|(?:aux|tap)voltage(\d+)|vcell(\d+)")


@dataclass(frozen=True)
class Vendor:
    """Recognised when one of `signatures` is among the header's names. Its bare headers mean s, A and V."""

    name: str
    signatures: tuple[str, ...]


VENDORS = (
    Vendor("Bitrode", ("exclude mode", "loopcounter1", "dataacquisitionflag")),
    Vendor("Maccor", ("dpttime", "rec cyc", "amphr es")),
    Vendor("BioLogic", ("ewe", "ecell")),
    Vendor("BaSyTec", ("dataset line",)),
    Vendor("Digatron", ("progtime",)),
    Vendor("Novonix", ("runtime potential",)),
    Vendor("PEC", ("rack shelf",)),
    Vendor("Landt", ("datetimeisostring", "systime record")),
    Vendor("Neware", ("dchgcap", "datapoint totaltime", "datapoint cumulativetime")),
    Vendor("Arbin", ("datapoint testtime", "testtime stepindex cycleindex")),
)
_BDF_TIME = ("test time / s", "test_time_second")


@dataclass(frozen=True)
class Column:
    position: int
    label: str
    unit: str = ""


@dataclass
class Layout:
    """Where each quantity is in a table, and what the user has said about it."""

    format: str
    columns: dict[str, Column]
    taps: list[Column] = field(default_factory=list)
    discharge_sign: int | None = None
    only_channel: str | None = None

    def missing(self) -> list[str]:
        timed = {"step_time", "clock"} & self.columns.keys()
        return [name for name in REQUIRED if name not in self.columns and not (name == "time" and timed)]

    def scale(self, quantity: str) -> float:
        return QUANTITIES[quantity][0].get(self.columns[quantity].unit, 1.0)


@lru_cache(maxsize=4096)
def parse_label(label: str) -> tuple[str, str]:
    """The name and unit in 'Current(mA)', 'I/mA', 'current_ma' and the like."""
    text = unicodedata.normalize("NFKC", label[:120]).lower().strip()
    unit = ""
    if (match := re.fullmatch(r"(.+?)[(\[]([^()\[\]]*)[)\]]", text) or re.fullmatch(r"(.+?)/(.+)", text)) or (
        (match := re.fullmatch(r"(.+)[_ ,-](\S+)", text)) and match[2].isalpha() and clean_unit(match[2]) in _ALL_UNITS
    ):
        text, unit = match[1], clean_unit(match[2])
    key = re.sub(r"[\W_]", "", text)
    return key, unit or _UNIT_IN_NAME.get(key, "")


def _candidates(labels: list[str], quantity: str) -> list[tuple[tuple[int, bool], Column]]:
    units, ranks = QUANTITIES[quantity][0], _RANKS[quantity]
    found = []
    for position, label in enumerate(labels):
        key, unit = parse_label(label)
        if key not in ranks or (unit and unit not in units):
            continue
        # Bare "T" may be time or temperature, and bare "Test" is a test's number.
        if not unit and (key == "test" or (key == "t" and (quantity, label) != ("time", "t"))):
            continue
        found.append(((ranks[key], not unit), Column(position, label, unit)))
    return sorted(found, key=lambda candidate: candidate[0])


def is_log_header(labels: list[str]) -> bool:
    keys = {parse_label(label)[0] for label in labels if label and not label[0].isdigit()}
    named = not (keys.isdisjoint(_RANKS["current"]) or keys.isdisjoint(_RANKS["voltage"]))
    return named and not recognise(labels).missing()


def recognise(labels: list[str]) -> Layout:
    columns = {quantity: found[0][1] for quantity in QUANTITIES if (found := _candidates(labels, quantity))}
    parsed = [parse_label(label) for label in labels]
    keys = {key for key, _ in parsed}
    vendors = (vendor.name for vendor in VENDORS if any(keys >= set(words.split()) for words in vendor.signatures))
    is_bdf = any(label.lower() in _BDF_TIME for label in labels)
    taps = sorted(
        (int(next(filter(None, match.groups()))), position)
        for position, (key, unit) in enumerate(parsed)
        if (match := _TAP.fullmatch(key)) and (not unit or unit in _VOLTS)
    )
    return Layout(
        "BDF" if is_bdf else next(vendors, "table"),
        columns,
        [Column(position, labels[position], parsed[position][1]) for _, position in taps],
    )


def refuse_twin_columns(labels: list[str], name: str) -> None:
    found = _candidates(labels, "voltage")
    if len(found) > 1 and found[0][0] == found[1][0]:
        raise InputError(
            f"{name} has several columns called {found[0][1].label!r}, as if it held several channels. "
            f"Choose by number with a column map, such as voltage={found[0][1].position + 1}:V."
        )
