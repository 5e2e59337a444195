"""Whether the database has this version's migrations. After an upgrade `serve` applies them."""

import logging
import time
from importlib.util import find_spec
from pkgutil import iter_modules

from django.apps import apps
from django.db import connection

from instruments.models import Job
from instruments.services.live_outputs import switch_off_unnoted_outputs

logger = logging.getLogger(__name__)

_LOOK_EVERY_S = 2


def is_migrated() -> bool:
    """By the names of their files, since importing them would add to every process's memory."""
    with connection.cursor() as cursor:
        cursor.execute("SELECT app, name FROM django_migrations")
        applied = set(cursor.fetchall())
    return all(
        (app.label, migration.name) in applied
        for app in apps.get_app_configs()
        if (package := find_spec(f"{app.name}.migrations"))
        for migration in iter_modules(package.submodule_search_locations)
        if not migration.name.startswith("_")
    )


def await_migrations(process: str) -> None:
    if is_migrated():
        return
    logger.warning("The %s waits until `cellgrade serve` has migrated the database. Start that now.", process)
    if process == "station":
        switch_off_unnoted_outputs()
    running = Job.objects.filter(state=Job.State.RUNNING).values_list("channel__station__name", "channel__name")
    if channels := ", ".join(f"{station} {channel}" for station, channel in running.order_by("channel")):
        logger.error("Tests were running, so these batteries are unwatched until then: %s.", channels)
    while not is_migrated():
        time.sleep(_LOOK_EVERY_S)
