"""When a test was run."""

from datetime import UTC, datetime, timedelta

import pytest

from grading.readers import read_log
from grading.readers.wording import ReadWarning
from tests.grading.readers.cycle import CLEAN, TIME, T, changed, stamps, text

START = datetime(2024, 3, 14, 10, 0, 20, tzinfo=UTC)


def dated(form, start="2024-03-14 10:00"):
    return changed({"Date": stamps(start, form)})


DATED = {
    "wall clock": dated("%Y-%m-%d %H:%M:%S"),
    "day first": dated("%d/%m/%Y %H:%M:%S"),
    "twelve hours": dated("%m/%d/%Y %I:%M:%S %p"),
    "zone": dated("%Y-%m-%dT%H:%M:%S+02:00", "2024-03-14 12:00"),
    "stamps alone": changed({T: stamps("2024-03-14 10:00")}),
    "newest first": text(CLEAN.assign(Date=stamps("2024-03-14 10:00"))[::-1]),
    "date beside time": changed({"Date": "14.03.2024", "Time": stamps("2024-03-14 10:00", "%H:%M:%S")}, [T]),
    "epoch milliseconds": changed({"timestamp": (START.timestamp() - 20 + TIME) * 1000}),
    "header": "Exported: 2025-01-01\nDate Made: 2020-01-01\n~Start of Test: 14.03.2024 10:00:00\n" + text(),
    "header in two lines": "DATE\tLABEL\t3/14/2024\tDate\nTIME\tLABEL\t10:00:00\tTime\n" + text(),
    "header and a time of day": "Test Date,14.03.2024\n" + changed({T: stamps("2024-03-14 10:00", "%H:%M:%S")}),
    "header's time and a time of day": "Started: 14.03.2024 10:00:20\n"
    + changed({T: stamps("2024-03-14 10:00", "%H:%M:%S")}),
}


@pytest.mark.parametrize("form", DATED)
def test_the_start_and_end_come_from_the_file(form):
    log = read_log(DATED[form].encode(), "log")
    assert (log.started_at, log.ended_at) == (START, START + timedelta(seconds=8380))
    assert log.possible_starts == (START,)


def test_a_file_that_does_not_say_has_no_date():
    log = read_log(("Today's Date,14.03.2024\n" + text()).encode(), "log")
    assert (log.started_at, log.ended_at, log.warnings) == (None, None, ())


@pytest.mark.parametrize("start", ["1970-01-02", "2091-03-14"])
def test_a_clock_that_was_never_set_gives_no_date(start):
    log = read_log(dated("%Y-%m-%d %H:%M:%S", start).encode(), "log")
    assert (log.started_at, log.warnings[0].code) == (None, ReadWarning.CLOCK_NOT_SET.code)


def test_an_ambiguous_date_is_reported_with_both_readings():
    log = read_log(dated("%d/%m/%Y %H:%M:%S", "2024-02-01").encode(), "log")
    assert log.started_at.month == 1
    assert log.warnings[0].values == {"taken": "2024-01-02", "others": "2024-02-01"}


@pytest.mark.parametrize(
    ("above", "start", "column_map"),
    [("Saved,25/02/2024\n", "2024-02-01", ""), ("", "2024-02-01 23:00", ""), ("", "2024-02-01", "dates=day-first")],
)
def test_another_date_a_midnight_or_a_map_settles_the_order(above, start, column_map):
    log = read_log((above + dated("%d/%m/%Y %H:%M:%S", start)).encode(), "log", column_map=column_map)
    assert (log.started_at.month, log.started_at.day, log.warnings) == (2, 1, ())
