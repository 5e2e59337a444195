"""Locking a channel whose output may still be on."""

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
