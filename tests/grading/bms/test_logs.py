import gzip
import json
import random
import sys
from contextlib import suppress
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgrade.cli import main
from estimation.errors import InputError
from grading.bms import makes
from grading.bms.decoding import read_bms_log
from grading.bms.logs import CanLog
from grading.bms.make import Make, Reply
from grading.bms.signals import Number
from tests.can_logs import candump, isotp, kia_cells, kia_state, leaf_cells, leaf_power, leaf_soc, leaf_soh

CELLS_MV = [3900 + cell for cell in range(96)]
CELLS_V = tuple(mv / 1000 for mv in CELLS_MV)
OTHER_ECU = [("can0", 0x1D4, bytes(range(8))), ("can0", 0x79A, b"\x21" + bytes(7))]
LEAF = [*leaf_soh(81.5), *OTHER_ECU, *leaf_cells(CELLS_MV), *leaf_power(379, -12.5)]
LINES = {
    "candump": lambda t, i, d: f"  can0  {i:03X}   [{len(d)}]  {d.hex(' ').upper()}",
    "candump -tA -x -a": lambda t, i, d: f" (2024-05-01 10:00:00.5)  can0  RX - -  {i:03X}   [8]  {d.hex(' ')}   '..'",
    "python-can's log": lambda t, i, d: f"({t:.6f}) vcan0 {i:03X}#{d.hex()} R",
    "SavvyCAN": lambda t, i, d: f"{int(t * 1e6) - 10**15},{i:08X},false,Rx,0,8,{d.hex(',').upper()},",
    "SavvyCAN by a spreadsheet": lambda t, i, d: f"{int(t * 1e6)};{i:X};FALSE;0;8;" + ";".join(f"{b:X}" for b in d),
    "SavvyCAN in quotes": lambda t, i, d: ",".join(f'"{f}"' for f in LINES["SavvyCAN"](t, i, d).split(",")),
    "ASC": lambda t, i, d: f"  {t:.6f} 1  {i:X}     Rx   d 8 {d.hex(' ')}  Length = 228000 BitCount = 117 ID = {i}",
    "ASC of CAN FD": lambda t, i, d: f" {t:.6f} CANFD   1 Rx   {i:x}  Battery  0 0 8  8 {d.hex(' ')}   130000  130",
    "TRC 1.1": lambda t, i, d: f"     1)  {t * 1000:.1f}  Rx   {i:04X}  8  {d.hex(' ').upper()} ",
    "TRC 1.3": lambda t, i, d: f"     1)  {t * 1000:.3f} 1  Rx   {i:04X} -  8    {d.hex(' ').upper()}",
    "TRC 2.0": lambda t, i, d: f"     1   {t * 1000:.3f} DT   {i:04X} Rx 8  {d.hex(' ').upper()}",
    "CANHacker": lambda t, i, d: f"26,641405\t1\t00000004\t{i:X}\t8\t{d.hex(' ').upper()}\t00000000\t   r  \t",
    "CRTD": lambda t, i, d: f"{t:.6f} 1R11 {i:03X} {d.hex(' ')}",
    "analyser": lambda t, i, d: f"1\t0\t7\tRX\t{int(t * 1000)}\t\t0x{i:08x}\t8\t0x{d.hex(' ')} \tDefault Parser\t",
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("bms") / "log"

    def read(content, pack="nissan-leaf", bus=None):
        content = candump(content) if isinstance(content, list) else content
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_bms_log(CanLog(path), pack, bus)

    return read


def codes(reading):
    return [warning.code.removeprefix("bms_warning.") for warning in reading.warnings]


def assert_is_the_leaf(reading):
    assert (reading.pack_v, reading.current_a, reading.soh_percent, reading.cells_v) == (379, -12.5, 81.5, CELLS_V)
    assert not reading.warnings


@pytest.mark.parametrize("line", LINES.values(), ids=LINES)
def test_text_formats(read, line):
    assert_is_the_leaf(read("\r\n".join(line(n / 100, i, data) for n, (_, i, data) in enumerate(LEAF))))


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: data.decode().encode("utf-16")])
def test_packed_and_utf_16_logs(read, pack):
    assert_is_the_leaf(read(pack(candump(LEAF).encode())))


@pytest.mark.parametrize("suffix", ["asc", "blf", "trc", "csv", "db"])
def test_what_python_can_writes(read, tmp_path, suffix):
    can = pytest.importorskip("can")
    with can.Logger(path := tmp_path / f"log.{suffix}") as logger:
        for n, (_, i, data) in enumerate(LEAF):
            logger(can.Message(1.7e9 + n / 100, i, is_extended_id=False, data=data, channel=0))
    assert_is_the_leaf(read(path.read_bytes()))


@pytest.mark.parametrize("suffix", ["asc", "blf", "trc"])
def test_every_frame_is_read_as_python_can_wrote_it(tmp_path, suffix):
    can, noise = pytest.importorskip("can"), random.Random(2)
    frames = [(noise.choice([0x112, 0x7BB, 0x17FE007B]), noise.randbytes(noise.randint(1, 8))) for _ in range(3000)]
    with can.Logger(path := tmp_path / f"log.{suffix}") as logger:
        for n, (i, data) in enumerate(frames):
            kind = {"is_extended_id": i > 0x7FF, "is_fd": suffix != "trc" and n % 7 == 0, "channel": 0}
            logger(can.Message(1.7e9 + n / 100, i, data=data, **kind))
    log = CanLog(path)
    found = list(log.frames({0x112, 0x7BB, 0x17FE007B}))
    assert [frame[2:] for frame in found] == frames and not log.warnings
    assert found[-1][0] - found[0][0] == pytest.approx(29.99, abs=0.001)


def test_an_asc_log_in_decimal_is_not_taken_for_hex(read):
    pytest.importorskip("can")
    lines = (f" 1.0 1 {i} Rx d 8 {' '.join(f'{byte:02}' for byte in data)}" for _, i, data in LEAF)
    assert_is_the_leaf(read("\n".join(["base dec  timestamps absolute", "no internal events logged", *lines])))


@pytest.fixture(scope="module")
def blf(tmp_path_factory):
    can = pytest.importorskip("can")
    with can.BLFWriter(
        path := tmp_path_factory.mktemp("blf") / "log", compression_level=0, max_container_size=500
    ) as out:
        for _, i, data in LEAF:
            out(can.Message(1.7e9, i, is_extended_id=False, data=data))
    return path.read_bytes()


@given(st.integers(4, 2500), st.integers(0, 3000), st.binary(max_size=8))
def test_a_damaged_blf_is_read_or_refused(read, blf, start, length, patch):
    with suppress(InputError):
        assert read(blf[:start]).cells_v in (None, CELLS_V)
    with suppress(InputError):
        assert len(read(blf[:start] + patch + blf[start + length :]).cells_v or CELLS_V) == 96


def test_a_gap_in_the_cells_is_not_filled_from_an_older_reply(read):
    earlier = leaf_cells([4100] * 96)
    assert read([*earlier, *leaf_cells([0xFFFF, *[3600] * 95])]).cells_v[:2] == (None, 3.6)
    assert read([*earlier, *leaf_cells([0xFFFF] * 96)]).cells_v == (4.1,) * 96


def test_capacities_that_contradict_each_other_are_pointed_out(read):
    reply = isotp(0x607, bytes.fromhex("62DFA0 0300 0400 0100 9600 9800 9700") + bytes(26), b"\xf1")
    assert codes(read(reply, "bmw-i3")) == ["capacities_contradict"]


def test_without_python_can_only_its_formats_are_refused(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "can", None)
    assert_is_the_leaf(read(LEAF))
    with pytest.raises(InputError, match=r"cellgrade\[can\]"):
        read(b"SQLite format 3" + bytes(200))


def test_a_waking_leaf_gives_no_numbers(read):
    starting_up = [*leaf_power(511.5, 511.5), *leaf_soc(102.3), *isotp(0x7BB, b"\x61\x01" + bytes(range(45)))]
    reading = read(starting_up)
    assert reading.is_empty
    assert codes(reading) == ["unknown_layout", "nothing_sound"]
    assert read([*leaf_power(380, 3), *leaf_soc(55.5), *starting_up]).pack_v == 380


def test_a_long_log_that_ends_in_sentinels_keeps_its_last_sound_value(read):
    drive = [frame for step in range(1333) for frame in leaf_power(400 - step // 20, -step % 90)]
    reading = read([*drive, *leaf_power(511.5, 511.5) * 450])
    assert (reading.pack_v, reading.current_a) == (334, 18)


def test_a_broadcast_with_a_bad_checksum_is_passed_over(read):
    (bus, can_id, data) = leaf_power(300, 0)[0]
    reading = read([*leaf_power(380, 3), (bus, can_id, data[:7] + bytes([data[7] ^ 1]))])
    assert (reading.pack_v, codes(reading)) == (380, ["bad_checksums"])


def test_transfers_on_two_buses_interleave_and_frames_may_repeat(read):
    pairs = zip(leaf_cells(CELLS_MV), leaf_cells(CELLS_MV, bus="can1"), strict=True)
    reading = read([frame for one, other in pairs for frame in (one, other, one, *OTHER_ECU)])
    assert (reading.cells_v, codes(reading)) == (CELLS_V, ["buses_merged"])


def test_two_packs_on_two_buses_are_never_mixed(read):
    log = [*leaf_soh(90), *leaf_cells(CELLS_MV), *leaf_soh(60, bus="can1")]
    reading = read(log)
    assert (reading.soh_percent, codes(reading)) == (90, ["buses_differ"])
    assert (read(log, bus="can1").soh_percent, read(log, bus="can1").cells_v) == (60, None)
    with pytest.raises(InputError, match="not on 'can7'"):
        read(log, bus="can7")


def test_two_halves_of_different_replies_are_not_joined(read):
    first, second = leaf_cells(CELLS_MV), leaf_cells([3000] * 96)
    request = [("can0", 0x79B, b"\x02\x21\x02" + bytes(5))]
    assert read([*first[:9], *request, *second[9:]]).is_empty
    assert read(candump(first[:9]) + candump(second[9:]).replace("(17000000", "(17000001")).is_empty
    assert read([*first[:9], *second]).cells_v == (3.0,) * 96


def test_a_cell_without_a_reading_is_none(read):
    reading = read(leaf_cells([*CELLS_MV[:4], 0xFFFF, *CELLS_MV[5:]]))
    assert reading.cells_v[3:6] == (3.903, None, 3.905)
    assert reading.warnings[0].values == {"cells": "5"}


def test_cells_that_do_not_make_up_the_pack_are_pointed_out(read):
    assert not read([*kia_state(96 * 3.71), *kia_cells([185] * 96)], "hyundai-kia").warnings
    assert codes(read([*kia_state(108 * 3.71), *kia_cells([185] * 96)], "hyundai-kia")) == ["cells_do_not_add_up"]


def test_broadcasts_of_kia_and_bmw(read):
    kia = read([("can0", 0x595, bytes.fromhex("0000000064002C0E"))], "hyundai-kia")
    assert (kia.pack_v, kia.current_a, codes(kia)) == (362.8, -10, ["unconfirmed"])
    bmw = read([("can0", 0x112, bytes.fromhex(data)) for data in ("6420D80E00000000", "FFFFFFFF00000000")], "bmw-i3")
    assert (bmw.pack_v, bmw.current_a) == (380, 10)


def test_another_tools_cell_routine_is_understood(read):
    def ask(hex_text):
        return isotp(0x6F1, bytes.fromhex(hex_text), b"\x07")

    def answer(hex_text):
        return isotp(0x607, bytes.fromhex(hex_text), b"\xf1")

    log = [*ask("3101AD6E02"), *answer("7101AD6E"), *ask("3103AD6E"), *answer("7F3178"), *answer("7103AD6E0F00")]
    assert read([*log, *answer("7103AD6E0A00")], "bmw-i3").cells_v == (None, 3.84)


@pytest.mark.parametrize("pack", ["nissan-leaf", "hyundai-kia", "bmw-i3"])
def test_another_cars_use_of_the_same_ids_gives_no_number(read, pack):
    noise = random.Random(1)
    ids = (0x1DB, 0x55B, 0x5BC, 0x595, 0x112, 0x7BB, 0x7EC, 0x607)
    assert read([("can0", can_id, noise.randbytes(8)) for _ in range(600) for can_id in ids], pack).is_empty


def test_the_wrong_pack_is_refused_and_the_right_one_named(read):
    with pytest.raises(InputError, match=r"\(nissan-leaf\), not of a BMW i3"):
        read([*LEAF, ("can0", 0x112, bytes.fromhex("6420D80E00000000"))], "bmw-i3")
    with pytest.raises(InputError, match="None of the 2 frames"):
        read(OTHER_ECU)
    with pytest.raises(InputError, match="no CAN frame"):
        read("time,voltage\n0,3.7\n")


@given(st.lists(st.integers(0, 28), min_size=1, max_size=6), st.integers(0, 28))
def test_lost_or_cut_frames_give_the_right_cells_or_none(read, lost, cut):
    lines = candump(leaf_cells(CELLS_MV)).splitlines()
    lines[cut] = lines[cut][: -1 - lost[0] % 15]
    assert read("\n".join(line for n, line in enumerate(lines) if n not in lost[1:])).cells_v in (None, CELLS_V)


@given(
    st.sampled_from([*LINES.values()]),
    st.sampled_from([b"", b"LOGG", b";", b"date ", b"\x1f\x8b", b"\xff\xfe", b"SQLite format 3", b"MDF "]),
    st.lists(st.tuples(st.integers(0, 2000), st.integers(0, 30), st.binary(max_size=8)), max_size=8),
    st.sampled_from([*makes.installed_makes()]),
)
def test_damaged_logs_are_read_or_refused(read, line, opening, damage, pack):
    content = bytearray(opening + "\n".join(line(1.0, i, data) for _, i, data in LEAF).encode())
    for start, length, patch in damage:
        content[start : start + length] = patch
    try:
        reading = read(bytes(content), pack)
    except InputError:
        return
    assert all(volts is None or 0 < volts <= 5 for volts in reading.cells_v or ())


def test_a_make_can_only_declare_reads():
    for request in ("2E0101", "3101AD6E", "2701", "1003", "14", "210100"):
        with pytest.raises(ValueError, match="only reads"):
            Make(label="x", request_id=0x7E0, reply_id=0x7E8, replies=[Reply(request, {1}, [])])
    with pytest.raises(ValueError, match="no diagnostic address"):
        Make(label="x", request_id=0x1D4, reply_id=0x7E8, replies=[])


def test_a_plug_in_adds_a_make_and_a_broken_one_is_left_out(read, monkeypatch):
    make = Make(label="x", request_id=0x7E0, reply_id=0x7E8, replies=[Reply("2107", {2}, [Number("pack_v", 0, 2, 10)])])
    entries = [SimpleNamespace(name="ours", load=lambda: make), SimpleNamespace(name="broken", load=lambda: 1 / 0)]
    monkeypatch.setattr("grading.plugins.entry_points", lambda group: entries)
    makes.installed_makes.cache_clear()
    try:
        assert read(isotp(0x7E8, b"\x61\x07\x0e\x10"), "ours").pack_v == 360
        assert "broken" not in makes.installed_makes()
    finally:
        makes.installed_makes.cache_clear()


def test_the_command(tmp_path, capsys):
    (log := tmp_path / "kia.log").write_text(candump([*kia_state(356, 12), *kia_cells([185] * 96)]))
    assert main(["bms", str(log), "--pack", "hyundai-kia", "--json"]) == 0
    expected = {
        "pack_v": 356,
        "current_a": -12,
        "soc_percent": 50,
        "soh_percent": None,
        "capacity_ah": None,
        "cells_v": [3.7] * 96,
        "temperatures_c": [20, 22],
        "charged_ah": 1200,
        "discharged_ah": 1190,
        "insulation_ohm": 3e6,
        "warnings": [],
    }
    assert json.loads(capsys.readouterr().out).items() >= expected.items()
    assert main(["bms", str(log), "--pack", "hyundai-kia"]) == 0
    assert "cells_v 85-96" in capsys.readouterr().out
    assert main(["bms", str(log), "--pack", "vw-meb"]) == 2
    assert "kia.log is the log of a Hyundai or Kia" in capsys.readouterr().err
