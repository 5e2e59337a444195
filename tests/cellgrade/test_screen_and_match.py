import csv
from collections import Counter

import pytest

from tests.pulses import simulated_tests, write_table


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_screen_trains_and_predicts_a_row_for_each_row_whatever_the_soc_column_says(cli, tmp_path):
    model, out, new = tmp_path / "model.json", tmp_path / "out.csv", simulated_tests(6, seed=1)
    summary = cli.json("screen", "train", write_table(tmp_path / "train.csv", simulated_tests(40)), "--out", model)
    assert [point["training_cells"] for point in summary["learning_curve"]] == [12, 24, 32]
    predictions = []
    for soc_percent in (5, "unknown"):
        table = write_table(tmp_path / "new.csv", new, labelled=False, soc_percent=soc_percent)
        assert cli.json("screen", "predict", table, "--model", model, "--out", out)["rows"] == len(new)
        predictions.append(rows_of(out))
    assert predictions[0] == predictions[1] and [row["serial"] for row in predictions[0]] == list(new.serials)
    for row, truth in zip(predictions[0], new.soh_percent, strict=True):
        assert float(row["low"]) < float(row["soh_percent"]) < float(row["high"])
        assert float(row["soh_percent"]) == pytest.approx(truth, abs=5)

    table.write_text(table.read_text().replace("000,60,", "000,30,", 1))
    assert "Declined" in cli.text("screen", "predict", table, "--model", model, "--out", out)
    assert rows_of(out)[0]["soh_percent"] == "" and "rated 30 Ah" in rows_of(out)[0]["declined"]

    table.write_text(table.read_text().replace("000,30,", "Ä00,60,", 1), encoding="cp1252")
    assert "was read as" in cli.json("screen", "predict", table, "--model", model, "--out", out)["warnings"][0]


def test_screen_names_what_is_wrong(cli, tmp_path):
    table, out = write_table(tmp_path / "few.csv", simulated_tests(6, seed=1)), tmp_path / "out"
    assert "few.csv: Too few examples" in cli.error("screen", "train", table, "--out", out)
    assert "few.csv is not a screening model" in cli.error("screen", "predict", table, "--model", table, "--out", out)
    table.write_text(table.read_text().replace("000,60,", "000,0.06,", 1))
    assert "few.csv, row 2, column 'capacity_ah'" in cli.error("screen", "train", table, "--out", out)
    assert not out.exists()


@pytest.fixture
def stock(tmp_path):
    lines = [f"{number:03},{40 + number},{0.001 + number * 1e-5},A" for number in range(9)]
    path = tmp_path / "stock.csv"
    path.write_text(
        "\n".join(["serial,capacity_ah,resistance_ohm,grade", *lines, "=BAD,59,0.001,recycle", "MAH,45000,,"])
    )
    return path


def test_match_says_that_it_guessed_a_serials_code_page(cli, stock, tmp_path):
    stock.write_text(stock.read_text().replace("MAH", "Ä12"), encoding="cp1252")
    result = cli.json("match", stock, "--series", 2, "--parallel", 2, "--out", tmp_path / "out.csv")
    assert "'Ä12' was read as" in result["warnings"][0]


def test_match_writes_the_pick_list_and_the_leftovers(cli, stock, tmp_path):
    out, left = tmp_path / "out.csv", tmp_path / "left.csv"
    layout = ("--series", 2, "--parallel", 2, "--out", out)
    result = cli.json("match", stock, *layout, "--leftovers", left, "--chemistry", "nmc")
    assert Counter((row["pack"], row["group"]) for row in rows_of(out)) == {(p, g): 2 for p in "12" for g in "12"}
    assert [row["serial"] for row in rows_of(left)] == ["000", "'=BAD", "MAH"]
    assert [pack["capacity_ah"] for pack in result["packs"]] == [93, 85]
    assert result["packs"][0]["usable_wh"] == pytest.approx(2 * 93 * 3.72, rel=0.05)
    assert "No pack could be built" in cli.text("match", stock, *layout, "--capacity-spread", 3)
    assert rows_of(out) == []


@pytest.mark.parametrize(
    ("old", "new", "options", "message"),
    [
        ("003,", "001,", (), "row 5, column 'serial': 001 is already in row 3"),
        (",43,", ",-43,", (), "row 5, column 'capacity_ah': -43 is not above zero"),
        ("recycle", "D", (), "row 11, column 'grade'"),
        ("", "", ("--outlook-spread", 5), "no column 'remaining_cycles'"),
        ("", "", ("--capacity-spread", -1), "zero or more"),
        ("", "", ("--series", 0), "not above zero"),
    ],
)
def test_match_names_what_is_wrong(cli, stock, tmp_path, old, new, options, message):
    stock.write_text(stock.read_text().replace(old, new))
    assert message in cli.error("match", stock, "--series", 2, "--parallel", 2, "--out", tmp_path / "out", *options)
