import argparse
import threading
from contextlib import suppress
from typing import Any

from cellgrade.bootstrap import set_up_django
from estimation.errors import InputError

MOST_CHANNELS = 64


def add_arguments(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("name", nargs="?", help="the station that this PC is wired to")
    which.add_argument("--all", action="store_true", help="every station, also those added later")


def run(args: argparse.Namespace) -> None:
    set_up_django()
    from celery.signals import worker_ready, worker_shutting_down
    from django.db import DatabaseError, close_old_connections

    from cellgrade.celery import app
    from instruments.models import Station
    from instruments.services.execution import shutting_down

    stations = Station.objects.all() if args.all else Station.objects.filter(name=args.name)
    if not args.all and not stations.exists():
        raise InputError(f"There is no station {args.name}. Add it in the admin.")
    queues = {"station.none", *(station.queue for station in stations)}

    def follow_new_stations(consumer: Any) -> None:
        while not shutting_down.wait(2):
            close_old_connections()
            with suppress(DatabaseError):
                for queue in {station.queue for station in stations.all()} - queues:
                    queues.add(queue)
                    consumer.call_soon(consumer.add_task_queue, queue)

    def on_ready(sender: Any, **_: Any) -> None:
        threading.Thread(target=follow_new_stations, args=(sender,), daemon=True).start()

    worker_ready.connect(on_ready, weak=False)
    worker_shutting_down.connect(lambda **_: shutting_down.set(), weak=False)
    options = ["--without-gossip", "--without-mingle", "--without-heartbeat", "--pool=threads"]
    app.start(["--quiet", "worker", *options, f"--concurrency={MOST_CHANNELS}", f"--queues={','.join(queues)}"])
