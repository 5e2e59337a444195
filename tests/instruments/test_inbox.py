import gzip
import io
from datetime import timedelta

import openpyxl
import pytest
from django.db import OperationalError
from django.urls import reverse
from django.utils import timezone
from hypothesis import given
from hypothesis import strategies as st

from estimation.errors import InputError
from grading.models import Battery, Measurement
from grading.readers.heading import heading_of
from grading.services.evidence import void
from instruments.inbox import filing
from instruments.inbox.identifiers import Identifiers
from instruments.inbox.matching import named_in
from instruments.inbox.wording import InboxHold
from instruments.models import InboxFile, Job
from instruments.services import inbox, jobs
from tests.grading.exports import discharge_csv
from tests.instruments.watched import scanned_on, watched_channel
from tests.records import cell_type, checked_battery

pytestmark = pytest.mark.usefixtures("db", "home")
WHOLE = discharge_csv(9.0)
# It stops in the rest after the discharge.
EARLY = b"".join(WHOLE.splitlines(keepends=True)[:-15])
HALF = WHOLE[: len(WHOLE) // 2]


def thinned(content, every=5):
    labels, *rows = content.splitlines(keepends=True)
    return b"".join([labels, *rows[:22], *rows[22:620:every], *rows[620:]])


def cycles(*currents_a, capacity_ah=9.0, recharged=False):
    """A full discharge at each current, with a charge between two."""
    steps = [step for current_a in currents_a for step in (-current_a, 5.0)]
    labels, lines, clock_s = WHOLE.splitlines()[0], [], 0.0
    for current_a in steps if recharged else steps[:-1]:
        rows = [row.split(b",", 1) for row in thinned(discharge_csv(capacity_ah, current_a)).splitlines()[1:]]
        lines += [b"%.1f,%s" % (clock_s + float(time_s), rest) for time_s, rest in rows]
        clock_s += float(rows[-1][0]) + 30
    return b"\n".join([labels, *lines, b""])


def send(path, content=WHOLE, **details):
    return inbox.receive_file(path=path, content=content, actor=None, **details)[0]


def waits(entry, reason):
    return (entry.state, entry.reason_code) == ("waiting", reason.code)


def standing():
    return list(Measurement.objects.filter(voided_at=None).values_list("battery__serial", "name"))


@pytest.mark.parametrize(
    ("path", "heading", "serials"),
    [
        ("B1.csv", [], ["B1"]),
        ("2026-12-01_b1_capacity.csv.gz", [], ["B1"]),
        ("B1-20261201.csv", [], ["B1"]),
        ("B1/export.csv", [], ["B1"]),
        ("B12.csv", [], ["B12"]),
        ("B123.csv", [], []),
        ("XB1.csv", [], []),
        ("M7-03 test.csv", [], ["M7-03"]),
        ("M7-capacity.csv", [], ["M7"]),
        ("M7-04.csv", [], []),
        ("M7-0A.csv", [], []),
        ("M7_03.csv", [], []),
        ("M7 04.csv", [], []),
        ("M7_1C.csv", [], ["M7"]),
        ("B1.M3.csv", [], []),
        ("B1-A.csv", [], []),
        ("B1-ch3.csv", [], ["B1"]),
        ("B1.001", [], ["B1"]),
        ("L1-B12.csv", [], ["L1-B12"]),
        ("L2-B12.csv", [], []),
        ("test-B12.csv", [], ["B12"]),
        ("export (12).csv", [], []),
        ("B1_B12.csv", [], ["B1", "B12"]),
        ("12.csv", [], ["12"]),
        ("12_capacity_ch3.csv", [], ["12"]),
        ("2026-12-01_ch12.csv", [], []),
        ("B1_12.csv", [], ["B1"]),
        ("x.csv", ["Barcode:\tB12", "Rated;12;Ah", "12,3.7,0"], ["B12"]),
        ("x.csv", ["Cell ID,12"], ["12"]),
        ("x.csv", ["Run on channel : B1 (SN 0335)", "Time,Cell 12 (V),B12"], []),
        ("x.csv", ["Comment: second run of M7-03"], ["M7-03"]),
        ("x.csv", ["Serial: A/5"], ["A/5"]),
    ],
)
def test_a_serial_counts_only_whole(path, heading, serials):
    known = ("B1", "B12", "M7", "M7-03", "12", "A/5", "L1-B12")
    Battery.objects.bulk_create(Battery(serial=serial, type=cell_type()) for serial in known)
    assert sorted(map(str, named_in(Identifiers.of(path, heading), InboxFile()).by_serial)) == serials


@pytest.mark.parametrize(
    ("label", "path", "heading", "named"),
    [
        ("3", "test_Channel_03.xlsx", [], True),
        ("3", "ch3/data.csv", [], True),
        ("3", "x.csv", ["Channel Number: 3"], True),
        ("3", "ch13.csv", [], False),
        ("3", "ch31.csv", [], False),
        ("3", "batch3_run_3.csv", [], False),
        ("1-3-7", "lot_1_3_7_2818573.nda", [], True),
        ("1-3", "2-1-3.nda", [], False),
        ("1-3", "2026-01-03.csv", [], False),
        ("A1", "tray A01.csv", [], True),
        ("A1", "BA1.csv", [], False),
    ],
)
def test_a_channel_counts_only_whole(label, path, heading, named):
    assert Identifiers.of(path, heading).names_channel(label) == named


@given(st.text(max_size=60), st.binary(max_size=200), st.sampled_from([b"", b"PK\3\4", b"\xff\xfe", b"\x1f\x8b"]))
def test_damaged_names_and_headings_are_read_or_refused(path, content, magic):
    try:
        identifiers = Identifiers.of(path, heading_of(magic + content, "x"))
    except InputError:
        return
    assert all(mention.text in mention.line for mention in identifiers.mentions())
    assert identifiers.names_channel(path) in (True, False)


def test_a_workbook_names_its_battery_on_another_sheet():
    checked_battery("B1")
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Barcode", "B1"])
    sheet, (labels, *rows) = book.create_sheet("record"), WHOLE.decode().splitlines()
    for row in [labels.split(","), *(list(map(float, row.split(","))) for row in rows)]:
        sheet.append(row)
    book.save(file)
    assert send("export.xlsx", file.getvalue()).state == "stored"
    assert send("B1.csv").state == "repeat"


def test_a_test_is_stored_once_however_it_comes_again():
    battery = checked_battery("B1")
    assert send("B1.csv").state == "stored"
    again = [("B1.csv", WHOLE), ("done/renamed.csv", WHOLE), ("B1.csv.gz", gzip.compress(WHOLE)), ("B1 old.csv", HALF)]
    assert [send(*file).state for file in again] == ["stored", "repeat", "repeat", "repeat"]
    assert Measurement.objects.count() == 1
    battery.refresh_from_db()
    assert battery.grade == "A"


def test_a_longer_export_replaces_a_shorter_and_half_a_test_waits():
    battery = checked_battery("B1")
    half = send("B1.csv", HALF)
    assert waits(half, InboxHold.MID_DISCHARGE) and not standing()
    send("B1.csv", EARLY)
    send("B1 final.csv")
    assert standing() == [("B1", "B1 final.csv")]
    assert list(InboxFile.objects.order_by("id").values_list("state", flat=True)) == ["replaced", "replaced", "stored"]
    battery.refresh_from_db()
    assert battery.assessment.capacity_ah == pytest.approx(9, abs=0.02)


def test_a_file_that_ends_within_a_row_waits_and_one_with_a_footer_does_not():
    checked_battery("B1")
    assert waits(send("B1.csv", EARLY[:-12]), InboxHold.MID_ROW) and not standing()
    assert waits(send("B1.csv.gz", gzip.compress(EARLY[:-12])), InboxHold.MID_ROW) and not standing()
    assert send("B1.csv", WHOLE + b"End of test").state == "stored"


def test_a_file_that_ends_between_two_rates_waits_unless_the_lab_ends_its_tests_so():
    for serial in ("B1", "B2", "B3", "B4"):
        checked_battery(serial)
    assert waits(send("B1.csv", cycles(2, 5, recharged=True)), InboxHold.BETWEEN_DISCHARGES)
    assert send("B1.csv", cycles(2, 5, 10)).state == "stored" and not inbox.waiting_files()
    assert waits(send("B2.csv", cycles(2, 5, capacity_ah=8.8)), InboxHold.FEWER_RATES)
    shorter = send("B3.csv", cycles(2, 5, capacity_ah=8.6, recharged=True))
    inbox.assign_file(entry=shorter, serial="B3", actor=None)
    assert send("B4.csv", cycles(2, 5, capacity_ah=8.4, recharged=True)).state == "stored"


def test_a_serial_with_another_separator_is_offered_and_not_taken_for_its_first_part():
    checked_battery("M7"), checked_battery("M7/03")
    entry = send("M7_03.csv")
    assert waits(entry, InboxHold.PART_OF_SERIAL) and {*map(str, entry.candidates.all())} == {"M7", "M7/03"}


def test_a_file_with_an_unknown_serial_is_not_given_to_the_battery_on_its_channel():
    scanned_on(checked_battery("B1"), watched_channel("3"))
    assert waits(send("B77_ch3.csv"), InboxHold.STRANGER_ON_CHANNEL)
    assert send("lot4_1C_ch3.csv").state == "stored"


def test_a_test_exported_again_at_another_interval_is_not_the_next_batterys():
    channel = watched_channel("3")
    scanned_on(checked_battery("B1"), channel)
    send("ch3.csv")
    scanned_on(checked_battery("B2"), channel)
    assert send("ch3 small.csv", thinned(WHOLE)).state == "repeat"
    send("ch3.csv", thinned(discharge_csv(8.98)))
    assert sorted(standing()) == [("B1", "ch3.csv"), ("B2", "ch3.csv")]


def test_a_new_test_under_an_old_name_replaces_nothing():
    checked_battery("B1")
    send("B1.csv"), send("B1.csv", discharge_csv(8.8))
    send("unknown.csv", discharge_csv(8.5)), send("unknown.csv", discharge_csv(8.2))
    assert (len(standing()), inbox.waiting_files().count()) == (2, 2)


def test_one_test_does_not_grade_two_batteries():
    checked_battery("B1"), checked_battery("B2")
    wrong = send("B1.csv")
    renamed = send("B2.csv")
    assert waits(renamed, InboxHold.OF_ANOTHER)
    with pytest.raises(InputError, match="void it there first"):
        inbox.assign_file(entry=renamed, serial="B2", actor=None)
    void(evidence=wrong.measurement, reason="It is B2's.", actor=None)
    assert waits(send("B1 copy.csv"), InboxHold.VOIDED)
    inbox.look_again(entry=renamed, actor=None)
    assert standing() == [("B2", "B2.csv")]


def test_the_export_of_a_channel_ends_its_job_and_never_the_next():
    channel = watched_channel("3")
    first = scanned_on(checked_battery("B1"), channel)
    assert waits(send("ch3.csv", HALF), InboxHold.TOO_FEW_DISCHARGES)
    assert send("ch3.csv", EARLY).state == "stored"
    first.refresh_from_db(), channel.refresh_from_db()
    assert (first.state, channel.awaiting_unload.status) == ("done", "graded")
    assert first.battery.measurements.get().instruments[0]["model"] == "watched-folder"
    second = scanned_on(checked_battery("B2"), channel)
    send("ch3 again.csv")
    second.refresh_from_db()
    assert standing() == [("B1", "ch3 again.csv")] and second.state == "running"


def test_a_job_is_not_ended_by_a_part_of_its_test_or_by_an_older_one():
    scanned_on(checked_battery("B1"), watched_channel("3"), "five-rate")
    assert "full discharges 1 of 6" in send("ch3.csv").reason
    assert waits(send("old ch3.csv", discharge_csv(8.5), age_s=3600), InboxHold.BEFORE_SCAN)
    assert "that job goes on" in send("B1.csv", discharge_csv(8.8), age_s=3600).reason
    assert Job.objects.get().state == "running"


def test_a_two_stage_job_ends_with_its_second_stage():
    job = scanned_on(checked_battery("B1"), watched_channel("3"), "two-stage")
    first = discharge_csv(9.0, -10, stop_at=0.9928)
    assert waits(send("ch3.csv", first), InboxHold.TOO_FEW_DISCHARGES)
    second = b"".join(b"%d,-2.0,%.4f,25.0\n" % (3850 + 10 * row, 3.2 - row / 100) for row in range(21))
    send("ch3.csv", first + second)
    job.refresh_from_db()
    assert job.state == "done"


def test_the_late_export_of_an_aborted_test_is_not_given_to_the_next_battery():
    channel = watched_channel("3")
    jobs.confirm_stopped(job=scanned_on(checked_battery("B1"), channel), actor=None)
    scanned_on(checked_battery("B2"), channel)
    late = send("ch3.csv")
    assert waits(late, InboxHold.AFTER_ABORT) and late.candidates.count() == 2
    assert waits(send("B1_ch3.csv", discharge_csv(8.5)), InboxHold.OTHER_ON_CHANNEL)


def test_two_cyclers_with_the_same_channel_need_the_watcher_to_name_its_own():
    scanned_on(checked_battery("B1"), watched_channel("3", "arbin"))
    scanned_on(checked_battery("B2"), watched_channel("3", "maccor"))
    assert waits(send("ch3.csv"), InboxHold.SEVERAL)
    send("maccor/ch3.csv", cycler="maccor")
    assert standing() == [("B2", "ch3.csv")] and not inbox.waiting_files()
    with pytest.raises(InputError, match="There are: arbin, maccor"):
        send("x.csv", cycler="neware")


def test_a_crash_after_the_upload_is_mended_without_a_second_copy(monkeypatch):
    job = scanned_on(checked_battery("B1"), watched_channel())

    def fail(*_):
        raise OperationalError("the database is away")

    with monkeypatch.context() as patch, pytest.raises(OperationalError):
        patch.setattr(filing, "_end_job", fail)
        send("ch3.csv")
    InboxFile.objects.update(attempted_at=timezone.now() - timedelta(minutes=5))
    inbox.file_abandoned()
    job.refresh_from_db()
    assert (InboxFile.objects.get().state, job.state, Measurement.objects.count()) == ("stored", "done", 1)


def test_an_operator_assigns_with_a_click(client, operator, viewer):
    checked_battery("B1"), checked_battery("B2")
    both, junk = send("<b>B1 B2.csv"), send("notes.pdf", b"%PDF-1.7")
    assert waits(junk, InboxHold.REFUSED)
    client.force_login(viewer)
    assert "Store for" not in client.get(reverse("console:inbox")).text
    client.force_login(operator)
    page = client.get(reverse("console:inbox")).text
    assert "It fits several batteries: B1, B2." in page and "Store for B2" in page and "<b>B1" not in page
    assert "notes.pdf" in client.get(reverse("console:home")).text
    assert client.get(reverse("console:inbox-download", args=[both.pk])).content == WHOLE
    for _ in range(2):
        client.post(reverse("console:inbox-action", args=[both.pk, "assign"]), {"serial": "B2"})
    client.post(reverse("console:inbox-action", args=[junk.pk, "dismiss"]))
    assert standing() == [("B2", "<b>B1 B2.csv")] and not inbox.waiting_files()


def test_the_api_assigns_with_a_column_map(api, operator, viewer):
    checked_battery("B1")
    file = io.BytesIO(WHOLE.replace(WHOLE.splitlines()[0], b"a,b,c,d"))
    file.name = "B1.csv"
    assert api(viewer).post("/api/v1/inbox/check-in/").status_code == 403
    client = api(operator)
    held = client.post("/api/v1/inbox/", {"file": file}, format="multipart").json()
    assert (held["state"], held["candidates"], held["battery"]) == ("waiting", ["B1"], None)
    assignment = {"serial": "B1", "column_map": "time=a:s,current=b:A,voltage=c:V"}
    assert client.post(f"/api/v1/inbox/{held['id']}/assign/", assignment).json()["battery"] == "B1"
    assert client.post(f"/api/v1/inbox/{held['id']}/dismiss/").status_code == 409
