"""EA Elektro-Automatik PSB 9000 and 10000 bidirectional supplies."""

from instruments.drivers.link import Link, number
from instruments.runner.stops import BenchFault

WATCHDOG_S = 10
MESSAGE_PAUSE_S = 0.01
_REMOTE, _OUTPUT_ON = 1 << 10, 1 << 11


class EaPsb:
    def __init__(self, resource: str, serial: str = "", *, paced: bool = True) -> None:
        self.link = Link(resource, pause_s=MESSAGE_PAUSE_S if paced else 0)
        self.identity = self.link.identify("PSB", serial=serial)
        self._status = 0

    def _set(self, name: str, value: float | str) -> None:
        """The unit ignores a value that it does not accept, so each one is read back."""
        self.link.write(f"{name} {value}" if isinstance(value, str) else f"{name} {value:.4f}")
        reply = self.link.query(f"{name}?")
        taken = reply == value if isinstance(value, str) else abs(number(reply) - value) <= 0.03 + 0.002 * value
        if not taken:
            raise BenchFault(f"The cycler refused {name} {value}: it reads back {reply}.")

    def arm(self, highest_v: float, highest_a: float) -> None:
        self.switch_off()
        self.link.write(f"SYST:COMM:MON:TIM {WATCHDOG_S}")
        if number(self.link.query("SYST:COMM:MON:TIM?")) != WATCHDOG_S:
            raise BenchFault("The cycler did not accept its watchdog time.")
        self._set("SYST:COMM:MON:ACT", "ON")
        # Otherwise the output would survive the watchdog, or come back by itself after overheating.
        self._set("POW:STAG:AFT:REM", "OFF")
        self._set("SYST:ALAR:ACT:OTEM", "OFF")
        self._set("VOLT:PROT", highest_v)
        for side in ("", "SINK:"):
            self._set(f"{side}CURR:PROT", highest_a)
            self._set(f"{side}POW", number(self.link.query("SYST:NOM:POW?")))

    def drive(self, current_a: float, limit_v: float) -> None:
        """The voltage set value is the ceiling of a charge and the floor of a discharge."""
        active, idle = ("CURR", "SINK:CURR") if current_a > 0 else ("SINK:CURR", "CURR")
        self._set(idle, 0.0)
        self._set("VOLT", limit_v)
        self._set(active, abs(current_a))
        self._set("OUTP", "ON")
        self._status = _REMOTE | _OUTPUT_ON

    def switch_off(self) -> None:
        self.link.write("SYST:LOCK ON")
        self._set("OUTP", "OFF")
        self._status = _REMOTE

    def measure(self) -> tuple[float, float]:
        """Volts and amperes. An alarm, or an output that changed by itself, is a fault."""
        reply = self.link.query("STAT:QUES:COND?;MEAS:ARR?")
        fields = reply.replace(";", ",").split(",")
        if len(fields) != 4:
            raise BenchFault(f"The cycler's reply {reply!r} is garbled.")
        status, voltage_v, current_a, _ = map(number, fields)
        if self._status and status != self._status:
            raise BenchFault(f"The cycler tripped or left remote control (status {status:.0f}).")
        return voltage_v, current_a
