"""Setting up the many channels of one cycler from the list that it gave."""

from django.db import transaction

from grading.errors import Conflict
from grading.roles import Actor, Role, require
from grading.services import audit
from instruments.models import Channel, Instrument
from instruments.neware.wording import BtsNote
from instruments.services.dispatch import dispatch

_RATINGS = ("max_voltage_v", "max_current_a", "max_power_w")


@transaction.atomic
def add_listed_channels(*, cycler: Instrument, actor: Actor) -> list[Channel]:
    """Those of its last connection test. Each gets the ratings of a channel on record of the same device, or waits."""
    require(actor, Role.ENGINEER)
    known = {channel.cycler_channel: channel for channel in cycler.channels().order_by("-id")}
    # The units on one BTS PC may differ in their ratings, which BTS does not tell.
    patterns = {name.partition("-")[0]: channel for name, channel in known.items()}
    if not any(name.partition("-")[0] in patterns for name in cycler.listed_channels):
        raise Conflict(BtsNote.NO_PATTERN(cycler=cycler.name))
    added = []
    for name in cycler.listed_channels:
        if name not in known and (like := patterns.get(name.partition("-")[0])):
            ratings = {rating: getattr(like, rating) for rating in _RATINGS}
            taken = cycler.station.channels.filter(name=name).exists()
            label = f"{cycler.name} {name}"[-150:] if taken else name
            added.append(Channel(station=cycler.station, name=label, cycler=cycler, cycler_channel=name, **ratings))
            added[-1].full_clean()
            audit.save_record(added[-1], actor=actor)
    dispatch()
    return added
