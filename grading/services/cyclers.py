"""The cycler that an upload names, as the record that its measurements keep."""

from typing import Any

from django.dispatch import Signal

from estimation.budgets import CurrentAccuracy
from estimation.errors import InputError

Record = dict[str, Any]
_LONGEST_NAME = 150
# Sent with `name`. A receiver answers with the records of the site's cyclers that have this name or serial.
cycler_named = Signal()


def cycler_records(name: str, accuracy: CurrentAccuracy) -> list[Record]:
    """A cycler of the site brings its own figures. Any other comes with those that the upload states."""
    name, stated = name.strip(), accuracy != CurrentAccuracy()
    if len(name) > _LONGEST_NAME:
        raise InputError(f"A cycler's name has at most {_LONGEST_NAME} characters.")
    answers: list[Any] = cycler_named.send(None, name=name) if name else []
    known: list[Record] = [record for _, found in answers for record in found]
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
