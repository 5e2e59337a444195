"""What the cycler twins share: a battery, a clock, trips and a watchdog."""

import math
import random
import time
from abc import ABC, abstractmethod
from typing import ClassVar

from instruments.drivers.base import Ratings
from instruments.virtual.battery import SimulatedBattery
from instruments.virtual.flaws import COMMON, Flaws
from instruments.virtual.scpi import Twin, number_within

_LONGEST_STEP_S = 5.0
_LONGEST_IDLE_STEP_S = 3600.0
_RAMP_STEPS = 3
# Far below the time that a driver waits for a reply.
_LONGEST_PAUSE_S = 0.25


class CyclerTwin(Twin, ABC):
    """In lock step its battery's clock moves only on SIM:WAIT, SIM:UNTIL and by the time that replies take, so a test
    runs as fast as the host allows and repeats exactly. With `real_time` it follows the wall clock.
    The watchdog always does.
    """

    rated: ClassVar[Ratings]
    typical_flaws: ClassVar[Flaws] = COMMON

    def __init__(
        self, battery: SimulatedBattery, *, serial: str = "VIRTUAL", real_time: bool = False, flaws: Flaws | None = None
    ) -> None:
        super().__init__()
        self.battery, self.serial, self.real_time = battery, serial, real_time
        self.alarms, self.clock_s = 0, 0.0
        self._heard_at = self._caught_up_at = time.monotonic()
        # In lock step: at most this many of its seconds pass in a real one, so that a person can watch.
        self.pace = math.inf
        self._paced_at, self._paced_clock_s = time.monotonic(), 0.0
        self.flaws = flaws or self.typical_flaws
        # On the wall clock nothing repeats anyway, and twins with one seed would all answer at the same moment.
        self.rng = random.Random(None if real_time else 0)
        self._ramp_from_a, self._ramp_began_s = 0.0, -math.inf
        self._power_on()
        if self.flaws.leftovers:
            self._set_leftover_trips()

    @abstractmethod
    def _power_on(self) -> None:
        """Set the identity and the levels."""

    @abstractmethod
    def _regulated_a(self) -> float:
        """The current while the output conducts."""

    def _set_leftover_trips(self) -> None:
        """Sets the trips that a former user of the unit left enabled."""

    def _trip(self, voltage_v: float, current_a: float) -> None:
        """Raise the alarms that these values call for."""

    def _watchdog_s(self) -> float:
        return math.inf

    def _expire(self) -> None:
        """Does what the unit does when its watchdog runs out."""

    def _conducts(self) -> bool:
        return self.words["OUTP"] == "ON" and not self.alarms

    def _off_a(self) -> float:
        return 0.0

    def terminals(self) -> tuple[float, float]:
        """The true voltage and current."""
        current_a = self._ramped_a() if self._conducts() else self._off_a()
        return self.battery.voltage_at(current_a), current_a

    def _ramp_left_s(self) -> float:
        return max(self._ramp_began_s + self.flaws.ramp_s - self.clock_s, 0)

    def _ramped_a(self) -> float:
        target_a, left_s = self._regulated_a(), self._ramp_left_s()
        return target_a + (self._ramp_from_a - target_a) * left_s / self.flaws.ramp_s if left_s else target_a

    def reading(self) -> tuple[float, float]:
        """The voltage and current as the unit measures them."""
        (voltage_v, current_a), flaws = self.terminals(), self.flaws
        return (
            voltage_v + self.rng.gauss(flaws.voltage_offset_v, flaws.voltage_noise_v),
            flaws.current_gain * current_a + self.rng.gauss(flaws.current_offset_a, flaws.current_noise_a),
        )

    def wait_for_reply(self) -> None:
        """Let the time pass that an instrument on this battery takes to answer."""
        if not (seconds := self.rng.uniform(*self.flaws.latency_s)):
            return
        if self.real_time:
            time.sleep(seconds)
        else:
            with self.lock:
                self._advance(seconds)

    @property
    def live(self) -> bool:
        """Whether the battery is connected to a source or a load, as seen without talking to the unit."""
        with self.lock:
            self.catch_up()
            return self._conducts() or bool(self._off_a())

    def _advance(self, seconds: float) -> None:
        while seconds > 0:
            voltage_v, current_a = self.terminals()
            self._trip(voltage_v, current_a)
            step_s = min(seconds, _LONGEST_STEP_S if current_a else _LONGEST_IDLE_STEP_S)
            if self._ramp_left_s():
                step_s = min(step_s, self.flaws.ramp_s / _RAMP_STEPS)
            self.battery.carry(0.0 if self.alarms else current_a, step_s)
            self.clock_s += step_s
            seconds -= step_s

    def catch_up(self) -> None:
        """Brings the watchdog, and with `real_time` the battery, up to the wall clock."""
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

    def _keep_pace(self) -> None:
        early_s = self._paced_at + (self.clock_s - self._paced_clock_s) / self.pace - time.monotonic()
        if early_s > 0:
            time.sleep(min(early_s, _LONGEST_PAUSE_S))
        self._paced_at, self._paced_clock_s = time.monotonic(), self.clock_s

    def _query(self, name: str) -> str:
        return f"{self.clock_s:.3f}" if name == "SIM:TIME" else super()._query(name)

    def _command(self, text: str) -> None:
        name, _, value = text.partition(" ")
        if name in ("SIM:WAIT", "SIM:UNTIL"):
            self._advance(max(number_within(value, 0, 1e10) - (self.clock_s if name == "SIM:UNTIL" else 0), 0))
            self._keep_pace()
            return
        before_a, aimed_a = self.terminals()[1], self._regulated_a() * self._conducts()
        super()._command(text)
        if (target_a := self._regulated_a() * self._conducts()) != aimed_a:
            # A current rises along a ramp, and falls at once.
            self._ramp_from_a = before_a if before_a * target_a > 0 else 0.0
            self._ramp_began_s = self.clock_s if abs(target_a) > abs(self._ramp_from_a) else -math.inf
