"""A channel's instruments, as the runner sees them."""

import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from typing import TypeVar

from instruments.drivers.base import WATCHDOG_S, Cycler, Meter
from instruments.drivers.registry import cycler_driver, meter_driver
from instruments.procedures.plan import Plan
from instruments.runner import guards
from instruments.runner.journal import Sample
from instruments.runner.sharing import SharedLogger, turn_at
from instruments.runner.stops import BenchFault, LinkFault, OutputStaysOn

REAL_PERIOD_S, VIRTUAL_PERIOD_S = 1.0, 30.0
TRIP_MARGIN_V_PER_CELL = 0.1
TRIP_CURRENT_FACTOR = 1.08
# No new try starts later than this, so that a sample that succeeds leaves a gap of under 5 s.
RETRY_WITHIN_S = 2.5
MOST_TRIES = 3
Result = TypeVar("Result")


@dataclass(frozen=True)
class Wiring:
    """VISA addresses, drivers and logger inputs."""

    cycler: str
    cycler_serial: str
    meter: str
    logger: str
    temperature_input: int | None
    tap_inputs: tuple[int, ...]
    virtual: bool
    real_time: bool = False
    cycler_driver: str = "ea-psb"
    meter_driver: str = "hioki-bt356x"
    logger_driver: str = "keysight-daq"
    meter_serial: str = ""
    logger_serial: str = ""
    allow_without_watchdog: bool = False
    # The channel's highest current, by which a reading counts as none.
    highest_a: float = 10.0

    @property
    def lock_step(self) -> bool:
        """The twins' clock moves with the runner's, not with the wall."""
        return self.virtual and not self.real_time

    def taps_for(self, series: int) -> tuple[int, ...]:
        """A tap for each cell, or none."""
        return self.tap_inputs[:series] if len(self.tap_inputs) >= series else ()

    def connect_cycler(self) -> Cycler:
        return cycler_driver(self.cycler_driver)(self.cycler, self.cycler_serial, paced=not self.lock_step)

    def connect_meter(self) -> Meter:
        return meter_driver(self.meter_driver)(self.meter, self.meter_serial)


def confirm_off(wiring: Wiring) -> bool:
    """Switch the output off over a fresh connection, since the run's own may be what failed.

    The unit must say that it is off, and measure no current. If it gives no reading at all, its word stands.
    """
    said_off = False
    for _ in range(MOST_TRIES):
        try:
            with closing(wiring.connect_cycler()) as cycler:
                cycler.switch_off()
                said_off = True
                cycler.require_no_current(wiring.highest_a)
                return True
        except OutputStaysOn:
            return False
        except Exception:  # A plug-in may raise anything.
            time.sleep(0.3)
    return said_off


class VisaBench:
    """An exchange that fails is tried again over a new connection, and a reading that jumps is taken again."""

    def __init__(self, wiring: Wiring, plan: Plan) -> None:
        self._wiring, self._plan = wiring, plan
        self.period_s = VIRTUAL_PERIOD_S if wiring.lock_step else REAL_PERIOD_S
        self.has_meter, self.retries = bool(wiring.meter), 0
        self._started, self._virtual_s, self.epoch_s = time.monotonic(), 0.0, time.time()
        self._previous: Sample | None = None
        self._cycler_failed = self._driving = False
        self._taps = wiring.taps_for(plan.limits.spec.series)
        with ExitStack() as opened:
            self._logger = None
            if wiring.temperature_input:
                using = SharedLogger.using(wiring.logger, wiring.logger_driver, wiring.logger_serial)
                self._logger = opened.enter_context(using)
            self._cycler = opened.enter_context(closing(self._persistently(wiring.connect_cycler)))
            if wiring.virtual and not self._cycler.virtual:
                raise BenchFault(f"The station is marked simulated, but {wiring.cycler} is a real instrument.")
            if wiring.lock_step:
                self.epoch_s = self._on_cycler(lambda: self._cycler.ask("SIM:TIME?"))
            # Before resting, for which a source meter switches on.
            self._on_cycler(lambda: self._cycler.require_range(plan.limits.high_v, plan.peak_a))
            self._on_cycler(self._cycler.rest)
            self._opened = opened.pop_all()
        self.floor_margin_v = self._cycler.floor_margin_v
        self.identities = {"cycler": self._cycler.identity}

    @property
    def simulated(self) -> bool:
        return self._cycler.virtual or bool(self._logger and self._logger.virtual)

    def _persistently(self, exchange: Callable[[], Result]) -> Result:
        began = time.monotonic()
        for _ in range(MOST_TRIES - 1):
            try:
                return exchange()
            except LinkFault:
                if time.monotonic() - began > RETRY_WITHIN_S:
                    raise
                self.retries += 1
        return exchange()

    def _on_cycler(self, exchange: Callable[[], Result]) -> Result:
        def connected() -> Result:
            if self._cycler_failed:
                self._cycler.reconnect()
            self._cycler_failed = True
            result = exchange()
            self._cycler_failed = False
            return result

        return self._persistently(connected)

    def _now_s(self) -> float:
        return self._virtual_s if self._wiring.lock_step else time.monotonic() - self._started

    def wait_until(self, time_s: float) -> None:
        if self._wiring.lock_step:
            self._virtual_s = max(self._virtual_s, time_s)
        else:
            time.sleep(max(time_s - self._now_s(), 0))

    def shelve(self, seconds: float) -> float:
        """How long the battery must really wait, which in lock step is no time at all."""
        if not self._wiring.lock_step:
            return seconds
        self._virtual_s += seconds
        self._on_cycler(self._measure)
        return 0

    def _measure(self) -> tuple[float, float]:
        if self._wiring.lock_step:
            self._cycler.link.write(f"SIM:UNTIL {self.epoch_s + self._virtual_s:.3f}")
        return self._cycler.measure()

    def _read_once(self) -> Sample:
        voltage_v, current_a = self._on_cycler(self._measure)
        time_s, logger, sensor = self._now_s(), self._logger, self._wiring.temperature_input
        if not (logger and sensor):
            return Sample(time_s, current_a, voltage_v)
        temperature_c, cells_v = self._persistently(lambda: logger.scan(sensor, self._taps))
        self.identities["logger"] = logger.identity
        return Sample(time_s, current_a, voltage_v, temperature_c, cells_v)

    def sample(self) -> Sample:
        """A garbled reply can still be a number. Only a jump that repeats may end a step or condemn a battery."""
        for _ in range(MOST_TRIES):
            before, sample = self._previous, self._read_once()
            self._previous = sample
            blind_s = sample.time_s - before.time_s if before and self._driving and not self._wiring.lock_step else 0
            if blind_s > WATCHDOG_S:
                raise BenchFault(f"The station stalled, and current flowed unwatched for up to {blind_s:.0f} s.")
            if before and not guards.jumps(before, sample, self._plan.limits):
                break
        return sample

    def arm(self) -> None:
        limits, peak_a = self._plan.limits, self._plan.peak_a
        if not (self._cycler.has_watchdog or self._wiring.allow_without_watchdog):
            raise BenchFault("The cycler has no confirmed watchdog, and no engineer has allowed it to run without.")
        highest_v = limits.high_v + TRIP_MARGIN_V_PER_CELL * limits.spec.series
        lowest_v = max(limits.low_v - (guards.UNDERVOLTAGE_V + TRIP_MARGIN_V_PER_CELL) * limits.spec.series, 0)
        self._on_cycler(lambda: self._cycler.arm(highest_v, TRIP_CURRENT_FACTOR * peak_a, lowest_v))

    def drive(self, current_a: float, limit_v: float) -> None:
        self._on_cycler(lambda: self._cycler.drive(current_a, limit_v))
        if not self._driving:
            self._driving, self._previous = True, None

    def rest(self) -> None:
        self._on_cycler(self._cycler.rest)
        self._driving = False

    def _on_meter(self, exchange: Callable[[Meter], Result]) -> Result:
        def connected() -> Result:
            with turn_at(self._wiring.meter), closing(self._wiring.connect_meter()) as meter:
                if self._plan.limits.high_v > meter.highest_v:
                    raise BenchFault(f"The meter takes {meter.highest_v} V at most, less than this battery can reach.")
                self.identities["meter"] = meter.identity
                return exchange(meter)

        return self._persistently(connected)

    def check_meter(self) -> None:
        self._on_meter(lambda meter: None)

    def read_meter(self) -> tuple[float, float]:
        return self._on_meter(lambda meter: meter.read())

    def close(self) -> None:
        with self._opened, suppress(BenchFault):
            self._cycler.switch_off()
