"""`cellgrade bms`: decodes a CAN log, or polls a BMS live and may record its frames."""

import argparse
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

from cellgrade.commands.arguments import add_json, positive_number
from cellgrade.commands.output import report
from cellgrade.notebook.bms import read_bms_log, reading_result
from cellgrade.notebook.result import Result
from estimation.errors import InputError
from grading.bms.logs import as_candump
from grading.bms.makes import installed_makes

_POLL_PERIOD_S = 1.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("log", type=Path, nargs="?", help="candump, SavvyCAN CSV, CRTD, or a log that python-can reads")
    source.add_argument("--live", metavar="ADAPTER", help="ask the BMS, as with socketcan:can0 or elm327:/dev/ttyUSB0")
    parser.add_argument("--pack", required=True, choices=installed_makes())
    parser.add_argument("--bus", help="the bus to read, as the log names it, if it holds several packs")
    parser.add_argument("--out", type=Path, help="with --live: write the frames to this new file, as a candump log")
    parser.add_argument("--minutes", type=positive_number, help="with --out: keep asking, to record a drive")
    add_json(parser)


def _read_live(args: argparse.Namespace) -> Result:
    """Polls the BMS once. With `--out` it records the frames, for `--minutes` if given, and decodes the recording."""
    from instruments.bms.link import BmsFault
    from instruments.bms.session import BmsSession

    if args.out and args.out.exists():
        raise InputError(f"{args.out} exists, and a recording is never written over.")
    with closing(BmsSession(args.pack, args.live)) as session:
        poll = session.read_all()
        if not args.out:
            return reading_result(poll.reading())
        until = time.monotonic() + 60 * (args.minutes or 0)
        with open(args.out, "xb", buffering=0) as file, suppress(KeyboardInterrupt):
            file.write(as_candump(poll.frames))
            while (began := time.monotonic()) < until:
                try:
                    file.write(as_candump(session.read_all(poll.answers).frames))
                except BmsFault as fault:
                    print(f"cellgrade: The recording ends here. {fault}", file=sys.stderr)
                    break
                time.sleep(max(min(began + _POLL_PERIOD_S, until) - time.monotonic(), 0))
    return read_bms_log(args.out, args.pack)


def run(args: argparse.Namespace) -> None:
    if (args.out and args.live is None) or (args.minutes and not args.out) or (args.bus and not args.log):
        raise InputError("--bus goes with a log, --out with --live, and --minutes with --out.")
    report(args, read_bms_log(args.log, args.pack, bus=args.bus) if args.log else _read_live(args))
