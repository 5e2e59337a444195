"""Hioki BT3561A, BT3562 and BT3563 1 kHz battery meters."""

import time
from contextlib import suppress

from instruments.drivers.base import Meter
from instruments.drivers.link import raw_number, split_reply
from instruments.runner.stops import BenchFault, LinkFault

SETTLE_S = 0.1
_OVER_RANGE, _FAULT = 1e9, 1e10
# A slow reading may be averaged, and may change range first.
_READ_MS, _ZERO_ADJUST_MS = 3500, 15_000
# What shorted probes may still read after a zero-adjust.
_ZERO_OHM = 20e-6


def _field(text: str, quantity: str) -> float:
    value = raw_number(text)
    if value >= _FAULT:
        raise BenchFault(f"The meter cannot measure the {quantity}: a probe is open.")
    if abs(value) >= _OVER_RANGE:
        raise BenchFault(f"The {quantity} is over the meter's range.")
    return value


class HiokiBt356x(Meter):
    """No *RST is sent, because it erases the zero-adjust."""

    input_limits_v = {"BT3563": 300, "BT3562A": 100, "BT3562": 60, "BT3561": 60}
    models = tuple(input_limits_v)
    termination = "\r\n"
    _in_remote = False

    def release(self) -> None:
        self.link.write(":INIT:CONT ON", ":SYST:LOC")

    def close(self) -> None:
        """Returns the meter to local control, since it is read by hand between jobs."""
        if self._in_remote:
            self._in_remote = False
            with suppress(LinkFault):
                self.release()
        super().close()

    def _set_up(self) -> None:
        self._in_remote = True
        self.link.write(
            "*CLS", ":SYST:HEAD OFF", ":FUNC RV", ":AUT ON", ":SAMP:RATE SLOW", ":TRIG:SOUR IMM", ":INIT:CONT OFF"
        )
        if status := self.ask("*ESR?"):
            raise BenchFault(f"The meter refused its settings (status {status:.0f}). Switch its comparator off.")
        time.sleep(SETTLE_S)

    def read(self) -> tuple[float, float]:
        self._set_up()
        resistance, voltage = split_reply(self.link.query_slowly(":READ?", _READ_MS), 2, self.role)
        return _field(resistance, "resistance"), _field(voltage, "voltage")

    def zero_adjust(self) -> None:
        """The meaning of the meter's answer is unconfirmed, so readings before and after decide."""
        if abs(self.read()[1]) > 0.1:
            raise BenchFault("The probes are on a battery. Short them for the zero-adjust.")
        answer = self.link.query_slowly(":ADJ?", _ZERO_ADJUST_MS)
        if abs(left_ohm := self.read()[0]) > _ZERO_OHM:
            raise BenchFault(f"The zero-adjust failed (answer {answer}): the probes read {1000 * left_ohm:.3f} mΩ.")
