"""`station check` and "Test connection": is each configured instrument the one on record, and does it work?"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from grading.roles import Actor, Role, require
from grading.services import audit
from instruments.drivers.base import Cycler, Meter
from instruments.drivers.registry import cycler_driver
from instruments.models import Channel, Instrument, Interlock, Job, Station
from instruments.models.jobs import ON_CHANNEL
from instruments.runner.proof import prove_off
from instruments.runner.sharing import SharedLogger
from instruments.runner.stops import BenchFault, OutputStaysOn
from instruments.runner.wiring import Wiring, confirm_off
from instruments.services.channels import SILENT_AFTER, loaded_channels, lock_channel
from instruments.services.conclusion import NOT_OFF
from instruments.services.execution import wiring_of
from instruments.services.identities import ForeignCycler, as_recorded, connected, identify, note_answer, note_test
from instruments.services.wording import ConnectionNote

logger = logging.getLogger(__name__)

# Gives the instrument's identity, and what else was found.
_Check = Callable[[Instrument], tuple[str, str]]


@dataclass(frozen=True)
class Checked:
    station: str
    instrument: str
    role: str
    # None if it was in use, and so left alone.
    passed: bool | None
    identity: str | None
    detail: str


def _note_identity(instrument: Instrument) -> str:
    """A person asked, so whichever unit answers becomes the one on record."""
    try:
        identity, unit = identify(instrument)
        note_answer(instrument, identity, unit)
    except BenchFault:
        # Its unit may have moved to another channel, which must be able to take it.
        as_recorded(instrument).update(unit="")
        raise
    return identity


def _prove_cycler(cycler: Instrument) -> tuple[str, str]:
    channel: Channel | None = cycler.channels().first()
    spare = Wiring(cycler.address, cycler.serial, "", "", None, (), False, cycler_driver=cycler.driver)
    wiring = wiring_of(channel) if channel else spare
    try:
        _note_identity(cycler)
        identity = prove_off(wiring)
    except ForeignCycler:
        raise
    except BenchFault as fault:
        if channel and (isinstance(fault, OutputStaysOn) or not confirm_off(wiring)):
            lock_channel(channel, NOT_OFF)
            raise BenchFault(f"{fault} {channel} is now locked.") from fault
        raise
    driver = cycler_driver(cycler.driver)
    proved = "Its output is off." if driver.rest_needs_range else "Its output went on at 0 A and off again."
    return identity, f"{proved}{'' if driver.has_watchdog else ' It has no confirmed watchdog.'}"


def _read_cycler(instrument: Instrument) -> tuple[str, str]:
    """Nothing is set or switched."""
    identity = _note_identity(instrument)
    with connected(instrument) as cycler:
        assert isinstance(cycler, Cycler)
        return identity, f"It reads {cycler.measure()[0]:.3f} V." if cycler.reads_while_off else ""


def _check_meter(instrument: Instrument, *, zero_adjust: bool) -> tuple[str, str]:
    identity = _note_identity(instrument)
    with connected(instrument) as meter:
        assert isinstance(meter, Meter)
        if meter.highest_v < (assumed_v := meter.highest_v_of(instrument.model)):
            raise BenchFault(f"It takes {meter.highest_v:g} V, not the {assumed_v:g} V of the model on record.")
        if zero_adjust:
            meter.zero_adjust()
            audit.record("instrument.zeroed", f"{instrument} zero-adjusted", actor=None, instrument=instrument.pk)
        return identity, f"It takes up to {meter.highest_v:g} V.{' Zero-adjusted.' * zero_adjust}"


def _check_logger(instrument: Instrument) -> tuple[str, str]:
    """Taps are open while no battery is connected, so only their cards and the temperature sensors are read."""
    with SharedLogger.using(instrument.address, instrument.driver, instrument.serial) as shared:
        identity, readings = _note_identity(instrument), []
        for channel in instrument.channels().filter(enabled=True):
            shared.require_taps(channel.tap_inputs, 0.0)
            if sensor := channel.temperature_input:
                readings.append(f"{channel.name} is at {shared.scan(sensor, ())[0]:.1f} °C.")
        return identity, " ".join(readings)


def _checked(instrument: Instrument, check_cycler: _Check, *, zero_adjust: bool = False) -> Checked:
    names = instrument.station.name, instrument.name, instrument.role
    check_meter: _Check = partial(_check_meter, zero_adjust=zero_adjust)
    checks: dict[str, _Check] = {"cycler": check_cycler, "meter": check_meter, "logger": _check_logger}
    try:
        scheduled = instrument.scheduled
        identity, detail = scheduled.test_connection() if scheduled else checks[instrument.role](instrument)
    except BenchFault as fault:
        note_test(instrument, str(fault), passed=False)
        return Checked(*names, False, None, str(fault))
    note_test(instrument, detail, passed=True)
    if instrument.overdue:
        return Checked(*names, False, identity, f"Its calibration was due on {instrument.calibration_due}. {detail}")
    return Checked(*names, True, identity, detail)


def _kept_open_by_station(instrument: Instrument) -> bool:
    """A serial port opens once, and a running station reads its interlocks and loaded batteries all the time."""
    seen_at = instrument.station.seen_at
    if not (seen_at and timezone.now() - seen_at < SILENT_AFTER and instrument.resource.upper().startswith("ASRL")):
        return False
    interlocks = Interlock.objects.filter(logger=instrument, enabled=True)
    return interlocks.exists() or loaded_channels().filter(logger=instrument).exists()


def _check(instrument: Instrument, *, zero_adjust: bool) -> Checked:
    names, channels = (instrument.station.name, instrument.name, instrument.role), instrument.channels()
    if channels.filter(jobs__state__in=ON_CHANNEL).exists():
        return Checked(*names, None, None, "A job is using it.")
    if channels.exists() and not channels.filter(enabled=True).exists():
        return Checked(*names, None, None, "Its channel is disabled.")
    if _kept_open_by_station(instrument):
        return Checked(*names, None, None, ConnectionNote.KEPT_OPEN())
    return _checked(instrument, _prove_cycler, zero_adjust=zero_adjust)


def check_station(station: Station, *, zero_adjust: bool = False) -> list[Checked]:
    """Talks only to the addresses on record. A cycler that cannot confirm that it is off has its channel locked."""
    return [_check(instrument, zero_adjust=zero_adjust) for instrument in station.instruments.all()]


@transaction.atomic
def request_connection_test(*, instrument: Instrument, actor: Actor) -> None:
    """Notes the request in the instrument's record, since only its station can run the test."""
    require(actor, Role.ENGINEER)
    instrument.test_requested_at = timezone.now()
    instrument.save(update_fields=["test_requested_at"])
    audit.record("instrument.tested", f"Connection of {instrument} tested", actor=actor, instrument=instrument.pk)


def _test_connection(instrument: Instrument) -> None:
    """It asks questions and switches nothing, and leaves a running test's instruments alone."""
    try:
        shares = instrument.role == "meter" or instrument.scheduled
        if not shares and instrument.channels().filter(jobs__state=Job.State.RUNNING).exists():
            note_test(instrument, ConnectionNote.IN_USE(), passed=None)
        else:
            _checked(instrument, _read_cycler)
    except Exception as error:  # A plug-in may raise anything.
        logger.exception("The connection of %s could not be tested", instrument)
        note_test(instrument, str(error), passed=False)
    finally:
        this_request = {"pk": instrument.pk, "test_requested_at": instrument.test_requested_at}
        Instrument.objects.filter(**this_request).update(test_requested_at=None)


def run_requested_tests(stations: QuerySet[Station]) -> None:
    """Runs the requested connection tests. Call it on the PC that is wired to these stations."""
    requested = Instrument.objects.filter(station__in=stations.all(), test_requested_at__isnull=False)
    for instrument in requested.select_related("station").order_by("test_requested_at"):
        _test_connection(instrument)


def why_unproven(channel: Channel) -> str:
    """Why the channel cannot be called free, or nothing. It may still be given a job, which then tries it."""
    if channel.cycler.uncontrolled:
        return ""
    for instrument in channel.instruments():
        if instrument.test_passed is False:
            return ConnectionNote.FAILED(instrument=instrument.name, detail=instrument.test_detail)
        if instrument.answered_at is None:
            return ConnectionNote.NEVER_ANSWERED(instrument=instrument.name)
    return ""
