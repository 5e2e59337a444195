import pkgutil
from importlib import import_module

from grading.models import usage
from grading.models.assessments import Approval, Assessment, Policy
from grading.models.batteries import Battery, BatteryType, Customer, Lot
from grading.models.events import Event
from grading.models.evidence import Measurement, Photograph, Reading, SafetyCheck
from grading.models.operations import Operation

__all__ = [
    "Approval",
    "Assessment",
    "Battery",
    "BatteryType",
    "Customer",
    "Event",
    "Lot",
    "Measurement",
    "Operation",
    "Photograph",
    "Policy",
    "Reading",
    "SafetyCheck",
    "usage",
]

for _found in pkgutil.iter_modules(__path__, f"{__name__}."):
    import_module(_found.name)
