"""Real vendor exports against their known answers."""

import json

import numpy as np
import pytest

from estimation.errors import InputError
from grading.readers import read_log_file

VENDORS = ["arbin", "basytec", "bdf", "biologic", "bitrode", "digatron", "landt", "maccor", "neware", "novonix", "pec"]
# These counters show 0.02 mAh of discharge that no logged current does; net charge cannot reproduce it.
UNLOGGED_AH = {"arbin/sample_data_arbin.csv": 2.1e-5, "pec/Test25205.csv": 2.1e-5}


@pytest.mark.parametrize("vendor", VENDORS)
def test_exports_give_their_known_answers(shared_data, vendor):
    answers = json.loads((shared_data / "exports/expected.json").read_text())
    for name, answer in answers.items():
        if not name.startswith(vendor):
            continue
        path = shared_data / "exports" / name
        if answer["expect"].startswith("ask"):
            with pytest.raises(InputError, match=r"column map|\.mpt"):
                read_log_file(path)
            continue
        log = read_log_file(path)
        assert bool(log.holds) == (answer["expect"] == "warn"), name
        if log.holds:
            continue
        series, moved = log.series, np.diff(log.series.charge_ah())
        assert log.format.lower() == vendor
        assert log.warnings or answer["expect"] == "read", name
        assert log.rows == answer["rows"], name
        assert np.ptp(series.time_s) == pytest.approx(answer["duration_s"], rel=0.005), name
        assert series.voltage_v.min() == pytest.approx(answer["voltage_min_v"], rel=0.001), name
        assert series.voltage_v.max() == pytest.approx(answer["voltage_max_v"], rel=0.001), name
        assert np.abs(series.current_a).max() == pytest.approx(answer["current_max_a"], rel=0.001), name
        floor = UNLOGGED_AH.get(name, 1e-5)
        assert -moved[moved < 0].sum() == pytest.approx(answer["discharged_ah"], rel=0.01, abs=floor), name


def test_module_has_its_taps_and_temperature(shared_data):
    log = read_log_file(shared_data / "leaf/module123-irdischarge-65ah-2_0c.csv")
    assert log.series.cell_voltages_v.shape[1] == 6
    assert log.series.charge_ah()[-1] == pytest.approx(-55.40, abs=0.02)
    assert 20 < log.series.temperature_c[0] < 30
    assert not log.warnings


def test_counter_carries_the_discharges_that_were_not_logged(shared_data):
    series = read_log_file(shared_data / "panasonic-18650pf/hppc_-10C.csv.gz").series
    assert series.charge_ah()[-1] == pytest.approx(-2.330, abs=0.001)


def test_headerless_file_reads_by_map(shared_data):
    log = read_log_file(shared_data / "samsung-30q/Q30_S001_1C.csv", column_map="time=1:s,current=2:A,voltage=3:V")
    assert log.series.charge_ah()[-1] == pytest.approx(-2.956, abs=0.001)
