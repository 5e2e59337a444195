import numpy as np
import pytest

from estimation.analysis import analyse
from estimation.errors import InputError
from estimation.spec import CellSpec
from grading.readers import read_log, read_log_file
from tests.grading.exports import discharge_csv


def test_an_ideal_cell_gives_back_its_ocv_and_circuit_and_a_partial_discharge_is_set_aside():
    files = [discharge_csv(current_a=-2.0), discharge_csv(current_a=-5.0), discharge_csv(stop_at=0.5)]
    result = analyse([read_log(file, "a.csv").series for file in files], CellSpec.create(10, "nmc", v_min=3.0))
    assert (len(result["discharges"]), len(result["set_aside"])) == (2, 1)
    assert np.interp(50, result["ocv"]["soc_percent"], result["ocv"]["voltage_v"]) == pytest.approx(3.7, abs=0.002)
    circuit = [result["ecm"][name][9] for name in ("r0_ohm", "r1_ohm", "c1_f")]
    assert circuit == pytest.approx([0.005, 0.005, 12_000], rel=0.15)


def test_a_drive_cycle_is_no_constant_current_discharge(shared_data):
    logs = [read_log_file(path).series for path in shared_data.glob("nmc-pouch/*.csv")]
    capacities = sorted(found["capacity_ah"] for found in analyse(logs, CellSpec.create(12.5, "nmc"))["discharges"])
    assert capacities == pytest.approx([12.801, 12.941, 13.014, 13.097], abs=0.02)


def test_a_file_cut_short_near_the_end_is_refused_when_the_cut_off_is_not_stated():
    log = read_log(discharge_csv(stop_at=0.99), "a.csv").series
    with pytest.raises(InputError, match="ends during the discharge"):
        analyse([log], CellSpec.create(10, "lmo"))
