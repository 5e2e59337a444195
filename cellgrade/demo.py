"""A small simulated lot, taken from intake to certificates through the same services as a real one."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from cellgrade.shipping.dispatching import dispatch
from cellgrade.shipping.services import add_items, create_shipment
from estimation.errors import InputError
from grading.models import Battery, BatteryType, Customer, Lot
from grading.services.assessments import assess
from grading.services.batteries import register_battery
from grading.services.evidence import record_check
from instruments.demo import VirtualStation, VirtualUnit
from instruments.models.jobs import OPEN, Job
from instruments.services.jobs import confirm_connection, queue_job
from reports.services import issue_document, pdf_of

PROGRESS_EVERY_S = 3
PACK_PROCEDURE = "demo-pack"
CELL: dict[str, Any] = {
    "level": "cell",
    "series": 1,
    "new_acir_ohm": 0.0007,
    "chemistry": "nmc",
    "rated_capacity_ah": 60.0,
    "cell_v_min": 3.0,
    "cell_v_max": 4.2,
    "max_charge_a": 90.0,
    "max_discharge_a": 150.0,
    "max_temperature_c": 55.0,
    "mass_kg": 0.9,
}
TYPES: dict[str, dict[str, Any]] = {
    "Demo NMC cell": CELL,
    "Demo NMC module": CELL | {"level": "module", "series": 4, "new_acir_ohm": 0.0028, "mass_kg": 4.2},
}
# Serial suffix, type, and the simulated truth: SOH in percent and resistance as a multiple of new.
BATTERIES = [
    ("C1", "Demo NMC cell", 91, 1.05),
    ("C2", "Demo NMC cell", 76, 1.3),
    ("C3", "Demo NMC cell", 66, 1.6),
    ("C4", "Demo NMC cell", 52, 2.2),
    ("M1", "Demo NMC module", 87, 1.1),
]


def receive(lot: Lot, suffix: str, kind: BatteryType) -> Battery:
    """Register a battery with its safety checks."""
    battery = register_battery(serial=f"{lot}-{suffix}", type=kind, lot=lot, origin="Simulated", actor=None)
    common: dict[str, Any] = {"battery": battery, "simulated": True, "reassess": False, "actor": None}
    record_check(kind="visual", passed=True, **common)
    record_check(kind="incoming_voltage", value=3.7 * kind.series, **common)
    if kind.series > 1:
        record_check(kind="insulation", value=500e6, **common)
    return battery


def receive_lot() -> list[VirtualUnit]:
    """Register a new lot. Earlier demo lots are kept."""
    earlier = Lot.objects.filter(code__regex=r"^DEMO-[0-9]{1,9}$").values_list("code", flat=True)
    number = max((int(code.removeprefix("DEMO-")) for code in earlier), default=0) + 1
    lot, units = Lot.objects.create(code=f"DEMO-{number}", supplier="Simulated"), []
    for suffix, type_name, soh_percent, resistance_ratio in BATTERIES:
        kind = BatteryType.objects.get_or_create(name=type_name, defaults=TYPES[type_name])[0]
        units.append(VirtualUnit(receive(lot, suffix, kind), soh_percent, resistance_ratio))
    return units


def test_on_bench(
    bench: VirtualStation,
    units: Sequence[VirtualUnit],
    require_alive: Callable[[], None],
    screened: Sequence[VirtualUnit] = (),
    packs: Sequence[VirtualUnit] = (),
) -> None:
    """Stands in for the operator, who confirms each battery's connection, also for the tests that triage queues."""
    also = f", and the ladder on {len(screened)} cells" if screened else ""
    print(f"Running the five-rate test on {len(units)} virtual channels{also}", flush=True)
    if packs:
        print("Testing the capacity of a whole pack through its BMS", flush=True)
    for procedure, chosen in ((PACK_PROCEDURE, packs), ("ladder", screened), ("five-rate", units)):
        for battery in (unit.battery for unit in chosen):
            queue_job(battery=battery, procedure=procedure, channel=bench.channels[battery.serial], actor=None)
    ours = Job.objects.filter(battery__in=[unit.battery for unit in (*units, *screened, *packs)]).select_related(
        "battery"
    )
    shown_at = time.monotonic()
    while jobs := list(ours.exclude(state=Job.State.DONE).order_by("id")):
        for job in jobs:
            if job.state not in OPEN:
                raise InputError(f"The test of {job.battery} ended as {job.state}: {job.message}")
            if job.state == Job.State.WAITING:
                confirm_connection(job=job, serial=job.battery.serial, actor=None)
        if time.monotonic() - shown_at > PROGRESS_EVERY_S:
            shown_at = time.monotonic()
            progress = (f"{job.battery.serial.rpartition('-')[2]} {job.progress_percent:3.0f} %" for job in jobs)
            print("  ".join(progress), flush=True)
        time.sleep(0.3)
        require_alive()


def sell(units: Sequence[VirtualUnit]) -> None:
    """Sell the cells of grades B and C, which leaves those of grade A to try in the admin."""
    buyer = Customer.objects.get_or_create(name="Demo buyer", defaults={"address": "Simulated"})[0]
    shipment = create_shipment(kind="sale", customer=buyer, reference="Demo order", actor=None)
    cells = Battery.objects.filter(pk__in=[unit.battery.pk for unit in units], grade__in=("B", "C"))
    sold = add_items(shipment=shipment, batteries=list(cells), actor=None).serials
    dispatch(shipment=shipment, actor=None)
    print(f"\nSold to {buyer} in {shipment}: {', '.join(sold)}")


def certify(units: Sequence[VirtualUnit], folder: Path) -> list[tuple[str, ...]]:
    """Write each battery's PDF and return the table of results."""
    folder.mkdir(exist_ok=True)
    rows: list[tuple[str, ...]] = [("Serial", "Grade", "SOH", "AC-IR", "PDF")]
    for battery in (unit.battery for unit in units):
        result = assess(battery=battery, actor=None).result
        path = folder / f"{battery.serial}.pdf"
        path.write_bytes(pdf_of(issue_document(battery=battery, actor=None)))
        grade = result["grade"] + (" (provisional)" if result["provisional"] else "")
        soh = f"{result['soh_percent']:.1f} ± {result['soh_uncertainty_percent']:.1f} %"
        soh += " (estimated)" * result["soh_estimated"]
        acir = f"{result['acir']['ratio']:.2f} x new" if result["acir"] else "-"
        rows.append((battery.serial, grade, soh, acir, str(path)))
    return rows
