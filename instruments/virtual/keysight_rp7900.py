"""A Keysight RP7935A. A trip latches the output off but leaves it programmed on."""

import math
from dataclasses import replace

from instruments.drivers.base import Ratings
from instruments.virtual.cycler import CyclerTwin
from instruments.virtual.flaws import COMMON
from instruments.virtual.scpi import SWITCH

RATED_V, RATED_A, RATED_W = 80.0, 250.0, 10_000.0
_OV, _OC, _AT_VOLTAGE_LIMIT, _WATCHDOG = 1, 2, 128, 2048
# The second questionable register is held in the upper half of `alarms`.
_UV = 64 << 16


class Rp7900Twin(CyclerTwin):
    model = "RP7935A"
    rated = Ratings(RATED_V, RATED_A, RATED_W)
    typical_flaws = replace(
        COMMON,
        voltage_offset_v=0.001,
        voltage_noise_v=5e-5,
        current_gain=1.0003,
        current_offset_a=0.002,
        current_noise_a=0.001,
    )
    choices = {
        "FUNC": ("VOLT", "CURR"),
        **dict.fromkeys(["OUTP", "OUTP:PROT:WDOG", "CURR:PROT:STAT", "VOLT:PROT:LOW:STAT"], SWITCH),
    }

    def _power_on(self) -> None:
        rated_v, rated_a, _ = self.rated
        self.identity = f"Keysight Technologies,{self.model},{self.serial},B.03.02"
        self._add_level("CURR", -1.02 * rated_a, 1.02 * rated_a)
        for name in ("VOLT", "VOLT:LIM", "VOLT:PROT:LOW"):
            self._add_level(name, 0, 1.02 * rated_v)
        self._add_level("VOLT:PROT", 0, 1.2 * rated_v, 1.2 * rated_v)
        self._add_level("OUTP:PROT:WDOG:DEL", 1, 3600, 60)

    def _regulated_a(self) -> float:
        """A ceiling below the battery's voltage sinks whatever current it takes."""
        if self.words["FUNC"] == "VOLT":
            return self.battery.current_at(self.levels["VOLT"])
        return min(self.levels["CURR"], self.battery.current_at(self.levels["VOLT:LIM"]))

    def _trip(self, voltage_v: float, current_a: float) -> None:
        if self._conducts():
            undervoltage = self.words["VOLT:PROT:LOW:STAT"] == "ON" and voltage_v < self.levels["VOLT:PROT:LOW"]
            overvoltage = voltage_v > self.levels["VOLT:PROT"]
            self.alarms |= _OV * overvoltage | _OC * (abs(current_a) > 1.05 * self.rated.current_a) | _UV * undervoltage

    def _watchdog_s(self) -> float:
        return self.levels["OUTP:PROT:WDOG:DEL"] if self.words["OUTP:PROT:WDOG"] == "ON" else math.inf

    def _expire(self) -> None:
        self.alarms |= _WATCHDOG

    def _query(self, name: str) -> str:
        at_limit = self._conducts() and self._regulated_a() < self.levels["CURR"]
        match name:
            case "MEAS:VOLT" | "MEAS:CURR":
                return f"{self.reading()[name == 'MEAS:CURR']:+.6E}"
            case "STAT:QUES1:COND":
                return f"{self.alarms & 0xFFFF | _AT_VOLTAGE_LIMIT * at_limit:+d}"
            case "STAT:QUES2:COND":
                return f"{self.alarms >> 16:+d}"
            case "STAT:OPER:COND":
                return f"{4 if self.words['OUTP'] == 'OFF' else self._conducts() * (1 if at_limit else 2):+d}"
        return super()._query(name)

    def _do(self, name: str, value: str) -> None:
        if name == "OUTP:PROT:CLE":
            self.alarms = 0
            return
        priority = self.words["FUNC"]
        super()._do(name, value)
        if self.words["FUNC"] != priority:
            self.words["OUTP"] = "OFF"
            self.levels.update({"CURR": 0, "VOLT": 0, "VOLT:LIM": 0})


class Rp7900SdsTwin(Rp7900Twin):
    """With the SD1000A disconnect unit, which opens the sense leads too."""

    def reading(self) -> tuple[float, float]:
        voltage_v, current_a = super().reading()
        return voltage_v if self._conducts() else 0.0, current_a


class Rp7900PackTwin(Rp7900Twin):
    """A model for whole packs."""

    model = "RP7962A"
    rated = Ratings(500.0, 40.0, 10_000.0)


class Rp7900LargePackTwin(Rp7900PackTwin):
    """Six of those as one, which can discharge a car's pack at 1C."""

    rated = Ratings(500.0, 240.0, 60_000.0)
