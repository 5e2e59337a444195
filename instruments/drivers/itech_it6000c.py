"""ITECH IT6000C bidirectional supplies. No manual was available: the commands are those of a public driver."""

import re

from instruments.drivers.base import WATCHDOG_S, Cycler, Ratings
from instruments.runner.precision import Precision
from instruments.runner.stops import BenchFault

_ALARMS = {
    1: "overvoltage",
    2 | 4: "overcurrent",
    8 | 16: "overpower",
    32: "undervoltage",
    64: "overheating",
    128: "undercurrent",
    256: "sense leads",
    1024: "reversed polarity",
    2048: "inhibit",
    8192: "protection",
    16384: "internal fault",
}


class ItechIt6000c(Cycler):
    """Runs in voltage priority, where the set voltage is a floor as well as a ceiling.

    The watchdog is set, but that it switches off is unconfirmed, so the bench does not count on it.
    """

    models = ("IT6",)
    sample_s = 1.2
    cv_status_mask = 256
    _armed = False
    _wanted_a = 0.0

    def ratings(self) -> Ratings:
        if not (name := re.match(r"IT6(\d{3})C-(\d+)-(\d+)", self.model)):
            raise BenchFault(f"{self.model} is not named like an IT6000C, so its ratings are unknown.")
        return Ratings(float(name[2]), float(name[3]), 1000 * float(name[1]))

    def readout(self) -> Precision:
        """Replies have six digits. The errors are assumed: 0.05 % and 0.2 % of the ratings."""
        volts, amperes, _ = self.ratings()
        return Precision(0.001, 0.001, 0.0005 * volts, 0.002 * amperes)

    def arm(self, highest_v: float, highest_a: float, lowest_v: float = 0.0) -> None:
        self.switch_off()
        self.link.write("SYST:CLE")
        # Changing the priority copies set values into limits, so it comes before every value.
        self.set("FUNC:MODE", "FIXED")
        self.set("FUNC", "VOLT")
        self.set("OUTP:PROT:WDOG:DEL", WATCHDOG_S)
        self.set("OUTP:PROT:WDOG:STAT", "ON")
        rated = self.ratings()
        trips = {"VOLT": min(highest_v, rated.voltage_v), "CURR": min(highest_a, rated.current_a), "VOLT:UND": lowest_v}
        for name, level in trips.items():
            self.set(f"{name}:PROT", level)
            self.set(f"{name}:PROT:DEL", 0.1)
            self.set(f"{name}:PROT:STAT", "ON" if level else "OFF")
        # What a former user may have left: the undervoltage trip's blind time, and two trips that are not needed.
        self.set("VOLT:UND:PROT:WARM", 0)
        self.set("POW:PROT:STAT", "OFF")
        self.set("CURR:UND:PROT:STAT", "OFF")
        self.set("POW:LIM", rated.power_w)
        self.set("POW:LIM:NEG", -rated.power_w)
        self.link.write("OUTP:PROT:CLE")
        self.require_no_error()
        self.require_no_alarm(self.ask("STAT:QUES:COND?"), _ALARMS)
        self._armed = True

    def drive(self, current_a: float, limit_v: float) -> None:
        active, idle = ("CURR:LIM", "CURR:LIM:NEG") if current_a > 0 else ("CURR:LIM:NEG", "CURR:LIM")
        self.set(idle, 0)
        self.set("VOLT", limit_v)
        self.set(active, current_a)
        self.set("OUTP", "ON")
        self._wanted_a = current_a

    def switch_off(self) -> None:
        self.link.write("SYST:REM")
        self.set("OUTP", "OFF")
        self._wanted_a = 0.0

    def release(self) -> None:
        self.set("OUTP:PROT:WDOG:STAT", "OFF")
        self.link.write("SYST:LOC")

    def measure(self) -> tuple[float, float]:
        voltage_v, current_a = self.ask("MEAS:VOLT?"), self.ask("MEAS:CURR?")
        if self._armed:
            self.require_no_alarm(self.ask("STAT:QUES:COND?"), _ALARMS)
        self.require_still_on(self._wanted_a, current_a)
        return voltage_v, current_a
