"""Makes by name: the built-in ones, and those that installed packages declare as entry points."""

from functools import cache

from estimation.errors import InputError
from grading.bms.make import Make
from grading.bms.makes import bmw_i3, hyundai_kia, nissan_leaf, vw_meb
from grading.plugins import with_plugins

ENTRY_POINT_GROUP = "cellgrade.bms"
_BUILT_IN = {
    "nissan-leaf": nissan_leaf.MAKE,
    "hyundai-kia": hyundai_kia.MAKE,
    "bmw-i3": bmw_i3.MAKE,
    "vw-meb": vw_meb.MAKE,
}


@cache
def installed_makes() -> dict[str, Make]:
    return with_plugins(_BUILT_IN, ENTRY_POINT_GROUP, lambda make: type(make) is Make, "a Make")


def make_choices() -> list[tuple[str, str]]:
    return [(name, make.label) for name, make in installed_makes().items()]


def find_make(name: str) -> Make:
    if name not in installed_makes():
        raise InputError(f"Unknown pack {name!r}: choose one of {', '.join(installed_makes())}.")
    return installed_makes()[name]
