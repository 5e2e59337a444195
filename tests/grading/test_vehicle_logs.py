import gzip
import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimation.errors import InputError
from estimation.history.summary import sources_of, summarise
from grading.readers.vehicle import pieces, read_vehicle_log
from grading.readers.vehicle.signals import readings_of
from grading.readers.wording import ReadWarning
from tests import vehicles
from tests.vehicles import CAPACITY_AH, RATED_AH, RESISTANCE_OHM, START_S, telematics, trip

TRIP = trip()
NAME = "2024-03-31 23-50-00.csv"


def read(content, column_map=None, name=NAME):
    return read_vehicle_log(content, name, column_map=column_map, rated_ah=RATED_AH)


def usage(log):
    return summarise(sources_of([("log", "", log.drive)], RATED_AH), RATED_AH)


def frame(drive=TRIP):
    return pd.read_csv(io.BytesIO(telematics(drive)))


def csv(table, **options):
    return table.to_csv(index=False, **options).encode()


def assert_is_the_trip(log):
    found = usage(log)
    assert found["capacity_ah"] == pytest.approx(CAPACITY_AH, rel=0.02)
    assert found["r0_ohm"] == pytest.approx(RESISTANCE_OHM, rel=0.02)
    assert found["mean_discharge_c_rate"] == pytest.approx(0.70, abs=0.015)
    assert found["mean_regen_c_rate"] == pytest.approx(0.52, abs=0.015)
    assert found["peak_discharge_c_rate"] < 1.06
    assert found["hours"] == pytest.approx(0.5, abs=0.002)
    return found


@pytest.mark.parametrize("piece_bytes", [2**22, 30_000])
@pytest.mark.parametrize(
    ("write", "app"),
    [
        (vehicles.torque, "Torque Pro"),
        (vehicles.car_scanner_long, "Car Scanner (long)"),
        (vehicles.car_scanner_wide, "Car Scanner (wide)"),
        (vehicles.leafspy, "LeafSpy"),
    ],
)
def test_each_app_gives_the_same_trip_across_midnight(write, app, piece_bytes, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", piece_bytes)
    log = read(write(TRIP))
    assert log.format == app
    assert assert_is_the_trip(log)["bms_soh_percent"] == 89
    assert log.drive.time_s[-1] == pytest.approx(START_S + 1799)
    assert np.nanmax(log.drive.temperature_c) == pytest.approx(25)
    assert not any(
        np.isclose(values, float(vehicles.LATITUDE), rtol=0, atol=1e-5).any()
        for values in log.drive.channels().values()
    )


@pytest.mark.parametrize("months", [("März", "Apr."), ("mars", "avr."), ("3월", "4월"), ("мар.", "апр.")])
def test_torque_months_follow_the_phone(months):
    assert read(vehicles.torque(TRIP, months)).drive.time_s[-1] == START_S + 1799


@pytest.mark.parametrize(
    "stamp",
    [
        lambda at: f"{at:%Y-%m-%d %H:%M:%S}",
        lambda at: f"{at:%d.%m.%Y %H:%M:%S}",
        lambda at: f"{at:%d/%m/%y %H:%M:%S}",
        lambda at: f"{at:%m/%d/%Y %I:%M:%S %p}",
        lambda at: f"{at:%Y/%m/%d %H:%M:%S} +0000",
        lambda at: f"{at:%Y%m%d%H%M%S}",
        lambda at: f"{at.timestamp():.0f}",
        lambda at: f"{at.timestamp() * 1e3:.0f}",
        lambda at: f"{at.timestamp() * 1e9:.0f}",
        lambda at: f"{at.timestamp() / 86400 + 25569:.9f}",
    ],
)
def test_times_are_read_however_they_are_written(stamp):
    assert read(telematics(TRIP, stamp=stamp)).drive.time_s == pytest.approx(TRIP.time_s, abs=0.001)


def workbook(table):
    buffer = io.BytesIO()
    table.to_excel(buffer, index=False)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "save",
    [
        lambda table: gzip.compress(csv(table)),
        lambda table: csv(table, sep=";", decimal=",").decode().encode("utf-16"),
        lambda table: b"Fleet export\n\n" + csv(table),
        lambda table: table.assign(timestamp=pd.to_datetime(table.timestamp)).to_parquet(),
        workbook,
        lambda table: csv(table[::-1]),
        lambda table: csv(pd.concat([table[:1200], table[600:]])),
        lambda table: csv(table.assign(timestamp=table.timestamp.str[:16])).replace(b"T", b" ") + b"2024-04-01 00:20,",
        lambda table: csv(table.assign(date=table.timestamp.str[:10], timestamp=table.timestamp.str[11:19])),
        lambda table: csv(table.assign(soc_percent=table.soc_percent / 100)),
        lambda table: csv(table.assign(battery_power_kw=table.pop("pack_current_a") * table.pack_voltage_v / -1e3)),
        lambda table: csv(table.melt("timestamp", var_name="signal")),
    ],
)
def test_telematics_tables_of_many_shapes(save):
    assert_is_the_trip(read(save(frame())))


@pytest.mark.parametrize("kept", [["soc_percent"], ["pack_voltage_v"], []])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_sign_is_settled_by_the_best_evidence(sign, kept):
    log = read(csv(frame(replace(TRIP, current_a=sign * TRIP.current_a))[["timestamp", "pack_current_a", *kept]]))
    assert log.drive.current_a == pytest.approx(TRIP.current_a)
    assert bool(log.warnings) == (sign < 0)


def test_a_log_of_mostly_charging_is_not_turned_over():
    charge = vehicles.drive_of(np.full(1500, 60.0), soc_percent=20)
    assert [read(telematics(charge, sign)).drive.current_a.min() for sign in (1, -1)] == [60, 60]


def test_a_current_without_a_sign_is_doubted():
    drive = vehicles.drive_of(np.repeat([-70.0, 50], 900))
    assert "keeps one sign" in read(telematics(replace(drive, current_a=np.abs(drive.current_a)))).warnings[-1]
    assert read(telematics(drive.take(slice(900)))).warnings == ("These columns were ignored: latitude.",)


def test_a_stated_sign_is_obeyed_but_doubted():
    log = read(telematics(TRIP), "sign=discharge-positive")
    assert log.drive.current_a == pytest.approx(-TRIP.current_a)
    assert "SOC trend shows the opposite" in log.warnings[-1]
    assert "sign of the current" in usage(log)["unavailable"]["capacity_ah"]


def test_sentinels_are_left_out():
    table = frame()
    table.loc[[100, 500, 900], "pack_current_a"] = [-3276.8, 6553.5, -999]
    table.loc[[150, 151], "pack_voltage_v"] = [0, 6553.5]
    table.loc[[300, 301, 302, 700, 1000], "soc_percent"] = [0, 0, 0, 255, 12]
    table.loc[[20, 21], "battery_temp_c"] = [-40, 215]
    table.iloc[1300:1303, 2:] = 0
    log = read(csv(table))
    assert assert_is_the_trip(log)["time_shares"] == {
        "hot": 0,
        "cold": 0,
        "full": pytest.approx(0.01, abs=0.01),
        "empty": 0,
    }
    assert "6 of current" in log.warnings[0]


def said(log):
    return {warning.code: warning.values for warning in log.warnings}


def test_a_stretch_with_a_dead_current_sensor_gives_no_capacity():
    table = frame()
    table.loc[600:1199, "pack_current_a"] = 0
    log = read(csv(table))
    lost_points = table.soc_percent[600] - table.soc_percent[1200]
    assert said(log)[ReadWarning.UNLOGGED_DISCHARGE.code]["points"] == pytest.approx(lost_points, abs=1)
    assert usage(log)["capacity_ah"] == pytest.approx(CAPACITY_AH, rel=0.03)


def test_a_leap_of_the_soc_gives_no_capacity():
    table = frame()
    table.loc[900:, "soc_percent"] -= 8
    assert usage(read(csv(table)))["capacity_ah"] == pytest.approx(CAPACITY_AH, rel=0.03)


def test_the_soc_shows_a_bare_time_to_be_in_milliseconds():
    assert_is_the_trip(read(csv(frame().assign(timestamp=np.arange(1800) * 1000))))


@pytest.mark.parametrize(
    "signals",
    [
        {"O2 Sensor1 Wide Range Current(mA)": 0.1},
        {"AFS B1S1 Current(mA)": 0.1, "Voltage (OBD Adapter)(V)": 14.1},
        {"Courant LSU(mA)": 0.1},
        {"Battery Current(A)": 12.0, "Battery Voltage(V)": 14.1},
    ],
)
def test_a_petrol_cars_log_is_refused(signals):
    with pytest.raises(InputError, match=r"recognised as the current|no current of a traction battery"):
        read(csv(pd.DataFrame({"Device Time": frame().timestamp, **signals})))


def test_a_second_current_is_compared():
    table = frame().assign(battery_current_a=TRIP.current_a * 1.2)
    assert said(read(csv(table)))[ReadWarning.RIVAL_COLUMN.code]["ratio"] == pytest.approx(1.2, abs=0.01)


def test_a_map_takes_a_factor():
    table = frame().assign(pack_current_a=TRIP.current_a * 10, soc_percent=TRIP.soc_percent * 2)
    assert_is_the_trip(read(csv(table), "current=3:0.1A,soc=5:0.5%"))


def test_a_map_names_columns_by_number_or_name_with_units():
    table = frame().assign(timestamp=np.arange(1800) * 1000, pack_current_a=TRIP.current_a * 1000)
    with pytest.raises(InputError, match="one column for two"):
        read(csv(table), "current=3,soc=3")
    assert_is_the_trip(read(csv(table, header=False), "time=1:ms,current=3:mA,voltage=4,soc=5"))
    assert_is_the_trip(read(csv(table, header=list("abcdef")), "time=a:ms,current=c:mA,voltage=d,soc=e,temperature=f"))


def test_a_fleets_table_is_read_one_vehicle_at_a_time():
    fleet = csv(pd.concat([frame().assign(vehicle_id="007"), frame(trip(vehicles.COAST)).assign(vehicle_id="008")]))
    assert_is_the_trip(read(fleet, "only=007"))
    for column_map, cause in ((None, "several vehicles in 'vehicle_id'"), ("only=9", "no rows of the vehicle '9'")):
        with pytest.raises(InputError, match=cause):
            read(fleet, column_map)


def test_a_time_that_starts_again_is_another_trip():
    table = frame().assign(timestamp=np.arange(1800) % 900)
    assert usage(read(csv(table)))["trip_count"] == 2


@pytest.mark.parametrize(
    ("label", "quantity"),
    [
        ("HV EV Battery Power (kW)", "power"),
        ("BatteryCurrent", "current"),
        ("HV Battery SOC[%]", "soc"),
        ("总电压", "voltage"),
        ("[BMS] Batteriestrom (A)", "current"),
        ("배터리 전류(A)", "current"),
        ("State of Charge (%)", "soc"),
        ("000_Cumulative Discharge Current(Ah)", "discharged"),
        ("000_Battery Min Temperature(C)", "min_temperature"),
        ("Speed (OBD)(km/h)", "speed"),
        ("Heater Current [A]", None),
        ("12v Bat Volts", None),
        ("Voltage (Control Module)(V)", None),
        ("000_Cell Voltage 01(V)", None),
        ("Ambient Temperature [°C]", None),
        ("max. SoC [%)", None),
        ("Latitude", None),
    ],
)
def test_names_are_judged_word_by_word(label, quantity):
    assert [signal.quantity for signal in readings_of(label)] == [quantity] * bool(quantity)


@pytest.mark.parametrize(
    ("content", "column_map", "cause"),
    [
        (b"", None, "empty"),
        (b"time,current,soc\n", None, "no rows"),
        (b"time,speed,lat\n1,2,3\n2,2,3\n", None, "recognised as the current"),
        (b"time,current,soc\n1,2,3\n2,2,3\n", "soc=level", "no column 'level'"),
        (b"time,current,soc\n1,2,3\n", None, "fewer than two"),
        (b"time,current,soc\nnoon,2,3\nlater,2,3\n", None, "times cannot be read"),
        (b"time,battery power (kW),soc\n1,2,3\n2,2,3\n", None, "no current or voltage"),
        (b"time,current,soc\n1,25000,3\n2,31000,3\n", None, "current=2:mA"),
        (gzip.compress(telematics(TRIP))[:-200], None, "gzip"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_a_refusal_names_the_file_and_the_cause(content, column_map, cause):
    with pytest.raises(InputError, match=f"trip.csv.*{cause}"):
        read(content, column_map, "trip.csv")


SHORT = trip(rows=40)
FILES = [write(SHORT) for write in (vehicles.torque, vehicles.car_scanner_long, vehicles.leafspy, telematics)]
DAMAGE = st.sampled_from([b"", b"\n", b'"', b",", b";", b":", b"-", b"1e99", b"\xff", b"99999999999", b"nan", b"inf"])


@settings(max_examples=30)
@given(st.sampled_from(FILES), st.lists(st.tuples(st.floats(0, 1), st.integers(0, 300), DAMAGE), max_size=6))
def test_a_damaged_log_is_read_or_refused(content, edits):
    for place, length, insert in edits:
        at = int(place * len(content))
        content = content[:at] + insert + content[at + length :]
    try:
        log = read(content)
    except InputError:
        return
    assert np.isfinite(log.drive.current_a).all() and (np.diff(log.drive.time_s) > 0).all()
    assert usage(log)["stress"] == "unknown"
