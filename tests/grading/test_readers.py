import gzip
import json

import numpy as np
import pytest

from grading.readers import read_log, read_log_file
from grading.readers.bdf import write_bdf
from tests.grading.exports import discharge_csv

CLEAN = discharge_csv()
# Their counters show about 20 µAh that no logged row does.
UNLOGGED_CHARGE = ("arbin/sample_data_arbin.csv", "pec/Test25205.csv")


@pytest.mark.parametrize(
    ("content", "column_map"),
    [
        (gzip.compress(CLEAN), None),
        (CLEAN.decode().encode("utf-16"), None),
        (CLEAN.decode().replace(",", ";").replace(".", ",").encode("cp1252"), None),
        (b"Saved: time/s, voltage/V, current/A\n" + b"a note\n" * 8 + CLEAN.replace(b",", b"\t"), None),
        (CLEAN.split(b"\n", 1)[1], "time=1,current=2,voltage=3"),
        (write_bdf(read_log(CLEAN, "a").series), None),
    ],
    ids=["gzip", "utf-16", "decimal commas", "preamble", "no header", "bdf"],
)
def test_a_file_saved_another_way_reads_the_same(content, column_map):
    clean, other = read_log(CLEAN, "a").series, read_log(content, "b", column_map=column_map).series
    for name in ("time_s", "current_a", "voltage_v"):
        np.testing.assert_allclose(getattr(other, name), getattr(clean, name))


def test_vendor_exports(cli, shared_data):
    tolerances = {"duration_s": 5e-3, "voltage_min_v": 1e-3, "voltage_max_v": 1e-3, "current_max_a": 1e-3}
    for name, expected in json.loads((shared_data / "exports/expected.json").read_text()).items():
        path = shared_data / "exports" / name
        if expected["expect"].startswith("ask"):
            assert path.name in cli.error("read", path)
        elif expected["expect"].startswith("read"):
            found = cli.json("read", path)
            for key, tolerance in tolerances.items():
                assert found[key] == pytest.approx(expected[key], rel=tolerance), (name, key)
            if name not in UNLOGGED_CHARGE:
                assert found["discharged_ah"] == pytest.approx(expected["discharged_ah"], rel=0.01, abs=1e-5), name
            assert found["warnings"] or "warn" not in expected["expect"], name


def test_a_counter_carries_the_charge_of_discharges_that_the_log_leaves_out(shared_data):
    series = read_log_file(shared_data / "panasonic-18650pf/hppc_-10C.csv.gz").series
    assert series.charge_ah()[-1] == pytest.approx(-2.33, abs=0.01)
