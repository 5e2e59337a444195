"""`station check`: is each configured instrument the one on record, and does each output switch off?"""

from contextlib import closing
from dataclasses import dataclass

from grading.services import audit
from instruments.drivers.registry import cycler_driver, logger_driver, meter_driver
from instruments.models import Channel, Instrument, Station
from instruments.models.jobs import ON_CHANNEL
from instruments.runner.bench import Wiring, confirm_off
from instruments.runner.proof import prove_off
from instruments.runner.stops import BenchFault, OutputStaysOn
from instruments.services.channels import lock_channel
from instruments.services.conclusion import NOT_OFF
from instruments.services.execution import wiring_of


@dataclass(frozen=True)
class Checked:
    station: str
    instrument: str
    role: str
    # None if it was in use, and so left alone.
    passed: bool | None
    identity: str | None
    detail: str


def _check_cycler(cycler: Instrument, channel: Channel | None) -> tuple[str, str]:
    spare = Wiring(cycler.resource, cycler.serial, "", "", None, (), False, cycler_driver=cycler.driver)
    wiring = wiring_of(channel) if channel else spare
    try:
        identity = prove_off(wiring)
    except BenchFault as fault:
        if channel and (isinstance(fault, OutputStaysOn) or not confirm_off(wiring)):
            lock_channel(channel, NOT_OFF)
            raise BenchFault(f"{fault} {channel} is now locked.") from fault
        raise
    unguarded = "" if cycler_driver(cycler.driver).has_watchdog else " It has no confirmed watchdog."
    return identity, f"Its output went on at 0 A and off again.{unguarded}"


def _check_meter(instrument: Instrument, *, zero_adjust: bool) -> tuple[str, str]:
    driver = meter_driver(instrument.driver)
    with closing(driver(instrument.resource, instrument.serial)) as meter:
        if meter.highest_v < (assumed_v := driver.highest_v_of(instrument.model)):
            raise BenchFault(f"It takes {meter.highest_v:g} V, not the {assumed_v:g} V of the model on record.")
        if zero_adjust:
            meter.zero_adjust()
            audit.record("instrument.zeroed", f"{instrument} zero-adjusted", actor=None, instrument=instrument.pk)
        return meter.identity, f"It takes up to {meter.highest_v:g} V.{' Zero-adjusted.' * zero_adjust}"


def _check_logger(instrument: Instrument) -> tuple[str, str]:
    """Taps are open while no battery is connected, so only the temperature sensors are read."""
    with closing(logger_driver(instrument.driver)(instrument.resource, instrument.serial)) as logger:
        readings = []
        for channel in instrument.channels().filter(enabled=True):
            if sensor := channel.temperature_input:
                logger.configure(sensor, ())
                readings.append(f"{channel.name} is at {logger.scan(sensor, ())[0]:.1f} °C.")
        return logger.identity, " ".join(readings)


def _check(instrument: Instrument, *, zero_adjust: bool) -> Checked:
    names, channels = (instrument.station.name, instrument.name, instrument.role), instrument.channels()
    if channels.filter(jobs__state__in=ON_CHANNEL).exists():
        return Checked(*names, None, None, "A job is using it.")
    if channels.exists() and not channels.filter(enabled=True).exists():
        return Checked(*names, None, None, "Its channel is disabled.")
    try:
        if instrument.role == Instrument.Role.CYCLER:
            identity, detail = _check_cycler(instrument, channels.first())
        elif instrument.role == Instrument.Role.METER:
            identity, detail = _check_meter(instrument, zero_adjust=zero_adjust)
        else:
            identity, detail = _check_logger(instrument)
    except BenchFault as fault:
        return Checked(*names, False, None, str(fault))
    if instrument.overdue:
        return Checked(*names, False, identity, f"Its calibration was due on {instrument.calibration_due}. {detail}")
    return Checked(*names, True, identity, detail)


def check_station(station: Station, *, zero_adjust: bool = False) -> list[Checked]:
    """Talks only to the addresses on record. A cycler that cannot confirm that it is off has its channel locked."""
    return [_check(instrument, zero_adjust=zero_adjust) for instrument in station.instruments.all()]
