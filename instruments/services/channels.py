"""Locking a channel whose output may still be on, and unloading one whose job has ended."""

import logging

from django.db import transaction

from grading.roles import Actor, Role, require
from grading.services import audit
from instruments.models import Channel
from instruments.services.dispatch import dispatch

logger = logging.getLogger(__name__)


@transaction.atomic
def lock_channel(channel: Channel, alarm: str) -> None:
    logger.critical("Channel %s is locked: %s", channel, alarm)
    channel.alarm = alarm
    channel.save(update_fields=["alarm"])
    audit.record("channel.locked", f"{channel} locked: {alarm}", actor=None, channel=channel.pk)


@transaction.atomic
def unlock_channel(*, channel: Channel, actor: Actor) -> None:
    require(actor, Role.ENGINEER)
    channel.alarm = ""
    channel.save(update_fields=["alarm"])
    audit.record("channel.unlocked", f"{channel} unlocked", actor=actor, channel=channel.pk)
    dispatch()


@transaction.atomic
def mark_unloaded(*, channel: Channel, actor: Actor) -> None:
    """Say that the battery of the channel's last job has been taken off. Saying it twice does nothing."""
    require(actor, Role.OPERATOR)
    channel.refresh_from_db(from_queryset=Channel.objects.select_for_update(no_key=True))
    if battery := channel.awaiting_unload:
        channel.awaiting_unload = None
        channel.save(update_fields=["awaiting_unload"])
        audit.record("channel.unloaded", f"Taken off {channel}", actor=actor, battery=battery, channel=channel.pk)
