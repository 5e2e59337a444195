"""`cellgrade watch`: runs `cellgrade.watcher`, which uploads a cycler's finished exports to a site."""

import argparse

from cellgrade import watcher
from estimation.errors import InputError

add_arguments = watcher.add_arguments


def run(args: argparse.Namespace) -> int:
    try:
        return watcher.run(args)
    except watcher.SetUpError as error:
        raise InputError(str(error)) from error
