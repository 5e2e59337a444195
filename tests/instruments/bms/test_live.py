import ast
import json
import re
import sys
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import instruments
from cellgrade.cli import main
from estimation.errors import InputError
from grading.bms.makes import find_make, installed_makes
from instruments.bms import session as session_module
from instruments.bms.adapters import Adapter
from instruments.bms.link import BmsFault, ForbiddenFrame
from instruments.bms.session import BmsSession
from instruments.virtual.bms import VirtualBms, pack_values
from instruments.virtual.can_adapters import Dongle, Socketcand, serving

CELLS_V = [3.7 + 0.02 * (cell % 5) for cell in range(96)]
# Written out from the makers' requests, apart from the product's own list.
ALLOWED = {
    "nissan-leaf": r"79b (0221(01|02|04|61)|30)0*",
    "hyundai-kia": r"7e4 (0322010[1-5abc]|02210[1-5]|30)0*",
    "bmw-i3": r"6f1 07(0322(dd68|dd69|ddbc|ddc0|df71|dfa0|6335)|30)0*",
    "vw-meb": r"17fc007b (03221e(3b|3c|33|34|0e|0f|[4-9].|a[0-9ab])|30)0*",
}


class RecordingBms(VirtualBms):
    """`heard` has every frame that reached it."""

    def __init__(self, make, state):
        super().__init__(make, state)
        self.heard = []

    def hear(self, can_id, data):
        self.heard.append((can_id, data))
        return super().hear(can_id, data)


def virtual(pack):
    values = pack_values(CELLS_V, 23.0, current_a=-4.0, soc_percent=55.0, soh_percent=88.0)
    return RecordingBms(find_make(pack), lambda: values)


def read(pack, address):
    with closing(BmsSession(pack, address)) as session:
        return session.read_all().reading()


@pytest.fixture(params=[Socketcand, Dongle])
def adapter(request):
    if request.param is Socketcand:
        pytest.importorskip("can")
    return request.param


@pytest.mark.parametrize("pack", ALLOWED)
def test_each_make_is_read_and_hears_only_read_requests(pack, adapter):
    with serving(bms := virtual(pack), adapter) as address:
        reading = read(pack, address)
    assert reading.pack_v == pytest.approx(sum(CELLS_V), abs=0.2)
    assert reading.cells_v == (None if pack == "bmw-i3" else pytest.approx(CELLS_V))
    assert reading.soh_percent == (None if pack == "vw-meb" else 88)
    assert (reading.temperatures_c[0], reading.warnings) == (23, ())
    assert bms.heard
    assert all(len(data) == 8 and re.fullmatch(ALLOWED[pack], f"{i:x} {data.hex()}") for i, data in bms.heard)


@pytest.mark.parametrize("pack", installed_makes())
def test_no_other_frame_can_go_out(pack, adapter):
    make = find_make(pack)
    lead = bytes(make.addresses[:1] if make.addresses else ())
    forbidden = [
        (lead + bytes([length, service, first, second])).ljust(8, b"\0")
        for service in range(256)
        for length, first, second in ((1, 0, 0), (2, 0x03, 0), (3, 0xF1, 0x90), (4, 0x01, 0xAD), (0x10, 0x2E, 0))
        if (service, length) != (0x21, 2)
    ]
    with serving(bms := virtual(pack), adapter) as address, closing(Adapter.parse(address).open(make)) as link:
        asked = next(iter(make.layouts))
        allowed = (lead + bytes([len(asked)]) + asked).ljust(8, b"\0")
        for data in (*forbidden, b"", allowed[:7], allowed[:7] + b"\x01", allowed + b"\0"):
            with pytest.raises(ForbiddenFrame):
                link.send(data)
        link.send(allowed)
        assert link.receive(60)
    assert bms.heard[0] == (make.request_id, allowed)


def test_frames_are_transmitted_in_one_place_and_nothing_looks_for_adapters():
    root = Path(instruments.__file__).parent
    sources = {path: path.read_text() for package in (root, root.parent / "grading") for path in package.rglob("*.py")}
    callers = [
        (path.name, function.name)
        for path, source in sources.items()
        if "_transmit" in source
        for function in ast.walk(ast.parse(source))
        if isinstance(function, ast.FunctionDef) and "._transmit(" in ast.unparse(function)
    ]
    assert callers == [("link.py", "send")]
    assert [path.name for path, source in sources.items() if "can.Bus(" in source] == ["can_link.py"]
    assert not any(re.search("detect_available_configs|list_ports|send_periodic", text) for text in sources.values())


@pytest.mark.parametrize("address", ["", "socketcan", "socketcan:", "elm327:hwgrep://.*", "elm327:COM3?baud=fast"])
def test_an_adapter_must_be_named_exactly(address):
    with pytest.raises(InputError):
        Adapter.parse(address)


def test_a_silent_pack_is_said_to_be(adapter, monkeypatch):
    monkeypatch.setattr(session_module, "FRAME_WITHIN_S", 0.0002)
    with serving(virtual("nissan-leaf"), adapter) as address, pytest.raises(BmsFault, match="No VW MEB answers"):
        read("vw-meb", address)


def test_an_older_kia_is_asked_in_its_own_service():
    class Older(VirtualBms):
        def _reply(self, request):
            return b"\x7f\x22\x11" if request[0] == 0x22 else super()._reply(request)

    with serving(Older(find_make("hyundai-kia"), virtual("hyundai-kia").state), Dongle) as address:
        assert read("hyundai-kia", address).cells_v == pytest.approx(CELLS_V)


def test_a_reply_that_loses_a_frame_is_asked_for_again():
    class Lossy(Dongle):
        lost = False

        def _exchange(self, data):
            lines = super()._exchange(data)
            if len(lines) > 20 and not self.lost:
                self.lost, lines[7] = True, lines[7][:14]
            return lines

    with serving(virtual("nissan-leaf"), Lossy) as address:
        reading = read("nissan-leaf", address)
    assert reading.cells_v == pytest.approx(CELLS_V)
    assert reading.warnings[0].code == "bms_warning.broken_replies"


def test_a_dongle_that_refuses_a_setting_or_restarts_sends_nothing():
    class Clone(Dongle):
        def _set(self, command):
            return "?" if command == "CAF0" else super()._set(command)

    class Restarting(Dongle):
        def _exchange(self, data):
            return [self._set("Z")]

    for kind, problem in ((Clone, "refuses ATCAF0"), (Restarting, "says 'ELM327")):
        with serving(bms := virtual("nissan-leaf"), kind) as address, pytest.raises(BmsFault, match=problem):
            read("nissan-leaf", address)
        assert not bms.heard


def test_asking_stops_when_another_tester_is_heard():
    pytest.importorskip("can")

    class Shared(Socketcand):
        def answer(self, line):
            return ("< frame 79B 1.0 0221010000000000 >" if "send" in line else "") + super().answer(line)

    with serving(bms := virtual("nissan-leaf"), Shared) as address, pytest.raises(BmsFault, match="Another tester"):
        read("nissan-leaf", address)
    assert len(bms.heard) == 1


@pytest.fixture(scope="module")
def garbling():
    class Garbling(Dongle):
        junk = ""

        def _exchange(self, data):
            return [self.junk, *super()._exchange(data), self.junk]

    with serving(virtual("nissan-leaf"), Garbling) as address, closing(BmsSession("nissan-leaf", address)) as session:
        yield Garbling, session


@given(st.text("0123456789ABCDEFx \0é", max_size=20))
def test_stray_lines_from_a_dongle_never_change_a_value(garbling, junk):
    dongle, session = garbling
    dongle.junk = f"7BB{junk}"
    assert session.read([b"\x21\x61"], 600).reading().soh_percent == 88


def test_the_command_reads_live_and_records_without_python_can(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "can", None)
    out = tmp_path / "pack.log"
    with serving(virtual("hyundai-kia"), Dongle) as address:
        command = ["bms", "--live", address, "--pack", "hyundai-kia", "--json"]
        assert main(command) == 0
        live = json.loads(capsys.readouterr().out)
        assert main([*command, "--out", str(out), "--minutes", "0.001"]) == 0
        assert json.loads(capsys.readouterr().out) == live
        assert main([*command, "--out", str(out)]) == 2
    assert (live["current_a"], len(live["cells_v"])) == (-4, 96)
    assert main(["bms", "--live", "socketcand:x?host=127.0.0.1&port=1", "--pack", "bmw-i3"]) == 2
    assert "cellgrade[can]" in capsys.readouterr().err
