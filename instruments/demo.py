"""A virtual station: twins served by this process, and the records that point at them."""

import secrets
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

from django.db import transaction
from django.utils import timezone

from grading.bms.makes import find_make
from grading.models import Battery
from instruments.drivers.pack_bms import CELL_INPUTS, TEMPERATURE_INPUT
from instruments.models import Channel, Instrument, Station
from instruments.services.dispatch import dispatch
from instruments.virtual import can_adapters, twins
from instruments.virtual.battery import SimulatedBattery, WeakCell
from instruments.virtual.bms import VirtualBms, state_on
from instruments.virtual.cycler import CyclerTwin
from instruments.virtual.flaws import Flaws
from instruments.virtual.keysight_rp7900 import Rp7900LargePackTwin, Rp7900PackTwin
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
    # The make of a pack's BMS. Its channel then has a cycler for packs, that BMS, and no other instrument.
    bms: str = ""
    # What that BMS claims. One that was reset says 100.
    claimed_soh_percent: float = 100.0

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
        self._servers_of: dict[str, ExitStack] = {}
        self.channels: dict[str, Channel] = {}
        self.cyclers: dict[str, CyclerTwin] = {}
        self.meters: dict[str, twins.HiokiTwin] = {}
        self.loggers: dict[str, twins.DaqTwin] = {}
        self.bmss: dict[str, VirtualBms] = {}

    def __enter__(self) -> Self:
        clock = {"real_time": self._real_time}
        with ExitStack() as self._servers, transaction.atomic():
            self.station = Station.objects.update_or_create(name=self._name, simulated=True, defaults=clock)[0]
            for unit in self._units:
                self._wire(unit)
            dispatch()
            self._servers = self._servers.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._servers.close()
        # Their ports are free for anything else from now on.
        Channel.objects.filter(pk__in=[channel.pk for channel in self.channels.values()]).update(enabled=False)

    def _serve(self, twin: Twin, name: str, role: str, **details: Any) -> Instrument:
        model = f"Virtual {twin.identity.split(',')[1].strip()}"
        details |= {"model": model, "resource": self._servers_of[name].enter_context(twin.served())}
        return self._record(name, role, twin.identity, details)

    def _record(self, name: str, role: str, identity: str, details: dict[str, Any]) -> Instrument:
        details = details | {"role": role}
        record = Instrument.objects.update_or_create(station=self.station, name=f"{name} {role}", defaults=details)[0]
        record.identity, record.answered_at = identity, timezone.now()
        record.save(update_fields=["identity", "answered_at"])
        return record

    def add(self, unit: VirtualUnit) -> Channel:
        self._wire(unit)
        dispatch()
        return self.channels[unit.battery.serial]

    def wire_spare(self, name: str, unit: VirtualUnit, battery: SimulatedBattery | None = None) -> None:
        """Give an idle spare channel new twins, with `battery` behind them. Without one it takes no job yet."""
        simulates = unit.battery if battery else None
        self._wire_channel(name, unit, battery or unit.simulated(), simulates=simulates, spare=True)

    def _meter_and_logger(self, name: str, cycler: CyclerTwin) -> dict[str, Any]:
        self.meters[name], self.loggers[name] = twins.HiokiTwin(cycler), twins.DaqTwin(cycler)
        return {
            "meter": self._serve(self.meters[name], name, "meter", driver="hioki-bt356x"),
            "logger": self._serve(self.loggers[name], name, "logger", driver="keysight-daq"),
            "temperature_input": 101,
            "tap_inputs": list(range(102, 102 + cycler.battery.spec.series)),
        }

    def _own_bms(self, name: str, cycler: CyclerTwin, unit: VirtualUnit) -> dict[str, Any]:
        bms = self.bmss[name] = VirtualBms(find_make(unit.bms), partial(state_on, cycler, unit.claimed_soh_percent))
        address = self._servers_of[name].enter_context(can_adapters.serving(bms))
        details = {"driver": f"bms-{unit.bms}", "model": f"Virtual {bms.make.label} BMS", "resource": address}
        logger = self._record(name, "logger", details["model"], details)
        return {
            "meter": None,
            "logger": logger,
            "temperature_input": TEMPERATURE_INPUT,
            "tap_inputs": list(CELL_INPUTS),
        }

    def _wire(self, unit: VirtualUnit) -> None:
        self._wire_channel(unit.battery.serial, unit, unit.simulated(), simulates=unit.battery)

    def _wire_channel(
        self, name: str, unit: VirtualUnit, battery: SimulatedBattery, *, simulates: Battery | None, spare: bool = False
    ) -> None:
        if name not in self._servers_of:
            self._servers_of[name] = self._servers.enter_context(ExitStack())
        self._servers_of[name].close()
        # A serial of its own, so that whatever gets its port later is not taken for it.
        serial = f"VIRTUAL{secrets.token_hex(3).upper()}"
        driver = "keysight-rp7900" if unit.bms else unit.driver
        for_packs = Rp7900LargePackTwin if spare else Rp7900PackTwin
        kind = for_packs if unit.bms else twins.CYCLER_TWINS[driver]
        cycler = self.cyclers[name] = kind(battery, serial=serial, real_time=self._real_time, flaws=unit.flaws)
        wiring = {
            "cycler": self._serve(cycler, name, "cycler", driver=driver, serial=serial, allow_without_watchdog=True),
            **(self._own_bms(name, cycler, unit) if unit.bms else self._meter_and_logger(name, cycler)),
            "simulates": simulates,
            "spare": spare,
            "enabled": True,
            **dict(zip(("max_voltage_v", "max_current_a", "max_power_w"), cycler.rated, strict=True)),
        }
        self.channels[name] = Channel.objects.update_or_create(station=self.station, name=name, defaults=wiring)[0]
