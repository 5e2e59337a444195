"""Our client against a real server's recorded replies, and our twin against the public client."""

import json
from contextlib import closing, contextmanager, suppress

import pytest
from aurora_neware import NewareAPI
from hypothesis import given, settings
from hypothesis import strategies as st

from instruments.neware import client as client_module
from instruments.neware import replies
from instruments.neware.client import END_OF_FRAME, Client, read_frame
from instruments.neware.markup import parse
from instruments.neware.replies import LatestTest, Place
from instruments.neware.step_file import encode_step_file
from instruments.runner.stops import BenchFault, LinkFault
from instruments.virtual.neware import NewareTwin
from instruments.virtual.server import serving
from tests.instruments.neware.lab import DRAIN, REST, Clock, cell, lab_file, login_at

FIRST = Place("127.0.0.1", 27, 21, 1, 1)
WELCOME = "<bts><cmd>connect_resp</cmd><result>ok</result></bts>"


@contextmanager
def client_of(answer, **login):
    with (
        serving(answer, END_OF_FRAME.decode(), ending=END_OF_FRAME) as address,
        closing(Client(login_at(address, **login))) as client,
    ):
        yield client


def answering(reply):
    return client_of(lambda frame: WELCOME if "<cmd>connect<" in frame else reply)


@pytest.fixture
def recordings(shared_data):
    return {path.stem: path.read_text() for path in (shared_data / "neware-bts").iterdir()}


def test_the_client_reads_what_a_real_server_sent(recordings):
    expected = json.loads(recordings["expected"])
    with client_of(lambda frame: recordings[parse(frame).findtext("cmd")]) as client:
        places = client.places()
        status = dict(zip((place.name for place in places), client.status(places), strict=True))
        tests, rows = client.latest_tests(places), client.rows(FIRST, 143, 219576)
        assert client.start(FIRST, "S1", "a.xml", "b") and client.stop(FIRST) and not client.virtual
    assert len(places) == expected["getdevinfo.xml"]["channels"] and places[0] == FIRST
    assert sum(one.state == "working" for one in status.values()) == expected["inquire.xml"]["working"]
    for name, truth in expected["inquire.xml"]["channels"].items():
        found = status[name]
        assert (found.state, found.voltage_v, found.current_a, found.total_s) == (
            *(truth[key] for key in ("workstatus", "voltage_v", "current_a")),
            truth.get("total_s", 0),
        )
    assert tests[:2] == [LatestTest(143, 219585, True), LatestTest(144, 320850, False)]
    last, truth = rows[-1], expected["download.xml"]["last"]
    assert len(rows) == 10 and last.number == truth["seqid"]
    assert (last.step_s, last.voltage_v, last.current_a) == pytest.approx(
        (truth["step_s"], truth["voltage_v"], truth["current_a"]), rel=1e-5
    )


def test_recorded_refusals_are_refusals(recordings):
    with answering(recordings["start_refused"]) as client:
        assert client.start(Place("127.0.0.1", 27, 21, 1, 2), "S1", "a.xml", "b") is False
    with answering(recordings["stop_refused"]) as client:
        assert client.stop(Place("127.0.0.1", 27, 21, 1, 4)) is False
        with pytest.raises(LinkFault, match="not about channel 21-1-1"):
            client.stop(FIRST)


def running_twin():
    twin = NewareTwin([cell() for _ in range(16)], clock := Clock())
    twin.start("21-1-1", lab_file(DRAIN), "S1")
    clock.now_s = 100
    return twin


def twin_replies():
    twin, heard = running_twin(), {}

    def answer(frame):
        return heard.setdefault(parse(frame).findtext("cmd"), twin.answer(frame))

    with client_of(answer) as client:
        client.places(), client.status([FIRST]), client.latest_tests([FIRST]), client.rows(FIRST, 101, 1)
        client.start(FIRST, "S2", "none.xml", ""), client.stop(FIRST)
    return heard


def test_the_twin_answers_in_the_recorded_shapes(recordings):
    def shape(text):
        root = parse(text)
        return root.findtext("cmd"), {(one.tag, *sorted(one.attrib)) for one in root.iter() if one.tag != "virtual"}

    for command, reply in twin_replies().items():
        (name, parts), (real_name, real_parts) = shape(reply), shape(recordings[command])
        assert name == real_name and parts <= real_parts


def test_the_public_client_runs_a_test_on_the_twin(tmp_path):
    twin = NewareTwin([cell() for _ in range(9)], clock := Clock())
    (path := tmp_path / "drain.xml").write_bytes(encode_step_file(lab_file(REST, DRAIN, record_ms=5000)))
    with twin.served() as address, NewareAPI("127.0.0.1", login_at(address).port) as api:
        assert list(api.channel_map)[-2:] == ["21-1-8", "21-2-1"]
        assert api.start("21-2-1", "S1", path, tmp_path)[0]["start"] == "ok"
        clock.now_s = 1800 + 3600
        now = api.inquire("21-2-1")["21-2-1"]
        assert (now["workstatus"], now["step_type"], now["barcode"], now["current"]) == ("working", "dc", "S1", -12)
        assert now["capacity"] == pytest.approx(12, abs=0.02) and now["relativetime"] == pytest.approx(3600, abs=5)
        assert api.getchlstatus()["21-1-1"]["status"] == "finish"
        with pytest.raises(ValueError, match="blocked"):
            api.start("21-2-1", "S2", path, tmp_path)
        assert [api.stop("21-2-1")[0]["stop"] for _ in range(2)] == ["ok", "false"]
        rows = api.download("21-2-1", 0)
        assert rows["seqid"] == list(range(1, api.inquiredf("21-2-1")["21-2-1"]["count"] + 1)) and rows["seqid"][1000]
        assert rows["cap"][-1] == pytest.approx(12 * rows["testtime"][-1] / 3.6e6)
        assert api.get_testid("21-2-1")["21-2-1"]["test_id"] == 101


def test_users_text_stays_text():
    heard, text = [], """a"/><stop x='1'>&amp; 容</start>"""
    twin = running_twin()
    with client_of(lambda frame: heard.append(parse(frame)) or twin.answer(frame)) as client:
        client.start(FIRST, text, text, text)
        with pytest.raises(BenchFault, match="cannot be sent"):
            client.start(FIRST, "a", "b\n\n#\r\n<bts>", "c")
    start, backup = heard[-1].find("list")
    assert len(heard) == 2 and start.text == start.get("barcode") == backup.get("backupdir") == text


def test_a_refused_login_names_the_user_and_not_the_password():
    with client_of(running_twin().answer, password="secret") as client, pytest.raises(BenchFault) as raised:
        client.places()
    assert "refused the login of admin" in str(raised.value) and "secret" not in f"{raised.value} {client.login}"


@pytest.mark.parametrize(
    ("reply", "problem"),
    [
        ("x" * 3000, "longer than 2000 bytes"),
        ('<!DOCTYPE b [<!ENTITY a "a">]><bts>&a;</bts>', "document type"),
        ("<bts><cmd>stop_resp</cmd></bts>", "named 'stop_resp'"),
        ('<bts><cmd>getdevinfo_resp</cmd><middle count="2" /></bts>', "announces 2 items"),
    ],
)
def test_a_bad_reply_is_a_fault_of_the_link(monkeypatch, reply, problem):
    monkeypatch.setattr(client_module, "LONGEST_REPLY_BYTES", 2000)
    with answering(reply) as client, pytest.raises(LinkFault, match=problem):
        client.places()


def test_silence_and_a_closed_connection_end_the_wait(monkeypatch):
    def hang_up(_):
        raise ConnectionError

    with client_of(hang_up) as client, pytest.raises(LinkFault, match="closed the connection"):
        client.places()
    monkeypatch.setattr(client_module, "REPLY_TIMEOUT_S", 0.1)
    with answering(None) as client, pytest.raises(LinkFault, match="timed out"):
        client.places()


def test_damaged_replies_are_read_or_refused():
    sound = twin_replies()
    readers = {
        "getdevinfo": replies.read_places,
        "inquire": lambda reply: replies.read_status(reply, [FIRST]),
        "inquiredf": lambda reply: replies.read_latest_tests(reply, [FIRST]),
        "download": lambda reply: replies.read_rows(reply, FIRST, 101, 1),
        "stop": lambda reply: [replies.read_acknowledgement(reply, "stop", FIRST)],
    }
    junk = st.binary(max_size=4) | st.sampled_from([b"nan", b"e999", b"-", b'"', b"<a/>", b"9" * 30, b"&#0;"])

    @settings(max_examples=400, derandomize=True, deadline=None, database=None)
    @given(st.sampled_from(list(readers)), st.floats(0, 1), st.integers(0, 12), junk)
    def check(command, where, length, inserted):
        frame, records = sound[command].encode(), []
        at = int(where * len(frame))
        with suppress(ValueError):
            records = readers[command](read_frame(frame[:at] + inserted + frame[at + length :], command))
        values = [value for record in records for value in getattr(record, "__dict__", {}).values()]
        assert all(abs(value) < 1e15 for value in values if not isinstance(value, str))
        if command == "download" and records:
            assert [row.number for row in records] == [1, 2, 3, 4]

    check()
