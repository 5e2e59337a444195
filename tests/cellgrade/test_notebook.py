"""The Python API: its examples, and what it does with DataFrames."""

import doctest
import inspect
import pickle
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cellgrade
from cellgrade import InputError

pytestmark = pytest.mark.filterwarnings("ignore:(leaf-module|DataFrame)")

ROOT = Path(__file__).parents[2]
FILE = "examples/leaf-module-20A.csv"
SPEC = cellgrade.cell_spec(65, "lmo", series=2)
CELL = cellgrade.typical_model(SPEC)
STOCK = pd.DataFrame({"serial": ["007", "=A1", "电池", "D"], "capacity_ah": [50, 51, 52, 53]})


@pytest.fixture(autouse=True)
def beside_the_examples(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def frame():
    return pd.read_csv(FILE, skiprows=1).iloc[:, :3].set_axis(["time_s", "current_a", "voltage_v"], axis=1)


def run_examples(text, name):
    test = doctest.DocTestParser().get_doctest(text, {"cellgrade": cellgrade, "np": np, "pd": pd}, name, name, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", sorted(set(cellgrade.__all__) - {"InputError"}))
def test_each_name_explains_its_parameters_and_its_example_runs(name):
    offered, text = getattr(cellgrade, name), inspect.getdoc(getattr(cellgrade, name))
    assert re.findall(r"(?m)^    (\w+): ", text) == list(inspect.signature(offered).parameters)
    run_examples(text, name)


def test_the_manual_names_everything_and_its_examples_run():
    page = (ROOT / "docs/python.md").read_text()
    assert [name for name in cellgrade.__all__ if f"`{name}`" not in page] == []
    run_examples(page.replace("```", "\n"), "python.md")


def test_the_import_is_lazy_and_no_name_needs_django_or_a_home(tmp_path):
    code = (
        "import sys, cellgrade; assert 'numpy' not in sys.modules; from cellgrade import *;"
        f"assert grade({FILE!r}, cell_spec(65, 'lmo', 2)).grade; assert 'django' not in sys.modules"
    )
    env = {"HOME": str(tmp_path), "CELLGRADE_HOME": str(tmp_path / "home"), "PYTHONPATH": str(ROOT)}
    subprocess.run([sys.executable, "-c", code], env=env, check=True)
    assert [path.name for path in tmp_path.iterdir()] == ["examples"]


def test_a_result_prints_and_holds_what_its_command_gives_and_can_be_pickled(cli):
    arguments = ("grade", FILE, "--rated-ah", 65, "--chemistry", "lmo", "--series", 2)
    result = pickle.loads(pickle.dumps(cellgrade.grade(FILE, SPEC)))
    assert f"{result}\n" == cli.text(*arguments) and dict(result) == cli.json(*arguments)
    with pytest.raises(AttributeError, match=r"It has: .*soh_percent"):
        _ = result.soh


def test_a_log_that_was_read_is_graded_as_its_file_is():
    of_file, of_frame = cellgrade.grade(FILE, SPEC), cellgrade.grade(cellgrade.read_log(FILE), SPEC)
    assert of_frame.simulated and len(of_frame.cells) == 2
    assert (of_frame.grade, of_frame.soh_percent) == (of_file.grade, of_file.soh_percent)


def write_held_log(frame):
    stamps = pd.Timestamp("2024-05-31") + pd.to_timedelta(frame.time_s, unit="s")
    frame.assign(datetime=stamps, capacity_ah=0.7 * 20 * (frame.time_s - 600).clip(0, 9900) / 3600).to_csv("held.csv")


def test_a_files_hold_and_date_outlive_the_dataframe(frame):
    write_held_log(frame)
    with pytest.warns(UserWarning, match="held.csv: ") as issued:
        log = cellgrade.read_log("held.csv")
    holds = [hold["text"] for hold in log.attrs["cellgrade"]["holds"]]
    assert holds and any(holds[0] in str(warning.message) for warning in issued)
    result = cellgrade.grade(log[["time_s", "current_a", "voltage_v"]], SPEC)
    assert holds[0] in repr(result) and result.tested_on == "2024-05-31"


@pytest.mark.filterwarnings("ignore:held.csv")
@pytest.mark.parametrize(
    "join",
    [
        lambda plain, held, simulated: pd.concat([plain[:100], held[100:200], simulated[200:]])[
            lambda log: log.columns.drop(["temperature_c", "cell_1_v", "cell_2_v"])
        ],
        lambda plain, held, simulated: plain[["time_s"]].merge(held).merge(simulated[["time_s", "log_simulated"]]),
    ],
    ids=["concat", "merge"],
)
def test_joined_dataframes_keep_the_hold_the_date_and_the_simulated_mark(frame, join):
    write_held_log(frame)
    result = cellgrade.grade(join(frame, cellgrade.read_log("held.csv"), cellgrade.read_log(FILE)), SPEC)
    assert "held: Some of its rows come from a log with an open question" in repr(result)
    assert result.simulated and result.tested_on == "2024-05-31" and "log_" not in repr(result)


def test_a_simulation_stays_marked_among_other_rows(frame):
    samples = cellgrade.simulate(CELL, frame[:5]).samples
    assert cellgrade.grade(pd.concat([samples, frame[5:]]), SPEC).simulated


@pytest.mark.parametrize("seam", ["time runs on", "another step"])
def test_a_discharge_with_rows_copied_into_it_is_refused(frame, cli, seam):
    first, again = frame[:195], frame[30:]
    if seam == "time runs on":
        joined = pd.concat([first, again]).assign(time_s=lambda log: 30 * np.arange(len(log)))
    else:
        joined = pd.concat([first.assign(step=1), again.assign(step=2)])
    with pytest.raises(InputError, match="from row 197 on, it repeats earlier readings"):
        cellgrade.grade(joined, SPEC)
    joined.to_csv("twice.csv", index=False)
    assert "counted twice" in cli.error("grade", "twice.csv", "--rated-ah", 65, "--chemistry", "lmo", "--series", 2)


def test_a_log_concatenated_with_itself_counts_once(frame):
    twice = cellgrade.grade(pd.concat([frame, frame]), SPEC)
    assert twice.soh_percent == cellgrade.grade(frame, SPEC).soh_percent and "repeat earlier ones" in repr(twice)


def test_read_log_says_what_it_repaired(frame):
    with pytest.warns(UserWarning, match="the sign was reversed"):
        assert cellgrade.read_log(frame.assign(current_a=-frame.current_a)).current_a.min() == -20


SLIPS = {
    "mA as A": lambda log: log.assign(current_a=1000 * log.current_a),
    "mV as V": lambda log: log.assign(voltage_v=1000 * log.voltage_v),
    "hours as seconds": lambda log: log.assign(time_s=log.time_s / 3600),
    "sign": lambda log: log.assign(current_a=-log.current_a),
    "NaN": lambda log: log.assign(current_a=log.current_a.mask(log.index % 50 == 7)),
    "all NaN": lambda log: log.assign(voltage_v=np.nan),
    "infinity": lambda log: log.assign(voltage_v=log.voltage_v.mask(log.index == 70, np.inf)),
    "shuffled": lambda log: log.sample(frac=1, random_state=0),
    "no voltage": lambda log: log.drop(columns="voltage_v"),
    "no rows": lambda log: log.head(0),
}


@pytest.mark.parametrize("slip", SLIPS)
def test_a_slip_in_a_dataframe_is_reported_as_in_a_file(frame, slip):
    def outcome(log):
        try:
            return repr(cellgrade.grade(log, SPEC))
        except InputError as error:
            return str(error)

    (slipped := SLIPS[slip](frame)).to_csv("DataFrame", index=False)
    assert outcome(slipped) == outcome("DataFrame") != outcome(frame)


@pytest.mark.parametrize(
    "reshape",
    [
        lambda log: log.set_index("time_s"),
        lambda log: log.set_index("time_s", drop=False),
        lambda log: log.set_index(pd.to_timedelta(log.pop("time_s").to_numpy(), unit="s")),
        lambda log: log.set_index(pd.to_datetime(log.pop("time_s").to_numpy() + 1.7e9, unit="s", utc=True)),
        lambda log: log.assign(time_s=pd.to_timedelta(log.time_s, unit="s")),
        lambda log: log.assign(current_ma=1000 * log.pop("current_a")).convert_dtypes(),
    ],
)
def test_times_in_the_index_and_other_units_are_understood(frame, reshape):
    samples = cellgrade.read_log(reshape(frame.copy())).drop(columns="log_started_at", errors="ignore")
    pd.testing.assert_frame_equal(samples, cellgrade.read_log(frame))


def test_the_column_numbers_that_pandas_gives_are_not_a_sample(frame):
    log = cellgrade.read_log(frame.set_axis(range(3), axis=1), column_map="time=1:s,current=2:A,voltage=3:V")
    pd.testing.assert_frame_equal(log, cellgrade.read_log(frame))


def test_a_plan_may_be_timed_by_a_datetime_index():
    plan = pd.DataFrame({"current_a": -32.5}, index=pd.date_range("2024-05-31 23:30", periods=61, freq="min"))
    run = cellgrade.simulate(CELL, plan)
    assert (run.duration_s, round(run.final_soc_percent)) == (3600, 50)


def test_a_plan_that_pandas_saved_with_its_index_is_read():
    pd.DataFrame({"time_s": range(0, 3601, 60), "current_a": -32.5}).to_csv("plan.csv")
    run = cellgrade.simulate(CELL, "plan.csv")
    assert (round(run.final_soc_percent), run.warnings) == (50, [])


def test_a_runtime_of_zero_is_explained():
    run = cellgrade.runtime(CELL, current_a=20, cut_off_v=6)
    assert run.runtime_s == 0 and "the cut-off is one cell's" in run.warnings[0]


def test_steps_timed_by_their_starts_draw_a_warning():
    plan = pd.DataFrame({"time_s": [0, 1800, 3600], "current_a": [-32.5, 0, 0]})
    assert "never applied" in cellgrade.simulate(CELL, plan).warnings[0]
    assert not cellgrade.simulate(CELL, plan.assign(current_a=[0, -32.5, 0])).warnings


@pytest.mark.parametrize(
    ("column", "warning"),
    [
        ({"grade": ["A", "A", None, "A"]}, "1 of the cells in packs have no grade, such as 电池"),
        ({"resistance_ohm": 1.5}, "check the units of capacity and resistance"),
    ],
)
def test_match_warns_of_ungraded_cells_and_of_milliohms_taken_for_ohms(column, warning):
    assert warning in cellgrade.match(STOCK.assign(**column), 2, 2, chemistry="nmc").warnings[0]


def test_serials_stay_text_and_are_safe_in_a_spreadsheet():
    result = cellgrade.match(STOCK, 2, 2)
    assert set(result.picks.serial) == set(STOCK.serial)
    result.save("picks.csv")
    assert "'=A1" in Path("picks.csv").read_text()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: cellgrade.read_log(np.zeros((9, 3))), "path or a DataFrame, not an object of type ndarray"),
        (lambda: cellgrade.grade([], SPEC), "at least one log"),
        (lambda: cellgrade.grade({"first": FILE}, SPEC), "not an object of type dict"),
        (lambda: cellgrade.grade(FILE, SPEC, column_map={"time": 1}), "`column_map` as text"),
        (lambda: cellgrade.grade(FILE, 65), "cell_spec"),
        (lambda: cellgrade.grade(FILE, SPEC, tested_on="5/6/24"), "`tested_on` must be a date"),
        (lambda: cellgrade.cell_spec("65", "lmo"), "`rated_ah` must be a number"),
        (lambda: cellgrade.cell_spec(None, "lmo"), "`rated_ah` must be a number"),
        (lambda: cellgrade.fit(FILE, SPEC, temperatures_c=298), "between -60 and 150 °C"),
        (lambda: cellgrade.load_model("absent.json"), "Cannot read absent.json: No such file"),
        (lambda: cellgrade.screen("absent.json", STOCK), "Cannot read absent.json: No such file"),
        (lambda: cellgrade.read_bms_log("absent.log", "nissan-leaf"), "Cannot read absent.log: No such file"),
        (lambda: cellgrade.estimate_soc(STOCK, CELL), "needs the model"),
        (lambda: cellgrade.runtime(cellgrade.impedance(CELL), current_a=1), "not an object of type Result"),
        (lambda: cellgrade.screen(CELL, STOCK), "needs a model from train_screening"),
        (lambda: cellgrade.simulate(CELL, pd.DataFrame({"time_s": [0, 9, 5], "power_w": -9})), "row 4.*before"),
        (lambda: cellgrade.match(STOCK.assign(capacity_ah=[50, np.nan, 52, 53]), 2, 2), "row 3, column 'capacity_ah'"),
        (lambda: cellgrade.match(STOCK, 2, 2, grade_steps=0), "no column 'grade', which `grade_steps` needs"),
        (lambda: cellgrade.match(STOCK, 2.5, 1), "`series` must be an integer"),
        (lambda: cellgrade.history(FILE, float("nan")), "`rated_ah` must be a number above zero"),
        (lambda: cellgrade.life_outlook("nmc", 0.85), "`soh_percent` must be in percent"),
        (lambda: cellgrade.life_outlook("nmc", None), "`soh_percent` must be a number"),
        (lambda: cellgrade.typical_model(SPEC, soh_percent=0.8), "`soh_percent` must be in percent"),
        (lambda: cellgrade.typical_model(SPEC, soh_percent=None), "`soh_percent` must be a number"),
        (lambda: cellgrade.train_screening(STOCK, soh_limits_percent=[0.8]), "`soh_limits_percent` must be in percent"),
        (lambda: cellgrade.life_outlook("lead", 80), "no ageing model"),
        (lambda: cellgrade.impedance(CELL).save("x"), "no file of its own"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_a_command_names_its_flag_where_the_api_names_an_argument(cli):
    STOCK.to_csv("stock.csv", index=False)
    arguments = ("match", "stock.csv", "--series", 2, "--parallel", 2, "--out", "picks.csv")
    assert "give --model or --chemistry" in cli.text(*arguments)
    assert "which --grade-spread needs" in cli.error(*arguments, "--grade-spread", 0)
