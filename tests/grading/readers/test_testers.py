"""Small testers and chargers, each written here in the form of its files."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimation.errors import InputError
from grading.readers import read_log
from grading.readers.wording import ReadHold
from tests.grading.readers.cycle import (
    CHARGED,
    CLEAN,
    CURRENT,
    DISCHARGED,
    NET,
    STEP,
    STEP_TIME,
    TIME,
    VOLTAGE,
    assert_is_the_cycle,
    codes,
    stamps,
    table,
    text,
)
from tests.grading.readers.test_damage import NOISE, damaged

SAMPLES = list(zip(TIME, CURRENT, VOLTAGE, NET, strict=True))


def icharger():
    rows = [
        f"$1;2;{s * 1000:.0f};2;0;{a * 100:.0f};24000;{v * 1000:.0f};{ah * 1000:.0f};400;251;{v * 1000:.0f};0;0;0;17"
        + f"\r\n$1;128;{s * 1000:.0f};55;41;41;0;0;0;0;0;9" * bool(s % 60 == 0)
        for s, a, v, ah in SAMPLES
    ]
    return "@Model:4010DUO;Fireware:V2.1\0\0\r\n" + "\r\n".join(rows) + "\r\n"


def powerlab():
    columns = {"DateTime": stamps("2024-03-14", "%m/%d/%Y %I:%M:%S %p"), "SlaveNum": 0, "Mode": STEP + 4}
    columns |= {"SupplyVolts": 24, "SupplyAmps": 0.4, "SecTimer": STEP_TIME, "AvgCellVolts": VOLTAGE / 2}
    columns |= {"AvgAmps": CURRENT, "FastAmps": CURRENT, "SetAmps": 2, "AhrIN": CHARGED, "AhrOUT": DISCHARGED}
    return table(columns | {"PackVolts": VOLTAGE, "Cell1Volts": VOLTAGE / 2, "Cell2Volts": VOLTAGE / 2}, sep="\t")


def zke(steps=("D-CC,2.00", "Wait,0", "C-CV,2.00"), rows=CLEAN):
    summary = "".join(f"*1-{number},{step},0\n" for number, step in enumerate(steps, 1))
    body = text(rows.abs(), header=["Time(S)", "Cur(A)", "Vol(V)"])
    return f"---EB Tester Software---\n*Step,Mode,Capacity,Energy\n{summary}Title:EB Tester Software\n{body}"


def gamry():
    settings = "EXPLAIN\nDATE\tLABEL\t3/14/2024\tDate\nTIME\tLABEL\t00:00:00\tTime\nCURVE\tTABLE\t420\n"
    header = "\tPt\tT\tVf\tIm\tVu\tTemp\n\t#\ts\tV vs. Ref.\tA\tV\tdeg C\n"
    rows = "".join(f"\t{at}\t{s}\t{v:.5E}\t{a:.5E}\t0\t-327.6\n" for at, (s, a, v, _) in enumerate(SAMPLES))
    return f"{settings}{header}{rows}STARTTIMEOFFSET\tQUANT\t16.8\tStart Time Offset (s)\n"


def cba(*tests, tested_ah=2.0):
    above = (
        f'"Date","Time",,\n03/14/24,00:00:00,,\n,,,\n"Rated Capacity","Tested Capacity",,\n2.50 Ah,{tested_ah} Ah,,\n'
    )
    rows = "".join(f'"{test}",{s},{v},{-a}\n' for test in tests for s, a, v, _ in SAMPLES[:210])
    return f'{above},,,\n"Test","Time","Voltage","Current"\n{rows}'


def bt2(*tests, tested_ah=2.0):
    rows = "".join(f'<S T="{s}" V="{v}" C="{-a}" Tp="999" />\n' for s, a, v, _ in SAMPLES[:210])
    about = f"<DateStarted>2024-03-14T01:00:00.5+01:00</DateStarted><TestedCapacity>{tested_ah}</TestedCapacity>"
    each = "".join(f'<Test Name="{test}">{about}<Samples>\n{rows}</Samples></Test>' for test in tests)
    return f'<?xml version="1.0"?>\n<CBATest><Tests>{each}</Tests></CBATest>'


CYCLES = {"iCharger": icharger(), "PowerLab": powerlab(), "ZKE": zke(), "Gamry": gamry()}


def read(content, column_map=None):
    return read_log(content.encode(), "log", column_map=column_map)


@pytest.mark.parametrize("maker", CYCLES)
def test_a_testers_log_needs_no_map(maker):
    log = read(CYCLES[maker])
    assert_is_the_cycle(log)
    assert log.format == maker
    assert (log.started_at and str(log.started_at.date())) == ("2024-03-14" if maker in ("PowerLab", "Gamry") else None)


def test_an_icharger_log_may_have_been_through_a_spreadsheet():
    assert_is_the_cycle(read("Pack 7\n" + icharger().replace(";", ",") + "Total\r\n"))


def test_the_chargers_probe_and_balancer_are_read():
    assert read(icharger()).series.temperature_c[0] == pytest.approx(25.1)
    assert read(powerlab()).series.cell_voltages_v.shape == (420, 2)


def test_an_ichargers_serial_stream_is_timed_by_its_counter():
    rows = (
        f"$1;2;;12000;{v * 1000:.0f};200;0;0;0;0;0;0;328;251;{-ah * 1000:.0f};40\n" for _, _, v, ah in SAMPLES[30:210]
    )
    log = read("".join(rows))
    assert (log.series.charge_ah()[-1], np.ptp(log.series.time_s)) == pytest.approx((-1.989, 3580), rel=0.002)
    assert "20 s apart" in " ".join(log.warnings) and not log.holds


def test_one_cell_on_a_powerlab_is_read_at_its_balance_lead():
    columns = {"DateTime": stamps(), "AvgAmps": CURRENT, "AhrIN": CHARGED, "AhrOUT": DISCHARGED}
    assert_is_the_cycle(read(table(columns | {"PackVolts": VOLTAGE + 0.04, "Cell1Volts": VOLTAGE, "Cell2Volts": 0})))


@pytest.mark.parametrize(("mah", "held"), [(2000, False), (1600, True)])
def test_a_single_zke_test_states_its_capacity_on_a_line(mah, held):
    above = f"---EB Tester Software---\nMode:D-CC  2.00A  3.00V\nCapacity:{mah}mAh\n"
    assert bool(read(above + text(CLEAN[STEP < 3].abs(), header=["Time(S)", "Cur(A)", "Vol(V)"])).holds) == held


def test_an_icharger_log_without_times_says_so():
    with pytest.raises(InputError, match="without times"):
        read("$1;1;;12000;4190;7;0;0;0;0;0;0;328;0;6;40\n" * 9)


@pytest.mark.parametrize("write", [cba, bt2])
def test_a_cba_file_is_read_one_test_at_a_time(write):
    for log in (read(write("a")), read(write("a", "b"), "only=b")):
        assert log.series.charge_ah()[-1] == pytest.approx(-2, rel=0.005)
        assert (log.format, str(log.started_at.date()), log.holds) == ("West Mountain CBA", "2024-03-14", ())
    with pytest.raises(InputError, match="channels a, b"):
        read(write("a", "b"))


@pytest.mark.parametrize("content", [cba("a", tested_ah=2.3), bt2("a", tested_ah=1.0), zke(["D-CC,2.5", "C-CV,2.5"])])
def test_rows_far_from_the_files_own_summary_are_held(content):
    assert ReadHold.SUMMARY_DISAGREES.code in codes(read(content).holds)


def test_zke_rows_may_be_only_some_of_its_steps():
    log = read(zke(["C-CV,0.7", "D-CC,2.00", "C-CV,2.00"]))
    assert_is_the_cycle(log)


@settings(max_examples=40)
@given(st.sampled_from([*CYCLES.values(), cba("a"), bt2("a")]), st.floats(0, 1), st.integers(0, 300), NOISE)
def test_any_damage_gives_a_valid_series_or_our_own_error(content, place, lost, inserted):
    try:
        series = read_log(damaged(content.encode(), place**3, lost, inserted), "log").series
    except InputError as error:
        assert str(error).startswith("log")
    else:
        assert (np.diff(series.time_s) >= 0).all() and np.isfinite(series.charge_ah()).all()
