"""Each twin against literal commands and replies from the makers' documents. No driver takes part."""

import socket
import time

import pytest

from estimation.spec import CellSpec
from instruments.virtual.battery import SimulatedBattery
from instruments.virtual.flaws import EXACT
from instruments.virtual.twins import CYCLER_TWINS, DaqTwin, HiokiTwin


def cycler(driver="ea-psb", acir_ohm=0.0012345):
    """On a cell that rests at 3.72 V."""
    return CYCLER_TWINS[driver](SimulatedBattery(CellSpec.create(60, "nmc", v_min=3.0), 100, acir_ohm), flaws=EXACT)


def says(twin, script):
    """Exchanges are `command` or `query -> reply`, split by | or lines."""
    for part in (part for line in script.strip().splitlines() for part in line.split(" | ")):
        command, _, reply = part.lstrip().partition(" -> ")
        assert twin.answer(command) == (reply or None), command


def fall_silent(monkeypatch, seconds):
    now = time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: now() + seconds)


PSB_SINKING = "SYST:LOCK ON | VOLT 3 | SINK:CURR 10 | SINK:POW 1000 | OUTP ON"


def test_psb_ignores_bad_settings_and_queues_errors():
    says(
        cycler(),
        f"""SYST:LOCK:OWN? -> NONE | VOLT 4 | SYST:ERR? -> -221,"Settings conflict" | {PSB_SINKING}
        SYST:LOCK:OWN? -> REMOTE | OUTP? -> ON | STAT:QUES:COND? -> 3072 | STAT:OPER:COND? -> 4608
        MEAS:ARR? -> 3.704V, -10.00A, -37W | MEAS:CURR?;SYST:NOM:CURR? -> -10.00A;340.00A
        SINK:CURR -5 | SINK:CURR? -> 10.00A | SYST:ERR? -> -222,"Data out of range"
        FOO | SYST:ERR? -> -100,"Command error" | OUTP?;OUTP?;OUTP?;OUTP?;OUTP?;OUTP?
        SYST:ERR? -> -223,"Too much data" | SYST:ERR? -> 0,"No error\"""",
    )


def test_psb_trips_and_reading_its_errors_erases_the_alarm():
    says(
        cycler(),
        f"""{PSB_SINKING} | SINK:CURR:PROT 5 | STAT:QUES:COND? -> 1026 | OUTP? -> OFF
        SYST:ERR? -> 0,"No error" | STAT:QUES:COND? -> 1024 | VOLT:PROT 3 | STAT:QUES:COND? -> 1025""",
    )


@pytest.mark.parametrize(("after_remote", "output"), [("OFF", "OFF"), ("AUTO", "ON")])
def test_psb_watchdog_leaves_remote_and_the_output_follows_its_setting(after_remote, output, monkeypatch):
    psb = cycler()
    says(psb, f"{PSB_SINKING} | POW:STAG:AFT:REM {after_remote} | SYST:COMM:MON:TIM? -> 5 | SYST:COMM:MON:ACT ON")
    fall_silent(monkeypatch, 6)
    says(psb, f"SYST:LOCK:OWN? -> NONE | OUTP? -> {output}")
    assert int(psb.answer("STAT:OPER:COND?")) & 128


def test_keithley_drains_when_normally_off_and_has_no_watchdog(monkeypatch):
    smu = cycler("keithley-smu")
    says(
        smu,
        """*LANG? -> SCPI | SOUR:VOLT 3 | SOUR:VOLT:ILIM 1 | OUTP ON | OUTP? -> 1
        READ? "defbuffer1", SOUR, READ -> 3.000000E+00,-1.000000E+00 | SOUR:VOLT:READ:BACK ON
        READ? "defbuffer1", SOUR, READ -> 3.718395E+00,-1.000000E+00
        FOO | SYST:ERR? -> -113,"Undefined header;1;0 0" | SYST:ERR? -> 0,"No error;0;0 0\"""",
    )
    fall_silent(monkeypatch, 3600)
    assert smu.live
    says(smu, 'SENS:CURR:RSEN ON | OUTP? -> 0 | READ? "defbuffer1", SOUR, READ')
    assert not smu.live
    says(smu, "*RST | OUTP? -> 0")
    assert smu.terminals()[1] < 0
    says(smu, "SOUR:FUNC CURR | SOUR:CURR 0 | SOUR:CURR:VLIM 2 | OUTP ON")
    assert smu.terminals()[1] == -7


def test_rp7900_watchdog_latches_behind_a_programmed_on_and_clearing_restores_it(monkeypatch):
    supply = cycler("keysight-rp7900")
    says(
        supply,
        """STAT:OPER:COND? -> +4 | FUNC CURR | VOLT:LIM 4.2 | CURR -20 | OUTP ON | MEAS:CURR? -> -2.000000E+01
        OUTP:PROT:WDOG:DEL? -> +6.000000E+01 | OUTP:PROT:WDOG ON | SYST:ERR? -> +0,"No error\"""",
    )
    fall_silent(monkeypatch, 61)
    says(
        supply,
        """OUTP? -> 1 | STAT:QUES1:COND? -> +2048 | MEAS:CURR? -> +0.000000E+00
        OUTP:PROT:CLE | MEAS:CURR? -> -2.000000E+01 | CURR 50 | VOLT:LIM 3.73 | STAT:QUES1:COND? -> +128
        VOLT:LIM 3 | STAT:QUES1:COND? -> +2""",
    )


def test_itech_needs_remote_and_takes_limits_only_in_the_right_priority(monkeypatch):
    supply = cycler("itech-it6000c")
    assert len(supply.answer("*IDN?").split(",")) == 6
    says(
        supply,
        """OUTP ON | OUTP? -> 0 | SYST:REM | SYST:CLE | FUNC:MODE? -> FIXed | FUNC? -> VOLTage
        VOLT:LIM 5 | VOLT:LIM? -> 0 | VOLT 3 | CURR:LIM:NEG -2 | POW:LIM:NEG -100 | OUTP ON | MEAS:CURR? -> -2
        VOLT:UND:PROT 3.8 | VOLT:UND:PROT:STAT ON | STAT:QUES:COND? -> 32 | OUTP? -> 0
        VOLT:UND:PROT:STAT OFF | OUTP:PROT:CLE | OUTP:PROT:WDOG:DEL? -> 30 | OUTP:PROT:WDOG:STAT ON | OUTP ON""",
    )
    fall_silent(monkeypatch, 31)
    says(supply, "OUTP? -> 0 | FUNC CURR | VOLT:LIM? -> 3")


def test_hioki_formats_and_errors():
    meter = HiokiTwin(cycler())
    says(
        meter,
        """*IDN? -> HIOKI,BT3562A,0,V1.00 | *ESR? -> 128 | :READ? | *ESR? -> 16 | :FOO;:INIT:CONT OFF | *ESR? -> 32
        :INIT:CONT? -> ON | :INIT:CONT OFF | :READ? ->   1.2345E-3, 3.72000E+0 | :SYST:ERR? -> ASYNCHRONOUS
        :RES:RANG 120E-3 | :VOLT:RANG 60 | :READ? ->     1.23E-3,  3.7200E+0 | :FUNC RES | :FUNC? -> RESISTANCE
        :READ? ->     1.23E-3 | :FUNC RV | :RES:RANG 0 | :VOLT:RANG 6""",
    )
    meter.offset_ohm = 0.002
    says(meter, ":READ? ->  10.0000E+8, 3.72000E+0")
    meter.probes = "open"
    says(meter, ":READ? -> +10.0000E+9,+1.00000E+10 | :ADJ? -> 1 | :RES:RANG 0.3 | :VOLT:RANG 100")
    says(meter, ":READ? -> +1000.00E+7,+100.000E+8")


def test_hioki_reset_erases_the_zero_adjust():
    meter = HiokiTwin(cycler())
    meter.probes, meter.offset_ohm = "shorted", 50e-6
    says(meter, ":ADJ? -> 0 | :FETC? ->   0.0000E-3, 0.00000E+0 | *RST | :FETC? ->   0.0500E-3, 0.00000E+0")


def test_hioki_ignores_a_bare_line_feed():
    with HiokiTwin(cycler()).served() as address:
        _, host, port, _ = address.split("::")
        with socket.create_connection((host, int(port))) as client:
            client.sendall(b":FOO\n*IDN?\r\n*ESR?\r\n")
            assert client.makefile("rb").readline() == b"160\r\n"


def test_daq_shows_an_open_thermocouple_only_with_its_check_on():
    logger = DaqTwin(cycler())
    says(
        logger,
        """CONF:TEMP TC,K,(@101) | CONF:VOLT:DC (@102) | READ? -> +3.72000000E+00
        ROUT:SCAN (@101:102) | READ? -> +2.50000000E+01,+3.72000000E+00""",
    )
    del logger.wires[101]
    says(
        logger,
        """READ? -> +2.50000000E+01,+3.72000000E+00 | SENS:TEMP:TRAN:TC:CHEC ON,(@101) | FORM:READ:CHAN ON
        READ? -> +9.90000000E+37,101,+3.72000000E+00,102 | SYST:ERR? -> +0,"No error\"""",
    )


def typical(driver="ea-psb"):
    return CYCLER_TWINS[driver](cycler().battery)


def test_by_default_a_psb_is_found_with_a_former_users_trips():
    says(typical(), f"{PSB_SINKING} | SINK:CURR 0.5 | SIM:WAIT 1 | OUTP? -> OFF | STAT:QUES:COND? -> 1152")


def test_by_default_a_current_ramps_and_readings_are_coarse_and_off():
    psb = typical()
    says(psb, f"SYST:LOCK ON | SYST:CONF:MODE UIP | SYST:SINK:CONF:UCD:ACT NONE | {PSB_SINKING}")
    says(psb, "SIM:WAIT 0.075 | MEAS:CURR? -> -5.0A | SIM:WAIT 0.1 | MEAS:CURR? -> -10.0A")
    assert {psb.answer("MEAS:VOLT?") for _ in range(50)} == {"3.70V", "3.71V"}
    says(psb, "OUTP OFF")
    assert psb.terminals()[1] == 0


def test_in_lock_step_a_reply_takes_the_twins_time(monkeypatch):
    monkeypatch.setattr(time, "sleep", pytest.fail)
    with typical("itech-it6000c").served() as address:
        _, host, port, _ = address.split("::")
        with socket.create_connection((host, int(port))) as client, client.makefile("rb") as replies:
            client.sendall(b"MEAS:VOLT?\nMEAS:CURR?\nMEAS:POW?\nSIM:TIME?\n")
            assert 1.05 < [float(replies.readline()) for _ in range(4)][-1] < 1.35


def test_keithley_takes_less_current_on_its_higher_ranges():
    says(
        cycler("keithley-smu"),
        """SOUR:VOLT:RANG 8.6 | SOUR:VOLT:RANG? -> 1.000000E+01 | SOUR:VOLT:ILIM 5 | SOUR:VOLT:ILIM 6
        SOUR:VOLT:ILIM? -> 5.000000E+00""",
    )
