"""`cellgrade demo`: grades a simulated lot on the virtual bench, in a home of its own, and then serves that site."""

import argparse
import os
from pathlib import Path

from cellgrade.bootstrap import migrate, set_up_django
from cellgrade.commands.output import print_table
from cellgrade.processes import Processes, require_free_port

HOST = "127.0.0.1"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--no-serve", action="store_true", help="exit once the certificates are written")
    parser.add_argument("--port", type=int, default=8000)


def run(args: argparse.Namespace) -> None:
    # Simulated batteries stay out of a real site's home unless that is asked for.
    os.environ["CELLGRADE_HOME"] = os.environ.get("CELLGRADE_HOME") or str(Path.home() / ".cellgrade-demo")
    os.environ["CELLGRADE_LOCAL_URL"] = f"http://{HOST}:{args.port}"
    if not args.no_serve:
        require_free_port(HOST, args.port)
    set_up_django()
    from django.conf import settings

    from cellgrade import demo, demo_line, demo_pack, demo_visitors
    from cellgrade.access.users import set_up_user
    from grading.roles import Role
    from instruments.demo import VirtualStation

    with Processes(settings.CELLGRADE_HOME, log_to_file=True) as processes:
        print(f"Setting up in {settings.CELLGRADE_HOME}", flush=True)
        migrate()
        if not settings.REDIS_URL:
            processes.start_broker()  # Receiving batteries already sends messages.
        units = demo.receive_lot()
        code = str(units[0].battery.lot)
        new_cells = demo_line.receive_new_cells(code)
        pack = demo_pack.receive_pack(code)
        with VirtualStation(demo_line.STATION, [*units, *new_cells, pack]) as bench:
            try:
                demo_pack.read_at_intake(bench, pack)
                processes.start_background(embedded_broker=False)
                demo_line.learn_from_earlier_cells(code)
                demo_line.measure_references(code)
                demo.test_on_bench(bench, units, processes.require_alive, screened=new_cells, packs=[pack])
                print_table(demo.certify([*units, *new_cells, pack], settings.CELLGRADE_HOME / "certificates"))
                demo_pack.show_modules(pack)
                demo_line.show_triage(new_cells)
                demo_line.build_packs(new_cells[0].battery.type)
                demo.sell(units)
                if not args.no_serve:
                    password = set_up_user("demo", Role.ADMINISTRATOR)
                    spares = demo_visitors.SpareChannels(bench, units[0])
                    processes.start_web_server(HOST, args.port)
                    print(f"\nOpen http://{HOST}:{args.port}/admin/ and sign in as demo with the password {password}")
                    print("To watch a test, scan or type a new serial, queue a test for it and open Bench.")
                    print("Ctrl-C stops it.", flush=True)
                    processes.keep_running(spares.attend)
            finally:
                processes.stop()  # While the bench is still there to confirm that its outputs are off.
