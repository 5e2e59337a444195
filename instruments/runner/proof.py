"""Checking instruments outside a job."""

from contextlib import closing

from instruments.drivers.base import Cycler
from instruments.runner.stops import BenchFault
from instruments.runner.wiring import Wiring
from instruments.runner.wording import BenchProblem

_HEADROOM_V = 0.5
_TRIP_A = 1.0


def _switch_on_idle(cycler: Cycler) -> None:
    cycler.rest()
    voltage_v = cycler.measure()[0]
    if voltage_v < -_HEADROOM_V:
        raise BenchFault(BenchProblem.REVERSED(voltage_v=voltage_v))
    limit_v = max(voltage_v, 0) + _HEADROOM_V
    cycler.arm(limit_v + _HEADROOM_V, _TRIP_A)
    cycler.drive(0.0, limit_v)
    cycler.measure()


def prove_off(wiring: Wiring) -> str:
    """Set the trips, switch on at 0 A and off again, reading each back. Returns the cycler's identity."""
    with closing(wiring.connect_cycler()) as cycler:
        try:
            if not cycler.rest_needs_range:
                _switch_on_idle(cycler)
        finally:
            cycler.switch_off()
        cycler.require_no_current(wiring.highest_a)
        cycler.release()
        return cycler.identity
