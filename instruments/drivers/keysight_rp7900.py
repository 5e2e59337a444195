"""Keysight RP7900 regenerative supplies, in current priority."""

from instruments.drivers.base import WATCHDOG_S, Cycler
from instruments.drivers.wording import DriverRefusal
from instruments.runner.precision import Precision
from instruments.runner.stops import BenchFault

# 128, 256 and 1024 only say that the unit is at a limit, as in the CV phase of a charge.
_ALARMS = {
    1: "overvoltage",
    2: "overcurrent",
    4: "mains failure",
    8 | 32: "overpower",
    16: "overheating",
    64: "reversed sense leads",
    512: "inhibit",
    2048: "watchdog",
    4096: "dynamic protection",
}
_ALARMS_2 = {32: "disconnect unit fault", 64: "undervoltage"}
_RESTING_HEADROOM = 1.02


class KeysightRp7900(Cycler):
    models = ("RP79",)
    has_watchdog = True
    cv_status_mask = 1
    _ceiling_v: float | None = None
    _wanted_a = 0.0

    def readout(self) -> Precision:
        """Replies have seven digits. The errors are assumed."""
        return Precision(1e-4, 1e-4, 0.03, 0.1)

    def _prepare(self) -> None:
        self.switch_off()
        self.set("FUNC", "CURR")

    def require_range(self, voltage_v: float, current_a: float) -> None:
        """No query for the ratings is known, so the extremes are set with the output off and read back."""
        self._prepare()
        self.set("VOLT:LIM", voltage_v)
        for level_a in (current_a, -current_a, 0):
            self.set("CURR", level_a)

    def arm(self, highest_v: float, highest_a: float, lowest_v: float = 0.0) -> None:
        self._prepare()
        self.take_errors()
        self.set("OUTP:PROT:WDOG:DEL", WATCHDOG_S)
        self.set("OUTP:PROT:WDOG", "ON")
        self.set("VOLT:PROT", highest_v)
        self.set("CURR:PROT:STAT", "ON")
        if self._has_undervoltage_trip:
            self.set("VOLT:PROT:LOW", lowest_v)
            self.set("VOLT:PROT:LOW:STAT", "ON" if lowest_v else "OFF")
        # Clearing restores the programmed state, which is why the output was switched off first.
        self.link.write("OUTP:PROT:CLE")
        self.require_no_error()
        self.require_no_alarm(self.ask("STAT:QUES1:COND?"), _ALARMS)
        self._ceiling_v = highest_v

    @property
    def _has_undervoltage_trip(self) -> bool:
        return self.model.startswith(("RP793", "RP794"))

    def drive(self, current_a: float, limit_v: float) -> None:
        """VOLT:LIM is a ceiling on discharge too: a cut-off voltage there would short the battery into the unit."""
        if self._ceiling_v is None:
            raise BenchFault("The cycler's trips are not set.")
        self.set("VOLT:LIM", self._ceiling_v if current_a < 0 else limit_v)
        self.set("CURR", current_a)
        self.set("OUTP", "ON")
        self._wanted_a = current_a

    def switch_off(self) -> None:
        self.set("OUTP", "OFF")
        self._wanted_a = 0.0

    def release(self) -> None:
        self.set("OUTP:PROT:WDOG", "OFF")

    def measure(self) -> tuple[float, float]:
        voltage_v, current_a = self.ask("MEAS:VOLT?"), self.ask("MEAS:CURR?")
        if self._ceiling_v is not None:
            # A trip leaves OUTP? at 1, so only the status reveals it.
            self.require_no_alarm(self.ask("STAT:QUES1:COND?"), _ALARMS)
            if self._has_undervoltage_trip and self._wanted_a < 0 and current_a > self._wanted_a / 2:
                self.require_no_alarm(self.ask("STAT:QUES2:COND?"), _ALARMS_2)
        self.require_still_on(self._wanted_a, current_a)
        return voltage_v, current_a


class KeysightRp7900Sds(KeysightRp7900):
    """With the SD1000A disconnect unit, whose relays open the power and the sense leads while the output is off."""

    reads_while_off = False
    rest_needs_range = True
    isolates = True
    _test_v: float | None = None

    def require_range(self, voltage_v: float, current_a: float) -> None:
        super().require_range(voltage_v, current_a)
        self._test_v = voltage_v

    def arm(self, highest_v: float, highest_a: float, lowest_v: float = 0.0) -> None:
        super().arm(highest_v, highest_a, lowest_v)
        self.rest()

    def rest(self) -> None:
        """On at 0 A. The ceiling is the overvoltage trip, so a battery above it trips the unit and is not drained."""
        if self._ceiling_v is None:
            if self._test_v is None:
                raise BenchFault(DriverRefusal.RANGE_UNKNOWN())
            super().arm(_RESTING_HEADROOM * self._test_v, 0.0)
        assert self._ceiling_v is not None
        self.set("CURR", 0)
        self.drive(0.0, self._ceiling_v)
