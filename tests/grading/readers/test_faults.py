import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from estimation.errors import InputError
from grading.readers import containers, log, read_log, read_log_file
from grading.readers.bdf import write_bdf
from tests.grading.readers.cycle import (
    CLEAN,
    CURRENT,
    NET,
    SPEC,
    STEP,
    STEP_AH,
    STEP_TIME,
    TIME,
    VOLTAGE,
    A,
    T,
    V,
    as_bytes,
    assert_is_the_cycle,
    changed,
    stamps,
    states,
    table,
    text,
    workbook,
)
from tests.grading.readers.faults import FAULTS, with_cell


@pytest.mark.parametrize("fault", FAULTS)
def test_the_result_equals_the_clean_files(fault):
    assert_is_the_cycle(read_log(FAULTS[fault], "log", spec=SPEC))


@pytest.mark.parametrize(
    "fault", ["unreadable cell", "lost delimiter", "footer", "stray past row", "cut-off last line"]
)
def test_no_row_is_left_out_silently(fault):
    assert "left out" in " ".join(read_log(FAULTS[fault], "log").warnings)


def test_a_clean_file_draws_no_warning():
    found = read_log(changed({"Date": stamps(), "Ah": NET, "State": states("R", "D", "C")}).encode(), "log", spec=SPEC)
    assert (found.warnings, found.holds, found.charge_source) == ((), (), "counter")


DOUBTS = {
    "counter shows 1.02 times": changed({"Capacity (Ah)": NET * 1.02}),
    "counter jumps": changed({"Ah": NET - 0.4 * (TIME > 2000)}),
    "wall clock runs": changed({T: TIME * 1.05, "Date": stamps(form="%m/%d/%Y %I:%M:%S %p")}),
    "Nothing was logged for 1820 s": changed({}, drop=range(60, 150)),
    "Nothing was logged for 820 s": changed({}, drop=range(30, 70)),
    "Nothing was logged for 100 s": changed({}, drop=range(206, 210)),
    "Nothing was logged for 140 s": changed({"Ah": STEP_AH}, drop=range(204, 210)),
    "read as milliamperes": changed({A: CURRENT * 1000}),
    "1.67 % of its rated charge": changed({"Time": TIME / 60}, [T]),
    "0.1 % of its rated charge": changed({"Current (mA)": CURRENT, "Capacity (mAh)": NET}, [A]),
    "rises on discharge": changed({A: -CURRENT, "State": states("R", "C", "D")}),
    "disagrees with the file's": changed({"State": states("R", "D", "D")}),
    "keeps one sign": changed({A: abs(CURRENT), T: TIME - 600 * (STEP == 4)}, drop=range(210, 240)),
    "during a discharge": text(CLEAN[:100]) + text(CLEAN[100:] - [2000, 0, 0]),
    "not answered by the voltage": with_cell(100, A, -20),
    "cannot be read, first row 102": with_cell(slice(100, 140), V, "n/a"),
    "1000 times the current": changed({"Current / A": CURRENT * 1000}),
    "several channels were mixed": text(pd.concat([CLEAN, CLEAN - [0, 0, 0.1]]).sort_values(T, kind="stable")),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_doubt_holds_the_grade(doubt):
    assert doubt in " ".join(read_log(DOUBTS[doubt].encode(), "log", spec=SPEC).holds)


@pytest.mark.parametrize("counter", [{}, {"Ah": NET}])
def test_no_charge_is_invented_over_a_pause(counter):
    found = read_log(changed({T: TIME + 7200 * (TIME > 2000), **counter}).encode(), "log")
    assert found.series.charge_ah().min() == pytest.approx(-2, rel=0.01)
    assert bool(found.holds) != bool(counter)


def test_a_positive_current_under_a_falling_voltage_is_a_discharge():
    found = read_log(text(CLEAN[:33].abs()).encode(), "log")
    assert found.series.current_a.min() == -2 and "reversed" in found.warnings[0]


def test_a_stale_step_time_does_not_hide_a_gap():
    assert read_log(changed({"Step Time (s)": STEP_TIME}, drop=range(60, 150)).encode(), "log").holds


def far_corner():
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(file)
    return file.getvalue()


TWO_CHANNELS = text(pd.concat([CLEAN.assign(Channel=1), CLEAN[:50].assign(Channel=2)])).encode()
TWO_TESTS = workbook(One=CLEAN, Two=CLEAN[:50])
REFUSALS = {
    "is empty": " \n",
    "1 'name', 2 'price'.*time=1:s": "name,price\ntea,3\n",
    "no header.*time=1:s,current=2:A,voltage=3:V": text(header=False),
    "fewer than two rows": text(CLEAN[:0]),
    "cut-off gzip": gzip.compress(text().encode())[:200],
    "cut-off workbook": TWO_TESTS[:900],
    "not a table": bytes(range(256)) * 9,
    "Neware": b"NEWARE" + bytes(99),
    "channels 1, 2": TWO_CHANNELS,
    "several columns like": text(pd.concat([CLEAN, CLEAN], axis=1)),
    "several channels": changed({f"{A}.1": CURRENT, f"{V}.1": VOLTAGE}),
    "several sheets.*One, Two": TWO_TESTS,
    "row 222 starts a second export": text(CLEAN[:220]) + text(CLEAN[220:], header=[T, "Current (mA)", V]),
    "more cells than its header": text().replace(".", ","),
    "decimal comma or a thousands": "Time (s)\tI (A)\tU (V)\n0\t1\t3,701\n1\t1\t3,702\n",
    "row 2 gives 'Current \\(A\\)' the unit 'mA'": text().replace("\n", "\ns,mA,V\n", 1),
    "row 101 opens a quote": text().replace("2000.0,", '2000.0,"'),
    "samples above its header in row 151": text(CLEAN[:150], header=False) + text(CLEAN[150:]),
    "garbled from row": FAULTS["utf16"][:4000] + FAULTS["utf16"][4001:],
    "not in time order": text(CLEAN.sample(frac=1, random_state=1)),
    "line longer": text() + "x" * 2**21,
    "limit is 2000": "a," * 3000 + "\n" + "1," * 3000,
    "spans more than the limit": far_corner(),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_refusal_names_the_file_and_the_cause(cause):
    with pytest.raises(InputError, match=f"^log.*{cause}"):
        read_log(as_bytes(REFUSALS[cause]), "log")


@pytest.mark.parametrize("fault", ["gzip", "zip", "parquet", "later sheets"])
@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_UNPACKED_BYTES"])
def test_sizes_are_limited(monkeypatch, limit, fault):
    monkeypatch.setattr(containers, limit, 1000)
    with pytest.raises(InputError, match="than the limit"):
        read_log(FAULTS[fault], "log")


def test_a_map_gives_units_sign_channel_and_sheet(tmp_path):
    (tmp_path / "log.csv").write_text(text(CLEAN * [1 / 60, -1000, 1], header=False))
    (tmp_path / "rig.map").write_text("time=1:min\ncurrent=2:mA\nvoltage=3:V\nsign=discharge-positive\nsoc=1\n")
    found = read_log_file(tmp_path / "log.csv", column_map=f"@{tmp_path / 'rig.map'}")
    assert_is_the_cycle(found)
    assert not found.warnings
    assert read_log(TWO_CHANNELS, "log", column_map="only=2").rows == 50
    assert read_log(TWO_TESTS, "log", column_map="sheet=two").rows == 50


def test_a_map_finds_its_header_and_can_set_a_counter_aside():
    content = "a,b,c,d\n" + text(CLEAN.assign(Ah=NET * 2), header=["x", "y (A)", "z", "Ah"])
    assert_is_the_cycle(read_log(content.encode(), "log", column_map="time=X,current=y,voltage=z,counter=none"))


@pytest.mark.parametrize("column_map", ["time", "speed=1", "time=9", "time=1:kg", "sign=up", "time=2:s", "sheet=x"])
def test_a_bad_map_is_refused(column_map):
    with pytest.raises(InputError):
        read_log(text().encode(), "log", column_map=column_map)


def test_bdf_keeps_every_channel():
    extra = {"Cell 1 (V)": VOLTAGE / 2, "Cell 2 (V)": VOLTAGE / 2, "Temp (°F)": 77.0, "Step": STEP, "Ah": NET}
    series = read_log(changed(extra).encode(), "log").series
    again = read_log(write_bdf(series), "log").series
    assert len(series.channels()) == 7 and series.temperature_c[0] == 25
    for name, values in series.channels().items():
        np.testing.assert_allclose(again.channels()[name], values, atol=1e-12)


@pytest.mark.parametrize("ending", ["", "150000,-0.0", "150000,oops,3\n150001,-0.05,3\n"])
def test_a_large_file_reads_from_disk_as_it_does_from_memory(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(log, "STREAM_FROM_BYTES", 2**21)
    rows = "".join(f"{second},-0.05,{4 - second / 150_000:.5f}\n" for second in range(150_000))
    (tmp_path / "log").write_bytes(content := f"Prüfung\n{T},{A},{V}\n{rows}{ending}".encode("cp1252"))
    on_disk, in_memory = read_log_file(tmp_path / "log"), read_log(content, "log")
    assert on_disk.warnings == in_memory.warnings
    np.testing.assert_array_equal(on_disk.series.voltage_v, in_memory.series.voltage_v)


def dense_discharge(seconds, stamp, counted_s):
    """2 A for an hour, with the times that the clock and the counter had reached at each row."""
    return table({T: stamp, A: -2.0, V: 4.1 - seconds / 3600, "Capacity (Ah)": counted_s / 1800}).encode()


EVERY_5_S = np.arange(0, 3601, 5.0)
HURRIED_END = np.append(np.arange(0, 3540, 30.0), np.arange(3540, 3600.5, 0.5))
COARSE = {
    "clock in hundredths of an hour": dense_discharge(EVERY_5_S, (EVERY_5_S / 36).round() * 36, EVERY_5_S),
    "clock that drops its fraction": dense_discharge(EVERY_5_S, EVERY_5_S // 36 * 36, EVERY_5_S),
    "counter updated less often than rows": dense_discharge(HURRIED_END, HURRIED_END, HURRIED_END // 30 * 30),
}


@pytest.mark.parametrize("form", COARSE)
def test_a_coarse_clock_or_counter_is_no_disagreement(form):
    found = read_log(COARSE[form], "log", spec=SPEC)
    assert (found.holds, found.charge_source) == ((), "counter")
    # Within the first tick, one row's count cannot be told from a reset.
    assert found.series.charge_ah()[-1] == pytest.approx(-2, abs=0.003)


def test_a_coarse_clock_does_not_excuse_a_wrong_counter():
    found = read_log(dense_discharge(EVERY_5_S, (EVERY_5_S / 36).round() * 36, EVERY_5_S * 1.05), "log")
    assert "counter shows 1.05 times" in found.holds[0]


@pytest.mark.parametrize(
    "sensors",
    [
        {"Temperature": 298.15},
        {"TempF": 77},
        {"Temp. Int [°C]": 41, "Temp. Ext [°C]": 25},
        {"Chiller temp": 0, "Probe A temp": -67, "Probe B temp": 25},
    ],
)
def test_the_temperature_is_the_batterys_in_celsius(sensors):
    np.testing.assert_allclose(read_log(changed(sensors).encode(), "log").series.temperature_c, 25)


def test_a_temperature_that_may_be_fahrenheit_draws_a_warning():
    assert "°F" in read_log(changed({"Temperature": 77}).encode(), "log").warnings[0]


def test_kelvins_under_a_header_in_celsius_draw_a_warning():
    assert "if the unit is K" in read_log(changed({"Temperature (C)": 278}).encode(), "log").warnings[0]
    assert not read_log(changed({"Temperature (K)": 278}).encode(), "log").warnings


def test_a_multiple_of_a_unit_is_not_taken_for_the_unit():
    with pytest.raises(InputError, match="no column was recognised as current"):
        read_log(changed({"Current (10mA)": CURRENT * 100}, [A]).encode(), "log")
