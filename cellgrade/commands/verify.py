"""`cellgrade verify`: checks a PDF's signature against the trusted certificates. Exits with 1 if it is not valid."""

import argparse
import logging
from dataclasses import asdict
from pathlib import Path

from cellgrade.commands.arguments import add_json
from cellgrade.commands.output import report
from cellgrade.home import home_path
from estimation.errors import InputError
from reports.keys import read_certificates, site_certificates
from reports.signatures import verify


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("pdf", type=Path, metavar="PDF", help="a certificate or a test report")
    parser.add_argument("--cert", type=Path, metavar="PEM", help="the issuer's certificate (default: this site's)")
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    pdf = args.pdf.read_bytes()
    if b"%PDF-" not in pdf[:1024]:
        raise InputError(f"{args.pdf}: this is not a PDF file.")
    trusted = read_certificates(args.cert) if args.cert else site_certificates(home_path() / "keys")
    # The verdict gives the cause in one line, where pyHanko would log a traceback.
    logging.getLogger("pyhanko").setLevel(logging.CRITICAL)
    verdict = verify(pdf, trusted)
    report(args, asdict(verdict))
    return 0 if verdict.valid else 1
