"""The files that rows name, and whether a process has the site's storage."""

import errno
import io
import shutil
import tarfile
from types import SimpleNamespace

import pytest
from django.core.files.storage import default_storage
from django.db.migrations.recorder import MigrationRecorder

from cellgrade import backups
from cellgrade.monitoring import health, migrated, storage
from cellgrade.monitoring.models import StorageMark
from estimation.errors import InputError
from grading.storage import EvidenceDamaged, blob_path
from instruments.demo import VirtualStation, VirtualUnit
from instruments.models import Job
from instruments.services import execution, jobs
from reports.models import Certificate
from reports.services import issue_document
from tests.instruments.rig import confirm, new_battery, queue
from tests.records import graded_battery


@pytest.fixture(autouse=True)
def files(settings, tmp_path):
    settings.MEDIA_ROOT = tmp_path / "files"


@pytest.fixture
def storage_is_ready(db, client, monkeypatch):
    monkeypatch.setattr(health, "_broker", lambda: None)
    monkeypatch.setattr(health, "_database", lambda: None)

    def ask():
        health._require_writable.cache_clear()
        response = client.get("/ready/")
        assert response.status_code == (200 if response.json()["storage"] else 503)
        return response.json()["storage"]

    return ask


def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_lost_file_stops_the_certificate_and_is_named_by_backup_and_restore(db, cli, tmp_path, monkeypatch):
    battery = graded_battery()
    test = battery.measurements.get()
    monkeypatch.setattr(backups, "_dump_database", lambda path: path.touch())
    assert cli.json("backup", tmp_path / "whole.tar.gz")["missing_files"] == 0
    default_storage.delete(blob_path(test.samples_sha256))
    with pytest.raises(EvidenceDamaged, match=test.samples_sha256):
        issue_document(battery=battery, actor=None)
    assert not Certificate.objects.exists()
    named = f"{test.samples_sha256} (measurement {test.pk})"
    assert named in cli.text("backup", tmp_path / "short.tar.gz", status=1) and (tmp_path / "short.tar.gz").exists()
    monkeypatch.setattr(backups, "restore", lambda path: {"warnings": []})
    monkeypatch.setattr("cellgrade.commands.restore.migrate", lambda: None)
    assert named in cli.text("restore", tmp_path / "short.tar.gz", status=1)


@pytest.mark.parametrize(
    ("name", "kind"), [("../out", tarfile.REGTYPE), ("/out", tarfile.REGTYPE), ("keys/out", tarfile.SYMTYPE)]
)
def test_an_archive_holds_only_plain_files_of_the_site(tmp_path, name, kind):
    member = tarfile.TarInfo(name)
    member.type, member.linkname = kind, "../../out"
    with tarfile.open(tmp_path / "odd.tar", "w") as archive:
        archive.addfile(member, io.BytesIO())
    with pytest.raises(InputError, match=f"not a whole cellgrade backup: .*{name}"):
        backups._unpack(tmp_path / "odd.tar", tmp_path / "folder")
    assert [path.name for path in tmp_path.iterdir()] == ["odd.tar"]


def test_a_copy_of_the_storage_is_not_the_sites(storage_is_ready, cli, settings, tmp_path):
    storage.mark_as_the_sites()
    shutil.copytree(settings.MEDIA_ROOT, tmp_path / "copy")
    storage.move_mark_on()
    assert storage_is_ready() and len(list((tmp_path / "files/marks").iterdir())) == 1
    settings.MEDIA_ROOT = tmp_path / "copy"
    storage.move_mark_on()
    assert not storage_is_ready() and "is not the site's storage" in cli.error("worker")


def test_a_site_with_no_mark_is_known_by_its_samples(db, settings, tmp_path):
    graded_battery()
    assert storage.is_the_sites()
    settings.MEDIA_ROOT = tmp_path / "empty"
    assert not storage.is_the_sites()
    storage.mark_as_the_sites()
    assert not storage.is_the_sites()


def test_a_full_disk_is_not_ready_but_lets_a_station_start(storage_is_ready, monkeypatch):
    with monkeypatch.context() as nearly:
        nearly.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=storage.LEAST_FREE_BYTES - 1))
        assert not storage_is_ready()
    assert storage_is_ready()
    monkeypatch.setattr(default_storage, "_save", full_disk)
    assert not storage_is_ready()
    storage.require_the_sites_storage("station")


def test_a_station_without_the_storage_switches_off_and_does_not_start(db, cli, settings, tmp_path, monkeypatch):
    monkeypatch.setattr(jobs, "wake_station", lambda job: None)
    battery = new_battery()
    with VirtualStation("bench", [VirtualUnit(battery, 75)]) as bench:
        job, twin = confirm(queue(battery)), bench.cyclers[battery.serial]
        Job.objects.update(started_at=job.confirmed_at)
        twin.words["OUTP"] = "ON"
        storage.mark_as_the_sites()
        settings.MEDIA_ROOT = tmp_path / "of this PC"
        assert "The station does not start" in (refusal := cli.error("station", "bench"))
        assert twin.words["OUTP"] == "OFF" and "still be ON" not in refusal
        monkeypatch.setattr(execution, "switch_off", lambda channel: False)
        assert f"still be ON; switch them off by hand: {job.channel}" in cli.error("station", "bench")


def test_a_restore_into_the_same_bucket_leaves_the_living_site_its_mark(db):
    storage.mark_as_the_sites()
    living = StorageMark.objects.get().path
    storage.mark_as_the_sites(restored=True)
    assert default_storage.exists(living) and storage.is_the_sites()


def test_a_station_waits_for_the_last_migration_and_names_the_unwatched_batteries(db, monkeypatch, caplog):
    monkeypatch.setattr(jobs, "wake_station", lambda job: None)
    battery = new_battery()
    with VirtualStation("bench", [VirtualUnit(battery, 75)]):
        job = confirm(queue(battery))
    last = MigrationRecorder.Migration.objects.filter(app="shipping").latest("name")
    last.delete()
    assert not migrated.is_migrated()
    monkeypatch.setattr(migrated, "time", SimpleNamespace(sleep=lambda _: last.save()))
    migrated.await_migrations("station")
    assert migrated.is_migrated() and f"are unwatched until then: bench {job.channel.name}." in caplog.text
