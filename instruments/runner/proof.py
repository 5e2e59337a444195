"""Checking instruments outside a job."""

from contextlib import closing

from instruments.runner.bench import Wiring
from instruments.runner.stops import BenchFault

_HEADROOM_V = 0.5
_TRIP_A = 1.0
# Of the channel's highest current.
_NO_CURRENT_SHARE = 0.005


def prove_off(wiring: Wiring, highest_a: float) -> str:
    """Set the trips, switch on at 0 A and off again, reading each back. Returns the cycler's identity."""
    with closing(wiring.connect_cycler()) as cycler:
        try:
            cycler.rest()
            voltage_v = cycler.measure()[0]
            if voltage_v < -_HEADROOM_V:
                raise BenchFault(f"The terminals read {voltage_v:.3f} V: the polarity is reversed.")
            limit_v = max(voltage_v, 0) + _HEADROOM_V
            cycler.arm(limit_v + _HEADROOM_V, _TRIP_A)
            cycler.drive(0.0, limit_v)
            cycler.measure()
        finally:
            cycler.switch_off()
        if abs(current_a := cycler.measure()[1]) > _NO_CURRENT_SHARE * highest_a:
            raise OutputStaysOn(f"The cycler says that it is off, but {current_a:g} A flow.")
        return cycler.identity


class OutputStaysOn(BenchFault):
    """Current flows although the cycler reports its output off."""
