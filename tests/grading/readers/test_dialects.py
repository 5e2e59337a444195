"""The made-up test under each vendor's headers and habits."""

import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

from grading.readers import read_log
from tests.grading.readers.cycle import (
    CHARGED,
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
    assert_is_the_cycle,
    clock,
    stamps,
    states,
    table,
    workbook,
)

RECORD = np.arange(1, len(TIME) + 1)
MILLI = {"Current(mA)": CURRENT * 1000, "Voltage(V)": VOLTAGE, "Capacity(mAh)": STEP_AH * 1000}


def layered(header, step_row, record_row):
    lines, names = [header, "1"], states("Rest", "CC_DChg", "CC_Chg")
    for row, time in enumerate(clock(STEP_TIME, "{h}:{m:02}:{s:02}:000")):
        lines += [step_row.format(STEP[row], names[row])] if STEP_TIME[row] == 20 else []
        lines.append(record_row.format(row + 1, time, VOLTAGE[row], abs(CURRENT[row]) * 1000, STEP_AH[row] * 1000))
    return "\n".join(lines) + "\n"


def neware_workbook():
    detail = pd.DataFrame(
        {"Record Index": RECORD, "Status": states("Rest", "CC_DChg", "CC_Chg"), "JumpTo": 1, "Step": STEP, **MILLI}
        | {"Relative Time(h:min:s.ms)": clock(STEP_TIME, "{h}:{m:02}:{s:02}.000"), "Absolute Time": stamps()}
    )
    sensors = pd.DataFrame({"Record ID": RECORD, "Auxiliary channel TU1 T(°C)": 25.5})
    return workbook(Detail_1_1_1=detail[:210], Detail_1_1_1_1=detail[210:], DetailTemp_1_1_1=sensors)


def arbin_workbook():
    samples = pd.DataFrame(
        {"Data_Point": RECORD, "Test_Time(s)": TIME, "Date_Time": pd.to_datetime(stamps()), "Step_Index": STEP}
        | {"Current(A)": CURRENT, "Voltage(V)": VOLTAGE, "Aux_Temperature(℃)_1": 25.5}
        | {"Charge_Capacity(Ah)": CHARGED, "Discharge_Capacity(Ah)": DISCHARGED}
    )
    return workbook(Statistics_1=samples.iloc[[209, 419], 1:], Channel_1=samples)


MACCOR = {"Rec#": RECORD, "Cyc#": 0, "Step": STEP, "Amp-hr": STEP_AH, "Amps": abs(CURRENT), "Volts": VOLTAGE}
DIALECTS = {
    "Arbin workbook": arbin_workbook(),
    "Maccor minutes": table(MACCOR | {"TestTime": TIME / 60, "State": states("R", "D", "C")}, sep="\t"),
    "Maccor days": table(
        MACCOR | {"Test Time": clock(TIME, ":0:{h:02}:{m:02}:{s:02}"), "MD": states("R", "D", "C"), "DPT": ""}
    ),
    "Maccor inputs": table(
        MACCOR
        | {"TestTime": clock(TIME, "0D {h:02}:{m:02}:{s}"), "State": states("R", "D", "C")}
        | {"Aux #1": -2501.7, " Units": " C ", "Aux #2": 25.5, "Units": " C "},
        sep="\t",
    ),
    "Repower": table(
        {"Step ID": STEP, "Step State": states("Still", "CC Discharge", "CC Charge"), "Work Step No": STEP}
        | {"Relative Time(Sec)": STEP_TIME, **MILLI, "CDS Temperature1(?)": -67, "MTV T5(?)": 25.5}
    ),
    "Neware workbook": neware_workbook(),
    "Neware chinese": table(
        {"记录序号": RECORD, "状态": states("搁置", "恒流放电", "恒流充电"), "跳转": 1, "步次": STEP}
        | {"电流(mA)": CURRENT * 1000, "电压(V)": VOLTAGE, "相对时间(h:min:s.ms)": clock(STEP_TIME)}
    ).encode("gbk"),
    "Neware layered": layered(
        '"Cycle ID","\tCap_Chg(mAh)"\n,"Step ID","Step Name"\n'
        ',,"Record ID","\tTime(h:min:s.ms)","\tVol(V)","\tCur(mA)","\tCap(mAh)"',
        ',"{}","\t{}"',
        ',,"{}","\t{}","\t{}","\t{}","\t{}"',
    ),
    "Neware report": layered(
        "Cycle ID\t\tCap_Chg(mAh)\n\t\tStep ID\t\tStep Name\n"
        "\t\t\t\tRecord ID  \tTime(h:min:s.ms)  \tVoltage(V)  \tCurrent(mA)  \tCapacity(mAh)",
        "\t\t{}\t\t{}",
        "\t\t\t\t{}\t\t{}\t\t{}\t\t{}\t\t{}",
    ),
    "BioLogic": table(
        {"Ns": STEP, "time/s": TIME, "Ewe/V": VOLTAGE, "<Ewe>/V": VOLTAGE, "<I>/mA": CURRENT * 1000}
        | {"Q charge/mA.h": STEP_AH * 1000 * (STEP == 4), "Q discharge/mA.h": STEP_AH * 1000 * (STEP == 2)},
        sep=";",
        decimal=",",
    ),
    "BaSyTec": "~Resultfile from Basytec Battery Test System\n~\n"
    + table(
        {"~Time[h]": TIME / 3600, "DataSet": RECORD, "DateTime": stamps(form="%d.%m.%Y %H:%M:%S"), "Line": STEP}
        | {"Command": states("Pause", "Discharge", "Charge"), "U[V]": VOLTAGE, "I[A]": CURRENT, "Ah[Ah/kg]": NET * 90},
        sep=" ",
    ).replace('"', ""),
    "Bitrode": table(
        {"Total Time, (h:m:s)": clock(TIME, '="{h}:{m:02}:{s:02}.0"'), "Loop Counter #1": 1, "Current, A": CURRENT}
        | {"Voltage, V": VOLTAGE, "Amp-Hours, AH": STEP_AH * np.sign(CURRENT), "Mode": states("REST", "DCHG", "CHRG")}
    ),
    "Digatron milliseconds": table(
        {"Step": STEP, "Status": states("PAU", "DCH", "CHA"), "Timestamp": stamps(form="%Y-%m-%dT%H:%M:%S+02:00")}
        | {"Program Duration#s": TIME * 1000, "Voltage#V": VOLTAGE, "Current#A": CURRENT, "AhCha#AH": CHARGED}
        | {"AhDch#Ah": DISCHARGED, "T1#degC": 25.5}
    ),
    "Digatron german": table(
        {"Schritt": STEP, "Zustand": states("PAU", "ELA", "LAD"), "Zeit": stamps(form="%d.%m.%Y %H:%M:%S")}
        | {"Programmdauer": clock(TIME), "Spannung": VOLTAGE, "Strom": CURRENT, "AhAkku": NET},
        sep=";",
        decimal=",",
    ),
    "Landt": table(
        {"Index": RECORD, "TestTime": clock(TIME, "0-{h:02}:{m:02}:{s:02}"), "Voltage/mV": VOLTAGE * 1000}
        | {"Current/uA": CURRENT * 1e6, "SpeCap/mAh/g": 1, "State": states("R", "D_CC", "C_CC"), "SysTime": stamps()},
        sep="\t",
    ),
    "Novonix": "[Summary]\nCell: 1\n[End Summary]\n[Data]\n"
    + table(
        {"Date and Time": stamps(form="%Y-%m-%d %I:%M:%S %p"), "Run Time (h)": TIME / 3600, "Current (A)": CURRENT}
        | {"Potential (V)": VOLTAGE, "Capacity (Ah)": NET}
    ),
    "PEC": table(
        {"Test": 187, "Cell": 1, "Rack": "A", "Shelf": 1, "Total Time (Minutes)": TIME / 60}
        | {"Voltage (mV)": VOLTAGE * 1000, "Current (mA)": CURRENT * 1000, "Charge Capacity (mWh)": 5}
    ),
    "BDF machine names": table(
        {"test_time_second": TIME, "voltage_volt": VOLTAGE, "current_ampere": CURRENT}
        | {"step_cumulative_capacity_ah": STEP_AH, "surface_temperature_celsius": 25.5}
    ),
}
WITHOUT_COUNTER = ("Neware chinese", "BaSyTec", "Landt", "PEC")
WITH_SENSOR = (
    "Maccor inputs",
    "Repower",
    "Arbin workbook",
    "Neware workbook",
    "Digatron milliseconds",
    "BDF machine names",
)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_dialect_is_known_by_its_content(dialect):
    log = read_log(as_bytes(DIALECTS[dialect]), "log")
    assert_is_the_cycle(log)
    assert log.format == dialect.split()[0]
    assert log.charge_source == ("current" if dialect in WITHOUT_COUNTER else "counter")
    assert (log.series.temperature_c is not None) == (dialect in WITH_SENSOR)


def test_a_time_cell_runs_on_past_one_day():
    hours = [datetime.time(23), datetime.datetime.fromisoformat("1900-01-01T01:00")]
    book = openpyxl.Workbook()
    for row in [[T, A, V], *([hour, 0, 3.7] for hour in hours)]:
        book.active.append(row)
    book.save(file := io.BytesIO())
    assert np.ptp(read_log(file.getvalue(), "log").series.time_s) == 7200


def two_currents(first, inward, outward):
    return read_log(as_bytes(table({T: TIME, V: VOLTAGE, first: inward, "Discharge Current (mA)": outward})), "log")


@pytest.mark.parametrize("first", [A, "Charge Current (A)"])
@pytest.mark.parametrize("outward_sign", [1, -1])
def test_currents_that_are_logged_apart_are_joined(first, outward_sign):
    inward = np.where(CURRENT < 0, np.nan, CURRENT)
    assert_is_the_cycle(two_currents(first, inward, outward_sign * 1000 * np.minimum(CURRENT, 0)))


def test_a_discharge_current_that_repeats_the_current_or_is_a_setting_is_not_added():
    assert_is_the_cycle(two_currents(A, CURRENT, -1000 * np.minimum(CURRENT, 0)))
    assert_is_the_cycle(two_currents(A, CURRENT, 2000))
    assert "at once" in two_currents("Charge Current (A)", np.maximum(CURRENT, 0), 2000).holds[0]


def test_a_discharge_current_alone_is_the_current():
    assert_is_the_cycle(read_log(as_bytes(table({T: TIME, V: VOLTAGE, "Discharge Current (A)": -CURRENT})), "log"))
