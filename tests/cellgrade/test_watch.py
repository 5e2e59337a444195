import ast
import fcntl
import os
import signal
import sys
from pathlib import Path

import pytest

from cellgrade import watcher
from cellgrade.access.tokens import issue_token
from grading.models import Measurement
from grading.roles import Role
from instruments.models import InboxFile
from tests.grading.exports import discharge_csv
from tests.records import checked_battery
from tests.sites import free_port, wait_for

BATTERIES = 96
STOCK = f"""
from cellgrade.access.tokens import issue_token
from cellgrade.access.users import set_up_user
from django.contrib.auth.models import User
from grading.models import Battery
from grading.roles import Role
from tests.records import cell_type
kind = cell_type()
Battery.objects.bulk_create(Battery(serial=f"W{{number}}", type=kind) for number in range({BATTERIES}))
set_up_user("watcher", Role.OPERATOR)
result = issue_token(user=User.objects.get(), name="watcher", scope=Role.OPERATOR, actor=None)[1]
"""
OUTCOME = """
from grading.models import Battery, Measurement
from instruments.models import InboxFile
result = {
    "capacities": dict(Battery.objects.values_list("serial", "assessment__capacity_ah")),
    "measurements": Measurement.objects.count(),
    "states": list(InboxFile.objects.values_list("state", flat=True)),
}
"""


def small_export(capacity_ah):
    labels, *rows = discharge_csv(capacity_ah).splitlines(keepends=True)
    return b"".join([labels, *rows[:22], *rows[22:620:10], *rows[620:622]])


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "exports").mkdir()
    return tmp_path / "exports"


@pytest.fixture
def watch(live_server, operator, folder, settings, tmp_path, monkeypatch):
    """The arguments of one pass over the folder."""
    settings.MEDIA_ROOT = tmp_path / "files"
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv("CELLGRADE_TOKEN", issue_token(user=operator, name="w", scope=Role.OPERATOR, actor=None)[1])
    return "watch", folder, "--site", live_server.url, "--once", "--settle", 0.01


def test_only_finished_files_are_sent_and_none_is_touched(cli, watch, folder, monkeypatch):
    for serial, capacity_ah in (("Ü 1", 9.0), ("GROWS", 8.8), ("LOCKED", 8.6)):
        checked_battery(serial)
        (folder / f"{serial}.csv").write_bytes(small_export(capacity_ah))
    (folder / "~$open.xlsx").write_bytes(b"lock")
    (folder / "GROWS.csv").write_bytes(small_export(8.8)[:900])

    def grow_meanwhile(seconds, sleep=watcher.time.sleep):
        (folder / "GROWS.csv").write_bytes(small_export(8.8))
        sleep(seconds)

    with open(folder / "LOCKED.csv") as locked, monkeypatch.context() as patch:
        fcntl.flock(locked, fcntl.LOCK_EX)
        patch.setattr(watcher.time, "sleep", grow_meanwhile)
        said = cli.text(*watch, status=1)
    assert "Stored for Ü 1" in said and "GROWS.csv is left" in said and "has locked it" in said
    assert InboxFile.objects.count() == 1
    (folder / "Ü 1.csv").rename(folder / "done.csv")
    before = {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}
    assert "has this test already" in cli.text(*watch)
    assert cli.text(*watch) == "" and Measurement.objects.count() == 3
    assert before == {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


def test_a_file_that_is_too_large_shows_in_the_inbox(cli, watch, folder, monkeypatch, client, operator):
    checked_battery("B1")
    monkeypatch.setattr(watcher, "MOST_BYTES", 5000)
    (folder / "B1.csv").write_bytes(discharge_csv(9))
    cli.text(*watch, status=1), cli.text(*watch, status=1)
    client.force_login(operator)
    page = client.get("/admin/inbox/").text
    assert page.count("too large to send") == 1 and "Dismiss" in page and "Look again" not in page
    (folder / "B1.csv").write_bytes(small_export(9))
    cli.text(*watch)
    assert list(InboxFile.objects.values_list("state", flat=True)) == ["stored", "replaced"]


def test_a_file_whose_sending_breaks_off_does_not_hold_up_the_others(cli, watch, folder, monkeypatch):
    ask = watcher._Site._ask

    def drop_large(site, request):
        if len(request.data or b"") > 5000:
            raise watcher._SiteAway("Broken pipe")
        return ask(site, request)

    monkeypatch.setattr(watcher._Site, "_ask", drop_large)
    checked_battery("B2")
    (folder / "B1.csv").write_bytes(discharge_csv(9))
    os.utime(folder / "B1.csv", (0, 1e9))
    (folder / "B2.csv").write_bytes(small_export(8))
    said = cli.text(*watch, status=1)
    assert "B1.csv is not sent: sending it was broken off" in said and "Stored for B2" in said


def test_a_wrong_set_up_is_one_line(cli, watch, folder, monkeypatch):
    assert "There are: none" in cli.error(*watch, "--cycler", "arbin")
    assert "is not a folder" in cli.error("watch", folder / "missing", *watch[2:])
    cli.text(*watch, "--site", f"http://127.0.0.1:{free_port()}", status=1)
    monkeypatch.setenv("CELLGRADE_TOKEN", "wrong")
    assert "refuses this watcher" in cli.error(*watch)
    monkeypatch.delenv("CELLGRADE_TOKEN")
    assert "CELLGRADE_TOKEN" in cli.error(*watch)


def test_the_download_needs_only_the_standard_library_of_an_old_python(client, viewer):
    client.force_login(viewer)
    tree = ast.parse(client.get("/admin/inbox/watcher.py").content, feature_version=(3, 8))
    imported = {alias.name for node in ast.walk(tree) if isinstance(node, ast.Import) for alias in node.names}
    imported |= {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}
    assert "urllib.request" in imported and {name.partition(".")[0] for name in imported} <= sys.stdlib_module_names


def _kill(process):
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@pytest.mark.timeout(900)
def test_96_exports_are_assessed_once_although_watcher_and_site_are_killed(site, folder):
    site.env |= {"PYTHONPATH": str(Path(__file__).parents[2]), "no_proxy": "*"}
    site.env["CELLGRADE_TOKEN"] = site.python(STOCK)
    site.start_broker()
    address, watchers = f"127.0.0.1:{free_port()}", []
    capacities = {f"W{number}": 7 + number / 40 for number in range(BATTERIES)}

    def start_site():
        return site.spawn([sys.executable, "-m", "gunicorn", "cellgrade.wsgi", f"--bind={address}", "--timeout=300"])

    def start_watcher(*options):
        alone = [sys.executable, "-I", "-S", watcher.__file__]
        watchers.append(site.spawn([*alone, folder, "--site", f"http://{address}", "--settle", "0.1", *options]))

    def await_said(text, times):
        wait_for(lambda: sum(one.log.read_text().count(text) for one in watchers) >= times, text, timeout_s=400)

    def drop(serials):
        for serial in serials:
            (folder / f"{serial}_capacity.csv").write_bytes(small_export(capacities[serial]))

    server = start_site()
    start_watcher()
    drop(list(capacities)[:64])
    await_said("Stored for", 20)
    _kill(watchers[-1])
    (folder / "W0_capacity.csv").rename(folder / "W0_done.csv")
    start_watcher()
    await_said("Stored for", 45)
    _kill(server)
    drop(list(capacities)[64:])
    wait_for(lambda: "does not answer" in watchers[-1].log.read_text(), "the watcher to miss the site")
    start_site()
    await_said("W95_capacity.csv: Stored for", 1)
    _kill(watchers[-1])
    start_watcher("--once")
    assert watchers[-1].wait() == 0

    outcome = site.python(OUTCOME)
    assert outcome["capacities"] == pytest.approx(capacities, abs=0.01)
    assert outcome["measurements"] == outcome["states"].count("stored") == BATTERIES
    assert set(outcome["states"]) <= {"stored", "repeat"}
