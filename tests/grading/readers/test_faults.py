"""One made-up test, a 2 Ah discharge and a recharge, written with each kind of fault."""

import contextlib
import gzip
import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellgrade.cli import main
from estimation.errors import InputError
from estimation.spec import CellSpec
from grading.readers import containers, read_log
from grading.readers.bdf import write_bdf
from grading.readers.tables import read_table

T, A, V = "Time (s)", "Current (A)", "Voltage (V)"
STEP = np.repeat([1, 2, 3, 4], [30, 180, 30, 180])
TIME = np.arange(1, 421) * 20.0
CURRENT = np.select([STEP == 2, STEP == 4], [-2.0, 2.0])
NET = np.cumsum(CURRENT) * 20 / 3600
CLEAN = pd.DataFrame({T: TIME, A: CURRENT, V: (4.1 + NET / 2 + CURRENT * 0.03).round(4)})
STEP_TIME = CLEAN.groupby(STEP).cumcount() * 20.0 + 20


def text(frame=CLEAN, **options):
    return frame.to_csv(index=False, **options)


def changed(columns, without=()):
    return text(CLEAN.drop(columns=list(without)).assign(**columns)).encode()


def stamps(start, form, shift=0):
    return (pd.Timestamp(start) + pd.to_timedelta(TIME + shift, unit="s")).strftime(form)


def workbook(**sheets):
    file = io.BytesIO()
    with pd.ExcelWriter(file) as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return file.getvalue()


def dated(start, form, shift=0):
    return changed({"Timestamp": stamps(start, form, shift)}, [T])


SAME_RESULT = {
    "gzip": gzip.compress(text().encode()),
    "parquet": CLEAN.to_parquet(),
    "bom": text().encode("utf-8-sig"),
    "utf16": text(sep="\t").encode("utf-16"),
    "utf16 unmarked": text().encode("utf-16-le"),
    "korean": text(header=["시간(s)", "전류(A)", "전압(V)"]).encode("cp949"),
    "chinese": text(header=["时间(s)", "电流(A)", "电压(V)"]).encode("gbk"),
    "decimal commas": text(sep=";", decimal=",").encode(),
    "quoted decimal commas": text(decimal=",").encode(),
    "spaces": text(sep=" ", header=["time_s", "current_a", "voltage_v"]).encode(),
    "upper case": text().upper().encode(),
    "title and empty rows": ("Prüfung 7\n\n" + text().replace("\n", "\n,,\n")).encode("cp1252"),
    "units row": ("Time,Current,Voltage\nmin,mA,V\n" + text(CLEAN * [1 / 60, 1000, 1], header=False)).encode(),
    "unsigned with state": changed({A: abs(CURRENT), "State": np.array(list(" RDRC"))[STEP]}),
    "unsigned without state": changed({A: abs(CURRENT)}),
    "opposite sign": changed({A: -CURRENT}),
    "millivolts as volts": changed({V: CLEAN[V] * 1000}),
    "mAh as Ah": changed({"Capacity (Ah)": NET * 1000}),
    "milliseconds": changed({"Time (ms)": TIME * 1000}, [T]),
    "hours by the clock": changed({"Time": TIME / 3600, "Date": stamps("2024-05-01", "%m/%d/%Y %I:%M:%S %p")}, [T]),
    "minutes by the counter": changed({"Time": TIME / 60, "Capacity (Ah)": NET}, [T]),
    "days and clock": changed({T: stamps("2024-05-01 23:00", "%dd %H:%M:%S")}),
    "day-first dates": dated("2024-02-01 23:00", "%d/%m/%Y %H:%M:%S"),
    "midnight": changed({T: stamps("2024-05-01 23:30", "%H:%M:%S")}),
    "clocks back": dated("2024-10-27 02:20", "%Y-%m-%d %H:%M:%S", -3600 * (TIME > 2400)),
    "clocks forward": dated("2024-03-31 01:20", "%Y/%m/%d %H:%M:%S", 3600 * (TIME > 2400)),
    "step time": changed({T: STEP_TIME}),
    "duplicate rows": text(CLEAN.loc[CLEAN.index.repeat(2)]).encode(),
    "newest first": text(CLEAN[::-1]).encode(),
    "counter resets": changed({"Capacity (Ah)": STEP_TIME * abs(CURRENT) / 3600}),
    "gap with counter": text(CLEAN.assign(**{"Net Capacity / Ah": NET}).drop(range(60, 150))).encode(),
    "sparse step edge": text(CLEAN.assign(**{"Step Time (s)": STEP_TIME}).drop(range(30, 55))).encode(),
    "later sheets": workbook(Info=pd.DataFrame({"a": [1], "b": [2]}), One=CLEAN[:99], Two=CLEAN[99:]),
    "joined exports": (text(CLEAN[:220]) + text(CLEAN[220:] - [4400, 0, 0])).encode(),
    "cut-off last line": (text() + "8420.0,2.").encode(),
}


@pytest.mark.parametrize("fault", SAME_RESULT)
def test_result_equals_the_clean_files(fault):
    log = read_log(SAME_RESULT[fault], "log", spec=CellSpec.create(2, "nmc"))
    assert log.series.charge_ah().min() == pytest.approx(-2, rel=0.004)
    assert log.series.charge_ah()[-1] == pytest.approx(0, abs=0.01)
    assert np.ptp(log.series.time_s) == pytest.approx(8380)
    assert log.series.voltage_v.max() == pytest.approx(4.16)
    assert not log.holds


DOUBTS = {
    "counter shows": changed({"Capacity (Ah)": NET * 1.1}),
    "wall clock": changed({T: TIME * 1.3, "Date": stamps("2024-05-01", "%Y-%m-%d %H:%M:%S")}),
    "Nothing was logged": text(CLEAN.drop(range(60, 150))).encode(),
    "milliamperes": changed({A: CURRENT * 1000}),
    "rises on discharge": changed({A: -CURRENT, "State": np.array(list(" RCRD"))[STEP]}),
    "during a discharge": (text(CLEAN[:100]) + text(CLEAN[100:] - [2000, 0, 0])).encode(),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_doubt_holds_the_grade(doubt):
    assert doubt in " ".join(read_log(DOUBTS[doubt], "log", spec=CellSpec.create(2, "nmc")).holds)


TWO_CHANNELS = text(pd.concat([CLEAN.assign(Channel=1), CLEAN[:50].assign(Channel=2)])).encode()
REFUSALS = {
    "is empty": b" \n",
    "1 'name', 2 'price'.*time=1:s": b"name,price\ntea,3\n",
    "fewer than two rows": text(CLEAN[:0]).encode(),
    "cut-off gzip": gzip.compress(text().encode())[:200],
    "cut-off workbook": SAME_RESULT["later sheets"][:900],
    "not a table": bytes(range(256)) * 9,
    "Neware": b"NEWARE" + bytes(99),
    "channels 1, 2": TWO_CHANNELS,
    "several columns called": text(pd.concat([CLEAN, CLEAN], axis=1)).encode(),
    "several sheets": workbook(One=CLEAN, Two=CLEAN),
    "line longer": b"x" * 2**21,
    "limit is 2000": b"a," * 3000 + b"\n" + b"1," * 3000,
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusal_names_the_file_and_cause(cause):
    with pytest.raises(InputError, match=f"^log.*{cause}"):
        read_log(REFUSALS[cause], "log")


def test_unpacked_size_is_limited(monkeypatch):
    monkeypatch.setattr(containers, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more"):
        read_log(SAME_RESULT["gzip"], "log")


def test_map_gives_units_sign_and_channel():
    content = text(CLEAN * [1 / 60, -1000, 1], header=False).encode()
    log = read_log(content, "log", column_map="time=1:min,current=2:mA,voltage=3:V,sign=discharge-positive")
    assert log.series.charge_ah().min() == pytest.approx(-2)
    assert not log.warnings
    assert read_log(TWO_CHANNELS, "log", column_map="only=2").rows == 50


@pytest.mark.parametrize("column_map", ["time", "speed=1", "time=9", "time=1:kg", "sign=up", "time=2:s"])
def test_bad_map_is_refused(column_map):
    with pytest.raises(InputError):
        read_log(text().encode(), "log", column_map=column_map)


def test_bdf_round_trip():
    extra = {"Cell 1 (V)": CLEAN[V] / 2, "Cell 2 (V)": CLEAN[V] / 2, "Temp (°C)": 25.0, "Step": STEP, "Ah": NET}
    series = read_log(changed(extra), "log").series
    again = read_log(write_bdf(series), "log").series
    assert len(series.channels()) == 7
    for name, values in series.channels().items():
        np.testing.assert_allclose(again.channels()[name], values, atol=1e-12)


def test_general_table_keeps_leading_zeros():
    frame = read_table("Lot 7\n\nserial;capacité\n007;2,5\n010;3\n".encode("cp1252"), "sheet")
    assert frame.to_dict("list") == {"serial": ["007", "010"], "capacité": [2.5, 3.0]}


def test_read_command(tmp_path, capsys):
    (tmp_path / "log.csv").write_text(text())
    assert main(["read", str(tmp_path / "log.csv"), "--json", "--bdf", str(tmp_path / "out.csv")]) == 0
    assert json.loads(capsys.readouterr().out)["discharged_ah"] == pytest.approx(2)
    assert (tmp_path / "out.csv").read_text().startswith("Test Time / s,Voltage / V,Current / A")


@settings(max_examples=250, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(sorted(SAME_RESULT)), st.floats(0, 1), st.integers(0, 3000), st.binary(max_size=6))
def test_damage_gives_a_valid_series_or_our_own_error(fault, place, lost, inserted):
    content = SAME_RESULT[fault]
    start = int(place * len(content))
    with contextlib.suppress(InputError):
        series = read_log(content[:start] + inserted + content[start + lost :], "log").series
        assert (np.diff(series.time_s) >= 0).all()
        assert np.isfinite([series.current_a, series.voltage_v, series.charge_ah()]).all()
