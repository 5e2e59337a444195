"""Where an instrument is, and how its link is set."""

import posixpath
import re
from dataclasses import dataclass
from typing import Self

from pyvisa import rname

BUILT_IN_VISA, VENDOR_VISA = "@py", "@ivi"
BAUD_RATES = (1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200, 230400)
# Data bits, parity and stop bits.
FRAMINGS = ("8N1", "8N2", "8E1", "8O1", "7E1", "7O1", "7E2", "7O2")
FLOW_CONTROLS = ("none", "xon-xoff", "rts-cts")
_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}")


@dataclass(frozen=True)
class LinkSettings:
    baud_rate: int = 9600
    framing: str = "8N1"
    flow_control: str = "none"
    visa_library: str = BUILT_IN_VISA


class Address(str):
    """A VISA address with the settings of its link. A plain string stands for one with the default settings."""

    settings: LinkSettings

    def __new__(cls, resource: str, settings: LinkSettings | None = None) -> Self:
        address = super().__new__(cls, resource)
        address.settings = settings or LinkSettings()
        return address


def settings_of(resource: str) -> LinkSettings:
    return resource.settings if isinstance(resource, Address) else LinkSettings()


def parsed(resource: str) -> rname.ResourceName:
    """Raises ValueError unless it is a VISA address."""
    try:
        name = rname.parse_resource_name(resource)
    except IndexError as error:
        raise ValueError(f"{resource!r} is no VISA address") from error
    if isinstance(name, rname.TCPIPSocket) and not (name.port.isdecimal() and 0 < int(name.port) < 65536):
        raise ValueError(f"{name.port!r} is no TCP port")
    return name


def canonical(resource: str) -> str:
    """The same text for spellings of one address that differ in case, defaults or board. Nothing is looked up."""
    try:
        name = parsed(resource)
    except ValueError:
        return resource
    if isinstance(name, rname.ASRLInstr):
        return posixpath.normpath(name.board)
    if not isinstance(name, rname.TCPIPSocket | rname.TCPIPInstr):
        return str(name).lower()
    host = name.host_address.lower().rstrip(".").replace("localhost", "127.0.0.1")
    return f"{host}:{int(name.port) if isinstance(name, rname.TCPIPSocket) else name.lan_device_name.lower()}"


def is_local(place: str) -> bool:
    """Whether a canonical address means something else on every PC."""
    host, port_given, _ = place.partition(":")
    return "::" in place or not port_given or bool(_LOOPBACK.fullmatch(host))
