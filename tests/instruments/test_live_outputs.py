"""A station that starts without a usable database switches off what its last process left on."""

from contextlib import closing, contextmanager
from unittest.mock import Mock, patch

import pytest
from django.db import OperationalError, connection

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
@pytest.mark.parametrize("noted", [True, False], ids=["noted", "left by 0.2.0"])
def test_it_switches_off_before_the_migrations(left_on, cli, monkeypatch, noted, command):
    job, twin = left_on
    if not noted:
        live_outputs.forget_output(job.channel)
    monkeypatch.setattr(migrated, "is_migrated", lambda: False)
    monkeypatch.setattr(migrated, "time", Mock(sleep=Mock(side_effect=Killed)))
    monkeypatch.setattr(serve, "migrate", Mock(side_effect=Killed))
    with pytest.raises(Killed):
        cli.error(*command.split())
    assert twin.words["OUTP"] == "OFF"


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
