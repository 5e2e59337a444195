"""Damaged input gives the right answer, a held grade or our own error."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimation.errors import InputError
from grading.readers import read_log
from grading.readers.intake import read_intake
from grading.readers.preview import preview
from tests.grading.readers.cycle import NET, SPEC, TIME, changed, stamps, text
from tests.grading.readers.faults import FAULTS

NOISE = st.binary(max_size=6) | st.text('0123456789.,;-e" \t\r\n:', max_size=4).map(str.encode)
SHEET = 'serial,type,manufactured,visual,voltage (V),acir (mΩ),note\n007,cell,2019-05-31,pass,3.7,4.1,"a, b"\n' * 2


def damaged(content, place, lost, inserted):
    start = int(place * len(content))
    return content[:start] + inserted + content[start + lost :]


@settings(max_examples=100)
@given(st.sampled_from(sorted(FAULTS)), st.floats(0, 1), st.integers(0, 3000), NOISE)
def test_any_damage_gives_a_valid_series_or_our_own_error(fault, place, lost, inserted):
    try:
        series = read_log(damaged(FAULTS[fault], place**3, lost, inserted), "log", spec=SPEC).series
    except InputError as error:
        assert str(error).startswith("log")
    else:
        assert (np.diff(series.time_s) >= 0).all()
        assert np.isfinite([series.time_s, series.current_a, series.voltage_v, series.charge_ah()]).all()


@settings(max_examples=60)
@given(
    st.sampled_from([text(), changed({"Ah": NET, "Date": stamps()})]), st.floats(0.02, 0.6), st.integers(0, 600), NOISE
)
def test_damage_among_the_samples_never_changes_the_capacity_unnoticed(content, place, lost, inserted):
    try:
        log = read_log(damaged(content.encode(), place, lost, inserted), "log", spec=SPEC)
    except InputError:
        return
    assert log.holds or log.series.charge_ah().min() == pytest.approx(-2, rel=0.01)


@given(st.floats(0.05, 1))
def test_a_file_cut_anywhere_reads_as_the_start_of_the_whole(share):
    content = text().encode()
    whole, part = read_log(content, "log").series, read_log(content[: int(share * len(content))], "log").series
    np.testing.assert_array_equal(part.time_s, TIME[: len(part)])
    np.testing.assert_array_equal(part.current_a, whole.current_a[: len(part)])
    np.testing.assert_allclose(part.voltage_v, whole.voltage_v[: len(part)], atol=0.02)


@given(st.binary(max_size=300) | st.text("time,current;voltage\t()0123.-\n", max_size=200).map(str.encode))
def test_a_preview_of_anything_gives_a_summary_or_an_error(content):
    found = preview(content, "log")
    assert (found["summary"] is None) != (found["error"] is None)


@settings(max_examples=40)
@given(st.floats(0, 1), st.integers(0, 30), NOISE)
def test_a_damaged_intake_sheet_gives_numbered_rows_or_our_own_error(place, lost, inserted):
    try:
        entries, _ = read_intake(damaged(SHEET.encode(), place, lost, inserted), "sheet")
    except InputError as error:
        assert str(error).startswith("sheet")
    else:
        assert entries and all(entry.row > 1 for entry in entries)
