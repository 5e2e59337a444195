"""Hioki BT3561A, BT3562 and BT3563 1 kHz battery meters."""

import time

from instruments.drivers.link import Link, number
from instruments.runner.stops import BenchFault

SETTLE_S = 0.1
_HIGHEST_V = {"BT3563": 300, "BT3562A": 100, "BT3562": 60, "BT3561": 60}


class HiokiBt356x:
    def __init__(self, resource: str) -> None:
        self.link = Link(resource, termination="\r\n")
        self.identity = self.link.identify(*_HIGHEST_V)
        self.highest_v = next(volts for model, volts in _HIGHEST_V.items() if model in self.identity)

    def read(self) -> tuple[float, float]:
        """Ohms and volts. No *RST is sent, because it erases the zero-adjust."""
        self.link.write(
            "*CLS", ":SYST:HEAD OFF", ":FUNC RV", ":AUT ON", ":SAMP:RATE SLOW", ":TRIG:SOUR IMM", ":INIT:CONT OFF"
        )
        if number(self.link.query("*ESR?")):
            raise BenchFault("The meter refused its settings.")
        time.sleep(SETTLE_S)
        ohm, _, volts = self.link.query(":READ?").partition(",")
        return number(ohm), number(volts)
