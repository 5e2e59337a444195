"""Bringing Django up, for the commands that need a site."""

import fcntl
import gc
import os


def set_up_django() -> None:
    """Garbage collection is off meanwhile: imports leave little garbage, and the search takes a fifth of their time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        import django

        os.environ.setdefault("DJANGO_SETTINGS_MODULE", "cellgrade.settings")
        django.setup()
        import cellgrade.celery  # noqa: F401
    finally:
        if was_enabled:
            gc.enable()


def migrate() -> None:
    from django.conf import settings
    from django.core.management import call_command

    with open(settings.CELLGRADE_HOME / "migrate.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        call_command("migrate", interactive=False, verbosity=0)
