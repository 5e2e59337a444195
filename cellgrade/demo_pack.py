"""The demo's pack: 96 cells with one weak module, tested unopened through a cycler and its own BMS."""

from typing import Any

from cellgrade.demo import CELL, PACK_PROCEDURE, receive
from grading.evidence.modules import soh_with_bounds
from grading.models import BatteryType, Lot
from instruments.demo import VirtualStation, VirtualUnit
from instruments.models import StoredProcedure
from instruments.services.bms import take_reading
from instruments.services.procedures import add_procedure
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
    "new_dcr_two_tier_ohm": 0.125,
}
# No AC-IR meter here takes a pack's voltage, so its resistance comes from two tiers of current.
_STEPS = [
    {"kind": "charge", "c_rate": 0.5, "taper_c": 0.05},
    {"kind": "rest", "duration_s": 1800},
    {"kind": "discharge", "c_rate": 0.2},
    {"kind": "rest", "duration_s": 600},
    {"kind": "charge", "c_rate": 0.5, "percent": 50},
    {"kind": "rest", "duration_s": 1800},
    {"kind": "two_tier", "low_c": 0.1, "high_c": 0.6},
    {"kind": "rest", "duration_s": 60},
]


def receive_pack(code: str) -> VirtualUnit:
    """Its BMS has been reset, and so claims to be as good as new."""
    kind = BatteryType.objects.get_or_create(name=TYPE_NAME, defaults=PACK)[0]
    battery = receive(Lot.objects.create(code=f"{code}-PACK", supplier="Simulated"), "P1", kind)
    if not StoredProcedure.objects.filter(name=PACK_PROCEDURE).exists():
        definition = {"title": "One discharge at 0.2C, and two-tier resistance at half charge", "steps": _STEPS}
        add_procedure(name=PACK_PROCEDURE, definition=definition, actor=None)
    return VirtualUnit(battery, 84, 1.1, soc_percent=95, weak_cell=WeakCell(53, capacity_ratio=0.91), bms="nissan-leaf")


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
