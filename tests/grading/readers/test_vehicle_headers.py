"""Names and times in vehicle logs that only some apps write."""

import numpy as np
import pytest

from grading.readers.vehicle.log import read_vehicle_log
from tests.grading.readers.cycle import table

SECONDS = np.arange(100)
DRIVE = {"Battery Current (A)": -40.0, "Battery Voltage (V)": 380.0}


@pytest.mark.parametrize("label", ["Hybrid Battery Charge (%)(%)", "Hybrid battery pack remaining life (%)"])
def test_the_standard_obd_reading_is_the_soc(label):
    log = read_vehicle_log(table({"Time": SECONDS, **DRIVE, label: 80 - SECONDS / 50}).encode(), "log")
    assert log.drive.soc_percent[0] == 80


@pytest.mark.parametrize(("step", "warned"), [(1, False), (100, True)])
def test_bare_times_that_may_be_milliseconds_draw_a_warning(step, warned):
    log = read_vehicle_log(table({"Time": SECONDS * step, **DRIVE}).encode(), "log")
    assert ("milliseconds" in " ".join(log.warnings)) == warned
