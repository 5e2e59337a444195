"""What the cycler twins share: a battery, a clock, trips and a watchdog."""

import math
import time
from abc import ABC, abstractmethod
from typing import ClassVar

from instruments.virtual.battery import SimulatedBattery
from instruments.virtual.scpi import Twin, number_within

_LONGEST_STEP_S = 5.0
_LONGEST_IDLE_STEP_S = 3600.0


class CyclerTwin(Twin, ABC):
    """In lock step its battery's clock moves only on SIM:WAIT or SIM:UNTIL, so a test runs as fast as the host allows
    and repeats exactly. With `real_time` it follows the wall clock. The watchdog always does.
    """

    # Volts, amperes and watts.
    rated: ClassVar[tuple[float, float, float]]

    def __init__(self, battery: SimulatedBattery, *, serial: str = "VIRTUAL", real_time: bool = False) -> None:
        super().__init__()
        self.battery, self.serial, self.real_time = battery, serial, real_time
        self.alarms, self.clock_s = 0, 0.0
        self._heard_at = self._caught_up_at = time.monotonic()
        self._power_on()

    @abstractmethod
    def _power_on(self) -> None:
        """Set the identity and the levels."""

    @abstractmethod
    def _regulated_a(self) -> float:
        """The current while the output conducts."""

    def _trip(self, voltage_v: float, current_a: float) -> None:
        """Raise the alarms that these values call for."""

    def _watchdog_s(self) -> float:
        return math.inf

    def _expire(self) -> None:
        """The watchdog has run out."""

    def _current_at(self, voltage_v: float) -> float:
        return (voltage_v - self.battery.source_v) / self.battery.r0_ohm

    def _conducts(self) -> bool:
        return self.words["OUTP"] == "ON" and not self.alarms

    def _off_a(self) -> float:
        return 0.0

    def terminals(self) -> tuple[float, float]:
        """The true voltage and current."""
        current_a = self._regulated_a() if self._conducts() else self._off_a()
        return self.battery.source_v + current_a * self.battery.r0_ohm, current_a

    @property
    def live(self) -> bool:
        """Whether the battery is connected to a source or a load, as seen without talking to the unit."""
        with self.lock:
            self.catch_up()
            return self._conducts() or bool(self._off_a())

    def _advance(self, seconds: float) -> None:
        self.clock_s += seconds
        while seconds > 0:
            voltage_v, current_a = self.terminals()
            self._trip(voltage_v, current_a)
            step_s = min(seconds, _LONGEST_STEP_S if current_a else _LONGEST_IDLE_STEP_S)
            self.battery.carry(0.0 if self.alarms else current_a, step_s)
            seconds -= step_s

    def catch_up(self) -> None:
        with self.lock:
            now, expiry = time.monotonic(), self._heard_at + self._watchdog_s()
            if self._caught_up_at <= expiry < now:
                self._follow_wall_clock(expiry)
                self._expire()
            self._follow_wall_clock(now)

    def _follow_wall_clock(self, until: float) -> None:
        if self.real_time:
            self._advance(until - self._caught_up_at)
        self._caught_up_at = until

    def answer(self, line: str) -> str | None:
        with self.lock:
            self.catch_up()
            self._heard_at = self._caught_up_at
            self._trip(*self.terminals())
            return super().answer(line)

    def _query(self, name: str) -> str:
        return f"{self.clock_s:.3f}" if name == "SIM:TIME" else super()._query(name)

    def _command(self, text: str) -> None:
        name, _, value = text.partition(" ")
        if name in ("SIM:WAIT", "SIM:UNTIL"):
            self._advance(max(number_within(value, 0, 1e10) - (self.clock_s if name == "SIM:UNTIL" else 0), 0))
        else:
            super()._command(text)
