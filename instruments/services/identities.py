"""Which unit answers at each address. A cycler belongs to one record, so that no two channels can drive it."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress

from django.db import IntegrityError, transaction
from django.db.models import Q, QuerySet
from django.utils import timezone

from instruments.drivers.base import Driver
from instruments.drivers.registry import cycler_driver, meter_driver
from instruments.models import Channel, Instrument, Job
from instruments.runner.sharing import SharedLogger, turn_at
from instruments.runner.stops import BenchFault, LinkFault
from instruments.runner.wiring import RETRY_PAUSE_S
from instruments.services.conclusion import database_turn
from instruments.services.wording import ConnectionNote

_TRIES = 3


class ForeignCycler(BenchFault):
    """The cycler that answered is not this channel's. It must be sent nothing, not even the command to switch off."""


def as_recorded(instrument: Instrument) -> QuerySet[Instrument]:
    """Its record, unless it has been pointed at another unit since it was read."""
    return Instrument.objects.filter(pk=instrument.pk, **instrument.identifying_fields())


def _refuse_if_held(cycler: Instrument, unit: str) -> None:
    """A record that no channel in service uses gives its unit up."""
    holders = Instrument.objects.filter(unit=unit).exclude(pk=cycler.pk)
    in_service = Q(enabled=True) | Q(jobs__state=Job.State.RUNNING)
    if channel := Channel.objects.filter(in_service, cycler__in=holders).first():
        raise ForeignCycler(ConnectionNote.HELD(resource=cycler.resource, unit=unit, channel=str(channel)))
    if holders.exists():
        holders.update(unit="")


def note_answer(instrument: Instrument, identity: str, unit: str) -> None:
    """Raises ForeignCycler if it is a cycler that another channel holds."""
    changes = {"identity": identity, "answered_at": timezone.now()}
    if instrument.role != Instrument.Role.CYCLER:
        as_recorded(instrument).update(**changes)
        return
    for _ in range(_TRIES):
        _refuse_if_held(instrument, unit)
        with suppress(IntegrityError), transaction.atomic():  # Another record may claim it at the same moment.
            as_recorded(instrument).update(unit=unit, **changes)
            return
    raise ForeignCycler(ConnectionNote.HELD(resource=instrument.resource, unit=unit, channel="another channel"))


def note_test(instrument: Instrument, detail: str, *, passed: bool | None) -> None:
    as_recorded(instrument).update(tested_at=timezone.now(), test_passed=passed, test_detail=detail)


@contextmanager
def connected(instrument: Instrument) -> Iterator[Driver]:
    """Sole use of it within this process. Nothing has been sent to it but questions."""
    if instrument.role == Instrument.Role.LOGGER:
        with (
            SharedLogger.using(instrument.address, instrument.driver, instrument.serial) as shared,
            shared.turn(anew=True) as logger,
        ):
            yield logger
        return
    is_cycler = instrument.role == Instrument.Role.CYCLER
    kind = cycler_driver(instrument.driver) if is_cycler else meter_driver(instrument.driver)
    with turn_at(instrument.address), closing(kind(instrument.address, instrument.serial)) as driver:
        yield driver
        if not is_cycler:
            driver.release()


def _ask(instrument: Instrument) -> tuple[str, str]:
    with connected(instrument) as driver:
        return driver.identity, driver.unit if instrument.role == Instrument.Role.CYCLER else ""


def identify(instrument: Instrument, patience_s: float = 0.0) -> tuple[str, str]:
    """Its identity and, if it is a cycler, its unit. One that is away is tried for this long, and at least twice."""
    deadline = time.monotonic() + patience_s
    while True:
        with suppress(LinkFault):
            return _ask(instrument)
        if time.monotonic() >= deadline:
            return _ask(instrument)
        time.sleep(RETRY_PAUSE_S)


def _hold(cycler: Instrument, identity: str, unit: str) -> None:
    try:
        if cycler.unit not in ("", unit):
            raise ForeignCycler(ConnectionNote.SWAPPED(resource=cycler.resource, known=cycler.unit, unit=unit))
        note_answer(cycler, identity, unit)
    except ForeignCycler as fault:
        note_test(cycler, str(fault), passed=False)
        raise
    cycler.unit = unit
    if cycler.test_passed is False:
        note_test(cycler, "", passed=None)


def hold_instruments(channel: Channel, patience_s: float) -> None:
    """Before a job sends anything else: its cycler is the one that answered last time, and no other channel's."""
    cycler = channel.cycler
    identity, unit = identify(cycler, patience_s)
    if unit != cycler.unit or cycler.test_passed is False:
        with database_turn():
            _hold(cycler, identity, unit)
    for other in filter(None, (channel.logger, channel.meter)):
        if other.answered_at is None:
            # If the test needs it, the run reports why it does not answer.
            with suppress(BenchFault):
                answer = _ask(other)
                with database_turn():
                    note_answer(other, *answer)
