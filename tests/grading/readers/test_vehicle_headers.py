"""Names and times in vehicle logs that only some apps write."""

import numpy as np
import pandas as pd
import pytest

from estimation.errors import InputError
from grading.readers.vehicle.log import read_vehicle_log
from tests.grading.readers.cycle import table, text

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


def trip(soc=80.0, **more):
    amps = -40 + 30 * np.sin(np.arange(1800) / 7)
    columns = {"Time (s)": np.arange(1800), "Battery Current (A)": amps, "SOC (%)": soc + np.cumsum(amps) / 36 / 60}
    return pd.DataFrame(columns | more)


def read(frame, column_map=None):
    return read_vehicle_log(text(frame).encode(), "log", column_map=column_map, rated_ah=60)


@pytest.mark.parametrize("in_turn", [False, True])
def test_several_vehicles_under_any_label_are_refused_until_one_is_chosen(in_turn):
    both = pd.concat([trip(Taxi="a"), trip(60, Taxi="b")])
    both = both.sort_values("Time (s)", kind="stable") if in_turn else both
    with pytest.raises(InputError, match="several vehicles in 'Taxi'"):
        read(both)
    drive = read(both, "channel=Taxi,only=b").drive
    assert (len(drive), drive.soc_percent[0]) == (1800, pytest.approx(60, abs=0.1))
    assert read(both, "channel=none").drive.time_s[-1] >= 1799


def test_trips_and_states_are_not_vehicles():
    assert len(read(pd.concat([trip(Trip=1), trip(60, Trip=2)]).assign(Brake=np.arange(3600) // 3 % 2)).drive) == 3600


@pytest.mark.parametrize("reading_a", [0, -3.2])
def test_no_capacity_is_taken_where_the_current_has_frozen(reading_a):
    frame = trip()
    frame.loc[1500:, "Battery Current (A)"] = reading_a
    log = read(frame)
    assert "does not explain" in " ".join(log.warnings)
    assert np.isnan(log.drive.soc_percent[1510:]).all() and np.isfinite(log.drive.soc_percent[:1400]).all()
