"""The link against peers that misbehave, on loopback sockets and on pseudo-terminals."""

import os
import pty
import socket
import termios
import threading
import time
import tty
from contextlib import closing, contextmanager, suppress

import pytest
import pyvisa
from hypothesis import given, settings
from hypothesis import strategies as st

from instruments.drivers import link, ports
from instruments.drivers.address import Address, LinkSettings, canonical
from instruments.drivers.keysight_daq import KeysightScanner
from instruments.runner.stops import BenchFault, LinkFault
from instruments.virtual.server import serving

IDENTITY = b"HEWLETT-PACKARD,34970A,0,13-2-2\r\n"
SCAN = b"+4.27150000E+00,102,+2.51000000E+01,104\r\n"


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(link, "TIMEOUT_MS", 300)


@contextmanager
def peer(behave):
    """A server that calls `behave(client)` for its one client."""

    def talk():
        with suppress(OSError), listener.accept()[0] as client:
            behave(client)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=talk, daemon=True).start()
        yield f"TCPIP0::127.0.0.1::{listener.getsockname()[1]}::SOCKET"


def endless(piece, pause_s):
    def behave(client):
        client.recv(100)
        while True:
            client.sendall(piece)
            time.sleep(pause_s)

    return behave


@pytest.fixture(params=["socket", "visa"])
def either_port(request, monkeypatch):
    """Through VISA, a socket stands in for the buses that need hardware."""
    if request.param == "visa":
        monkeypatch.setattr(link, "open_port", lambda name, timeout_s: ports._VisaPort(name, LinkSettings(), 10))


def test_a_reply_that_trickles_is_cut_off(impatient, either_port):
    with peer(endless(b"1", 0.02)) as address, pytest.raises(LinkFault, match=r"within [\d.]+ s"):
        link.Link(address).query("READ?")


def test_a_flood_is_cut_off(either_port):
    with peer(endless(b"1" * 5000, 0)) as address, pytest.raises(LinkFault, match="within 16384 bytes"):
        link.Link(address).query_slowly("READ?", 30_000)


def test_a_reply_in_pieces_is_whole(either_port):
    def behave(client):
        client.recv(100)
        for piece in (b"3.", b"712\r", b"\n"):
            client.sendall(piece)
            time.sleep(0.02)
        client.recv(100)

    with peer(behave) as address, closing(link.Link(address)) as session:
        assert session.query("READ?") == "3.712"


def test_a_peer_that_stops_reading_does_not_block_a_write(impatient):
    done = threading.Event()
    with peer(lambda client: done.wait()) as address, pytest.raises(LinkFault, match="takes no more"):
        link.Link(address).write(*["X" * 1_000_000] * 100)
    done.set()


def test_a_reply_too_many_never_answers_the_next_query():
    with serving(lambda line: "3.712\n3.713") as address, pytest.raises(LinkFault, match="more than it was asked"):
        link.Link(address).query("READ?")


def test_a_reading_is_no_identity_and_may_be_asked_again():
    with serving(lambda line: SCAN.decode().strip()) as address, pytest.raises(LinkFault, match="garbled identity"):
        KeysightScanner(address)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.text("0123456789+-.eEkKVAW _\x00∞n", max_size=12))
def test_damaged_text_is_a_number_or_a_fault(text):
    with suppress(BenchFault):
        assert abs(link.number(text)) < 1e9 and link.last_digit(text) >= 0


@contextmanager
def serial_unit(answer):
    """A unit on a pseudo-terminal, which answers its lines in order. Yields its device and the far end."""
    far, near = pty.openpty()
    tty.setraw(near)

    def talk():
        with suppress(OSError), open(far, "rb", buffering=0, closefd=False) as lines:
            for line in lines:
                os.write(far, answer(line.strip()) or b"")

    (thread := threading.Thread(target=talk, daemon=True)).start()
    try:
        yield os.ttyname(near), near
    finally:
        os.close(near)
        thread.join(5)
        os.close(far)


def logger_reply(line):
    return {b"*IDN?": IDENTITY, b"READ?": SCAN, b"SYST:ERR?": b'+0,"No error"\r\n'}.get(line)


@pytest.mark.parametrize("late", [SCAN, SCAN[12:]], ids=["whole", "its tail"])
def test_a_late_serial_reply_answers_neither_the_identity_nor_the_next_query(late):
    overdue = []

    def answer(line):
        if line == b"LATE?":
            return overdue.append(late)
        return (overdue.pop() if overdue else b"") + logger_reply(line)

    with serial_unit(answer) as (device, _), closing(KeysightScanner(f"ASRL{device}::INSTR")) as logger:
        with pytest.raises(LinkFault, match="no reply"):
            logger.link.query_slowly("LATE?", 50)
        logger.reconnect()
        assert not overdue and logger.take_errors() == []


def test_the_serial_settings_reach_the_port():
    with serial_unit(logger_reply) as (device, near):
        for flow, input_flag, control_flag in (("xon-xoff", termios.IXON, 0), ("rts-cts", 0, termios.CRTSCTS)):
            with closing(KeysightScanner(Address(f"ASRL{device}::INSTR", LinkSettings(57600, "8N2", flow)))):
                inputs, _, control, _, speed, *_ = termios.tcgetattr(near)
            assert (inputs & termios.IXON, control & termios.CRTSCTS) == (input_flag, control_flag)
            assert speed == termios.B57600 and control & termios.CSTOPB


def test_a_logger_without_flow_control_is_never_overrun_and_its_xoff_spoils_nothing():
    unread = [0]

    def answer(line):
        unread[-1] += len(line) + 1
        if reply := logger_reply(line):
            unread.append(0)
        return reply and b"\x13\x11" + reply

    with serial_unit(answer) as (device, _), closing(KeysightScanner(f"ASRL{device}::INSTR")) as logger:
        logger.configure(104, [102, *range(201, 221), *range(301, 321)])
        assert logger.scan(104, [102]) == (25.1, (4.2715,))
    assert max(unread) <= 128


def test_a_serial_port_is_one_place_by_any_name_and_opens_once(tmp_path):
    with serial_unit(logger_reply) as (device, _):
        (alias := tmp_path / "by-id").symlink_to(device)
        with closing(KeysightScanner(f"ASRL{device}::INSTR")) as first, pytest.raises(LinkFault, match="exclusively"):
            unit = first.unit
            KeysightScanner(f"ASRL{alias}::INSTR")
        with closing(KeysightScanner(f"ASRL{alias}::INSTR")) as second:
            assert second.unit == unit and device in unit


def test_a_wrong_baud_rate_is_named_as_a_cause(impatient):
    with serial_unit(lambda line: b"\xfe\x80\xf8") as (device, _), pytest.raises(LinkFault, match="baud rate"):
        KeysightScanner(f"ASRL{device}::INSTR")


@pytest.mark.parametrize(
    ("resource", "library", "advice"),
    [
        ("USB0::1::2::3::INSTR", "@py", r"cellgrade\[usb\]"),
        ("GPIB0::9::INSTR", "@py", "vendor's"),
        ("GPIB0::9::INSTR", "@ivi", r"@ivi\.$"),
    ],
)
def test_the_chosen_visa_library_is_used_and_a_missing_one_is_explained(resource, library, advice, monkeypatch):
    def missing(name):
        raise ValueError(f"no bus in {name}")

    monkeypatch.setattr(pyvisa, "ResourceManager", missing)
    with pytest.raises(LinkFault, match=advice):
        link.Link(Address(resource, LinkSettings(visa_library=library)))


def test_spellings_of_one_address():
    same = ["TCPIP0::127.0.0.1::5025::SOCKET", "TCPIP::localhost::5025::SOCKET", "TCPIP3::LOCALHOST.::05025::SOCKET"]
    assert len({*map(canonical, same)}) == 1
    assert canonical("ASRL/dev//ttyUSB0") == canonical("ASRL/dev/ttyUSB0::INSTR") != canonical("ASRL/dev/ttyUSB1")
    assert canonical("GPIB::9") == canonical("GPIB0::9::INSTR") != canonical("GPIB1::9::INSTR")
