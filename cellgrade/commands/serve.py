"""`cellgrade serve`: prepares a site, then starts and supervises its web server and background processes."""

import argparse
import os
from contextlib import suppress

import environ

from cellgrade.bootstrap import migrate, set_up_django
from cellgrade.home import home_path
from cellgrade.processes import Processes, require_free_port
from estimation.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on")
    parser.add_argument("--port", type=int, default=8000)
    parser.add_argument("--web-only", action="store_true", help="leave workers and stations to other processes")
    parser.add_argument("--web-processes", type=int, default=2, choices=range(1, 65), metavar="N")
    parser.add_argument("--prepare", action="store_true", help=argparse.SUPPRESS)


def _switch_off_outputs_left_on() -> None:
    """The station would do it too, but starts only after the migrations, which can take long or fail."""
    from django.db import DatabaseError

    from instruments.services.live_outputs import switch_off_noted_outputs, switch_off_unnoted_outputs

    switch_off_noted_outputs()
    with suppress(DatabaseError):  # A new database has no tables yet, and `migrate` reports any other fault.
        switch_off_unnoted_outputs()


def _prepare() -> None:
    set_up_django()
    from django.contrib.auth.models import User

    from cellgrade.access.users import set_up_user
    from cellgrade.monitoring.storage import mark_as_the_sites
    from grading.roles import Role
    from reports.drafts import signer

    _switch_off_outputs_left_on()
    migrate()
    mark_as_the_sites()
    signer()  # Makes the site's key, or refuses a supplied one that cannot sign, before anyone depends on it.
    if not User.objects.exists():
        print(f"Sign in as admin with the password {set_up_user('admin', Role.ADMINISTRATOR)}", flush=True)


def run(args: argparse.Namespace) -> int:
    if args.prepare:
        _prepare()
        return 0
    require_free_port(args.host, args.port)
    # This process only watches the others, so it reads the settings without loading Django.
    if (stored := (home := home_path()) / "settings.env").exists():
        environ.Env.read_env(stored)
    redis_url = os.environ.get("REDIS_URL")
    if args.web_only and not redis_url:
        raise InputError("--web-only needs REDIS_URL, through which it reaches the workers and stations.")
    with Processes(home) as processes:
        if status := processes.prepare_site():
            return status
        os.environ["CELLGRADE_LOCAL_URL"] = f"http://127.0.0.1:{args.port}"
        if not args.web_only:
            processes.start_background(embedded_broker=not redis_url)
        processes.start_web_server(args.host, args.port, args.web_processes)
        print(f"Serving http://{args.host}:{args.port}/admin/ (Ctrl-C stops it)", flush=True)
        processes.keep_running()
    return 0
