"""The cycler that an upload names, as the record that its measurements keep."""

from collections.abc import Callable
from typing import Any

from estimation.budgets import CurrentAccuracy
from estimation.errors import InputError

Record = dict[str, Any]
_LONGEST_NAME = 150
_directories: list[Callable[[str], list[Record]]] = []


def register_directory(find: Callable[[str], list[Record]]) -> None:
    """`find` gives the records of the site's cyclers that have this name or serial."""
    if find not in _directories:
        _directories.append(find)


def cycler_records(name: str, accuracy: CurrentAccuracy) -> list[Record]:
    """A cycler of the site brings its own figures. Any other comes with those that the upload states."""
    name, stated = name.strip(), accuracy != CurrentAccuracy()
    if len(name) > _LONGEST_NAME:
        raise InputError(f"A cycler's name has at most {_LONGEST_NAME} characters.")
    known = [record for find in _directories for record in find(name)] if name else []
    if len(known) > 1:
        raise InputError(f"Several cyclers are called {name!r}. Give the serial of the one that ran the test.")
    if known and stated:
        raise InputError(f"The accuracy of {name!r} is kept with the instrument. Leave it out here.")
    if name and not (known or stated):
        raise InputError(f"The site has no cycler called {name!r}. For another, state its accuracy and range too.")
    if not stated:
        return known
    figures = {"range_percent": accuracy.range_percent, "range_a": accuracy.range_a}
    return [{"role": "cycler", "model": name, "accuracy_percent": accuracy.reading_percent, **figures}]
