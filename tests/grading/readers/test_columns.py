"""Every column is accounted for: used, compared with its rival, or named as ignored."""

import numpy as np
import pandas as pd
import pytest
from django.core.files.uploadedfile import SimpleUploadedFile

from estimation.errors import InputError
from estimation.screening.features import VOLTAGE_NAMES
from grading.models import Battery, BatteryType
from grading.readers import read_log
from grading.readers.fade_tables import read_capacities
from grading.readers.preview import preview
from grading.readers.pulse_tables import read_pulse_table
from grading.readers.stock_tables import read_stock_table
from grading.readers.wording import ReadHold, ReadNote, ReadWarning
from tests.grading.readers.cycle import (
    CLEAN,
    CURRENT,
    NET,
    STEP,
    STEP_AH,
    STEP_TIME,
    TIME,
    VOLTAGE,
    A,
    T,
    V,
    assert_is_the_cycle,
    changed,
    codes,
    stamps,
    table,
    text,
)

DISCHARGE = CLEAN[:210]
SMALLER = DISCHARGE.assign(**{A: DISCHARGE[A] / 2, V: DISCHARGE[V] - 0.01})


def read(content, column_map=None):
    return read_log(content.encode(), "log", column_map=column_map)


def test_a_log_names_what_it_ignored():
    log = read(changed({"Power (W)": 1, "Ah": NET, "Remark": "x", "Date": stamps()}))
    assert log.ignored_columns == ("Power (W)", "Remark")
    assert log.warnings == ("These columns were ignored: Power (W), Remark.",)


def test_plain_tables_name_what_they_ignored_and_assumed(tmp_path):
    cells = {"serial": ["a", "b"], "cycle": 1, "Capacity": 2.0, "shelf": 7} | dict.fromkeys(VOLTAGE_NAMES, 3.7)
    (path := tmp_path / "table.csv").write_text(table(cells))
    of_fade, of_pulses = [], []
    read_capacities(path.read_bytes(), "table.csv", 2, warnings=of_fade)
    read_pulse_table(path, labelled=False, warnings=of_pulses)
    for (ignored, assumed), first in (
        (of_fade, "shelf, U1"),
        (of_pulses, "cycle, Capacity, shelf"),
        (read_stock_table(path).warnings, "cycle, shelf, U1"),
    ):
        assert ignored.values["labels"].startswith(first) and assumed.code == ReadNote.COLUMN_UNITS_ASSUMED.code


def test_a_cell_marked_recycle_is_barred_under_any_heading(tmp_path):
    (tmp_path / "stock").write_text("serial,capacity_ah,Verdict\na,2,A\nb,2,Recycle\n")
    assert list(read_stock_table(tmp_path / "stock").barred) == [1]


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"Set Current (A)": CURRENT * 1.25}, ReadWarning.RIVAL_COLUMN),
        ({A: CURRENT * 1.25, "I_meas (A)": CURRENT}, ReadWarning.RIVAL_COLUMN),
        ({V: 3.0, "Measured Voltage (V)": VOLTAGE}, ReadWarning.RIVAL_COLUMN),
        ({"Clamp (A)": CURRENT * 1.25, "Ah": NET}, ReadWarning.RIVAL_COLUMN),
        ({"T1 (°C)": 25, "T2 (°C)": 25 + TIME / 1000}, ReadWarning.RIVAL_THERMOMETER),
        (
            {"Clamp (mA)": CURRENT * 1010, "Supply current (A)": 9, "T1 (°C)": 25, "T2 (°F)": 78},
            ReadNote.IGNORED_COLUMNS,
        ),
    ],
)
def test_a_rival_that_cannot_be_right_is_reported(columns, said):
    log = read(changed(columns))
    assert_is_the_cycle(log)
    assert log.warnings[0].code == said.code


@pytest.mark.parametrize(
    ("columns", "said", "column_map"),
    [
        ({"Clamp (A)": CURRENT * 1.1}, ReadHold.RIVAL_COLUMN, "current=2"),
        ({"Temperature 1 (°C)": 25, "Temperature 2 (°C)": 5}, ReadHold.RIVAL_THERMOMETER, "temperature=5"),
        ({"Temp A (°C)": 25, "Temp B (°C)": 25 + TIME / 100}, ReadHold.RIVAL_THERMOMETER, "temperature=5"),
    ],
)
def test_a_rival_that_may_be_right_holds_the_grade_until_a_map_chooses(columns, said, column_map):
    assert codes(read(changed(columns)).holds) == [said.code]
    assert not read(changed(columns), column_map).holds


def two_batteries(label, *, in_turns=False, later_s=0):
    second = SMALLER.assign(**{T: SMALLER[T] + later_s, label: "y"})
    both = pd.concat([DISCHARGE.assign(**{label: "x"}), second])
    return text(both.sort_values(T, kind="stable") if in_turns else both)


@pytest.mark.parametrize("label", ["Holder", "Test", "Prüfling"])
@pytest.mark.parametrize("layout", [{}, {"later_s": 9000}, {"in_turns": True}, {"in_turns": True, "later_s": 7}])
def test_several_batteries_under_any_label_are_refused_until_one_is_chosen(label, layout):
    content = two_batteries(label, **layout)
    with pytest.raises(InputError, match=f"channels x, y in '{label}'.*only="):
        read(content)
    moved = [read(content, f"only={name}").series.charge_ah()[-1] for name in "xy"]
    assert moved == pytest.approx([-2, -1], rel=0.005)


def test_tests_that_are_joined_without_a_label_are_held():
    content = text(DISCHARGE) + text(SMALLER)
    assert codes(read(content).holds) == [ReadHold.SEVERAL_TESTS.code]
    assert not read(content, "channel=none").holds


@pytest.mark.parametrize("columns", [{"Programm": STEP, T: STEP_TIME}, {"Flag": np.arange(420) % 2, T: STEP_TIME}])
def test_the_parts_of_one_test_are_not_taken_for_batteries(columns):
    assert_is_the_cycle(read(changed(columns)))


def test_a_map_takes_factors():
    content = text((CLEAN * [10, 100, 100]).assign(degrees=251), header=False)
    log = read(content, "time=1:100ms,current=2:10mA,voltage=3:0.01 V,temperature=4:0.1C")
    assert_is_the_cycle(log)
    assert log.series.temperature_c[0] == pytest.approx(25.1)


@pytest.mark.parametrize("unit", ["0mA", "-10mA", "10mV", "1e99A", "10mA2"])
def test_a_faulty_factor_is_refused(unit):
    with pytest.raises(InputError, match="gives current the unit"):
        read(text(), f"current=2:{unit}")


UNEXPLAINED = {
    "counters and power beside the current": table(
        {"a": np.arange(420), "b": STEP, "c": TIME, "d": STEP_AH, "e": CURRENT * VOLTAGE, "f": VOLTAGE, "g": -CURRENT},
        header=False,
    ),
    "whole millis": text((CLEAN * [1, 1000, 1000]).round(), header=False),
    "dates": table({"x": stamps(), "y": VOLTAGE, "z": CURRENT}),
    "a multiple in the header": changed({"Current (10mA)": CURRENT * 100}, [A]),
}


@pytest.mark.parametrize("form", UNEXPLAINED)
def test_a_suggested_map_reads_the_file_right(form):
    found = preview(UNEXPLAINED[form].encode(), "log")
    assert found["error"].endswith(found["suggested_map"])
    assert_is_the_cycle(read(UNEXPLAINED[form], found["suggested_map"]))


def test_no_map_is_suggested_for_a_table_without_a_current():
    found = preview(changed({"Humidity": 40 + np.sin(TIME)}, [A]).encode(), "log")
    assert found["suggested_map"] == "" and "This one" not in found["error"]


def test_an_uploaded_capacity_history_names_what_was_ignored(api, operator):
    kind = BatteryType.objects.create(name="cell", chemistry="nmc", rated_capacity_ah=10, cell_v_min=3, cell_v_max=4.2)
    Battery.objects.create(serial="007", type=kind)
    file = SimpleUploadedFile("fade.csv", b"cycle,capacity_ah,Charge (Ah)\n1,9,9.1\n50,8.8,8.9\n")
    answer = api(operator).post("/api/v1/batteries/007/capacity-histories/", {"file": file}, format="multipart")
    assert answer.json()["warnings"] == ["These columns were ignored: Charge (Ah)."]
