"""An ITECH IT6012C-80-300. That its watchdog switches off is an assumption."""

import math
from dataclasses import replace

from instruments.drivers.base import Ratings
from instruments.virtual.cycler import CyclerTwin
from instruments.virtual.flaws import COMMON
from instruments.virtual.scpi import CONFLICT, SWITCH, Refused

RATED_V, RATED_A, RATED_W = 80.0, 300.0, 12_000.0
_OVP, _OCP_SOURCE, _OCP_SINK, _OPP, _UVP, _UCP, _PROTECTION = 1, 2, 4, 8, 32, 128, 8192
_TRIPS = ("VOLT:PROT", "CURR:PROT", "VOLT:UND:PROT", "POW:PROT", "CURR:UND:PROT")
_LEFT_POWER_W, _LEFT_UNDERCURRENT_A = 100.0, 1.0


class ItechTwin(CyclerTwin):
    rated = Ratings(RATED_V, RATED_A, RATED_W)
    # A real unit took 1.2 s for three queries over USB.
    typical_flaws = replace(
        COMMON,
        voltage_offset_v=-0.012,
        voltage_noise_v=5e-4,
        current_offset_a=0.004,
        current_noise_a=0.001,
        latency_s=(0.35, 0.45),
    )
    error_format = '{code},"{text}"'
    level_format = ".6g"
    spellings = CyclerTwin.spellings | {"FIXED": "FIXed", "VOLT": "VOLTage", "CURR": "CURRent"}
    choices = {
        "FUNC:MODE": ("FIXED", "LIST", "BATTERY"),
        "FUNC": ("VOLT", "CURR"),
        **dict.fromkeys(["OUTP", "OUTP:PROT:WDOG:STAT", *(f"{trip}:STAT" for trip in _TRIPS)], SWITCH),
    }

    def _power_on(self) -> None:
        self.identity = f"ITECH Electronics,IT6012C-80-300,{self.serial},000.006.101,640.R,132.R"
        self._remote = False
        for name in ("VOLT", "VOLT:LIM", "VOLT:LIM:NEG", "VOLT:PROT", "VOLT:UND:PROT"):
            self._add_level(name, 0, RATED_V)
        for name, rating in (("CURR", RATED_A), ("POW", RATED_W)):
            self._add_level(f"{name}:LIM", 0, rating)
            self._add_level(f"{name}:LIM:NEG", -rating, 0)
        self._add_level("CURR", -RATED_A, RATED_A)
        self._add_level("CURR:PROT", 0, RATED_A)
        for trip in _TRIPS:
            self._add_level(f"{trip}:DEL", 0, 60, 60)
        self._add_level("VOLT:UND:PROT:WARM", 0, 60, 20)
        self._add_level("OUTP:PROT:WDOG:DEL", 1, 6000, 30)

    def _set_leftover_trips(self) -> None:
        self.words.update({"POW:PROT:STAT": "ON", "CURR:UND:PROT:STAT": "ON"})

    def _regulated_a(self) -> float:
        levels, source_v = self.levels, max(self.battery.source_v, 0.1)
        if self.words["FUNC"] == "VOLT":
            current_a = min(max(self.battery.current_at(levels["VOLT"]), levels["CURR:LIM:NEG"]), levels["CURR:LIM"])
        else:
            floor_a, ceiling_a = (
                self.battery.current_at(levels["VOLT:LIM:NEG"]),
                self.battery.current_at(levels["VOLT:LIM"]),
            )
            current_a = min(max(levels["CURR"], floor_a), ceiling_a)
        return min(max(current_a, levels["POW:LIM:NEG"] / source_v), levels["POW:LIM"] / source_v)

    def _trip(self, voltage_v: float, current_a: float) -> None:
        if not self._conducts():
            return
        breaches = (
            _OVP * (voltage_v > self.levels["VOLT:PROT"]),
            (_OCP_SINK if current_a < 0 else _OCP_SOURCE) * (abs(current_a) > self.levels["CURR:PROT"]),
            _UVP * (voltage_v < self.levels["VOLT:UND:PROT"]),
            _OPP * (abs(voltage_v * current_a) > _LEFT_POWER_W),
            _UCP * (abs(current_a) < _LEFT_UNDERCURRENT_A),
        )
        self.alarms = sum(bit for trip, bit in zip(_TRIPS, breaches, strict=True) if self.words[f"{trip}:STAT"] == "ON")
        if self.alarms:
            self.words["OUTP"] = "OFF"

    def _watchdog_s(self) -> float:
        return self.levels["OUTP:PROT:WDOG:DEL"] if self.words["OUTP:PROT:WDOG:STAT"] == "ON" else math.inf

    def _expire(self) -> None:
        self.alarms, self.words["OUTP"] = self.alarms | _PROTECTION, "OFF"

    def _query(self, name: str) -> str:
        voltage_v, current_a = self.reading()
        readings = {"MEAS:VOLT": voltage_v, "MEAS:CURR": current_a, "MEAS:POW": voltage_v * current_a}
        if name in readings:
            return f"{readings[name]:.6g}"
        if name == "STAT:OPER:COND":
            in_cv = math.isclose(self.terminals()[1], self.battery.current_at(self.levels["VOLT"]))
            return str(self._conducts() * (256 if in_cv else 2048 if current_a < 0 else 128))
        return str(self.alarms) if name == "STAT:QUES:COND" else super()._query(name)

    def _do(self, name: str, value: str) -> None:
        priority = self.words["FUNC"]
        if name in ("SYST:REM", "SYST:LOC"):
            self._remote = name == "SYST:REM"
        elif not self._remote or name.startswith(f"{priority}:LIM"):
            raise Refused(CONFLICT)
        elif name == "SYST:CLE":
            self.errors.clear()
        elif name == "OUTP:PROT:CLE":
            self.alarms = 0
        else:
            super()._do(name, value)
        if self.words["FUNC"] != priority:
            self.levels[f"{priority}:LIM"] = abs(self.levels[priority])
