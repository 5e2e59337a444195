"""`cellgrade worker`: runs a Celery worker, once the site's database is migrated and its storage is confirmed."""

import argparse
import gc
import os

from cellgrade.bootstrap import set_up_django
from estimation.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--concurrency", type=int, default=min(os.cpu_count() or 1, 4), help="processes to run")


def run(args: argparse.Namespace) -> None:
    set_up_django()
    from celery.signals import worker_init
    from django.db import DatabaseError, connection

    from cellgrade.celery import run_worker
    from cellgrade.monitoring.migrated import await_migrations
    from cellgrade.monitoring.storage import require_the_sites_storage

    try:
        await_migrations("worker")
        require_the_sites_storage("worker")
    except DatabaseError as error:
        raise InputError(f"The site's database cannot be read: {error}. Has `cellgrade serve` set it up?") from error
    connection.close()  # Its processes must not share one.

    # A collection in a forked process writes to every object, and so copies the pages that it shared.
    worker_init.connect(lambda **_: gc.freeze(), weak=False)
    run_worker(concurrency=args.concurrency)
