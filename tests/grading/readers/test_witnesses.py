"""Faults that only a second look at the same file shows: joined tests, stray columns of charge, dead meters."""

import numpy as np
import pandas as pd
import pytest

from estimation.analysis import analyse_tests
from estimation.errors import InputError
from estimation.wording import CapacityHold
from grading.readers import read_log
from grading.readers.wording import ReadHold, ReadWarning
from tests.grading.readers.cycle import (
    CLEAN,
    CURRENT,
    DISCHARGED,
    SPEC,
    STEP,
    TIME,
    VOLTAGE,
    A,
    T,
    V,
    assert_is_the_cycle,
    changed,
    codes,
    table,
    text,
)

DISCHARGE = CLEAN[STEP == 2]
LATER = DISCHARGE.assign(**{T: DISCHARGE[T] + 3600})
ROW = np.arange(len(CLEAN))


def read(content, column_map=None):
    return read_log(content.encode(), "log", column_map=column_map)


@pytest.mark.parametrize("label", ["Station", "Model", "Recycler ID", "Akku"])
def test_a_label_may_resemble_a_step_or_a_reading(label):
    names = (1.1, 1.2) if label == "Akku" else "ab"
    both = text(pd.concat([DISCHARGE.assign(**{label: names[0]}), LATER.assign(**{label: names[1]})]))
    with pytest.raises(InputError, match="only="):
        read(both)
    assert read(both, f"only={names[1]}").series.charge_ah()[-1] == pytest.approx(-2, rel=0.01)


@pytest.mark.parametrize("more", [{}, {"Cycle": 1}])
def test_discharges_that_run_into_each_other_are_held(more):
    another = LATER.assign(**{V: LATER[V] + 0.001})
    assert codes(read(text(pd.concat([DISCHARGE, another]).assign(**more))).holds) == [ReadHold.REFILLED.code]
    with pytest.raises(InputError, match="from row 182 on, it repeats earlier readings"):
        read(text(pd.concat([DISCHARGE, LATER]).assign(**more)))


@pytest.mark.parametrize("rows_at_rest", [0, 1])
def test_a_part_of_a_discharge_that_comes_twice_is_held_though_its_digits_differ(rows_at_rest):
    again = DISCHARGE[40:].assign(**{V: DISCHARGE[V][40:] + 0.0003})
    spliced = pd.concat([DISCHARGE[:120], DISCHARGE[120 : 120 + rows_at_rest].assign(**{A: 0.0}), again])
    assert codes(read(text(spliced.assign(**{T: 20 * np.arange(len(spliced))}))).holds) == [ReadHold.RETRACED.code]


@pytest.mark.parametrize("offset_v", [-0.1, 0.1], ids=["a poor contact", "a pause that was not logged"])
def test_a_voltage_that_soon_returns_to_its_curve_is_not_held(offset_v):
    rows = np.arange(len(DISCHARGE))
    assert not read(text(DISCHARGE.assign(**{V: DISCHARGE[V] + offset_v * ((rows >= 90) & (rows < 96))}))).holds


def test_one_batterys_discharges_may_come_without_its_charges():
    rested = CLEAN[STEP <= 2]
    cycles = pd.concat([rested.assign(Cycle=1), rested.assign(Cycle=2, **{T: rested[T] + 4200})])
    assert not read(text(cycles)).holds


@pytest.mark.parametrize("label", ["Discharged (Ah)", "Ah out"])
def test_a_column_of_charge_under_any_name_is_compared(label):
    assert_is_the_cycle(read(changed({label: DISCHARGED})))
    wrong = changed({label: 0.8 * DISCHARGED})
    assert codes(read(wrong).holds) == [ReadHold.CHARGE_COLUMN_DIFFERS.code]
    assert_is_the_cycle(read(wrong, "counter=none"))


def test_a_single_figure_is_compared_too():
    assert read(changed({"Capacity (Ah)": np.where(ROW == 209, 1.5, np.nan)})).holds
    assert read("Tested capacity: 1500 mAh\n" + text()).holds
    assert_is_the_cycle(read("Rated capacity: 2500 mAh\nTested capacity: 2000 mAh\n" + text()))
    assert ReadWarning.CHARGE_COLUMN_DIFFERS.code in codes(read(changed({"Capacity (Ah)": 2.5})).warnings)


@pytest.mark.parametrize(
    "columns",
    [
        {"Load Current": 0.8 * CURRENT},
        {"Discharge Current (A)": np.where(STEP == 2, 1.6, 0)},
        {"Temperature (C)": 25, "TC2 (C)": 3},
    ],
)
def test_rivals_under_plain_names_hold(columns):
    assert len(read(changed(columns)).holds) == 1


def test_a_meter_that_drops_out_while_the_voltage_runs_on_holds():
    log = read(changed({A: np.where((ROW > 90) & (ROW < 120), 0, CURRENT)}))
    assert codes(log.holds) == [ReadHold.UNANSWERED_CURRENT.code]


@pytest.mark.parametrize(("amps", "volts"), [(-327.68, None), (-1, -1)])
def test_a_loggers_marks_for_no_reading_are_left_out(amps, volts):
    burst = (ROW > 90) & (ROW < 93)
    log = read(changed({A: np.where(burst, amps, CURRENT), V: np.where(burst & bool(volts), volts or 0, VOLTAGE)}))
    assert ReadWarning.GARBLED_ROWS.code in codes(log.warnings)
    assert_is_the_cycle(log)


def test_zero_may_stand_for_the_quantity_that_a_row_lacks():
    both = pd.concat([CLEAN.assign(**{V: 0}), CLEAN.assign(**{A: 0, T: TIME + 1})])
    assert_is_the_cycle(read(text(both.sort_values(T))))


def test_a_row_of_totals_is_no_damage():
    assert not read(text(DISCHARGE[:9]) + "Total,-18,36\n").holds


def test_a_graded_charge_far_from_the_files_own_is_held():
    # A bad contact drags the voltage to the cut-off, and the load then runs on at another current.
    amps = np.where(ROW[:210] < 150, CURRENT[:210], 0.7 * CURRENT[:210])
    volts = np.where(ROW[:210] < 150, np.interp(ROW[:210], [29, 149], [4.18, SPEC.v_min]), 3.5)
    series = read(table({T: TIME[:210], A: amps, V: volts})).series
    assert CapacityHold.FAR_FROM_THE_FILE.code in codes(analyse_tests([series], SPEC).holds)


def test_a_refusal_names_the_readers_doubt(cli, tmp_path):
    (tmp_path / "log.csv").write_text(table({"Time": TIME / 60, A: CURRENT, V: VOLTAGE}))
    assert "units of time" in cli.error("grade", tmp_path / "log.csv", "--rated-ah", 2, "--chemistry", "nmc")
