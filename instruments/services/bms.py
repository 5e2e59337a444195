"""Reading a pack's BMS on the station that its adapter is plugged into."""

from datetime import timedelta
from typing import Any

from celery import signature
from django.db import transaction
from django.db.models import Q, QuerySet
from django.utils import timezone

from estimation.errors import InputError
from grading.errors import Conflict
from grading.models import Battery, Operation
from grading.models.bms import BmsReading
from grading.roles import Actor, Role, require
from grading.services import audit
from grading.services.bms import add_live_reading
from grading.services.operations import carry_out
from grading.services.task_queue import send_on_commit
from instruments.bms.wording import BmsProblem
from instruments.drivers.pack_bms import PackBms, bms_drivers
from instruments.models import Instrument
from instruments.models.jobs import ON_CHANNEL
from instruments.runner.sharing import SharedLogger
from instruments.runner.stops import BenchFault

KIND, READ_TASK = "read_bms", "instruments.read_bms"
# By then the cable may be on the next pack, so a request that waited is never carried out or tried again.
BEGUN_WITHIN_S, ENDED_WITHIN_S = 20, 180


def bms_adapters(battery: Battery) -> QuerySet[Instrument]:
    """Those that could be asked about this battery."""
    usable = Instrument.objects.filter(driver__in=bms_drivers()).select_related("station")
    simulating = Instrument.objects.filter(station__channels__simulates=battery, station__channels__enabled=True)
    return usable.filter(Q(station__simulated=False) | Q(pk__in=simulating.values("station__channels__logger")))


def _open_requests() -> QuerySet[Operation]:
    return Operation.objects.filter(kind=KIND, state=Operation.State.RUNNING)


def _require_free(instrument: Instrument, battery: Battery) -> None:
    for channel in instrument.channels():
        if channel.jobs.filter(state__in=ON_CHANNEL).exists():
            raise Conflict(f"A job on {channel} is using {instrument}.")
        if channel.awaiting_unload_id not in (None, battery.pk):
            raise Conflict(f"{instrument} is still connected to {channel.awaiting_unload}. Unload that first.")


@transaction.atomic
def request_reading(*, battery: Battery, instrument: Instrument, actor: Actor) -> Operation:
    """The actor vouches that the adapter is plugged into this battery."""
    require(actor, Role.OPERATOR)
    if not bms_adapters(battery).filter(pk=instrument.pk).exists():
        raise InputError(f"{instrument} is no BMS adapter that can read {battery}.")
    Instrument.objects.select_for_update(no_key=True).get(pk=instrument.pk)
    _require_free(instrument, battery)
    expire_requests()
    if _open_requests().filter(arguments__instrument=instrument.pk).exists():
        raise Conflict(f"{instrument} is reading a BMS now. Wait until it has finished.")
    # Running and without a heartbeat, it is one that no general worker takes over.
    arguments = {"battery": battery.pk, "instrument": instrument.pk}
    operation = Operation.objects.create(kind=KIND, arguments=arguments, requested_by=actor, state="running")
    audit.record("bms_reading.requested", f"{instrument} asked to read its BMS", actor=actor, battery=battery)
    send_on_commit(signature(READ_TASK), operation.pk, queue=instrument.station.queue, expires=BEGUN_WITHIN_S)
    return operation


def last_request(battery: Battery) -> Operation | None:
    recent = timezone.now() - timedelta(seconds=2 * ENDED_WITHIN_S)
    return Operation.objects.filter(kind=KIND, created_at__gt=recent, arguments__battery=battery.pk).first()


def take_reading(*, battery: Battery, instrument: Instrument, actor: Actor) -> BmsReading:
    """On the PC that the adapter is plugged into."""
    require(actor, Role.OPERATOR)
    _require_free(instrument, battery)
    with SharedLogger.using(instrument.address, instrument.driver, "") as shared, shared.turn() as bms:
        assert isinstance(bms, PackBms)
        poll = bms.read_all()
    return add_live_reading(
        battery=battery,
        name=f"{instrument.station}/{instrument}",
        pack=bms.pack,
        reading=poll.reading(),
        frames=poll.frames,
        simulated=bms.virtual or instrument.station.simulated,
        actor=actor,
    )


def _read(operation: Operation) -> dict[str, Any]:
    battery = Battery.objects.get(pk=operation.arguments["battery"])
    instrument = Instrument.objects.get(pk=operation.arguments["instrument"])
    return {"bms_reading": take_reading(battery=battery, instrument=instrument, actor=operation.requested_by).pk}


def read_bms(operation_id: int) -> None:
    waiting = _open_requests().filter(attempts=0, created_at__gt=timezone.now() - timedelta(seconds=BEGUN_WITHIN_S))
    if waiting.filter(pk=operation_id).update(attempts=1):
        carry_out(Operation.objects.get(pk=operation_id), _read, "station", BenchFault)


def expire_requests() -> None:
    now = timezone.now()
    for attempts, seconds in enumerate((BEGUN_WITHIN_S, ENDED_WITHIN_S)):
        late = _open_requests().filter(attempts=attempts, created_at__lt=now - timedelta(seconds=seconds))
        if late.exists():
            late.update(state=Operation.State.FAILED, finished_at=now, error=BmsProblem.STATION_AWAY(seconds=seconds))
