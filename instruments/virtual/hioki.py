"""A Hioki BT3562A."""

from typing import NamedTuple

from instruments.virtual.cycler import CyclerTwin
from instruments.virtual.scpi import CONFLICT, SWITCH, UNKNOWN, Refused, Twin, number_within


class _Range(NamedTuple):
    # In ohms or volts. A resistance range reads up to 31/30 of its nominal value.
    full_scale: float
    whole_digits: int
    decimals: int
    exponent: int


_RANGES = {
    "RES:RANG": [
        *(
            _Range(3.1 * 10.0 ** (shift + exponent), 2 + shift, 4 - shift, exponent)
            for exponent in (-3, 0)
            for shift in range(3)
        ),
        _Range(3100, 2, 4, 3),
    ],
    "VOLT:RANG": [_Range(6, 1, 5, 0), _Range(60, 2, 4, 0), _Range(100, 3, 3, 0)],
}
_POWER_ON, _COMMAND_ERROR, _EXECUTION_ERROR = 128, 32, 16
_ZERO_WINDOW_OHM = 1e-4


def _field(value: float | None, chosen: _Range) -> str:
    """None is a measurement fault. A plus sign and leading zeros are sent as spaces."""
    full_scale, whole, decimals, exponent = chosen
    if value is None:
        return f"+{10 ** (whole - 1):.{decimals}f}E+{11 - whole}"
    sign = "-" if value < 0 else " "
    if abs(value) > full_scale:
        return f"{sign}{10 ** (whole - 1):.{decimals}f}E+{10 - whole}"
    return f"{sign}{abs(value) / 10**exponent:{whole + decimals + 1}.{decimals}f}E{exponent:+d}"


class HiokiTwin(Twin):
    """Its probes are on the battery of `cycler`, or `open`, or `shorted`. Zero-adjust removes `offset_ohm`."""

    identity = "HIOKI,BT3562A,0,V1.00"
    termination = "\r\n"
    spellings = {"RES": "RESISTANCE", "VOLT": "VOLTAGE"}
    choices = {
        "SYST:HEAD": SWITCH,
        "FUNC": ("RV", "RES", "VOLT"),
        "AUT": ("ON", "OFF"),
        "CALC:LIM:STAT": SWITCH,
        "SAMP:RATE": ("SLOW", "MED", "FAST", "EXF"),
        "TRIG:SOUR": ("IMM", "EXT"),
        "INIT:CONT": ("ON", "OFF"),
    }

    def __init__(self, cycler: CyclerTwin) -> None:
        super().__init__()
        self.cycler, self.probes, self.offset_ohm = cycler, "battery", 0.0
        self._zero_ohm, self._events = 0.0, _POWER_ON
        self._ranges_set = {setting: ranges[0] for setting, ranges in _RANGES.items()}

    def wait_for_reply(self) -> None:
        self.cycler.wait_for_reply()

    def _report(self, code: int) -> None:
        self._events |= _COMMAND_ERROR if code == UNKNOWN else _EXECUTION_ERROR

    def _sensed(self) -> tuple[float | None, float | None]:
        if self.probes != "battery":
            return (None, None) if self.probes == "open" else (self.offset_ohm - self._zero_ohm, 0.0)
        with self.cycler.lock:
            self.cycler.catch_up()
            return self.cycler.battery.acir_ohm + self.offset_ohm - self._zero_ohm, self.cycler.terminals()[0]

    def _choose_range(self, setting: str, value: float) -> None:
        ranges = _RANGES[setting]
        self._ranges_set[setting] = next((fit for fit in ranges if abs(value) <= fit.full_scale), ranges[-1])

    def _reading(self) -> str:
        fields = {}
        for mode, value in zip(("RES", "VOLT"), self._sensed(), strict=True):
            if self.words["AUT"] == "ON" and value is not None:
                self._choose_range(f"{mode}:RANG", value)
            fields[mode] = _field(value, self._ranges_set[f"{mode}:RANG"])
        return fields.get(self.words["FUNC"]) or ",".join(fields.values())

    def _adjust(self) -> str:
        if self.probes != "shorted" or abs(self.offset_ohm) > _ZERO_WINDOW_OHM:
            return "1"
        self._zero_ohm = self.offset_ohm
        return "0"

    def _query(self, name: str) -> str:
        match name:
            case "READ" if self.words["INIT:CONT"] == "ON" or self.words["TRIG:SOUR"] == "EXT":
                raise Refused(CONFLICT)
            case "READ" | "FETC":
                return self._reading()
            case "*ESR":
                events, self._events = self._events, 0
                return str(events)
            case "ADJ":
                return self._adjust()
            case "SYST:ERR":
                return "ASYNCHRONOUS"
        header = f":{name} " if self.words["SYST:HEAD"] == "ON" and name in self.words else ""
        return header + super()._query(name)

    def _do(self, name: str, value: str) -> None:
        if name == "*CLS":
            self._events = 0
        elif name == "SYST:LOC":
            self.words["INIT:CONT"] = "ON"
        elif name in ("*RST", "ADJ:CLEA"):
            self._zero_ohm = 0.0
            if name == "*RST":
                self.words.update({"FUNC": "RV", "SYST:HEAD": "OFF"})
        elif name in self._ranges_set:
            self._choose_range(name, number_within(value, -300, 3100))
            self.words["AUT"] = "OFF"
        elif name == "AUT" and self.words["CALC:LIM:STAT"] == "ON":
            raise Refused(CONFLICT)
        else:
            super()._do(name, value)
