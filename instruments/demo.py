"""A virtual station: twins served by this process, and the records that point at them."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Self

from grading.models import Battery
from instruments.models import Channel, Instrument, Station
from instruments.virtual import twins
from instruments.virtual.battery import SimulatedBattery
from instruments.virtual.server import serving

TYPICAL_CELL_OHM_AH = 0.04


@dataclass(frozen=True)
class VirtualUnit:
    battery: Battery
    soh_percent: float
    resistance_ratio: float = 1.0


class VirtualStation:
    def __init__(self, name: str, units: Sequence[VirtualUnit]) -> None:
        self._name, self._units, self._servers = name, units, ExitStack()
        self.channels: dict[str, Channel] = {}
        self.cyclers: dict[str, twins.PsbTwin] = {}

    def __enter__(self) -> Self:
        station = Station.objects.get_or_create(name=self._name, simulated=True)[0]
        for unit in self._units:
            self._wire(station, unit)
        return self

    def __exit__(self, *_: object) -> None:
        self._servers.close()
        # Their ports are free for anything else from now on.
        Channel.objects.filter(pk__in=[channel.pk for channel in self.channels.values()]).update(enabled=False)

    def _wire(self, station: Station, unit: VirtualUnit) -> None:
        serial, spec = unit.battery.serial, unit.battery.type.spec()
        new_ohm = unit.battery.type.new_acir_ohm or TYPICAL_CELL_OHM_AH * spec.series / spec.rated_ah
        cycler = twins.PsbTwin(SimulatedBattery(spec, unit.soh_percent, new_ohm * unit.resistance_ratio))
        instruments = {
            role: Instrument.objects.create(
                station=station,
                name=f"{serial} {role}",
                role=role,
                driver=driver,
                model=f"Virtual {driver}",
                resource=self._servers.enter_context(server),
            )
            for role, driver, server in (
                ("cycler", "ea-psb", serving(cycler.answer)),
                ("meter", "hioki-bt356x", serving(twins.HiokiTwin(cycler).answer, "\r\n")),
                ("logger", "keysight-daq", serving(twins.DaqTwin(cycler).answer)),
            )
        }
        self.cyclers[serial] = cycler
        self.channels[serial] = Channel.objects.create(
            station=station,
            name=serial,
            temperature_input=101,
            tap_inputs=list(range(102, 102 + spec.series)) if spec.series > 1 else [],
            max_voltage_v=twins.RATED_V,
            max_current_a=twins.RATED_A,
            max_power_w=twins.RATED_W,
            **instruments,
        )
