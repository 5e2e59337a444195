"""The outputs that may be on, noted on the station's own disk so that switching them off needs no database.

A note is written before a test drives its cycler, and removed once the cycler has confirmed that it is off. A cycler
that runs its own schedule has none: it goes on under its own limits whenever the station is away.
"""

import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from django.conf import settings
from django.db.models import Q, QuerySet
from pydantic import TypeAdapter

from grading.durable_files import write_synced
from instruments.drivers.address import Address, LinkSettings, settings_of
from instruments.models import Channel, Job
from instruments.runner.journal import Journal
from instruments.runner.wiring import Wiring, confirm_off
from instruments.scheduled.kinds import KINDS
from instruments.services.alarms import standing
from instruments.services.attempts import journal_folder, journal_path
from instruments.services.wording import BenchAlarm

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Output:
    channel: str
    # The name of its test's journal, which is locked for as long as the test's process lives.
    journal: str
    wiring: Wiring
    # The cycler's address carries them too, but is stored as text.
    link: LinkSettings


_ADAPTER = TypeAdapter(_Output)


def _folder() -> Path:
    return settings.CELLGRADE_HOME / "outputs"


def _note_path(channel_id: int) -> Path:
    return _folder() / f"channel-{channel_id}.json"


def note_output(channel: Channel, wiring: Wiring, journal: Path) -> None:
    _folder().mkdir(exist_ok=True)
    output = _Output(str(channel), journal.name, wiring, settings_of(wiring.cycler))
    write_synced(_note_path(channel.pk), _ADAPTER.dump_json(output))


def forget_output(channel: Channel) -> None:
    with suppress(OSError):
        _note_path(channel.pk).unlink()


def channels_maybe_on() -> QuerySet[Channel]:
    """By the database: a test has started there, or its cycler has not confirmed that it is off."""
    started = Job.objects.filter(state=Job.State.RUNNING, started_at__isnull=False)
    maybe_on = Q(pk__in=started.values("channel")) | Q(pk__in=standing(BenchAlarm.NOT_OFF).values("channel"))
    return Channel.objects.filter(maybe_on).exclude(cycler__driver__in=KINDS)


def forget_outputs_checked_by_hand() -> None:
    """Once an engineer has unlocked a channel, its cycler may be moved to another test."""
    noted = set(_folder().glob("*.json"))
    for path in noted - set(map(_note_path, channels_maybe_on().values_list("pk", flat=True))):
        path.unlink(missing_ok=True)


def _switch_off_unattended(output: _Output) -> None:
    with ExitStack() as held:
        try:
            held.enter_context(closing(Journal(journal_folder() / output.journal)))
        except BlockingIOError:  # Another process of this PC is running the test.
            return
        except OSError as error:
            logger.warning("The journal of %s cannot be opened: %s", output.channel, error)
        if confirm_off(replace(output.wiring, cycler=Address(output.wiring.cycler, output.link))):
            logger.warning("The output of %s may have been left on, and is off.", output.channel)
        else:
            logger.critical("The output of %s may still be ON. Switch it off by hand.", output.channel)


def _switch_off_together(outputs: list[_Output]) -> None:
    with ThreadPoolExecutor(len(outputs) or 1) as pool:
        pool.map(_switch_off_unattended, outputs)


def _noted_outputs() -> Iterator[_Output]:
    for path in _folder().glob("*.json"):
        with suppress(OSError, ValueError):  # A note that was cut short belongs to a test that never began.
            yield _ADAPTER.validate_json(path.read_bytes())


def switch_off_noted_outputs() -> None:
    """A station does this first, since the database may be away, hang or wait for migrations."""
    _switch_off_together(list(_noted_outputs()))


def switch_off_unnoted_outputs() -> None:
    """Those of release 0.2.0, which wrote no notes. Only its columns are read, so this works before the migrations."""
    running = Job.objects.filter(state=Job.State.RUNNING).exclude(channel__cycler__driver__in=KINDS)
    columns = ("name", "station__name", "max_current_a", "cycler__resource", "cycler__serial", "cycler__driver")
    outputs = []
    for job in running.only("attempt", "channel"):
        if journal_path(job).exists() and job.channel_id and not _note_path(job.channel_id).exists():
            name, station, highest_a, address, serial, driver = Channel.objects.values_list(*columns).get(
                pk=job.channel_id
            )
            wiring = Wiring(address, serial, "", "", None, (), False, cycler_driver=driver, highest_a=highest_a)
            outputs.append(_Output(f"{station}/{name}", journal_path(job).name, wiring, LinkSettings()))
    _switch_off_together(outputs)
