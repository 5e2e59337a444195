"""Makes by name: the built-in ones, and those that installed packages declare as entry points."""

import logging
from functools import cache
from importlib.metadata import entry_points

from estimation.errors import InputError
from grading.bms.make import Make
from grading.bms.makes import bmw_i3, hyundai_kia, nissan_leaf, vw_meb

logger = logging.getLogger(__name__)

ENTRY_POINT_GROUP = "cellgrade.bms"
_BUILT_IN = {
    "nissan-leaf": nissan_leaf.MAKE,
    "hyundai-kia": hyundai_kia.MAKE,
    "bmw-i3": bmw_i3.MAKE,
    "vw-meb": vw_meb.MAKE,
}


@cache
def installed_makes() -> dict[str, Make]:
    """A plug-in that is broken or takes a used name is left out."""
    makes = dict(_BUILT_IN)
    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            make = entry.load()
            if entry.name in makes or type(make) is not Make:
                raise TypeError("it must have a name of its own and be a Make")
        except Exception as error:
            logger.error("The BMS plug-in %s was left out: %s", entry.name, error)
        else:
            makes[entry.name] = make
    return makes


def make_choices() -> list[tuple[str, str]]:
    return [(name, make.label) for name, make in installed_makes().items()]


def find_make(name: str) -> Make:
    if name not in installed_makes():
        raise InputError(f"Unknown pack {name!r}: choose one of {', '.join(installed_makes())}.")
    return installed_makes()[name]
