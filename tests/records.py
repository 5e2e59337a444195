"""Batteries in various states, made through the services."""

from grading.models import BatteryType, Lot
from grading.services.batteries import register_battery
from grading.services.checklist import record_checklist
from grading.services.measurements import upload_measurements
from tests.grading.exports import discharge_csv

CELL = {
    "chemistry": "nmc",
    "rated_capacity_ah": 10,
    "cell_v_min": 3,
    "cell_v_max": 4.2,
    "new_acir_ohm": 0.004,
    "max_charge_a": 10,
    "max_discharge_a": 25,
}


def cell_type():
    return BatteryType.objects.get_or_create(name="cell", defaults=CELL)[0]


def a_lot(code="L1"):
    return Lot.objects.get_or_create(code=code)[0]


def checked_battery(serial="B1", acir_ohm=0.004, voltage_v=3.7, **details):
    battery = register_battery(serial=serial, **{"type": cell_type(), "lot": a_lot(), **details}, actor=None)
    record_checklist(battery=battery, visual_passed=True, voltage_v=voltage_v, acir_ohm=acir_ohm, actor=None)
    return battery


def graded_battery(serial="B1", capacity_ah=9.0, **details):
    battery = checked_battery(serial, **details)
    upload_measurements(battery=battery, files=[("test.csv", discharge_csv(capacity_ah))], actor=None)
    return battery
