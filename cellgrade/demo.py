"""A small simulated lot, taken from intake to certificates through the same services as a real one."""

import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from estimation.errors import InputError
from grading.models import BatteryType, Lot
from grading.services.assessments import assess
from grading.services.batteries import register_battery
from grading.services.evidence import record_check
from instruments.demo import VirtualStation, VirtualUnit
from instruments.services.jobs import confirm_connection, queue_job
from reports.services import issue_document, pdf_of

PROGRESS_EVERY_S = 3
_CELL = {
    "chemistry": "nmc",
    "rated_capacity_ah": 60.0,
    "cell_v_min": 3.0,
    "cell_v_max": 4.2,
    "max_charge_a": 60.0,
    "max_discharge_a": 150.0,
    "max_temperature_c": 55.0,
}
TYPES: dict[str, dict[str, Any]] = {
    "Demo NMC cell": _CELL | {"level": "cell", "series": 1, "new_acir_ohm": 0.0007},
    "Demo NMC module": _CELL | {"level": "module", "series": 4, "new_acir_ohm": 0.0028},
}
# Serial suffix, type, and the simulated truth: SOH in percent and resistance as a multiple of new.
BATTERIES = [
    ("C1", "Demo NMC cell", 91, 1.05),
    ("C2", "Demo NMC cell", 76, 1.3),
    ("C3", "Demo NMC cell", 66, 1.6),
    ("C4", "Demo NMC cell", 52, 2.2),
    ("M1", "Demo NMC module", 87, 1.1),
]


def receive_lot() -> list[VirtualUnit]:
    """Register a new lot with its safety checks. Earlier demo lots are kept."""
    lot = Lot.objects.create(code=f"DEMO-{Lot.objects.count() + 1}", supplier="Simulated")
    units = []
    for suffix, type_name, soh_percent, resistance_ratio in BATTERIES:
        kind = BatteryType.objects.get_or_create(name=type_name, defaults=TYPES[type_name])[0]
        battery = register_battery(serial=f"{lot}-{suffix}", type=kind, lot=lot, origin="Simulated", actor=None)
        common: dict[str, Any] = {"battery": battery, "simulated": True, "reassess": False, "actor": None}
        record_check(kind="visual", passed=True, **common)
        record_check(kind="incoming_voltage", value=3.7 * kind.series, **common)
        if kind.series > 1:
            record_check(kind="insulation", value=500e6, **common)
        units.append(VirtualUnit(battery, soh_percent, resistance_ratio))
    return units


def test_on_bench(bench: VirtualStation, units: Sequence[VirtualUnit], require_alive: Callable[[], None]) -> None:
    print(f"Running the five-rate test on {len(units)} virtual channels", flush=True)
    jobs = []
    for battery in (unit.battery for unit in units):
        job = queue_job(battery=battery, channel=bench.channels[battery.serial], actor=None)
        confirm_connection(job=job, serial=battery.serial, actor=None)
        jobs.append(job)
    while not all(job.state == "done" for job in jobs):
        time.sleep(PROGRESS_EVERY_S)
        require_alive()
        for job in jobs:
            job.refresh_from_db()
            if job.state in ("failed", "aborted", "safety_stop"):
                raise InputError(f"The test of {job.battery} ended as {job.state}: {job.message}")
        print("  ".join(f"{job.battery} {job.progress_percent:3.0f} %" for job in jobs), flush=True)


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
        rows.append((battery.serial, grade, soh, f"{result['acir']['ratio']:.2f} x new", str(path)))
    return rows
