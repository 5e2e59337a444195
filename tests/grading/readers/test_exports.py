"""Real exports, against the answers recorded beside them."""

import json

import pytest

from grading.readers import read_log_file

TOLERANCES = {"duration_s": 5e-3, "voltage_min_v": 1e-3, "voltage_max_v": 1e-3, "current_max_a": 1e-3}
VENDORS = "Arbin BaSyTec BDF BioLogic Bitrode Digatron Landt Maccor Neware Novonix PEC"


@pytest.mark.parametrize("vendor", VENDORS.split())
def test_vendor_exports(cli, shared_data, vendor):
    answers = json.loads((shared_data / "exports/expected.json").read_text())
    paths = sorted((shared_data / "exports" / vendor.lower()).iterdir())
    assert paths
    for path in paths:
        expected = answers[f"{vendor.lower()}/{path.name}"]
        if expected["expect"].startswith("ask"):
            assert expected["expect"].split()[3] in cli.error("read", path)
            continue
        found = cli.json("read", path)
        assert (found["format"], found["rows"]) == (vendor, expected["rows"]), path.name
        for key, tolerance in TOLERANCES.items():
            assert found[key] == pytest.approx(expected[key], rel=tolerance), (path.name, key)
        assert found["warnings"] or "warn" not in expected["expect"], path.name
        if expected["expect"] == "warn":
            assert found["holds"], path.name
        else:
            assert found["discharged_ah"] == pytest.approx(expected["discharged_ah"], rel=0.01, abs=1e-5), path.name
            assert not found["holds"] or "warn" in expected["expect"], path.name


@pytest.mark.parametrize(
    ("name", "column_map", "discharged_ah"),
    [
        ("samsung-30q/Q30_S001_1C.csv", "time=1,current=2,voltage=3,temperature=5", 2.956),
        ("exports/bitrode/1C-Discharge-Bitrode-data.csv", "time=2,current=9,voltage=10", 121.26),
        ("leaf/module123-irdischarge-65ah-1_0c.csv", "", 55.30),
    ],
)
def test_public_cells(cli, shared_data, name, column_map, discharged_ah):
    found = cli.json("read", shared_data / name, "--map", column_map)
    assert found["discharged_ah"] == pytest.approx(discharged_ah, rel=0.005)
    assert not found["holds"]


def test_a_counter_carries_the_charge_of_discharges_that_the_log_leaves_out(shared_data):
    series = read_log_file(shared_data / "panasonic-18650pf/hppc_-10C.csv.gz").series
    assert series.charge_ah()[-1] == pytest.approx(-2.33, abs=0.01)
