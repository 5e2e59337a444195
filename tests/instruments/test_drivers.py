"""Each driver against literal commands and replies from the makers' documents. No twin takes part."""

import time
from contextlib import closing, contextmanager

import pytest

from instruments.drivers import link
from instruments.drivers.ea_psb import EaPsb
from instruments.drivers.hioki import HiokiBt356x
from instruments.drivers.itech_it6000c import ItechIt6000c
from instruments.drivers.keithley_smu import KeithleySmu
from instruments.drivers.keysight_daq import KeysightScanner
from instruments.drivers.keysight_rp7900 import KeysightRp7900
from instruments.runner.precision import Precision
from instruments.runner.stops import BenchFault, LinkFault
from instruments.virtual.server import serving
from tests.instruments.rig import drop_connection
from tests.sites import wait_for


@contextmanager
def scripted(driver, script, *arguments):
    """Exchanges are `command` or `query -> reply`, split by | or lines. Exactly these must be sent, in order."""
    exchanges = [part.lstrip().partition(" -> ") for line in script.strip().splitlines() for part in line.split(" | ")]
    sent = []

    def answer(line):
        sent.append(line)
        return exchanges[len(sent) - 1][2] or None

    with serving(answer, driver.termination) as address, closing(driver(address, *arguments)) as instrument:
        yield instrument
    wait_for(lambda: len(sent) >= len(exchanges), "the last commands")
    assert sent == [command for command, _, _ in exchanges]


PSB = "*IDN? -> EA Elektro-Automatik GmbH&Co.KG, PSB 10080-340, 2023120002, V3.06 24.05.2023 V3.03 05.10.2022 V1.0.0\n"
PSB_ARMED = f"""{PSB}SYST:LOCK ON | OUTP OFF | OUTP? -> OFF
SYST:COMM:MON:TIM 10 | SYST:COMM:MON:TIM? -> 10 | SYST:COMM:MON:ACT ON | SYST:COMM:MON:ACT? -> ON
POW:STAG:AFT:REM OFF | POW:STAG:AFT:REM? -> OFF | SYST:ALAR:ACT:OTEM OFF | SYST:ALAR:ACT:OTEM? -> OFF
SYST:ALAR:ACT:PFA OFF | SYST:ALAR:ACT:PFA? -> OFF
SYST:NOM:VOLT? -> 80V | SYST:NOM:CURR? -> 340A | SYST:NOM:POW? -> 10000W
VOLT:PROT 51.6 | VOLT:PROT? -> 51.60V | SYST:CONF:UVD 32 | SYST:CONF:UVD? -> 32.00 V
SYST:CONF:UVD:ACT ALARM | SYST:CONF:UVD:ACT? -> ALARM
CURR:PROT 110 | CURR:PROT? -> 110.0A | POW:PROT 10800 | POW:PROT? -> 10.80kW | POW 10000 | POW? -> 10000W
SINK:CURR:PROT 110 | SINK:CURR:PROT? -> 110.0A | SINK:POW:PROT 10800 | SINK:POW:PROT? -> 10800W
SINK:POW 10000 | SINK:POW? -> 10000W | SYST:CONF:MODE UIP | SYST:CONF:MODE? -> UIP
SYST:CONF:OVD:ACT NONE | SYST:CONF:OVD:ACT? -> NONE | SYST:CONF:UCD:ACT NONE | SYST:CONF:UCD:ACT? -> NONE
SYST:CONF:OCD:ACT NONE | SYST:CONF:OCD:ACT? -> NONE | SYST:CONF:OPD:ACT NONE | SYST:CONF:OPD:ACT? -> NONE
SYST:SINK:CONF:UCD:ACT NONE | SYST:SINK:CONF:UCD:ACT? -> NONE
SYST:SINK:CONF:OCD:ACT NONE | SYST:SINK:CONF:OCD:ACT? -> NONE
SYST:SINK:CONF:OPD:ACT NONE | SYST:SINK:CONF:OPD:ACT? -> NONE
SYST:ERR? -> 0,"No error" | STAT:QUES:COND? -> 1024
"""


def test_ea_psb_sinks_with_positive_magnitudes_and_reads_status_before_errors():
    script = f"""{PSB_ARMED}CURR 0 | CURR? -> 0.0A | VOLT 35 | VOLT? -> 35.00V | SINK:CURR 33.33 | SINK:CURR? -> 33.3A
    OUTP ON | OUTP? -> ON | STAT:QUES:COND?;MEAS:ARR? -> 3072;43.50V, -33.3A, -1449W
    STAT:QUES:COND?;MEAS:ARR? -> 1032;43.50V, 0.0A, 0W"""
    with scripted(EaPsb, script, "2023120002") as psb:
        psb.arm(51.6, 110, 32)
        psb.drive(-33.33, 35)
        assert psb.measure() == (43.5, -33.3)
        with pytest.raises(BenchFault, match="overheating"):
            psb.measure()


def test_ea_psb_20000_in_parallel_takes_a_colon_and_answers_in_kilowatts():
    script = f"""{PSB.replace("10080", "20080")}MEAS:ARR? -> 43.50V, 0A, 0.00kW
    SYST:NOM:VOLT? -> 80V | SYST:NOM:CURR? -> 1020A | SYST:NOM:POW? -> 30.00kW
    STAT:QUES:COND?;:MEAS:ARR? -> 0;43.50V, -690A, -30.02kW | STAT:OPER:COND? -> 4352"""
    with scripted(EaPsb, script) as psb:
        assert psb.readout() == Precision(0.01, 1, pytest.approx(0.08), pytest.approx(3.06))
        assert psb.ratings().power_w == 30_000
        assert psb.measure() == (43.5, -690) and psb.regulates_voltage()


def test_ea_psb_does_not_switch_on_after_an_ignored_set_value():
    script = f"{PSB_ARMED}SINK:CURR 0 | SINK:CURR? -> 0.0A | VOLT 50.4 | VOLT? -> 12.50V"
    with scripted(EaPsb, script) as psb, pytest.raises(BenchFault, match="refused VOLT"):
        psb.arm(51.6, 110, 32)
        psb.drive(20, 50.4)


@pytest.mark.parametrize(
    ("identity", "serial"), [(PSB, "2023120"), ("*IDN? -> HIOKI,BT3562,0,V1.00", "")], ids=["serial", "model"]
)
def test_another_instrument_at_the_address_is_refused(identity, serial):
    with pytest.raises(BenchFault, match="not the PSB"), scripted(EaPsb, identity, serial):
        pass


SMU = "*IDN? -> KEITHLEY INSTRUMENTS,MODEL 2450,04451269,1.7.7b\n*LANG? -> "
SMU_OFF = """OUTP:VOLT:SMOD HIMP | OUTP:CURR:SMOD HIMP | OUTP OFF | OUTP? -> 0
OUTP:VOLT:SMOD HIMP | OUTP:VOLT:SMOD? -> HIMP | OUTP:CURR:SMOD HIMP | OUTP:CURR:SMOD? -> HIMP"""


def test_keithley_rests_at_zero_amperes_and_discharges_by_a_voltage_level():
    script = f"""{SMU}SCPI
    {SMU_OFF}
    SOUR:FUNC CURR | SOUR:FUNC? -> CURR | SENS:FUNC "VOLT" | SENS:FUNC? -> "VOLT:DC"
    SENS:VOLT:RSEN ON | SENS:VOLT:RSEN? -> 1 | SOUR:CURR:READ:BACK ON | SOUR:CURR:READ:BACK? -> 1
    SOUR:VOLT:PROT PROT20 | SOUR:VOLT:PROT? -> PROT20 | SOUR:CURR 0 | SOUR:CURR? -> 0.000000E+00
    SOUR:CURR:VLIM 20 | SOUR:CURR:VLIM? -> 2.000000E+01 | OUTP ON | OUTP? -> 1
    OUTP? -> 1 | READ? "defbuffer1", SOUR, READ -> 1.200000E-08,3.850000E+00
    {SMU_OFF}
    SOUR:FUNC VOLT | SOUR:FUNC? -> VOLT | SENS:FUNC "CURR" | SENS:FUNC? -> "CURR:DC"
    SENS:CURR:RSEN ON | SENS:CURR:RSEN? -> 1 | SOUR:VOLT:READ:BACK ON | SOUR:VOLT:READ:BACK? -> 1
    SOUR:VOLT:PROT PROT20 | SOUR:VOLT:PROT? -> PROT20 | SOUR:VOLT:RANG 20.0000 | SOUR:VOLT:RANG? -> 2.000000E+01
    SENS:CURR:RANG:AUTO ON | SENS:CURR:RANG:AUTO? -> 1
    SOUR:VOLT 3 | SOUR:VOLT? -> 3.000000E+00 | SOUR:VOLT:ILIM 0.5 | SOUR:VOLT:ILIM? -> 5.000000E-01
    OUTP ON | OUTP? -> 1 | OUTP? -> 1 | READ? "defbuffer1", SOUR, READ -> 3.790000E+00,-5.000000E-01 | OUTP? -> 1
    READ? "defbuffer1", SOUR, READ -> 3.790000E+00,9.9E+37"""
    with scripted(KeithleySmu, script) as smu:
        smu.rest()
        assert smu.measure() == (3.85, 1.2e-8)
        smu.drive(-0.5, 3)
        assert smu.measure() == (3.79, -0.5)
        with pytest.raises(BenchFault, match="over range"):
            smu.measure()
        with pytest.raises(BenchFault, match=r"needs 2 A and the MODEL 2450 has 1\.05 A"):
            smu.require_range(4.2, 2)


def test_keithley_is_not_read_while_it_is_off():
    with scripted(KeithleySmu, f"{SMU}SCPI\n{SMU_OFF}") as smu:
        smu.switch_off()
        smu.require_no_current(1)
        with pytest.raises(BenchFault, match="no reading while"):
            smu.measure()


@pytest.mark.parametrize(("voltage_v", "most_a"), [(4.2, 7), (8.4, 5.25), (9.9, 4.2), (16.8, 4.2)])
def test_keithley_2460_is_rated_by_its_voltage_range(voltage_v, most_a):
    with scripted(KeithleySmu, SMU.replace("2450", "2460") + "SCPI") as smu:
        smu.require_range(voltage_v, most_a)
        with pytest.raises(BenchFault, match=f"has {most_a} A"):
            smu.require_range(voltage_v, most_a + 0.1)


def test_keithley_in_another_language_is_refused():
    with pytest.raises(BenchFault, match="speaks TSP"), scripted(KeithleySmu, f"{SMU}TSP"):
        pass


def test_rp7900_keeps_its_ceiling_above_the_battery_and_sees_the_watchdog_only_in_the_status():
    script = """*IDN? -> Keysight Technologies,RP7972A,MY1,B.01 | OUTP OFF | OUTP? -> 0 | FUNC CURR | FUNC? -> CURR
    SYST:ERR? -> +0,"No error" | OUTP:PROT:WDOG:DEL 10 | OUTP:PROT:WDOG:DEL? -> +1.000000E+01
    OUTP:PROT:WDOG ON | OUTP:PROT:WDOG? -> 1 | VOLT:PROT 410 | VOLT:PROT? -> +4.100000E+02
    CURR:PROT:STAT ON | CURR:PROT:STAT? -> 1 | OUTP:PROT:CLE | SYST:ERR? -> +0,"No error" | STAT:QUES1:COND? -> +0
    VOLT:LIM 410 | VOLT:LIM? -> +4.100000E+02 | CURR -20 | CURR? -> -2.000000E+01 | OUTP ON | OUTP? -> 1
    MEAS:VOLT? -> +3.700000E+02 | MEAS:CURR? -> -2.000000E+01 | STAT:QUES1:COND? -> +128
    MEAS:VOLT? -> +3.710000E+02 | MEAS:CURR? -> +0.000000E+00 | STAT:QUES1:COND? -> +2048"""
    with scripted(KeysightRp7900, script) as supply:
        supply.arm(410, 22, 260)
        supply.drive(-20, 280)
        assert supply.measure() == (370, -20)
        with pytest.raises(BenchFault, match="watchdog"):
            supply.measure()


def test_itech_sets_the_mode_before_any_value():
    script = """*IDN? -> ITECH Electronics,IT6054C-800-225,8047,000.006.101,640.R,132.R
    SYST:REM | OUTP OFF | OUTP? -> 0 | SYST:CLE | FUNC:MODE FIXED | FUNC:MODE? -> FIXed | FUNC VOLT | FUNC? -> VOLTage
    OUTP:PROT:WDOG:DEL 10 | OUTP:PROT:WDOG:DEL? -> 10 | OUTP:PROT:WDOG:STAT ON | OUTP:PROT:WDOG:STAT? -> 1
    VOLT:PROT 13 | VOLT:PROT? -> 13 | VOLT:PROT:DEL 0.1 | VOLT:PROT:DEL? -> 0.1
    VOLT:PROT:STAT ON | VOLT:PROT:STAT? -> 1
    CURR:PROT 3 | CURR:PROT? -> 3 | CURR:PROT:DEL 0.1 | CURR:PROT:DEL? -> 0.1 | CURR:PROT:STAT ON | CURR:PROT:STAT? -> 1
    VOLT:UND:PROT 8 | VOLT:UND:PROT? -> 8 | VOLT:UND:PROT:DEL 0.1 | VOLT:UND:PROT:DEL? -> 0.1
    VOLT:UND:PROT:STAT ON | VOLT:UND:PROT:STAT? -> 1
    VOLT:UND:PROT:WARM 0 | VOLT:UND:PROT:WARM? -> 0 | POW:PROT:STAT OFF | POW:PROT:STAT? -> 0
    CURR:UND:PROT:STAT OFF | CURR:UND:PROT:STAT? -> 0
    POW:LIM 54000 | POW:LIM? -> 54000 | POW:LIM:NEG -54000 | POW:LIM:NEG? -> -54000
    OUTP:PROT:CLE | SYST:ERR? -> 0, No error | STAT:QUES:COND? -> 0
    CURR:LIM 0 | CURR:LIM? -> 0 | VOLT 9 | VOLT? -> 9 | CURR:LIM:NEG -2 | CURR:LIM:NEG? -> -2 | OUTP ON | OUTP? -> 1
    MEAS:VOLT? -> 11.9241 | MEAS:CURR? -> -1.99969 | STAT:QUES:COND? -> 0
    MEAS:VOLT? -> 7.9 | MEAS:CURR? -> 0 | STAT:QUES:COND? -> 32"""
    with scripted(ItechIt6000c, script) as supply:
        assert supply.ratings() == (800, 225, 54_000)
        supply.arm(13, 3, 8)
        supply.drive(-2, 9)
        assert supply.measure() == (11.9241, -1.99969)
        with pytest.raises(BenchFault, match="undervoltage"):
            supply.measure()


HIOKI = "*IDN? -> HIOKI,BT3562,0,V1.00\n"
HIOKI_READ = """*CLS | :SYST:HEAD OFF | :FUNC RV | :AUT ON | :SAMP:RATE SLOW | :TRIG:SOUR IMM | :INIT:CONT OFF
*ESR? -> 0 | :READ? -> """
HIOKI_RELEASED = "\n:INIT:CONT ON | :SYST:LOC"


@pytest.mark.parametrize(
    ("reply", "reading"),
    [
        ("289.68E-3, 1.3921E+0", (0.28968, 1.3921)),
        ("  1.2345E-3, 3.71200E+0", (0.0012345, 3.712)),
        ("    1.36E-3,-   7.51E+0", (0.00136, -7.51)),
    ],
)
def test_hioki_readings(reply, reading):
    with scripted(HiokiBt356x, HIOKI + HIOKI_READ + reply + HIOKI_RELEASED) as meter:
        assert (meter.read(), meter.highest_v) == (reading, 60)


@pytest.mark.parametrize(
    ("reply", "problem"),
    [
        ("+10.0000E+9,+1.00000E+10", "probe is open"),
        ("+1000.00E+7, 3.71200E+0", "probe is open"),
        (" 100.000E+7, 3.71200E+0", "resistance is over"),
        ("  1.2345E-3,-1.00000E+9", "voltage is over"),
        ("  1.2345E-3", "garbled"),
    ],
)
def test_hioki_faults_are_never_readings(reply, problem):
    script = HIOKI + HIOKI_READ + reply + HIOKI_RELEASED
    with scripted(HiokiBt356x, script) as meter, pytest.raises(BenchFault, match=problem):
        meter.read()


def test_hioki_zero_adjust_is_judged_by_the_reading_after_it():
    shorted = f"{HIOKI_READ}  0.0500E-3, 0.00000E+0\n"
    with scripted(HiokiBt356x, f"{HIOKI}{shorted}:ADJ? -> 0\n{shorted.strip()}{HIOKI_RELEASED}") as meter:  # noqa: SIM117
        with pytest.raises(BenchFault, match=r"0\.050 mΩ"):
            meter.zero_adjust()


def test_meter_input_limits():
    models = ("BT3561A", "BT3562-01", "BT3562A", "Hioki bt3563a", "")
    assert [HiokiBt356x.highest_v_of(model) for model in models] == [60, 60, 100, 300, 60]


def test_daq_checks_for_open_sensors_and_for_another_channels_scan():
    script = """*IDN? -> HEWLETT-PACKARD,34970A,0,13-2-2 | *CLS | CONF:TEMP TC,K,(@104) | UNIT:TEMP C,(@104)
    SENS:TEMP:TRAN:TC:RJUN:TYPE INT,(@104) | SYST:ERR? -> +0,"No error"
    SENS:TEMP:TRAN:TC:CHEC ON,(@104) | CONF:VOLT:DC (@102)
    FORM:READ:CHAN ON | FORM:READ:UNIT OFF | SYST:ERR? -> +0,"No error"
    FORM:READ:TIME OFF | SYST:ERR? -> +0,"No error" | ROUT:SCAN (@102,104)
    READ? -> +4.27150000E+00,102,+2.51000000E+01,104 | READ? -> +4.27150000E+00,102,-9.90000000E+37,104
    READ? -> +4.27150000E+00,106,+2.51000000E+01,108"""
    with scripted(KeysightScanner, script) as logger:
        logger.configure(104, [102])
        assert logger.scan(104, [102]) == (25.1, (4.2715,))
        with pytest.raises(BenchFault, match="temperature sensor on input 104 has failed"):
            logger.scan(104, [102])
        with pytest.raises(LinkFault, match="not that of the inputs"):
            logger.scan(104, [102])


@pytest.mark.parametrize(
    ("card", "problem"), [("DAQM900A", "DAQM900A takes 120 V"), ("34908A", "holds a 34908A"), ("0", "is empty")]
)
def test_daq_refuses_taps_on_a_card_that_cannot_take_them(card, problem):
    script = f"""*IDN? -> Keysight Technologies,DAQ970A,MY1,A.03 | SYST:CTYP? 100 -> Keysight Technologies,DAQM901A,0,1
    SYST:CTYP? 200 -> Keysight Technologies,{card},0,1"""
    with scripted(KeysightScanner, script) as logger, pytest.raises(BenchFault, match=problem):
        logger.require_taps([120, 201], 126)


def test_a_late_reply_never_answers_the_next_query(monkeypatch):
    monkeypatch.setattr(link, "TIMEOUT_MS", 50)
    with serving(lambda line: time.sleep(0.5) or "3.712") as address:
        session = link.Link(address)
        for _ in range(2):
            with pytest.raises(LinkFault):
                session.query("MEAS:VOLT?")
            time.sleep(0.3)


def test_a_dropped_or_refused_connection_is_a_fault_and_not_a_timeout():
    with serving(drop_connection) as address, pytest.raises(LinkFault, match="dropped"):
        link.Link(address).query("*IDN?")
    with pytest.raises(LinkFault, match="refused"):
        EaPsb(address)
