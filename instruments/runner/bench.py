"""A channel's instruments, as the runner sees them."""

import statistics
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

from instruments.drivers.base import WATCHDOG_S, Meter
from instruments.drivers.registry import logger_driver
from instruments.procedures.plan import Plan
from instruments.runner import guards
from instruments.runner.journal import Sample
from instruments.runner.sharing import SharedLogger, turn_at
from instruments.runner.stops import BenchFault, LinkFault
from instruments.runner.wiring import MOST_TRIES, RETRY_PAUSE_S, Wiring
from instruments.runner.wording import BenchProblem

REAL_PERIOD_S, VIRTUAL_PERIOD_S = 1.0, 30.0
TRIP_MARGIN_V_PER_CELL = 0.1
TRIP_CURRENT_FACTOR = 1.08
# The watchdog's time, and a last try that began within it.
_LONGEST_UNWATCHED_S = WATCHDOG_S + 3.0
# However short the pulses, the logger is read this often.
_LONGEST_UNSCANNED_S = 5.0
Result = TypeVar("Result")


class VisaBench:
    """An exchange that fails is tried again over a new connection, and a reading that jumps is taken again."""

    def __init__(self, wiring: Wiring, plan: Plan, note_life: Callable[[], None] = lambda: None) -> None:
        """`note_life` is called during the work that takes long and yields no sample."""
        self._wiring, self._plan, self._note_life = wiring, plan, note_life
        # What still flowed when the run ended, for a cycler that cannot be read once it is off.
        self.stuck_a = 0.0
        self.said_off = False
        self.period_s = VIRTUAL_PERIOD_S if wiring.lock_step else REAL_PERIOD_S
        self.has_meter, self.retries = bool(wiring.meter), 0
        self._started, self._virtual_s, self.epoch_s = time.monotonic(), 0.0, time.time()
        self._previous: Sample | None = None
        self._scanned: Sample | None = None
        self._cycler_failed = self._driving = self._after_edge = self._detached = False
        self._reads_s: deque[float] = deque(maxlen=5)
        self._scans_s: deque[float] = deque(maxlen=5)
        self._taps = wiring.taps_for(plan.limits.spec.series)
        with ExitStack() as opened:
            self._logger = None
            if wiring.temperature_input:
                using = SharedLogger.using(wiring.logger, wiring.logger_driver, wiring.logger_serial)
                self._logger = opened.enter_context(using)
            self._cycler = opened.enter_context(closing(self._with_retries(wiring.connect_cycler)))
            self._check_instruments()
            self._opened = opened.pop_all()
        self.floor_margin_v = self._cycler.floor_margin_v
        self.identities = {"cycler": self._cycler.identity}

    def _check_instruments(self) -> None:
        wiring, cycler, logger, high_v = self._wiring, self._cycler, self._logger, self._plan.limits.high_v
        if wiring.virtual and not cycler.virtual:
            raise BenchFault(BenchProblem.NOT_A_TWIN(address=str(wiring.cycler)))
        if wiring.lock_step:
            self.epoch_s = self._on_cycler(lambda: cycler.ask("SIM:TIME?"))
        # Before resting, for which a source meter switches on.
        self._on_cycler(lambda: cycler.require_range(high_v, self._plan.peak_a))
        if logger and self._taps:
            self._with_retries(lambda: logger.require_taps(self._taps, high_v))
        self._on_cycler(cycler.rest)
        self.precision = self._on_cycler(cycler.readout)
        if logger:
            kind = logger_driver(wiring.logger_driver)
            self.precision = replace(
                self.precision,
                cell_step_v=kind.cell_step_v,
                temperature_step_c=kind.temperature_step_c,
                cell_lag_s=kind.cell_lag_s,
            )

    @property
    def simulated(self) -> bool:
        return self._cycler.virtual or bool(self._logger and self._logger.virtual)

    @property
    def read_s(self) -> float:
        """How long the cycler takes to give a reading."""
        return statistics.median_low(self._reads_s or [self._cycler.sample_s])

    @property
    def scan_s(self) -> float:
        """How long the logger takes, with the wait for other channels."""
        return statistics.median_low(self._scans_s or [0.0])

    @property
    def meter_sees_cycler(self) -> bool:
        """Whether the cycler's output capacitors lie across the battery while AC-IR is read. A twin has none."""
        return not (self._detached or self._wiring.cycler_isolated or self._cycler.isolates or self._cycler.virtual)

    def _with_retries(self, exchange: Callable[[], Result], *, lengthy: bool = False) -> Result:
        """Repeats the exchange after a LinkFault, for as long as the cycler's watchdog takes to run out.

        A `lengthy` exchange may outlast that time by itself, so its first failures each start the time anew.
        """
        tries, deadline = 0, time.monotonic() + self._wiring.patience_s
        while True:
            try:
                return exchange()
            except LinkFault:
                tries += 1
                if lengthy and tries <= MOST_TRIES:
                    deadline = time.monotonic() + self._wiring.patience_s
                if time.monotonic() > deadline and (tries >= MOST_TRIES or not self._wiring.lock_step):
                    raise
                self.retries += 1
                if tries > 1 and not self._wiring.lock_step:
                    time.sleep(RETRY_PAUSE_S)

    def _reconnecting(self, exchange: Callable[[], Result]) -> Result:
        if self._cycler_failed:
            self._cycler.reconnect()
        self._cycler_failed = True
        result = exchange()
        self._cycler_failed = False
        return result

    def _on_cycler(self, exchange: Callable[[], Result]) -> Result:
        return self._with_retries(lambda: self._reconnecting(exchange))

    def now_s(self) -> float:
        return self._virtual_s if self._wiring.lock_step else time.monotonic() - self._started

    def _sync_clock(self) -> float:
        """The time after an exchange, which moves a twin's own clock too."""
        if self._wiring.lock_step:
            twin_s = self._on_cycler(lambda: self._cycler.ask("SIM:TIME?")) - self.epoch_s
            # Its clock shows milliseconds.
            self._virtual_s = twin_s if twin_s > self._virtual_s + 0.002 else self._virtual_s
        return self.now_s()

    def wait_until(self, time_s: float) -> None:
        if self._wiring.lock_step:
            self._virtual_s = max(self._virtual_s, time_s)
        else:
            time.sleep(max(time_s - self.now_s(), 0))

    def shelve(self, seconds: float) -> float:
        """How long the battery must really wait, which in lock step is no time at all."""
        if not self._wiring.lock_step:
            return seconds
        self._virtual_s += seconds
        self._on_cycler(self._measure)
        return 0

    def _measure(self) -> Sample:
        """The cycler's reading, with the time at which it was asked for."""
        if self._wiring.lock_step:
            self._cycler.link.write(f"SIM:UNTIL {self.epoch_s + self._virtual_s:.3f}")
        asked_s, (voltage_v, current_a) = self.now_s(), self._cycler.measure()
        return Sample(asked_s, current_a, voltage_v)

    def _read_once(self, *, scan: bool) -> Sample:
        """Tried again as a whole, so that the cycler is watched, and its watchdog fed, while the logger is away."""
        asked = self._reconnecting(self._measure)
        answered_s, logger, sensor = self._sync_clock(), self._logger, self._wiring.temperature_input
        self._reads_s.append(answered_s - asked.time_s)
        sample = replace(asked, time_s=(asked.time_s + answered_s) / 2)
        if not (logger and sensor):
            return sample
        if not scan and self._scanned and answered_s - self._scanned.time_s < _LONGEST_UNSCANNED_S:
            return replace(sample, temperature_c=self._scanned.temperature_c)
        self._scanned = Sample(sample.time_s, sample.current_a, sample.voltage_v, *logger.scan(sensor, self._taps))
        self._scans_s.append(self._sync_clock() - answered_s)
        self.identities["logger"] = logger.identity
        return self._scanned

    def sample(self, *, scan: bool = True) -> Sample:
        """A sample, read again if it jumps: a garbled reply that is a number must not end a step or fail a battery.

        Without `scan` the logger is left out, and the sample has the last temperature and no cell voltages.
        """
        read = partial(self._read_once, scan=scan)
        for _ in range(MOST_TRIES):
            before, retries = self._previous, self.retries
            sample = self._previous = self._with_retries(read)
            unwatched_s = (
                sample.time_s - before.time_s if before and self._driving and not self._wiring.lock_step else 0
            )
            if unwatched_s > (_LONGEST_UNWATCHED_S if self.retries > retries else WATCHDOG_S) and not self._after_edge:
                raise BenchFault(BenchProblem.STALLED(seconds=unwatched_s))
            expected, self._after_edge = self._after_edge and self._within_limits(before, sample), False
            if expected or (before and not guards.jumps(before, sample, self._plan.limits, self.precision)):
                break
            only_temperature = before and not guards.jumps(
                replace(before, temperature_c=sample.temperature_c), sample, self._plan.limits, self.precision
            )
            read = (
                partial(self._reread_temperature, sample) if only_temperature else partial(self._read_once, scan=scan)
            )
        self._check_coldest_sensor(sample)
        return self._by_meter_if_detached(sample)

    def _check_coldest_sensor(self, sample: Sample) -> None:
        """Raises if a pack's coldest sensor is too cold, unless its hottest is too hot, which the guards report."""
        limits, coldest_c = self._plan.limits, self._logger.coldest_c if self._logger else None
        if coldest_c is None or (sample.temperature_c or 0) > limits.max_temperature_c:
            return
        if coldest_c < limits.min_temperature_c:
            raise BenchFault(BenchProblem.TOO_COLD(temperature_c=coldest_c, least_c=limits.min_temperature_c))

    def _reread_temperature(self, sample: Sample) -> Sample:
        """Reads only the logger again, since reading the cycler too would keep a hot battery under current longer."""
        logger, sensor = self._logger, self._wiring.temperature_input
        if not (logger and sensor) or self.now_s() - sample.time_s > REAL_PERIOD_S:
            return self._read_once(scan=True)
        self._scanned = replace(sample, temperature_c=logger.scan(sensor, self._taps)[0])
        return self._scanned

    def _within_limits(self, before: Sample | None, sample: Sample) -> bool:
        """Whether it reaches no limit, so that it need not be confirmed by a second reading."""
        spec = self._plan.limits.spec
        inside = all(spec.v_min < volts < spec.v_max for volts in (sample.voltage_v / spec.series, *sample.cells_v))
        warmed_k = abs((sample.temperature_c or 0) - ((before and before.temperature_c) or 0))
        return inside and abs(sample.current_a) <= TRIP_CURRENT_FACTOR * self._plan.peak_a and warmed_k <= guards.JUMP_K

    def _by_meter_if_detached(self, sample: Sample) -> Sample:
        """Takes the meter's voltage if the power leads are off, as they may be in a procedure without current."""
        open_circuit_v = guards.CONNECTED_V * self._plan.limits.spec.series
        self._detached = self.has_meter and not self._plan.peak_a and abs(sample.voltage_v) < open_circuit_v
        return replace(sample, voltage_v=self.read_meter()[1]) if self._detached else sample

    def regulates_voltage(self) -> bool:
        """Whether the cycler reports constant-voltage mode. It is asked twice, since the answer ends a charge."""
        return all(self._on_cycler(self._cycler.regulates_voltage) for _ in range(2))

    def arm(self) -> None:
        limits, peak_a = self._plan.limits, self._plan.peak_a
        if not (self._cycler.has_watchdog or self._wiring.allow_without_watchdog):
            raise BenchFault(BenchProblem.NO_WATCHDOG())
        highest_v = limits.high_v + TRIP_MARGIN_V_PER_CELL * limits.spec.series
        lowest_v = max(limits.low_v - (guards.UNDERVOLTAGE_V + TRIP_MARGIN_V_PER_CELL) * limits.spec.series, 0)

        def set_trips() -> None:
            self._note_life()
            self._cycler.arm(highest_v, TRIP_CURRENT_FACTOR * peak_a, lowest_v)

        self._with_retries(lambda: self._reconnecting(set_trips), lengthy=True)

    def drive(self, current_a: float, limit_v: float) -> None:
        self._on_cycler(lambda: self._cycler.drive(current_a, limit_v))
        self._sync_clock()
        self._driving = self._after_edge = True

    def rest(self) -> None:
        self._on_cycler(self._cycler.rest)
        self._sync_clock()
        self._driving, self._after_edge = False, self._driving

    def _on_meter(self, exchange: Callable[[Meter], Result]) -> Result:
        def connected() -> Result:
            with turn_at(self._wiring.meter), closing(self._wiring.connect_meter()) as meter:
                if self._plan.limits.high_v > meter.highest_v:
                    raise BenchFault(BenchProblem.METER_TOO_WEAK(highest_v=meter.highest_v))
                self.identities["meter"] = meter.identity
                return exchange(meter)

        return self._with_retries(connected)

    def check_meter(self) -> None:
        self._on_meter(lambda meter: None)

    def read_meter(self) -> tuple[float, float]:
        """A cycler that has a relay is taken off the battery meanwhile."""
        if self._cycler.isolates:
            self._on_cycler(self._cycler.switch_off)
        reading = self._on_meter(lambda meter: meter.read())
        if self._cycler.isolates:
            self.rest()
        return reading

    def close(self) -> None:
        with self._opened, suppress(BenchFault):
            try:
                self.stuck_a = self._cycler.stuck_current_a(self._wiring.highest_a)
            finally:
                self._cycler.switch_off()
                self.said_off = True
