"""Which batteries a file names, by serial or by channel."""

from dataclasses import dataclass
from datetime import timedelta
from itertools import islice

from django.utils import timezone

from estimation.messages import Message
from grading.evidence.dating import on_site_clock
from grading.models import Battery
from grading.readers import Log
from instruments.inbox.clues import MOST_MENTIONS, Clues, Mention
from instruments.inbox.wording import InboxHold
from instruments.models import InboxFile, Job
from instruments.services.jobs import run_by_hand

_SERIALS_A_QUERY = 900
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
    # Serials that are followed by what may make them longer, with the whole text.
    by_part: dict[Battery, str]
    by_channel: list[Job]

    @property
    def likeliest(self) -> Battery | None:
        return next(iter([*self.by_serial, *(job.battery for job in self.by_channel), *self.by_part]), None)


def _spellings(text: str) -> list[str]:
    return list(dict.fromkeys([text, text.upper(), text.lower()]))


def _registered(mentions: list[Mention]) -> dict[Mention, Battery]:
    texts = list({spelling for mention in mentions for spelling in _spellings(mention.text)})
    known: dict[str, Battery] = {}
    for first in range(0, len(texts), _SERIALS_A_QUERY):
        some = Battery.objects.filter(serial__in=texts[first : first + _SERIALS_A_QUERY]).select_related("type")
        known |= {battery.serial: battery for battery in some}
    found = {mention: known[text] for mention in mentions for text in _spellings(mention.text)[::-1] if text in known}
    return {mention: battery for mention, battery in found.items() if not any(map(mention.within, found))}


def _may_be_longer(mention: Mention, battery: Battery) -> bool:
    """If a number follows, or a word as long as that of a registered serial that goes on in the same way."""
    if not (sequel := mention.sequel):
        return False
    longer = Battery.objects.filter(serial__startswith=battery.serial + sequel[0]).values_list("serial", flat=True)
    return sequel[1:].isdigit() or any(len(serial) == len(battery.serial + sequel) for serial in longer[:200])


def _scanned_on(clues: Clues, entry: InboxFile) -> list[Job]:
    jobs = run_by_hand().select_related("battery__type", "channel__station", "channel__cycler")
    jobs = jobs.filter(channel__cycler=entry.cycler) if entry.cycler else jobs
    return [job for job in jobs if job.channel and clues.names_channel(job.channel.cycler_channel)]


def named_in(clues: Clues, entry: InboxFile) -> Named:
    found = _registered(list(islice(clues.mentions(), MOST_MENTIONS)))
    doubtful = {mention for mention, battery in found.items() if _may_be_longer(mention, battery)}
    sure = list(dict.fromkeys(battery for mention, battery in found.items() if mention not in doubtful))
    by_part = {found[mention]: mention.text + mention.sequel for mention in doubtful if found[mention] not in sure}
    return Named(sure, by_part, _scanned_on(clues, entry))


def predates(job: Job, entry: InboxFile, log: Log) -> bool:
    """Whether the file, or the test in it, is older than the battery's scan onto the channel."""
    scanned_at = job.confirmed_at or job.created_at
    stamped_before = log.possible_starts and on_site_clock(max(log.possible_starts)) < scanned_at - _STAMPED_WITHIN
    return bool(stamped_before) or entry.written_at < scanned_at - _WRITTEN_WITHIN


def _by_channel(job: Job, entry: InboxFile, log: Log) -> Battery:
    names = {"channel": str(job.channel), "battery": job.battery.serial}
    before = Job.objects.filter(channel=job.channel).exclude(started_at=None).exclude(finished_at=None)
    earlier = before.order_by("finished_at").last()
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
    return _by_channel(named.by_channel[0], entry, log)
