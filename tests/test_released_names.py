"""Programs written against a release keep working. released_names.txt lists its functions and classes with their
parameters, in order; those after a * are keywords."""

import inspect
import pkgutil
from pathlib import Path

RELEASED = Path(__file__).with_name("released_names.txt").read_text().splitlines()


def test_every_released_name_still_takes_its_arguments():
    for name, *parameters in map(str.split, RELEASED):
        found = pkgutil.resolve_name(name)
        if not parameters:
            continue
        signature = inspect.signature(found)
        positional = parameters[: parameters.index("*")]
        assert list(signature.parameters)[: len(positional)] == positional, name
        signature.bind(**{parameter: None for parameter in parameters if parameter != "*"})
