"""The made-up test written with each kind of fault that must not change what is read."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd

from tests.grading.readers.cycle import (
    CHARGED,
    CLEAN,
    CURRENT,
    DISCHARGED,
    NET,
    STEP,
    STEP_AH,
    STEP_TIME,
    TIME,
    VOLTAGE,
    A,
    T,
    V,
    as_bytes,
    changed,
    clock,
    stamps,
    states,
    text,
    workbook,
)


def dated(start, form, shift=0):
    return changed({"Timestamp": stamps(start, form, shift)}, [T])


def zipped(content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", content)
    return file.getvalue()


def with_cell(row, column, cell, **columns):
    frame = CLEAN.assign(**columns).astype(object)
    frame.loc[row, column] = cell
    return text(frame)


AS_SAVED = {
    "gzip": gzip.compress(text().encode(), mtime=0),
    "zip": zipped(text()),
    "parquet": CLEAN.to_parquet(),
    "parquet with dates": CLEAN.assign(**{T: pd.to_datetime(stamps(), utc=True)}).to_parquet(),
    "bom": text().encode("utf-8-sig"),
    "utf16": text(sep="\t").encode("utf-16"),
    "utf16 unmarked": text().encode("utf-16-le"),
    "korean": text(header=["시간(초)", "전류(A)", "전압(V)"]).encode("cp949"),
    "chinese": text(header=["时间（秒）", "电流(A)", "电压(V)"]).encode("gbk"),
    "lost micro sign": changed({"I/?A": CURRENT * 1e6}, [A]),
    "old mac lines": text().replace("\n", "\r"),
    "decimal commas": text(sep=";", decimal=","),
    "quoted decimal commas": text(decimal=","),
    "thousands": changed({T: [f"{one:,.1f}" for one in TIME]}),
    "thousands and decimal commas": text(
        CLEAN.assign(**{T: [f"{one:_.1f}".replace(".", ",").replace("_", ".") for one in TIME]}), sep=";", decimal=","
    ),
    "brackets": changed({A: [f"({-one})" if one < 0 else one for one in CURRENT]}),
    "trailing minus": changed({A: [f"{-one}-" if one < 0 else one for one in CURRENT]}),
    "units in cells": changed({"Current": [f"{one * 1000:.0f} mA" for one in CURRENT]}, [A]),
    "full-width digits": text().translate({digit: digit + 0xFEE0 for digit in range(48, 58)}),
    "spaces": text(sep=" ", header=["time_s", "current_a", "voltage_v"]),
    "spaces within labels": "# Time (s)  Current (A)  Voltage (V)\n" + text(sep=" ", header=False),
    "units for names": text(CLEAN * [1, 1000, 1000], header=["sec", "mA", "mV"]),
    "upper case": text().upper(),
    "other names": text(header=["Log time [s]", "DUT current [A]", "DUT voltage [V]"]),
    "title and empty rows": ("Prüfung 7\n\n" + text().replace("\n", "\n,,\n")).encode("cp1252"),
    "settings above": "Saved: time/s, voltage/V, current/A\n" + "a note\n" * 8 + text(sep="\t"),
    "units row": "Time,Current,Voltage\nmin,mA,V\n" + text(CLEAN * [1 / 60, 1000, 1], header=False),
    "units row again": text().replace("\n", "\ns,A,V\n", 1),
    "header on two rows": "Test,Cell,Cell\ntime (s),current (A),voltage (V)\n" + text(header=False),
    "units run together": text(CLEAN * [1 / 60, 1000, 1], header=["ElapsedMinutes", "CurrentMa", "VoltageVolts"]),
    "units in a column": text(CLEAN.assign(**{A: CURRENT * 1000}, Unit="mA")[[T, A, "Unit", V]]).replace(A, "Current"),
    "amplitudes first": text(CLEAN.assign(**{"|I|/A": 0})[["|I|/A", T, A, V]]).replace(A, "I/A"),
    "footer": text() + "\nTotal rows,420\nEnd of test\n",
    "note over two lines": with_cell(7, "Note", 'door "A"\nopened', Note=""),
}
SIGNS = {
    "unsigned with state": changed({A: abs(CURRENT), "State": states("R", "D", "C")}),
    "unsigned with counters": changed({A: abs(CURRENT), "Charge capacity": CHARGED, "Discharge capacity": DISCHARGED}),
    "unsigned alone": changed({A: abs(CURRENT)}),
    "swapped leads": changed({V: -VOLTAGE}),
    "opposite sign": changed({A: -CURRENT}),
    "opposite sign with state": changed({A: -CURRENT, "Mode": states("Rest", "CC_DChg", "CC_Chg")}),
    "opposite sign with counter": changed({A: -CURRENT, "Ah": -NET}),
}
UNITS = {
    "millivolts as volts": changed({V: VOLTAGE * 1000}),
    "volts as millivolts": changed({"Voltage (mV)": VOLTAGE}, [V]),
    "mAh as Ah": changed({"Capacity (Ah)": NET * 1000}),
    "Ah as mAh": changed({"Capacity (mAh)": NET}),
    "mA as A, by the counter": changed({A: CURRENT * 1000, "Capacity (Ah)": NET}),
    "A as mA, by the counter": changed({"Current (mA)": CURRENT, "Capacity (Ah)": NET}, [A]),
}
TIMES = {
    "milliseconds": changed({"Time (ms)": TIME * 1000}, [T]),
    "milliseconds as seconds": changed({T: TIME * 1000, "Date": stamps()}),
    "hours by the clock": changed({"Time": TIME / 3600, "Date": stamps(form="%m/%d/%Y %I:%M:%S %p")}, [T]),
    "hours by a spreadsheet's clock": changed({"Time": TIME / 3600, "Date": 45400.5 + TIME / 86400}, [T]),
    "clock without seconds": changed({"Date": stamps(form="%m/%d/%Y %H:%M")}),
    "minutes by the counter": changed({"Time": TIME / 60, "Capacity (Ah)": NET}, [T]),
    "days and clock": changed({T: stamps(form="%dd %H:%M:%S")}),
    "minutes and seconds": changed({"Time (mm:ss)": [f"{one // 60:.0f}:{one % 60:02.0f}" for one in TIME]}, [T]),
    "hours lost": changed({T: clock(TIME, "{m:02}:{s:02}.0")}),
    "unix milliseconds": changed({"timestamp": (1.7e9 + TIME) * 1000}, [T]),
    "unix nanoseconds": changed({"timestamp": (1.7e9 + TIME).astype(int) * 10**9}, [T]),
    "a spreadsheet's days": changed({"Timestamp": 45400.5 + TIME / 86400}, [T]),
    "milliseconds by the counter": changed({"Time": TIME * 1000, "Ah": NET}, [T]),
    "day-first dates": dated("2024-02-01 23:00", "%d/%m/%Y %H:%M:%S"),
    "month-first dates": dated("2024-02-01 23:00", "%m/%d/%y %I:%M:%S %p"),
    "month names": dated("2024-02-29 23:00", "%d-%b-%y %I:%M:%S %p"),
    "french month names": dated("2024-02-27 23:00", "%d févr. %Y %H:%M:%S"),
    "korean dates": dated("2024-02-29 11:00", "%Y. %m. %d. %p %I:%M:%S").replace("AM", "오전").replace("PM", "오후"),
    "zoned dates": dated("2024-02-29 23:00", "%Y-%m-%dT%H:%M:%S.%f+01:00"),
    "date beside time": changed({"Date": stamps(form="%d.%m.%Y"), "Time": stamps(form="%I:%M:%S %p")}, [T]),
    "midnight": changed({T: stamps(form="%H:%M:%S")}),
    "clocks back": dated("2024-10-27 02:20", "%Y-%m-%d %H:%M:%S", -3600 * (TIME > 2400)),
    "clocks forward under load": dated("2024-03-31 01:20", "%Y/%m/%d %H:%M:%S", 3600 * (TIME >= 2400)),
    "clocks forward at rest": dated("2024-03-31 01:55", "%Y/%m/%d %H:%M:%S", 3600 * (TIME >= 300)),
    "wall clock paused": changed({"Date": stamps(shift=5000 * (TIME > 4400))}),
    "step time": changed({T: STEP_TIME}),
    "step time with sparse rests": changed({T: STEP_TIME, "Step": STEP}, drop=range(210, 239)),
    "duplicate rows": text(CLEAN.loc[CLEAN.index.repeat(2)]),
    "duplicate times": with_cell(100, T, TIME[99]),
    "stray past row": with_cell(100, T, 0),
    "stray future row": with_cell(100, T, 99999),
    "newest first": text(CLEAN[::-1]),
}
CHARGE = {
    "counter resets each step": changed({"Capacity (Ah)": STEP_AH}),
    "counter resets within a step": changed({"Capacity (Ah)": STEP_AH % 0.70001}),
    "counter resets within a rest": changed({"Ah": NET + 2 * (TIME > 4500)}),
    "counter drops out": with_cell(100, "Ah", 0, Ah=NET),
    "discharge counter alone": changed({"Discharge capacity (Ah)": DISCHARGED}, drop=range(60, 150)),
    "net count named discharge": changed({"Discharge capacity (Ah)": -NET}),
    "mirrored voltage at rest": changed({V: np.where((TIME > 4300) & (TIME < 4500), -VOLTAGE, VOLTAGE)}),
    "gap with counter": changed({"Net Capacity / Ah": NET}, drop=range(60, 150)),
    "step edge with step time": changed({"Step Time (s)": STEP_TIME}, drop=range(30, 55)),
    "step edge after a sparse rest": changed(
        {}, drop=[*range(1, 14), *range(15, 29), *range(210, 224), *range(225, 239)]
    ),
    "unreadable cell": with_cell(100, V, "#VALUE!"),
    "overload reading": with_cell(100, A, 9.9e37),
    "lost decimal point": with_cell(100, V, 36456),
    "lost delimiter": text().replace("2000.0,", "2000.0"),
}
LAYOUTS = {
    "later sheets": workbook(Info=pd.DataFrame({"a": [1], "b": [2]}), One=CLEAN[:99], Two=CLEAN[99:]),
    "joined exports": "Export\n" + text(CLEAN[:220]) + "Export\n" + text(CLEAN[220:] - [4400, 0, 0]),
    "overlapping exports": text(CLEAN[:150]) + text(CLEAN[100:]),
    "the same export twice": text() + text(),
    "cut-off last line": text() + "8420.0,2.",
    "cut-off last number": text() + "8420.0,2.0,4",
}
FAULTS = {name: as_bytes(one) for name, one in (AS_SAVED | SIGNS | UNITS | TIMES | CHARGE | LAYOUTS).items()}
