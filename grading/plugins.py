"""Plug-ins, which installed packages declare as entry points."""

import logging
from collections.abc import Callable, Mapping
from importlib.metadata import entry_points
from typing import Any

logger = logging.getLogger(__name__)


def with_plugins(
    built_in: Mapping[str, Any], group: str, is_valid: Callable[[Any], bool], wanted: str
) -> dict[str, Any]:
    """The built-in entries and the group's plug-ins, by name. `wanted` says in words what `is_valid` accepts.

    A plug-in that is broken or takes a used name is logged and left out, so that all the others keep working.
    """
    found = dict(built_in)
    for entry in entry_points(group=group):
        try:
            plugin = entry.load()
            if entry.name in found or not is_valid(plugin):
                raise TypeError(f"it must have a name of its own and be {wanted}")
            found[entry.name] = plugin
        except Exception as error:
            logger.error("The plug-in %s of %s was left out: %s", entry.name, group, error)
    return found
