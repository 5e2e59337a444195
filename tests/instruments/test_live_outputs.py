"""A station that starts without a usable database switches off what its last process left on."""

import threading
from contextlib import closing, contextmanager
from datetime import timedelta
from unittest.mock import MagicMock, Mock, patch

import pytest
from django.db import OperationalError, connection
from django.utils import timezone

from cellgrade.commands import serve
from cellgrade.monitoring import migrated
from instruments.models import Instrument, Job
from instruments.runner.journal import Journal
from instruments.services import execution, live_outputs
from instruments.services.attempts import journal_path
from tests.instruments.rig import confirm, new_battery, queue


class Killed(BaseException):
    pass


@contextmanager
def database_away():
    with connection.execute_wrapper(Mock(side_effect=OperationalError("away"))):
        yield


@pytest.fixture
def left_on(wire):
    """The job and the cycler of a process that died in a test."""
    twin = wire(battery := new_battery())
    Instrument.objects.update(baud_rate=19200)
    job = confirm(queue(battery))
    with (
        patch.object(execution, "VisaBench", side_effect=Killed),
        patch.object(execution, "switch_off"),
        pytest.raises(Killed),
    ):
        execution.run_job(job.pk)
    twin.words["OUTP"] = "ON"
    return job, twin


def test_it_switches_off_while_the_database_is_away_but_not_under_a_living_test(left_on, cli):
    job, twin = left_on
    with database_away():
        with closing(Journal(journal_path(job))):
            cli.error("station", "bench")
        assert twin.words["OUTP"] == "ON"
        assert "database cannot be read" in cli.error("station", "bench")
    assert twin.words["OUTP"] == "OFF"


@pytest.mark.parametrize("command", ["station bench", "serve --prepare"])
@pytest.mark.parametrize("note", ["whole", "damaged", "not written by 0.2.0"])
def test_it_switches_off_before_the_migrations(left_on, cli, monkeypatch, home, note, command):
    job, twin = left_on
    if note == "damaged":
        next((home / "outputs").iterdir()).write_bytes(b"\0" * 500)
    elif note != "whole":
        live_outputs.forget_output(job.channel)
    monkeypatch.setattr(migrated, "is_migrated", lambda: False)
    monkeypatch.setattr(migrated, "time", Mock(sleep=Mock(side_effect=Killed)))
    monkeypatch.setattr(serve, "migrate", Mock(side_effect=Killed))
    with pytest.raises(Killed):
        cli.error(*command.split())
    assert twin.words["OUTP"] == "OFF"


def test_a_damaged_note_is_named(home, caplog):
    (home / "outputs").mkdir()
    (home / "outputs/channel-7.json").write_text("{")
    live_outputs.switch_off_noted_outputs()
    assert "channel-7.json cannot be read" in caplog.text


def test_a_dead_pc_that_comes_back_spares_only_a_later_test_that_lives(transactional_db, left_on):
    job, twin = left_on
    for later, silent_s, output in ((1, 0, "ON"), (1, 60, "OFF"), (0, 0, "OFF")):
        twin.words["OUTP"] = "ON"
        Job.objects.update(attempt=job.attempt + later, heartbeat_at=timezone.now() - timedelta(seconds=silent_s))
        live_outputs.switch_off_noted_outputs()
        assert twin.words["OUTP"] == output


def test_it_does_not_wait_for_a_database_that_hangs(left_on, monkeypatch):
    answered = threading.Event()

    def hang(**_):
        answered.wait(30)
        return MagicMock()

    monkeypatch.setattr(live_outputs, "_DATABASE_PATIENCE_S", 0.01)
    monkeypatch.setattr(Job.objects, "filter", hang)
    before = set(threading.enumerate())
    live_outputs.switch_off_noted_outputs()
    still_asking = [thread for thread in set(threading.enumerate()) - before if thread.name == "living tests"]
    answered.set()
    assert still_asking and left_on[1].words["OUTP"] == "OFF"


def test_an_unconfirmed_output_is_named_and_tried_until_someone_has_checked_it(left_on, monkeypatch, caplog):
    job, _ = left_on
    monkeypatch.setattr(live_outputs, "confirm_off", confirm_off := Mock(return_value=False))
    live_outputs.forget_outputs_checked_by_hand()
    live_outputs.switch_off_noted_outputs()
    assert f"{job.channel} may still be ON" in caplog.text
    assert confirm_off.call_args.args[0].cycler.settings.baud_rate == 19200
    Job.objects.update(state=Job.State.FAILED)
    live_outputs.forget_outputs_checked_by_hand()
    live_outputs.switch_off_noted_outputs()
    assert confirm_off.call_count == 1


def test_a_confirmed_output_is_forgotten(left_on, home):
    execution.run_job(left_on[0].pk)
    assert not list((home / "outputs").iterdir())
