"""A channel's instruments, as the runner sees them."""

import threading
import time
from collections import defaultdict
from contextlib import closing, suppress
from dataclasses import dataclass

from instruments.drivers.ea_psb import EaPsb
from instruments.drivers.hioki import HiokiBt356x
from instruments.drivers.keysight_daq import KeysightDaq
from instruments.procedures.plan import Plan
from instruments.runner.journal import Sample
from instruments.runner.stops import BenchFault

REAL_PERIOD_S, VIRTUAL_PERIOD_S = 1.0, 30.0
TRIP_MARGIN_V_PER_CELL = 0.1
TRIP_CURRENT_FACTOR = 1.02
# Channels of one station may share a meter.
_meter_locks: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)


@dataclass(frozen=True)
class Wiring:
    """VISA addresses and logger inputs."""

    cycler: str
    cycler_serial: str
    meter: str
    logger: str
    temperature_input: int | None
    tap_inputs: tuple[int, ...]
    virtual: bool

    def connect_cycler(self) -> EaPsb:
        return EaPsb(self.cycler, self.cycler_serial, paced=not self.virtual)


def confirm_off(wiring: Wiring) -> bool:
    """Switch the output off over a fresh connection, since the run's own may be what failed."""
    for _ in range(3):
        with suppress(BenchFault):
            cycler = wiring.connect_cycler()
            with closing(cycler.link):
                cycler.switch_off()
            return True
        time.sleep(0.3)
    return False


class VisaBench:
    def __init__(self, wiring: Wiring, plan: Plan) -> None:
        self._wiring, self._plan = wiring, plan
        self.period_s = VIRTUAL_PERIOD_S if wiring.virtual else REAL_PERIOD_S
        self._started, self._virtual_s = time.monotonic(), 0.0
        self._logger, self.has_meter = None, bool(wiring.meter)
        if wiring.temperature_input:
            taps = wiring.tap_inputs[: plan.limits.spec.series]
            self._logger = KeysightDaq(wiring.logger, wiring.temperature_input, taps)
        self._cycler = wiring.connect_cycler()

    def _now_s(self) -> float:
        return self._virtual_s if self._wiring.virtual else time.monotonic() - self._started

    def wait_until(self, time_s: float) -> None:
        seconds = max(time_s - self._now_s(), 0)
        if self._wiring.virtual:
            self._cycler.link.write(f"SIM:WAIT {seconds:.3f}")
            self._virtual_s += seconds
        else:
            time.sleep(seconds)

    def sample(self) -> Sample:
        voltage_v, current_a = self._cycler.measure()
        time_s = self._now_s()
        temperature_c, cells_v = self._logger.read() if self._logger else (None, ())
        return Sample(time_s, current_a, voltage_v, temperature_c, cells_v)

    def arm(self) -> None:
        limits = self._plan.limits
        highest_v = limits.high_v + TRIP_MARGIN_V_PER_CELL * limits.spec.series
        self._cycler.arm(highest_v, TRIP_CURRENT_FACTOR * self._plan.peak_a)

    def drive(self, current_a: float, limit_v: float) -> None:
        self._cycler.drive(current_a, limit_v)

    def rest(self) -> None:
        self._cycler.switch_off()

    def read_meter(self) -> tuple[float, float]:
        with _meter_locks[self._wiring.meter]:
            meter = HiokiBt356x(self._wiring.meter)
            with closing(meter.link):
                if self._plan.limits.high_v > meter.highest_v:
                    raise BenchFault(f"The meter takes {meter.highest_v} V at most, less than this battery can reach.")
                return meter.read()

    def close(self) -> None:
        with suppress(BenchFault):
            self._cycler.switch_off()
        self._cycler.link.close()
        if self._logger:
            self._logger.link.close()
