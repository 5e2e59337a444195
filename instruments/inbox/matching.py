"""Which batteries a file names, by serial or by channel."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from functools import reduce
from itertools import islice
from operator import or_

from django.db.models import Q
from django.utils import timezone

from estimation.messages import Message
from grading.evidence.dating import on_site_clock
from grading.models import Battery
from grading.readers import Log
from instruments.inbox.identifiers import MOST_MENTIONS, Identifiers, Mention
from instruments.inbox.wording import InboxHold
from instruments.models import InboxFile, Job
from instruments.services.jobs import run_by_hand

_MOST_RELATIVES, _MOST_RESPELT = 200, 100
_SEPARATORS = "-_./ "
# File systems round the time of a change, and a test may be started a little before its scan.
_WRITTEN_WITHIN, _STARTED_WITHIN = timedelta(seconds=60), timedelta(minutes=15)
# A file's own stamps have no time zone.
_STAMPED_WITHIN = timedelta(days=1)


class Held(Exception):
    """The file must wait for a person, who is offered these batteries."""

    def __init__(self, reason: Message, *candidates: Battery) -> None:
        super().__init__(reason)
        self.reason, self.candidates = reason, list(dict.fromkeys(candidates))


@dataclass(frozen=True)
class Named:
    by_serial: list[Battery]
    # Serials that may be part of a longer one, or are written otherwise, with the text as it stands.
    by_part: dict[Battery, str]
    by_channel: list[Job]
    # What looks like a serial, and is not that of the battery on the channel.
    unregistered_serial: str

    @property
    def on_channel_before(self) -> list[Battery]:
        """Their tests may be exported again under the channel's name."""
        return [job.battery for job in map(_job_before, self.by_channel) if job]

    @property
    def likeliest(self) -> Battery | None:
        return next(iter([*self.by_serial, *(job.battery for job in self.by_channel), *self.by_part]), None)


def _spellings(text: str) -> list[str]:
    return list(dict.fromkeys([text, text.upper(), text.lower(), text.title()]))


def _respellings(text: str) -> list[str]:
    """With another separator: a file's name cannot hold a slash, and people type what comes to hand."""
    joined = {re.sub(r"[\W_]", separator, text) for separator in _SEPARATORS} - {text}
    return [spelling for other in sorted(joined) for spelling in _spellings(other)]


def _registered(mentions: list[Mention], spell: Callable[[str], list[str]]) -> dict[Mention, Battery]:
    texts = list({spelling for mention in mentions for spelling in spell(mention.text)})
    known = Battery.objects.select_related("type").in_bulk(texts, field_name="serial")
    found = {mention: known[text] for mention in mentions for text in spell(mention.text)[::-1] if text in known}
    return {mention: battery for mention, battery in found.items() if not any(map(mention.within, found))}


def _shape(text: str) -> str:
    """What the serials of one series share."""
    return re.sub(r"[\W_]", "-", re.sub(r"\d+", "0", text.lower()))


def _longer_serial(mention: Mention, battery: Battery) -> str:
    """The mention with the word after or before it, if together they look like another serial."""
    serial, serials = battery.serial, Battery.objects.values_list("serial", flat=True)
    if suffix := mention.suffix:
        closely = suffix[0] not in "_ "
        if closely and re.fullmatch(r"[^\W\d_]?\d*", suffix[1:]):
            return mention.text + suffix
        goes_on = reduce(or_, (Q(serial__startswith=serial + separator) for separator in _SEPARATORS))
        for other in serials.filter(goes_on)[:_MOST_RELATIVES]:
            if _shape(other) == _shape(serial + suffix) or (closely and len(other) == len(serial + suffix)):
                return mention.text + suffix
    if prefix := mention.prefix:
        relatives = serials.filter(serial__endswith=prefix[-1] + serial)[:_MOST_RELATIVES]
        if _shape(prefix + serial) in map(_shape, relatives):
            return prefix + mention.text
    return ""


def _scanned_on(identifiers: Identifiers, entry: InboxFile) -> list[Job]:
    jobs = run_by_hand().select_related("battery__type", "channel__station", "channel__cycler")
    jobs = jobs.filter(channel__cycler=entry.cycler) if entry.cycler else jobs
    return [job for job in jobs if job.channel and identifiers.names_channel(job.channel.cycler_channel)]


def _job_before(job: Job) -> Job | None:
    ended = Job.objects.filter(channel=job.channel).exclude(started_at=None).exclude(finished_at=None)
    return ended.order_by("finished_at").last()


def _unregistered_serial(mentions: list[Mention], job: Job) -> str:
    """What looks like another serial of the series of the job's battery."""
    serial, label = job.battery.serial, job.channel.cycler_channel if job.channel else ""
    for text in (mention.text for mention in mentions if _shape(mention.text) == _shape(serial)):
        like_it = len(text) == len(serial) or any(map(str.isalpha, serial))
        if like_it and text.lower() != serial.lower() and not Identifiers((text,), ()).names_channel(label):
            return text
    return ""


def named_in(identifiers: Identifiers, entry: InboxFile) -> Named:
    mentions = list(islice(identifiers.mentions(), MOST_MENTIONS))
    found = _registered(mentions, _spellings)
    respelt = _registered([one for one in mentions[:_MOST_RESPELT] if one not in found], _respellings)
    respelt = {mention: battery for mention, battery in respelt.items() if not any(map(mention.within, found))}
    sure, partial_matches = [], {battery: mention.text for mention, battery in respelt.items()}
    for mention, battery in found.items():
        if longer := next((one.text for one in respelt if mention.within(one)), "") or _longer_serial(mention, battery):
            partial_matches[battery] = longer
        elif battery not in sure:
            sure.append(battery)
    jobs = _scanned_on(identifiers, entry)
    by_part = {battery: text for battery, text in partial_matches.items() if battery not in sure}
    return Named(sure, by_part, jobs, _unregistered_serial(mentions, jobs[0]) if jobs and not partial_matches else "")


def predates(job: Job, entry: InboxFile, log: Log) -> bool:
    """Whether the file, or the test in it, is older than the battery's scan onto the channel."""
    scanned_at = job.confirmed_at or job.created_at
    stamped_before = log.possible_starts and on_site_clock(max(log.possible_starts)) < scanned_at - _STAMPED_WITHIN
    return bool(stamped_before) or entry.written_at < scanned_at - _WRITTEN_WITHIN


def _by_channel(job: Job, entry: InboxFile, log: Log) -> Battery:
    names = {"channel": str(job.channel), "battery": job.battery.serial}
    earlier = _job_before(job)
    # Its export may still be on its way.
    others = [earlier.battery] if earlier and earlier.state != Job.State.DONE and earlier.battery != job.battery else []
    if predates(job, entry, log):
        raise Held(InboxHold.BEFORE_SCAN(**names), *others, job.battery)
    began_at = timezone.now() - timedelta(seconds=float(log.series.time_s[-1] - log.series.time_s[0]))
    if others and began_at < (job.confirmed_at or job.created_at) - _STARTED_WITHIN:
        raise Held(InboxHold.AFTER_ABORT(earlier=others[0].serial, **names), *others, job.battery)
    return job.battery


def _several(batteries: list[Battery]) -> Held:
    return Held(InboxHold.SEVERAL(batteries=", ".join(sorted(map(str, batteries))[:10])), *batteries[:10])


def battery_of(named: Named, entry: InboxFile, log: Log) -> Battery:
    """The one battery that a new test belongs to, or Held."""
    if len(named.by_serial) > 1:
        raise _several(named.by_serial)
    on_channels = [job.battery for job in named.by_channel]
    if named.by_serial:
        battery = named.by_serial[0]
        rivals = [job for job in named.by_channel if not predates(job, entry, log)]
        if rivals and battery not in on_channels:
            names = {"battery": battery.serial, "other": rivals[0].battery.serial, "channel": str(rivals[0].channel)}
            raise Held(InboxHold.OTHER_ON_CHANNEL(**names), battery, rivals[0].battery)
        return battery
    for battery, text in named.by_part.items():
        if battery not in on_channels:
            raise Held(InboxHold.PART_OF_SERIAL(text=text, battery=battery.serial), *named.by_part, *on_channels)
    if len(on_channels) > 1:
        raise _several(on_channels)
    if not on_channels:
        raise Held(InboxHold.NO_BATTERY())
    job = named.by_channel[0]
    if named.unregistered_serial:
        names = {"text": named.unregistered_serial, "battery": job.battery.serial, "channel": str(job.channel)}
        raise Held(InboxHold.STRANGER_ON_CHANNEL(**names), job.battery)
    return _by_channel(job, entry, log)
