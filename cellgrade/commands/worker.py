import argparse
import os

from cellgrade.bootstrap import set_up_django


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--concurrency", type=int, default=min(os.cpu_count() or 1, 4), help="processes to run")


def run(args: argparse.Namespace) -> None:
    set_up_django()
    from cellgrade.celery import app

    options = ["--without-gossip", "--without-mingle", "--without-heartbeat", f"--concurrency={args.concurrency}"]
    app.start(["--quiet", "worker", *options])
