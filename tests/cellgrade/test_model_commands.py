import json
from dataclasses import replace

import pandas as pd
import pytest

from estimation.cell.files import to_json
from tests.estimation.made_logs import KNOWN, R0_OHM, as_csv, discharge, drive, pulse_test

CELL = ("--rated-ah", 10, "--chemistry", "nmc", "--v-min", 3)


@pytest.fixture
def write(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def known(write):
    return "--model", write("known.json", to_json(KNOWN))


def test_fit_then_simulate_a_row_per_row(cli, write, tmp_path):
    files = write("slow.csv", as_csv(discharge(0.05))), write("pulses.csv", as_csv(pulse_test()))
    model, out, log = tmp_path / "m.json", tmp_path / "out.csv", drive()
    fit = cli.json("fit", *files, *CELL, "--rc", 1, "--cycles", 200, "--out", model, "--pybamm", tmp_path / "p.json")
    assert fit["rms_v"] < 0.005 and len(fit["pulses"]) == 10 and len(fit["ratings"]) == 3
    assert json.loads((tmp_path / "p.json").read_text())["options"] == {"number of rc elements": 1}
    cli.text("simulate", write("drive.csv", as_csv(log)), "--model", model, "--initial-soc", 100, "--out", out)
    table = pd.read_csv(out)
    assert list(table)[:3] == ["time_s", "voltage_v", "soc_percent"]
    assert table.voltage_v.to_numpy() == pytest.approx(log.voltage_v, abs=0.015)
    assert "from 200 to 200 cycles" in cli.error("simulate", "--model", model, "--cycles", 500)


def test_fit_prints_what_is_unresolved_at_a_stated_temperature(cli, write, tmp_path):
    log = replace(discharge(0.5, 60), temperature_c=discharge(0.5, 60).time_s * float("nan"))
    command = "fit", write("coarse.csv", as_csv(log)), *CELL, "--out", tmp_path / "m.json"
    assert "r0_ohm at 50 %, 10 °C unresolved" in " ".join(cli.text(*command, "--temperature", 10).split())
    assert "2 values for 1 files" in cli.error(*command, "--temperature", "10,25")


def test_simulate_never_leans_on_the_counter_or_the_voltage(cli, write, known):
    log = drive()
    drifting = replace(log, net_ah=1.02 * log.net_ah)
    blank = replace(log, voltage_v=log.voltage_v * float("nan"))
    results = [cli.json("simulate", write("log.csv", as_csv(one)), *known) for one in (log, drifting, blank)]
    assert len({result["final_soc_percent"] for result in results}) == 1
    assert results[0]["rms_error_v"] < 0.001 and results[2]["rms_error_v"] is None


def test_a_planned_load_needs_no_voltage(cli, write, known):
    by_current = cli.json("simulate", write("plan.csv", "Time (min),Current (mA)\n0,0\n30,-10000\n31,0\n"), *known)
    assert by_current["final_soc_percent"] == pytest.approx(50)
    by_power = cli.json("simulate", write("plan.csv", "time_s,power_w\n0,0\n10,-40\n20,-4000\n"), *known)
    assert "From 20 s the battery cannot" in by_power["warnings"][-1]
    assert "row 3" in cli.error("simulate", write("bad.csv", "time_s,current_a\n5,1\n4,1\n6,1\n"), *known)


def test_runtime_and_impedance_of_packs(cli, write, known):
    pack = cli.json("simulate", *known, "--series", 4, "--parallel", 2, "--current", 2, "--acir-ohm", R0_OHM)
    assert pack["runtime_s"] == pytest.approx(36_000, rel=0.002) and pack["meter_ratio"] == pytest.approx(2)
    cells = write("cells.csv", "group,capacity_ah\n2,8\n1,10\n2,9\n1,10\n")
    unequal = cli.json("simulate", *known, "--cells", cells, "--power", 10)
    assert unequal["limiting_group"] == 2 and unequal["delivered_ah"] == pytest.approx(17, rel=0.002)
    ragged = write("ragged.csv", "group,capacity_ah\n1,8\n1,10\n2,9\n")
    assert "from 1 to 2 cells" in cli.error("simulate", *known, "--cells", ragged)


def test_bad_input_is_one_line(cli, write, known):
    assert "other.json is not a cell model" in cli.error("simulate", "--model", write("other.json", "{}"))
    assert "--initial-soc" in cli.error("simulate", *known, "--initial-soc", 120, "--current", 1)
    assert "out of all proportion" in cli.error("simulate", *known, "--current", 1e300)
