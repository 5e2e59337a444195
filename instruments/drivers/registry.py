"""Drivers by name: the built-in ones, and those that installed packages declare as entry points."""

from functools import cache
from inspect import isabstract

from grading.plugins import with_plugins
from instruments.drivers.base import Cycler, Driver, Logger, Meter
from instruments.drivers.ea_psb import EaPsb
from instruments.drivers.hioki import HiokiBt356x
from instruments.drivers.itech_it6000c import ItechIt6000c
from instruments.drivers.keithley_smu import KeithleySmu
from instruments.drivers.keysight_daq import KeysightScanner
from instruments.drivers.keysight_rp7900 import KeysightRp7900, KeysightRp7900Sds
from instruments.drivers.pack_bms import bms_drivers
from instruments.runner.stops import BenchFault
from instruments.scheduled.kinds import KINDS

ENTRY_POINT_GROUP = "cellgrade.drivers"
_BUILT_IN: dict[str, type[Driver]] = {
    "ea-psb": EaPsb,
    "keithley-smu": KeithleySmu,
    "keysight-rp7900": KeysightRp7900,
    "keysight-rp7900-sds": KeysightRp7900Sds,
    "itech-it6000c": ItechIt6000c,
    "hioki-bt356x": HiokiBt356x,
    "keysight-daq": KeysightScanner,
}


@cache
def installed_drivers() -> dict[str, type[Driver]]:
    return with_plugins(
        _BUILT_IN | bms_drivers(),
        ENTRY_POINT_GROUP,
        lambda driver: issubclass(driver, Cycler | Meter | Logger) and not isabstract(driver),
        "a complete Cycler, Meter or Logger",
    )


def driver_choices() -> list[tuple[str, str]]:
    return [(name, name) for name in (*installed_drivers(), *KINDS)]


def _find(name: str, kind: type) -> type:
    driver = installed_drivers().get(name)
    if driver is None or not issubclass(driver, kind):
        raise BenchFault(f"No {kind.__name__.lower()} driver named {name} is installed.")
    return driver


def cycler_driver(name: str) -> type[Cycler]:
    return _find(name, Cycler)


def meter_driver(name: str) -> type[Meter]:
    return _find(name, Meter)


def logger_driver(name: str) -> type[Logger]:
    return _find(name, Logger)
