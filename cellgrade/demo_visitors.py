"""The demo's spare channels, on which a visitor's own serial gets a simulated battery and a test to watch."""

import logging
import random
from dataclasses import replace

from django.db import DatabaseError, close_old_connections, transaction

from estimation.errors import InputError
from grading.models import Battery
from instruments.demo import VirtualStation, VirtualUnit
from instruments.models import Channel, Job
from instruments.models.jobs import ON_CHANNEL, OPEN
from instruments.services.dispatch import TESTABLE, dispatch
from instruments.virtual.battery import SimulatedBattery

logger = logging.getLogger(__name__)

SPARE_CHANNELS = 3
# For a test that runs to its expected end. The ladder usually stops sooner.
WATCHED_FOR_S = 105
_CELLS_OF_THE_VIRTUAL_BMS = 96


def _simulated_unit(battery: Battery) -> VirtualUnit:
    """The same serial is the same battery in every run."""
    soh_percent = random.Random(battery.serial).uniform(70, 95)
    unit = VirtualUnit(battery, soh_percent, resistance_ratio=1 + 0.008 * (100 - soh_percent))
    return replace(unit, bms="nissan-leaf") if battery.type.series == _CELLS_OF_THE_VIRTUAL_BMS else unit


class SpareChannels:
    def __init__(self, bench: VirtualStation, stand_in: VirtualUnit) -> None:
        """An empty channel's twins need some battery behind them, for which `stand_in` serves."""
        self._bench = bench
        # The one that was wired longest ago comes first.
        self._names = [f"Spare {number}" for number in range(1, SPARE_CHANNELS + 1)]
        # A battery that comes back for another test has the charge that it left with.
        self._batteries: dict[tuple[int, int], SimulatedBattery] = {}
        self._offered: set[tuple[int, int]] = set()
        # An earlier run may have left a job waiting on one, which this puts back in the queue.
        Channel.objects.filter(station=bench.station, spare=True).update(enabled=False)
        dispatch()
        for name in self._names:
            bench.wire_spare(name, stand_in)

    def attend(self) -> None:
        """To be called again and again while the demo serves."""
        try:
            self._take_queued()
            self._set_paces()
        except (DatabaseError, InputError):
            logger.exception("A spare channel could not be wired.")
            close_old_connections()

    def _idle(self) -> str | None:
        spares = Channel.objects.filter(station=self._bench.station, spare=True, enabled=True, alarm="")
        idle = spares.exclude(pk__in=Job.objects.filter(state__in=ON_CHANNEL).values("channel"))
        unwanted = idle.exclude(simulates__in=Job.objects.filter(state__in=OPEN).values("battery"))
        names = set(unwanted.values_list("name", flat=True) or idle.values_list("name", flat=True))
        return next((name for name in self._names if name in names), None)

    def _take_queued(self) -> None:
        wired = Channel.objects.filter(enabled=True).exclude(simulates=None).values("simulates")
        queued = Job.objects.filter(state=Job.State.QUEUED, requested_channel=None, battery__status__in=TESTABLE)
        unwired = queued.exclude(battery__in=wired).select_related("battery__type").order_by("-priority", "id")
        # A test that no virtual channel fits says so in the queue, and is not offered one again.
        first = next((job for job in unwired if (job.pk, job.attempt) not in self._offered), None)
        if first and self._idle():
            self._wire(first)

    @transaction.atomic
    def _wire(self, job: Job) -> None:
        if not (name := self._idle()):
            return
        self._offered.add((job.pk, job.attempt))
        unit = _simulated_unit(job.battery)
        battery = self._batteries.setdefault((job.battery_id, job.battery.type_id), unit.simulated())
        self._bench.wire_spare(name, unit, battery)
        self._names.sort(key=name.__eq__)
        dispatch()

    def _set_paces(self) -> None:
        jobs = Job.objects.filter(state__in=ON_CHANNEL, channel__station=self._bench.station)
        for name, expected_s in jobs.values_list("channel__name", "expected_duration_s"):
            if cycler := self._bench.cyclers.get(name):
                cycler.pace = max(expected_s / WATCHED_FOR_S, 1)
