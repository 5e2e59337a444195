"""The twins, by the name of the driver that talks to each."""

from instruments.virtual import itech_it6000c, keithley_smu, keysight_rp7900
from instruments.virtual.cycler import CyclerTwin
from instruments.virtual.ea_psb import PsbTwin
from instruments.virtual.hioki import HiokiTwin
from instruments.virtual.keysight_daq import DaqTwin

__all__ = ["CYCLER_TWINS", "DaqTwin", "HiokiTwin", "PsbTwin"]

CYCLER_TWINS: dict[str, type[CyclerTwin]] = {
    "ea-psb": PsbTwin,
    "keithley-smu": keithley_smu.KeithleyTwin,
    "keysight-rp7900": keysight_rp7900.Rp7900Twin,
    "keysight-rp7900-sds": keysight_rp7900.Rp7900SdsTwin,
    "itech-it6000c": itech_it6000c.ItechTwin,
}
