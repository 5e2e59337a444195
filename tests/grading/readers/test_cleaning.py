"""Untidy logs, which cycler and vehicle readers repair alike."""

import numpy as np
import pandas as pd
import pytest

from grading.readers import read_log
from grading.readers.vehicle import read_vehicle_log
from grading.readers.wording import ReadHold, ReadNote, ReadWarning, is_routine
from tests.grading.readers.cycle import (
    CLEAN,
    CURRENT,
    NET,
    SPEC,
    TIME,
    VOLTAGE,
    A,
    T,
    V,
    as_bytes,
    changed,
    clock,
    codes,
    stamps,
    table,
    text,
)


def with_rows(rows, **cells):
    frame = CLEAN.copy()
    for label, value in cells.items():
        frame.loc[rows, {"amps": A, "volts": V}[label]] = value
    return text(frame)


def alternating():
    amps = CLEAN[[T, A]].assign(**{T: TIME + 0.3})
    return text(pd.concat([CLEAN[[T, V]], amps]).sort_values(T))


def with_nuls(count, lost=0):
    content = text().encode()
    end = content.index(b"2020.0")
    return content[: end - lost] + bytes(count) + content[end:]


# Each with what must be said about it.
REPAIRED = {
    "dates without seconds": (changed({T: stamps("2024-03-14", "%d.%m.%Y %H:%M")}), ReadWarning.COARSE_CLOCK),
    "twelve hours without seconds": (changed({T: stamps("2024-03-14", "%m/%d/%Y %I:%M %p")}), ReadWarning.COARSE_CLOCK),
    "hh:mm over midnight": (changed({T: stamps(form="%H:%M")}), ReadWarning.TWO_PART_TIME),
    "zero rows": (with_rows(slice(100, 102), amps=0, volts=0), ReadWarning.GARBLED_ROWS),
    "zero volts under load": (with_rows(slice(100, 102), volts=0), ReadWarning.GARBLED_ROWS),
    "all ones": (with_rows(slice(100, 102), amps=65535, volts=65.535), ReadWarning.GARBLED_ROWS),
    "wild current alone": (with_rows(slice(100, 102), amps=-32768), ReadWarning.GARBLED_ROWS),
    "zeros before the leads are on": (with_rows(slice(0, 0), volts=0), ReadWarning.GARBLED_ROWS),
    "NULs between rows": (with_nuls(3000), ReadWarning.NUL_RUNS),
    "NULs within a number": (with_nuls(64, lost=4), ReadWarning.NUL_RUNS),
    "NULs at the end": (text().encode() + bytes(50_000), ReadWarning.NUL_RUNS),
    "alternate rows": (alternating(), ReadNote.ALTERNATE_ROWS),
    "bare time": (changed({"Time": TIME}, [T]), ReadNote.SECONDS_ASSUMED),
    "bare current": (changed({"Current": CURRENT}, [A]), ReadNote.UNITS_ASSUMED),
}


@pytest.mark.parametrize("fault", REPAIRED)
def test_a_cycler_log_is_repaired_and_the_repair_reported(fault):
    content, wording = REPAIRED[fault]
    log = read_log(as_bytes(content), "log", spec=SPEC)
    assert log.series.charge_ah().min() == pytest.approx(-2, rel=0.01)
    assert (np.diff(log.series.time_s) > 0).all() and log.series.voltage_v.min() > 3
    assert wording.code in codes(log.warnings) and not log.holds


@pytest.mark.parametrize("fault", REPAIRED)
def test_the_same_log_is_repaired_as_a_vehicles(fault):
    content, wording = REPAIRED[fault]
    log = read_vehicle_log(as_bytes(content), "log", rated_ah=2)
    moved_ah = np.cumsum(log.drive.current_a[1:] * np.diff(log.drive.time_s)) / 3600
    assert moved_ah.min() == pytest.approx(-2, rel=0.01)
    assert np.nanmin(log.drive.voltage_v) > 3
    if wording is not ReadNote.ALTERNATE_ROWS:
        assert log.warnings


HELD = {
    "minutes at 4C": (changed({T: stamps("2024-03-14", "%d.%m.%Y %H:%M")[np.arange(420) // 4]}), ReadHold.COARSE_CLOCK),
    "10:30 from zero": (changed({T: clock(TIME * 3, "{h}:{m:02}")}), ReadHold.TWO_PART_TIME),
    "a burst of possible currents": (with_rows(slice(100, 103), amps=-15), ReadHold.UNANSWERED_CURRENT),
    "a burst of no current": (with_rows(slice(100, 103), amps=0), ReadHold.UNANSWERED_CURRENT),
    "many lone readings": (
        table({T: np.arange(999), A: np.where(np.arange(999) % 100 == 50, 2, -2), V: np.linspace(4, 3, 999)}),
        ReadHold.UNANSWERED_CURRENT,
    ),
    "a dip under the cut-off": (with_rows(slice(100, 102), volts=1.2), ReadHold.UNCAUSED_VOLTAGE),
    "many zero rows": (with_rows(slice(100, 140), amps=0, volts=0), ReadHold.UNCOVERED_GAP),
    "voltage lost under load": (with_rows(slice(150, None), amps=0, volts=0), ReadHold.VOLTAGE_LOST),
    "a row for each pulse": (
        table({T: np.arange(60) // 2 + np.tile([0.9, 1], 30), A: np.tile([-1, -9], 30), V: np.tile([4, 3.9], 30)}),
        ReadHold.SPARSE_PULSES,
    ),
}


@pytest.mark.parametrize("fault", HELD)
def test_what_cannot_be_repaired_is_held(fault):
    assert HELD[fault][1].code in codes(read_log(HELD[fault][0].encode(), "log").holds)


def test_a_cell_that_is_run_flat_keeps_its_lowest_readings():
    volts = np.linspace(4, 0, 420).round(3)
    assert read_log(changed({A: -2.0, V: volts}).encode(), "log").series.voltage_v.min() == 0


@pytest.mark.parametrize(
    ("more", "column_map", "hours"), [({}, "time=1:hh:mm", 7), ({}, "time=1:mm:ss", 7 / 60), ({"Ah": NET * 3}, "", 7)]
)
def test_a_map_or_a_counter_says_what_two_part_times_are(more, column_map, hours):
    content = table({"Time": clock(TIME * 3, "{h}:{m:02}"), A: CURRENT, V: VOLTAGE, **more})
    log = read_log(content.encode(), "log", column_map=column_map)
    assert (np.ptp(log.series.time_s) / 3600, log.holds) == (pytest.approx(hours, rel=0.01), ())


def test_a_voltage_that_is_read_a_row_late_does_not_turn_the_current_over():
    amps, volts = np.tile(CURRENT, 12), np.roll(np.tile(VOLTAGE, 12), 1)
    log = read_log(table({T: np.arange(len(amps)) * 20, A: amps, V: volts}).encode(), "log")
    np.testing.assert_array_equal(log.series.current_a, amps)


def test_routine_notes_are_told_from_what_a_buyer_should_see():
    content = with_rows(slice(100, 101), amps=0, volts=0).replace(T, "Time")
    assert {one.code: is_routine(one.code) for one in read_log(content.encode(), "log").warnings} == {
        ReadWarning.GARBLED_ROWS.code: False,
        ReadNote.SECONDS_ASSUMED.code: True,
    }
