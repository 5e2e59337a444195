import pandas as pd
import pytest

from estimation.cell.files import to_json
from grading.readers.bdf import write_bdf
from tests.estimation.soc_logs import NMC, drive, pseudo_random

LOG, TRUTH = drive(NMC, seconds=900)
MODEL = "--model", "model.json"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.json").write_text(to_json(NMC))
    (tmp_path / "log.csv").write_bytes(write_bdf(LOG))


@pytest.mark.parametrize(
    "options", [(), ("--method", "ekf", "--initial-soc", 70), ("--method", "rls-ekf"), ("--method", "multi-model")]
)
def test_each_method_writes_a_row_per_row(cli, options):
    summary = cli.json("soc", "log.csv", *MODEL, *options, "--out", "soc.csv")
    table = pd.read_csv("soc.csv")
    assert list(table.columns[:2]) == ["time_s", "soc_percent"]
    assert table.time_s.tolist() == LOG.time_s.tolist()
    assert table.soc_percent.to_numpy() == pytest.approx(TRUTH, abs=3)
    assert ("uncertainty_percent" in table) == (summary["method"] != "multi-model")


def test_a_bank_identified_from_pseudo_random_logs_is_used(cli, tmp_path):
    names = []
    for temperature_c in (10, 25):
        names.append(f"prbs-{temperature_c}.csv")
        (tmp_path / names[-1]).write_bytes(write_bdf(pseudo_random(NMC, 80, 3.0, temperature_c)[0]))
    assert "Residual, mV" in cli.text("bank", *names, *MODEL, "--out", "bank.json")
    summary = cli.json("soc", "log.csv", *MODEL, "--bank", "bank.json", "--out", "soc.csv")
    assert summary["method"] == "multi-model"
    assert summary["final_soc_percent"] == pytest.approx(TRUTH[-1], abs=1.5)
    assert "borrowed" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--model", "log.csv"), "log.csv is not JSON"),
        (("--model", "absent.json"), "absent.json"),
        ((*MODEL, "--initial-soc", 120), "from 0 to 100"),
        ((*MODEL, "--bank", "model.json"), "model.json is not a bank"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(cli, tmp_path, options, cause):
    assert cause in cli.error("soc", "log.csv", *options, "--out", "soc.csv")
    assert not (tmp_path / "soc.csv").exists()
