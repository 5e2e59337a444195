"""Excel 97 workbooks. No dependency writes them, so these made-up ones are kept as files."""

from datetime import date
from pathlib import Path

import pytest

from estimation.errors import InputError
from grading.readers import read_log
from grading.readers.intake import read_intake

FILES = Path(__file__).parent / "files"
# On its second sheet, 30 hours at 100 mA, with cells formatted as durations and as dates.
DISCHARGE = (FILES / "discharge.xls").read_bytes()


def test_a_log_is_found_on_a_later_sheet_and_runs_past_a_day():
    log = read_log(DISCHARGE, "log")
    assert (log.rows, log.series.time_s[-1], log.warnings, log.holds) == (31, 30 * 3600, (), ())
    assert log.series.charge_ah()[-1] == pytest.approx(-3)


def test_an_intake_sheet_keeps_text_and_dates():
    (entry,), _ = read_intake((FILES / "intake.xls").read_bytes(), "lot")
    assert entry.cells == {"serial": "0071", "incoming_voltage_v": 3.81, "manufactured_on": date(2019, 4, 3)}


def test_zeros_that_only_a_format_shows_are_not_lost():
    with pytest.raises(InputError, match=r"pads numbers with zeros.*save it as xlsx"):
        read_intake((FILES / "padded_serials.xls").read_bytes(), "lot")


@pytest.mark.parametrize(
    ("content", "cause"),
    [(DISCHARGE[:3000], "not a readable workbook"), (b"<html><table><tr><td>Time</td></tr>", "web page or XML")],
    ids=["cut off", "web page saved as xls"],
)
def test_what_is_no_workbook_is_refused_with_the_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        read_log(content, "log.xls")
