"""The outputs that may be on, noted on the station's own disk so that switching them off needs no database.

A note is written before a test drives its cycler, and removed once the cycler has confirmed that it is off. A cycler
that runs its own schedule has none: it goes on under its own limits whenever the station is away.
"""

import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from django.conf import settings
from django.db import Error, connection
from django.db.models import F, Q, QuerySet
from django.utils import timezone
from pydantic import TypeAdapter

from grading.durable_files import write_synced
from instruments.drivers.address import Address, LinkSettings, settings_of
from instruments.models import Channel, Job
from instruments.runner.journal import Journal
from instruments.runner.wiring import Wiring, confirm_off
from instruments.scheduled.kinds import KINDS
from instruments.services.alarms import standing
from instruments.services.attempts import journal_folder, journal_path
from instruments.services.channels import SILENT_AFTER
from instruments.services.wording import BenchAlarm

logger = logging.getLogger(__name__)

_DATABASE_PATIENCE_S = 2.0


@dataclass(frozen=True)
class _Output:
    channel: str
    # The name of its test's journal, which is locked for as long as the test's process lives.
    journal: str
    wiring: Wiring
    # The cycler's address carries them too, but is stored as text.
    link: LinkSettings
    # What tells the cycler from every other, at whatever address.
    unit: str = ""


_ADAPTER = TypeAdapter(_Output)


def _folder() -> Path:
    return settings.CELLGRADE_HOME / "outputs"


def _note_path(channel_id: int) -> Path:
    return _folder() / f"channel-{channel_id}.json"


def note_output(channel: Channel, wiring: Wiring, journal: Path) -> None:
    _folder().mkdir(exist_ok=True)
    output = _Output(str(channel), journal.name, wiring, settings_of(wiring.cycler), channel.cycler.unit)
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


def _read_note(path: Path) -> _Output | None:
    with suppress(OSError, ValueError):
        return _ADAPTER.validate_json(path.read_bytes())
    return None


def _journals_of_living_tests() -> dict[str, str]:
    """By the unit of their cycler, on every PC of the site. Empty if the database does not answer soon."""
    found: dict[str, str] = {}

    def ask() -> None:
        living = Job.objects.filter(state=Job.State.RUNNING, heartbeat_at__gt=timezone.now() - SILENT_AFTER)
        with suppress(Error), closing(connection):
            jobs = living.only("attempt").annotate(unit=F("channel__cycler__unit"))
            found.update({job.unit: journal_path(job).name for job in jobs if job.unit})

    asking = threading.Thread(target=ask, name="living tests", daemon=True)
    asking.start()
    asking.join(_DATABASE_PATIENCE_S)
    return found.copy()


def switch_off_noted_outputs() -> None:
    """A station does this first, since the database may be away, hang or wait for migrations."""
    outputs = []
    for path in _folder().glob("*.json"):
        if output := _read_note(path):
            outputs.append(output)
        elif path.exists():
            logger.critical("The note %s cannot be read, so that channel's output may still be ON.", path)
    # While this PC was dead, another may have taken its cyclers over.
    living = _journals_of_living_tests() if outputs else {}
    _switch_off_together([output for output in outputs if living.get(output.unit) in (None, output.journal)])


def switch_off_unnoted_outputs() -> None:
    """Those whose note is damaged, or that release 0.2.0 left. Only its columns are read, so it needs no migration."""
    running = Job.objects.filter(state=Job.State.RUNNING).exclude(channel__cycler__driver__in=KINDS)
    columns = ("name", "station__name", "max_current_a", "cycler__resource", "cycler__serial", "cycler__driver")
    outputs = []
    for job in running.only("attempt", "channel"):
        if journal_path(job).exists() and job.channel_id and not _read_note(_note_path(job.channel_id)):
            name, station, highest_a, address, serial, driver = Channel.objects.values_list(*columns).get(
                pk=job.channel_id
            )
            wiring = Wiring(address, serial, "", "", None, (), False, cycler_driver=driver, highest_a=highest_a)
            outputs.append(_Output(f"{station}/{name}", journal_path(job).name, wiring, LinkSettings()))
    _switch_off_together(outputs)
