"""`cellgrade station`: runs the jobs of this PC's benches, checks their instruments, or stops every running test."""

import argparse
import gc
import resource
import signal
import threading
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from cellgrade.bootstrap import set_up_django
from cellgrade.commands.arguments import add_json
from cellgrade.commands.output import report
from estimation.errors import InputError

if TYPE_CHECKING:
    from django.db.models import QuerySet

    from instruments.models import Station

MOST_CHANNELS = 256
# Sockets, a journal and its sync for each channel, with room to spare. The usual limit is 1024.
_OPEN_FILES = 16 * MOST_CHANNELS
_VERDICTS = {True: "ok", False: "FAILED", None: "skipped"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group(required=True)
    which.add_argument("name", nargs="?", help="the station that this PC is wired to, or the word check")
    which.add_argument("--all", action="store_true", help="every station of this PC, also those added later")
    which.add_argument("--stop-all", action="store_true", help="stop every running test; needs no database")
    parser.add_argument("checked", nargs="?", metavar="station", help="after check: only this station")
    parser.add_argument("--zero-adjust", action="store_true", help="with check: zero the meters; short the probes")
    add_json(parser)


def _stations(name: str | None) -> "QuerySet[Station]":
    """The named station, which must be wired to this PC, or without a name all that are."""
    from instruments.models import Station
    from instruments.services.supervision import stations_here

    if name is None:
        return stations_here()
    if (station := Station.objects.filter(name=name).first()) is None:
        raise InputError(f"There is no station {name}. Add it in the admin.")
    if station not in stations_here():
        raise InputError(f"The station {name} is wired to {station.host}, not to this PC.")
    return Station.objects.filter(pk=station.pk)


def _check(args: argparse.Namespace) -> int:
    from instruments.services.checks import check_station

    stations = _stations(args.checked)
    results = [result for station in stations for result in check_station(station, zero_adjust=args.zero_adjust)]
    if not results:
        raise InputError("There is no instrument to check. Add the station's instruments in the admin.")
    passed = all(result.passed is not False for result in results)
    rows = [
        (found.station, found.instrument, _VERDICTS[found.passed], found.identity, found.detail) for found in results
    ]
    heading = ("Station", "Instrument", "Result", "Identity", "Detail")
    report(args, {"passed": passed, "instruments": results}, [heading, *rows])
    return 0 if passed else 1


def _stop_all() -> int:
    from instruments.services.stop_signal import await_answers, signal_stop

    heard = await_answers(signal_stop())
    if not heard.stations:
        print("Nothing was stopped: no station answered. Use the emergency stop.")
        return 1
    print(f"Heard by {', '.join(heard.stations)} (tests stopping: {heard.tests}). No other station answered.")
    print("A cycler with a watched folder cannot be switched off from here: stop it in its own software.")
    return 0


def _allow_open_files() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < _OPEN_FILES:
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(_OPEN_FILES, hard) if hard > 0 else _OPEN_FILES, hard))


@cache
def _load_libraries() -> None:
    """What storing and assessing a test needs. Loading it later would delay the samples of the other channels."""
    for name in ("pandas", "pyarrow.parquet", "scipy.interpolate", "scipy.ndimage"):
        import_module(name)
    gc.freeze()


def _require_storage(stations: "QuerySet[Station]") -> None:
    """Refuses storage that is not the site's, after switching off any output that an earlier run left on."""
    from cellgrade.monitoring.storage import require_the_sites_storage
    from instruments.services.supervision import switch_off_what_was_left

    try:
        require_the_sites_storage("station")
    except InputError as refusal:
        if not_off := ", ".join(map(str, switch_off_what_was_left(stations))):
            raise InputError(f"{refusal} These outputs may still be ON; switch them off by hand: {not_off}.") from None
        raise


def _serve(stations: "QuerySet[Station]") -> None:
    """Runs a Celery worker on these stations' queues, and their supervisor, until the process is told to stop."""
    from celery.bootsteps import StartStopStep
    from celery.signals import worker_ready, worker_shutting_down
    from django.db import Error, connection

    from cellgrade.celery import app, run_worker
    from instruments.services.polling import shutting_down
    from instruments.services.supervision import Supervisor

    queues = {"station.none", *(station.queue for station in stations)}
    supervisor = Supervisor(stations)
    under_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN

    def follow_new_stations(consumer: Any) -> None:
        while not shutting_down.wait(2):
            with suppress(Error):
                for queue in {station.queue for station in stations.all()} - queues:
                    _load_libraries()
                    queues.add(queue)
                    consumer.call_soon(consumer.add_task_queue, queue)
            connection.close()

    def on_hang_up(*_: Any) -> None:
        shutting_down.set()
        signal.raise_signal(signal.SIGTERM)

    class Supervising(StartStopStep):
        """Starts once Celery has set its signal handlers, and before it needs the broker."""

        def start(self, parent: Any) -> None:
            # Celery would restart, or die with the outputs on.
            signal.signal(signal.SIGHUP, signal.SIG_IGN if under_nohup else on_hang_up)
            gc.freeze()  # Everything is imported by now, and a full collection over it would delay samples.
            supervisor.start()

    def on_ready(sender: Any, **_: Any) -> None:
        threading.Thread(target=follow_new_stations, args=(sender,), daemon=True).start()

    # Python's switch interval stays at 5 ms. Every waiting thread wakes that often, and with hundreds of them a
    # shorter one spends the processor on wake-ups.
    _allow_open_files()
    if stations:
        _load_libraries()
    app.steps["worker"].add(Supervising)
    worker_ready.connect(on_ready, weak=False)
    worker_shutting_down.connect(lambda **_: shutting_down.set(), weak=False)
    try:
        run_worker(pool="threads", concurrency=MOST_CHANNELS, queues=list(queues))
    finally:
        shutting_down.set()
        if supervisor.is_alive():
            supervisor.join()


def run(args: argparse.Namespace) -> int:
    set_up_django()
    from django.db import DatabaseError

    from cellgrade.monitoring.migrated import await_migrations
    from instruments.models import Station
    from instruments.services.live_outputs import switch_off_noted_outputs

    check_options = args.checked or args.zero_adjust or args.json
    try:
        # A station that is itself named check can still be run.
        if args.name == "check" and (check_options or not Station.objects.filter(name="check").exists()):
            return _check(args)
        if check_options:
            raise InputError("A second name, --zero-adjust and --json go with `station check`.")
        if args.stop_all:
            return _stop_all()
        switch_off_noted_outputs()
        await_migrations("station")
        _require_storage(stations := _stations(args.name))
        _serve(stations)
    except DatabaseError as error:
        raise InputError(f"The site's database cannot be read: {error}. Has `cellgrade serve` set it up?") from error
    return 0
