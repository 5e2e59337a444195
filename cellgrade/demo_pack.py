"""The demo's pack: 96 cells with one weak module, tested unopened through a cycler and its own BMS."""

from typing import Any

from cellgrade.demo import CELL, receive
from grading.evidence.modules import soh_with_bounds
from grading.models import BatteryType, Lot
from instruments.demo import VirtualStation, VirtualUnit
from instruments.services.bms import take_reading
from instruments.virtual.battery import WeakCell

TYPE_NAME = "Demo NMC pack"
PACK: dict[str, Any] = CELL | {
    "level": "pack",
    "series": 96,
    "module_layout": "8",
    "rated_capacity_ah": 40.0,
    "max_charge_a": 40.0,
    "max_discharge_a": 120.0,
    "new_acir_ohm": 0.096,
    "new_r0_ohm": 0.125,
}


def receive_pack(code: str) -> VirtualUnit:
    """Its BMS has been reset, and so claims to be as good as new."""
    kind = BatteryType.objects.get_or_create(name=TYPE_NAME, defaults=PACK)[0]
    battery = receive(Lot.objects.create(code=f"{code}-PACK", supplier="Simulated"), "P1", kind)
    return VirtualUnit(battery, 88, 1.1, weak_cell=WeakCell(53, capacity_ratio=0.88), bms="nissan-leaf")


def read_at_intake(bench: VirtualStation, unit: VirtualUnit) -> None:
    adapter = bench.channels[unit.battery.serial].logger
    assert adapter is not None
    take_reading(battery=unit.battery, instrument=adapter, actor=None)


def show_modules(unit: VirtualUnit) -> None:
    unit.battery.refresh_from_db()
    assert unit.battery.assessment is not None
    result = unit.battery.assessment.result
    modules = result["module_verdicts"]
    print(f"\n{unit.battery} was tested unopened, through its BMS, which claims {result['bms']['soh_percent']:.0f} %")
    for module in modules:
        if module["verdict"] != "keep":
            weak = "".join(f", cell {cell} is weak" for cell in module["weak_cells"])
            print(f"Module {module['number']}: {module['verdict']}. SOH {soh_with_bounds(module)}{weak}")
    print(f"Keep {sum(module['verdict'] == 'keep' for module in modules)} of its {len(modules)} modules")
