"""Code that only callers of an earlier release use."""

from contextlib import closing

import pytest

from estimation.spec import CellSpec
from instruments.drivers import keysight_daq
from instruments.virtual.battery import AMBIENT_C, SimulatedBattery
from instruments.virtual.flaws import EXACT
from instruments.virtual.twins import DaqTwin, PsbTwin


def test_the_logger_with_fixed_inputs_still_reads():
    battery = SimulatedBattery(CellSpec.create(50, "nmc"), 90, 0.001)
    twin = DaqTwin(PsbTwin(battery, flaws=EXACT))
    with twin.served() as address, closing(keysight_daq.KeysightDaq(address, 101, [102])) as logger:
        assert logger.read() == (AMBIENT_C, (pytest.approx(battery.source_v),))
