"""A virtual station: twins served by this process, and the records that point at them."""

import secrets
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Self

from django.db import transaction
from django.utils import timezone

from grading.models import Battery
from instruments.models import Channel, Instrument, Station
from instruments.services.dispatch import dispatch
from instruments.virtual import twins
from instruments.virtual.battery import SimulatedBattery, WeakCell
from instruments.virtual.cycler import CyclerTwin
from instruments.virtual.flaws import Flaws
from instruments.virtual.scpi import Twin

TYPICAL_CELL_OHM_AH = 0.04


@dataclass(frozen=True)
class VirtualUnit:
    battery: Battery
    soh_percent: float
    resistance_ratio: float = 1.0
    soc_percent: float = 50.0
    # In percent a month.
    self_discharge_percent: float = 0.0
    weak_cell: WeakCell | None = None
    driver: str = "ea-psb"
    # Those of its instruments. None means the ones typical of the cycler's model.
    flaws: Flaws | None = None

    def simulated(self) -> SimulatedBattery:
        kind = self.battery.type
        new_ohm = kind.new_acir_ohm or TYPICAL_CELL_OHM_AH * kind.series / kind.rated_capacity_ah
        return SimulatedBattery(
            kind.spec(),
            self.soh_percent,
            new_ohm * self.resistance_ratio,
            soc_percent=self.soc_percent,
            self_discharge_percent=self.self_discharge_percent,
            weak_cell=self.weak_cell,
        )


class VirtualStation:
    """A channel for each unit, which takes that battery's jobs and no other's. Its parts are keyed by serial."""

    def __init__(self, name: str, units: Sequence[VirtualUnit], *, real_time: bool = False) -> None:
        self._name, self._units, self._real_time, self._servers = name, units, real_time, ExitStack()
        self.channels: dict[str, Channel] = {}
        self.cyclers: dict[str, CyclerTwin] = {}
        self.meters: dict[str, twins.HiokiTwin] = {}
        self.loggers: dict[str, twins.DaqTwin] = {}

    def __enter__(self) -> Self:
        clock = {"real_time": self._real_time}
        with ExitStack() as self._servers, transaction.atomic():
            self.station = Station.objects.update_or_create(name=self._name, simulated=True, defaults=clock)[0]
            for unit in self._units:
                self._wire(unit)
            dispatch()
            servers = self._servers.pop_all()
        self._servers = servers
        return self

    def __exit__(self, *_: object) -> None:
        self._servers.close()
        # Their ports are free for anything else from now on.
        Channel.objects.filter(pk__in=[channel.pk for channel in self.channels.values()]).update(enabled=False)

    def _serve(self, twin: Twin, name: str, role: str, **details: Any) -> Instrument:
        model = f"Virtual {twin.identity.split(',')[1].strip()}"
        details |= {"role": role, "model": model, "resource": self._servers.enter_context(twin.served())}
        record = Instrument.objects.update_or_create(station=self.station, name=f"{name} {role}", defaults=details)[0]
        record.identity, record.answered_at = twin.identity, timezone.now()
        record.save(update_fields=["identity", "answered_at"])
        return record

    def add(self, unit: VirtualUnit) -> Channel:
        self._wire(unit)
        dispatch()
        return self.channels[unit.battery.serial]

    def _wire(self, unit: VirtualUnit) -> None:
        name, series = unit.battery.serial, unit.battery.type.series
        # A serial of its own, so that whatever gets its port later is not taken for it.
        serial = f"VIRTUAL{secrets.token_hex(3).upper()}"
        cycler = twins.CYCLER_TWINS[unit.driver](
            unit.simulated(), serial=serial, real_time=self._real_time, flaws=unit.flaws
        )
        meter, logger = twins.HiokiTwin(cycler), twins.DaqTwin(cycler)
        wiring = {
            "cycler": self._serve(
                cycler, name, "cycler", driver=unit.driver, serial=serial, allow_without_watchdog=True
            ),
            "meter": self._serve(meter, name, "meter", driver="hioki-bt356x"),
            "logger": self._serve(logger, name, "logger", driver="keysight-daq"),
            "temperature_input": 101,
            "tap_inputs": list(range(102, 102 + series)),
            "simulates": unit.battery,
            "enabled": True,
            **dict(zip(("max_voltage_v", "max_current_a", "max_power_w"), cycler.rated, strict=True)),
        }
        self.cyclers[name], self.meters[name], self.loggers[name] = cycler, meter, logger
        self.channels[name] = Channel.objects.update_or_create(station=self.station, name=name, defaults=wiring)[0]
