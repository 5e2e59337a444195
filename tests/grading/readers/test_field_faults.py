"""One small file for each kind of fault that was met in public files, with its right answer."""

from pathlib import Path

import pandas as pd
import pytest

from grading.readers.stock_tables import read_stock_table

FILES = Path(__file__).parent / "files/field-faults"
ICHARGER_MAP = ("--map", "time=3:ms,current=6:10mA,voltage=8:mV,counter=9:mAh")


def grade(cli, name, rated_ah, *more, chemistry="nmc"):
    return cli.json("grade", FILES / name, "--rated-ah", rated_ah, "--chemistry", chemistry, *more)


def history(cli, name, rated_ah):
    return cli.json("history", FILES / name, "--rated-ah", rated_ah)


def said(result):
    return " ".join(result["warnings"])


@pytest.mark.parametrize(
    ("name", "expected", "warning"),
    [
        ("garbage_burst.csv", {"current_max_a": 15.02, "discharged_ah": 0.0209}, "were left out"),
        ("uneven_pulses.csv", {"discharged_ah": 0.04308}, ""),
        ("powerlab_names.txt", {"discharged_ah": 39.867}, "SupplyAmps"),
        ("hours_minutes.csv", {"duration_s": 7140, "discharged_ah": 39.667}, "read as hh:mm"),
        ("nul_run.csv", {"discharged_ah": 39.867}, "zero bytes"),
        ("one_reading_a_row.csv", {"discharged_ah": 39.867}, "different rows"),
        ("gamry_short.dta", {"rows": 13, "discharged_ah": 39.867}, ""),
        ("icharger_10ma.txt", {"discharged_ah": 15.98, "current_max_a": 8}, ""),
    ],
)
def test_read(cli, name, expected, warning):
    found = cli.json("read", FILES / name)
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=0.003)
    assert warning in said(found) and not found["holds"]


def test_stamps_without_seconds(cli):
    found = grade(cli, "minute_stamps.csv", 24)
    assert found["capacity_ah"] == pytest.approx(19.9, rel=0.03)
    assert (found["grade"], found["holds"]) == ("A", [])


def test_twice_the_rating_is_held(cli):
    assert "rat" in " ".join(grade(cli, "twice_the_rating.csv", 50)["holds"])


def test_interleaved_slots_are_refused_until_one_is_chosen(cli):
    assert "only=" in cli.error("grade", FILES / "slots_interleaved.csv", "--rated-ah", 18, "--chemistry", "nmc")
    by_slot = [grade(cli, "slots_interleaved.csv", 18, "--map", f"only={slot}")["capacity_ah"] for slot in (1, 2)]
    assert by_slot == pytest.approx([9.983, 16.972], rel=0.003)


def test_the_measured_current_beats_its_setpoint(cli):
    found = grade(cli, "setpoint_column.csv", 50)
    assert found["capacity_ah"] == pytest.approx(39.867, rel=0.003)
    assert "'Current (A)' shows 1.25 times the current of 'Actual Current (A)'" in said(found)


def test_zke_steps_give_the_direction(cli):
    found = grade(cli, "zke_no_rest.csv", 50, chemistry="lfp")
    assert (found["capacity_ah"], found["holds"]) == (pytest.approx(39.967, rel=0.003), [])


def test_a_map_takes_a_factor(cli):
    found = grade(cli, "icharger_10ma.txt", 19, "--series", 3, *ICHARGER_MAP)
    assert (found["capacity_ah"], found["holds"]) == (pytest.approx(15.98, rel=0.003), [])


@pytest.mark.parametrize("name", ["torque_oxygen_sensor.csv", "torque_gps_time.csv"])
def test_torque(cli, name):
    assert history(cli, name, 180)["discharged_ah"] == pytest.approx(1.231, rel=0.01)


def test_an_oxygen_sensor_alone_is_refused(cli, tmp_path):
    pd.read_csv(FILES / "torque_oxygen_sensor.csv").iloc[:, :3].to_csv(tmp_path / "petrol.csv", index=False)
    assert "recognised as the current" in cli.error("history", tmp_path / "petrol.csv", "--rated-ah", 180)


def test_the_voltage_shows_a_bare_time_to_be_in_milliseconds(cli):
    found = history(cli, "tesla_milliseconds.csv", 180)
    assert (found["hours"], found["discharged_ah"]) == pytest.approx((0.00133, 0.0696), rel=0.01)
    assert "read as milliseconds" in said(found)
    mapped = cli.json("history", FILES / "tesla_milliseconds.csv", "--rated-ah", 180, "--map", "time=1:s")
    assert mapped["hours"] == pytest.approx(1.33, rel=0.01)


def test_charges_between_rows_do_not_drag_the_soh_down(cli):
    found = history(cli, "leafspy_five_minutes.csv", 176)
    assert found["soh_percent"] == pytest.approx(96.6, abs=0.8 * found["soh_uncertainty_percent"])
    assert "rises by 44 points" in said(found)


def test_stock_columns_under_other_names(cli, tmp_path):
    out = tmp_path / "pick.csv"
    cli.json("match", FILES / "stock_other_names.csv", "--series", 4, "--parallel", 2, "--out", out)
    assert "M4" not in set(pd.read_csv(out).dropna().serial)
    assert read_stock_table(FILES / "stock_other_names.csv").stock.resistance_ohm[2] == pytest.approx(0.009)


def test_a_stray_byte_in_a_serial_is_refused(cli, tmp_path):
    error = cli.error("match", FILES / "stock_stray_byte.csv", "--series", 4, "--parallel", 2, "--out", tmp_path / "x")
    assert "row 6" in error and "decoded" in error
