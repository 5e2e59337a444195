"""EA Elektro-Automatik PSB 9000, 10000 and 20000 bidirectional supplies."""

from instruments.drivers.base import WATCHDOG_S, Cycler, Ratings
from instruments.drivers.link import last_digit, number, split_reply
from instruments.runner.precision import Precision
from instruments.runner.stops import BenchFault, LinkFault

MESSAGE_PAUSE_S = 0.01
_REMOTE, _OUTPUT_ON = 1 << 10, 1 << 11
_ALARMS = {
    1 | 16: "overvoltage",
    2 | 64: "overcurrent",
    4 | 256: "overpower",
    8: "overheating",
    32: "undervoltage",
    128: "undercurrent",
    8192: "mains failure",
    16384: "master-slave fault",
}
_SET_VALUE_STEPS = 26214
_POWER_TRIP = 1.08
# The user events that the bench does not use. Each keeps what a former user set, and can switch the output off.
_UNUSED_EVENTS = ("CONF:OVD", *(f"{side}CONF:{event}" for side in ("", "SINK:") for event in ("UCD", "OCD", "OPD")))
# The errors of the setting and of the read-out together, as shares of the rating.
_VOLTAGE_ERROR, _CURRENT_ERROR = 0.001, 0.003


class EaPsb(Cycler):
    models = ("PSB",)
    pause_s = MESSAGE_PAUSE_S
    has_watchdog = True
    cv_status_mask = 1 << 8
    _armed, _status = False, 0
    _ratings: Ratings | None = None

    def ratings(self) -> Ratings:
        self._ratings = self._ratings or Ratings(*(self.ask(f"SYST:NOM:{name}?") for name in ("VOLT", "CURR", "POW")))
        return self._ratings

    def readout(self) -> Precision:
        """Replies carry the display's digits, which differ from model to model."""
        fields, rated = self.link.query("MEAS:ARR?").split(","), self.ratings()
        if len([number(field) for field in fields]) != 3:
            raise LinkFault("The cycler's reading is garbled.")
        errors = _VOLTAGE_ERROR * rated.voltage_v, _CURRENT_ERROR * rated.current_a
        return Precision(last_digit(fields[0]), last_digit(fields[1]), *errors)

    def _set_volts(self, name: str, value: float) -> None:
        self.set(name, value, self.ratings().voltage_v / _SET_VALUE_STEPS)

    def _set_amperes(self, name: str, value: float) -> None:
        self.set(name, value, self.ratings().current_a / _SET_VALUE_STEPS)

    def arm(self, highest_v: float, highest_a: float, lowest_v: float = 0.0) -> None:
        self.switch_off()
        self.set("SYST:COMM:MON:TIM", WATCHDOG_S)
        self.set("SYST:COMM:MON:ACT", "ON")
        # Otherwise the output would survive the watchdog, or come back by itself after an alarm.
        for setting in ("POW:STAG:AFT:REM", "SYST:ALAR:ACT:OTEM", "SYST:ALAR:ACT:PFA"):
            self.set(setting, "OFF")
        self._set_volts("VOLT:PROT", highest_v)
        self._set_volts("SYST:CONF:UVD", lowest_v)
        self.set("SYST:CONF:UVD:ACT", "ALARM")
        for side in ("", "SINK:"):
            self._set_amperes(f"{side}CURR:PROT", highest_a)
            self.set(f"{side}POW:PROT", _POWER_TRIP * self.ratings().power_w)
            self.set(f"{side}POW", self.ratings().power_w)
        self.set("SYST:CONF:MODE", "UIP")  # No simulated internal resistance.
        for event in _UNUSED_EVENTS:
            self.set(f"SYST:{event}:ACT", "NONE")
        # This also acknowledges an earlier job's alarms, so it is never sent while a test runs.
        self.take_errors()
        self.require_no_alarm(self.ask("STAT:QUES:COND?"), _ALARMS)
        self._armed = True

    def drive(self, current_a: float, limit_v: float) -> None:
        """The voltage set value is the ceiling of a charge and the floor of a discharge."""
        active, idle = ("CURR", "SINK:CURR") if current_a > 0 else ("SINK:CURR", "CURR")
        self._set_amperes(idle, 0.0)
        self._set_volts("VOLT", limit_v)
        self._set_amperes(active, abs(current_a))
        self.set("OUTP", "ON")
        self._status = _REMOTE | _OUTPUT_ON

    def switch_off(self) -> None:
        self.link.write("SYST:LOCK ON")
        self.set("OUTP", "OFF")
        self._status = _REMOTE

    def release(self) -> None:
        """The watchdog's setting is stored, and would cut off the next user's software."""
        self.set("SYST:COMM:MON:ACT", "OFF")
        self.link.write("SYST:LOCK OFF")
        self._armed = False

    def measure(self) -> tuple[float, float]:
        # The 20000 series needs the colon, which the 9000 series is not known to take.
        separator = ";:" if self.model.replace(" ", "").startswith("PSB2") else ";"
        reply = self.link.query(f"STAT:QUES:COND?{separator}MEAS:ARR?")
        status, voltage_v, current_a, _ = map(number, split_reply(reply.replace(";", ","), 4, self.role))
        if self._armed and status != self._status:
            self.require_no_alarm(status, _ALARMS)
            if not int(status) & _REMOTE:
                raise BenchFault("The cycler left remote control: its watchdog expired, or its panel was used.")
            raise BenchFault(f"The cycler's output changed by itself (status {status:.0f}).")
        return voltage_v, current_a
