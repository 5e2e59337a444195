from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from estimation.cell.files import to_json
from tests import vehicles


@pytest.mark.parametrize("name", ["bmw_i3_TripA07.csv", "bmw_i3_TripB23.csv"])
def test_the_bmw_trips_give_their_capacity(cli, shared_data, name):
    result = cli.json("history", shared_data / "vehicle" / name, "--rated-ah", 60)
    assert result["capacity_ah"] == pytest.approx(61.7, rel=0.02)
    assert result["soh_percent"] > 100 and result["soc_source"] == "bms"
    assert 0.05 < result["r0_ohm"] < 0.15


def test_the_kia_log_is_turned_over_and_counted_by_its_bms(cli, shared_data):
    result = cli.json("history", shared_data / "vehicle" / "kia_soul_soulevspy.csv", "--rated-ah", 75)
    assert result["discharged_ah"] - result["regen_ah"] == pytest.approx(54.7)
    assert result["capacity_ah"] == pytest.approx(54.7 / 0.69, rel=0.02)
    assert result["mean_discharge_c_rate"] > result["mean_regen_c_rate"] > 0
    assert (result["logs"][0]["format"], result["bms_soh_percent"]) == ("SoulEVSpy", 96.1)
    assert result["soh_comparison"]["disagree"] and result["soh_comparison"]["combined_soh_percent"] is None


def test_a_cycler_export_is_a_usage_log_too(cli, shared_data):
    result = cli.json("history", min((shared_data / "leaf").glob("cell*1c*.csv")), "--rated-ah", 33)
    assert result["logs"][0]["format"] == "Bitrode"
    assert result["peak_discharge_c_rate"] == pytest.approx(30.6 / 33, rel=0.01)


def test_history_labels_routes_and_shows_no_position(cli, tmp_path):
    paths = [tmp_path / "up.csv", tmp_path / "along.csv"]
    paths[0].write_bytes(vehicles.torque(vehicles.trip()))
    paths[1].write_bytes(vehicles.leafspy(vehicles.trip(vehicles.COAST, start_s=vehicles.START_S + 7200)))
    command = ("history", *paths, "--rated-ah", 75, "--route", "mountain", "--route", "coast", "--bench-soh", 70)
    result, text = cli.json(*command), cli.text(*command, "--trips")
    assert [(trip["route"], trip["stress"]) for trip in result["trips"]] == [("mountain", "harsh"), ("coast", "gentle")]
    assert "2024-04-01T01:50:00" in text and "bench SOH (70.0 %) differ" in text
    assert not any(private in text + str(result) for private in (vehicles.LATITUDE, "SJNF"))
    assert "--route" in cli.error(*command, "--route", "third")
    assert "absent.csv" in cli.error("history", tmp_path / "absent.csv", "--rated-ah", 75)


def test_a_model_gives_an_soh_that_owes_nothing_to_the_bms_or_to_its_own_capacity(cli, tmp_path):
    drive, model = vehicles.modelled_trip(soh_percent=75)
    (tmp_path / "model.json").write_text(to_json(model))
    command = ("history", tmp_path / "log.csv", "--rated-ah", 75, "--model", tmp_path / "model.json")
    (tmp_path / "log.csv").write_bytes(vehicles.telematics(drive))
    result = cli.json(*command)
    assert (result["soc_source"], result["soh_percent"]) == ("ekf", pytest.approx(75, abs=1))
    assert result["soh_comparison"]["combined_soh_percent"] == pytest.approx(result["soh_percent"])
    noisy = replace(drive, voltage_v=drive.voltage_v + 8 * np.sin(drive.time_s / 30))
    for unfit, cause in ((drive.take(slice(1500)), "under 40 points"), (noisy, "cannot follow")):
        (tmp_path / "log.csv").write_bytes(vehicles.telematics(unfit))
        result = cli.json(*command)
        assert (result["soc_source"], result["soh_percent"]) == ("bms", pytest.approx(88, abs=2))
        assert cause in " ".join(result["warnings"])


def life(tmp_path, rated_ah=10, end_soh=60):
    files = (tmp_path / "table.csv", "--cohort", tmp_path / "cohort.csv", "--out", tmp_path / "out.csv")
    return ("life", *files, "--rated-ah", rated_ah, "--end-soh", end_soh)


def test_life_on_measured_cells_held_out(cli, shared_data, tmp_path):
    cells = pd.read_csv(shared_data / "second-life-fade" / "nmc_2400mah.csv")
    ends, found = cells[cells.capacity_ah <= 0.6 * 2.4].groupby("serial").cycle.min(), []
    for fold in range(4):
        held_out = cells.serial % 4 == fold
        cells[held_out & (cells.cycle <= 100)].to_csv(tmp_path / "table.csv", index=False)
        cells[~held_out].to_csv(tmp_path / "cohort.csv", index=False)
        cli.text(*life(tmp_path, 2.4))
        found.append(pd.read_csv(tmp_path / "out.csv", index_col="serial"))
    predicted = pd.concat(found).loc[ends.index]
    assert (predicted.end_cycle / ends - 1).abs().mean() < 0.25
    assert 0.7 <= ends.between(predicted.low, predicted.high).mean() <= 0.9


def test_life_without_a_table_takes_the_ageing_model(cli, tmp_path):
    (tmp_path / "log.csv").write_bytes(vehicles.torque(vehicles.trip()))
    command = ("life", "--soh", 82, "--chemistry", "nmc", "--age-years", 7, "--temperature-c", 30)
    unknown, harsh = cli.json(*command), cli.json(*command, "--usage", tmp_path / "log.csv", "--rated-ah", 75)
    assert (unknown["stress"], harsh["stress"], harsh["indicative"]) == ("unknown", "harsh", True)
    assert harsh["cycles"] < unknown["cycles"] and "30 °C" in cli.text(*command)
    assert "takes no table" in cli.error(*command, tmp_path / "log.csv")
    assert "--soh and --chemistry" in cli.error("life", "--soh", 82)


def test_life_keeps_serials_and_order_and_reads_other_units(cli, tmp_path):
    (tmp_path / "cohort.csv").write_bytes(vehicles.fade_table(range(500, 1500, 50)))
    rows = "".join(
        f"{serial};{cycle};{8500 - rate * cycle:.1f}\n"
        for serial, rate in (("010", 2.5), ("007", 1.75))
        for cycle in range(200, 0, -20)
    )
    (tmp_path / "table.csv").write_text(f"Serial;Cycle;Capacity (mAh)\n{rows}".replace(".", ","))
    cli.text(*life(tmp_path))
    out = pd.read_csv(tmp_path / "out.csv", dtype={"serial": str})
    assert list(out.columns[:4]) == ["serial", "end_cycle", "low", "high"] and list(out.serial) == ["010", "007"]
    assert list(out.end_cycle) == pytest.approx([700, 1000], rel=0.05)


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        ("a,1,8\na,2,lots\n", {}, "table.csv, row 3, column 'capacity_ah'"),
        ("a,1,8\na,1,7\n", {}, "row 3, column 'cycle': this battery has the cycle twice"),
        ("a,1,8\na,-2,7\n", {}, "row 3, column 'cycle'"),
        ("a,1,8\nb,1,\n", {}, "row 3, column 'capacity_ah': this battery has no capacity"),
        ("a,1,8000\n", {}, "does not suit a rating of 10 Ah"),
        ("a,1,8\n", {"end_soh": 0.6}, "in percent"),
    ],
)
def test_life_names_what_is_wrong(cli, tmp_path, rows, options, cause):
    (tmp_path / "cohort.csv").write_bytes(vehicles.fade_table([500]))
    (tmp_path / "table.csv").write_text(f"serial,cycle,capacity_ah\n{rows}")
    assert cause in cli.error(*life(tmp_path, **options))
    assert not (tmp_path / "out.csv").exists()
