import argparse
import os

from cellgrade.bootstrap import migrate, set_up_django
from cellgrade.processes import Processes, require_free_port


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--host", default="127.0.0.1", help="the address to listen on")
    parser.add_argument("--port", type=int, default=8000)


def run(args: argparse.Namespace) -> None:
    require_free_port(args.host, args.port)
    set_up_django()
    from django.conf import settings
    from django.contrib.auth.models import User

    from cellgrade.access.users import set_up_user
    from grading.roles import Role

    with Processes(settings.CELLGRADE_HOME) as processes:
        migrate()
        if not User.objects.exists():
            print(f"Sign in as admin with the password {set_up_user('admin', Role.ADMINISTRATOR)}", flush=True)
        os.environ.setdefault("CELLGRADE_PUBLIC_URL", f"http://127.0.0.1:{args.port}")
        processes.start_background(embedded_broker=not settings.REDIS_URL)
        processes.start_web_server(args.host, args.port)
        print(f"Serving http://{args.host}:{args.port}/admin/ (Ctrl-C stops it)", flush=True)
        processes.keep_running()
