"""Where a channel's instruments are, and making sure that its output is off."""

import time
from contextlib import closing, suppress
from dataclasses import dataclass

from instruments.drivers.base import WATCHDOG_S, Cycler, Meter
from instruments.drivers.registry import cycler_driver, meter_driver
from instruments.runner.stops import BenchFault, LinkFault, OutputStaysOn

MOST_TRIES = 3
RETRY_PAUSE_S = 0.25
# By then a cycler that has heard nothing has switched itself off.
RETRY_WITHIN_S = float(WATCHDOG_S)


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
    # A contactor takes the cycler off the battery while its output is off.
    cycler_isolated: bool = False

    @property
    def lock_step(self) -> bool:
        """The twins' clock moves with the runner's, not with the wall."""
        return self.virtual and not self.real_time

    @property
    def patience_s(self) -> float:
        """How long an instrument that does not answer is tried. In lock step, waiting changes nothing."""
        return 0.0 if self.lock_step else RETRY_WITHIN_S

    def taps_for(self, series: int) -> tuple[int, ...]:
        """A tap for each cell, or none."""
        return self.tap_inputs[:series] if len(self.tap_inputs) >= series else ()

    def connect_cycler(self) -> Cycler:
        return cycler_driver(self.cycler_driver)(self.cycler, self.cycler_serial, paced=not self.lock_step)

    def connect_meter(self) -> Meter:
        return meter_driver(self.meter_driver)(self.meter, self.meter_serial)


def confirm_off(wiring: Wiring) -> bool:
    """Switch the output off over fresh connections, since the run's own may be what failed.

    The unit must say that it is off, and measure no current. If it gives no reading at all, saying so is enough.
    One that is away is tried for as long as its watchdog takes; after that the caller raises an alarm and calls again.
    """
    said_off, tries, deadline = False, 0, time.monotonic() + wiring.patience_s
    while True:
        tries, away = tries + 1, False
        try:
            with closing(wiring.connect_cycler()) as cycler:
                cycler.switch_off()
                said_off = True
                cycler.require_no_current(wiring.highest_a)
                with suppress(BenchFault):
                    cycler.release()
                return True
        except OutputStaysOn:
            return False
        except Exception as error:  # A plug-in may raise anything.
            away = isinstance(error, LinkFault) and not said_off
        if tries >= MOST_TRIES and not (away and time.monotonic() < deadline):
            return said_off
        time.sleep(RETRY_PAUSE_S)
