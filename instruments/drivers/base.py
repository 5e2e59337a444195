"""What the bench needs of a cycler, a meter and a logger. A driver subclasses one of the three."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

from instruments.drivers.link import Link, last_digit, number, raw_number, serial_in
from instruments.drivers.wording import DriverRefusal
from instruments.runner.precision import Precision
from instruments.runner.stops import BenchFault, LinkFault, OutputStaysOn

WATCHDOG_S = 10
# How long a reading may lag the output going off.
SETTLE_S = 1.5
# What an idle cycler may read, as a share of its channel's highest current and of its own.
_IDLE_SHARE_OF_CHANNEL, _IDLE_SHARE_OF_RATING = 0.005, 0.002
_SAME_WORDS = {"1": "ON", "0": "OFF"}


class Ratings(NamedTuple):
    voltage_v: float = math.inf
    current_a: float = math.inf
    power_w: float = math.inf


def _reads_back(reply: str, value: float | str, resolution: float) -> bool:
    if isinstance(value, str):
        word = reply.upper().strip('"')
        return _SAME_WORDS.get(word, word).startswith(value.upper().strip('"'))
    rounding = min(last_digit(reply), max(1, 0.01 * abs(value))) / 2
    return abs(number(reply) - value) <= resolution + rounding + 0.001 * abs(value)


class Driver(ABC):
    """Connects and checks the identity. Every failure is a BenchFault; a LinkFault is tried again."""

    role: ClassVar[str]
    # One of these must stand in the model field of *IDN?.
    models: ClassVar[tuple[str, ...]]
    termination: ClassVar[str] = "\n"
    pause_s: ClassVar[float] = 0.0

    def __init__(self, resource: str, serial: str = "", *, paced: bool = True) -> None:
        self._resource, self._serial, self._paced = resource, serial, paced
        self._connect()

    def _connect(self) -> None:
        self.link = Link(self._resource, self.termination, self.pause_s if self._paced else 0)
        self.identity = self.link.identify(*self.models, serial=self._serial)

    def reconnect(self) -> None:
        """A new connection to the same unit, whose settings are left as they are."""
        before = self.identity
        self.close()
        self._connect()
        if self.identity != before:
            self.close()
            self.identity, found = before, self.identity
            raise BenchFault(f"{self._resource} was {before!r} and is now {found!r}.")

    def release(self) -> None:
        """Hand the unit back to its panel. A cycler's watchdog is disarmed, so its output must be confirmed off."""
        return

    def close(self) -> None:
        self.link.close()

    @property
    def model(self) -> str:
        return self.identity.split(",")[1].strip().upper()

    @property
    def unit(self) -> str:
        """What tells it from every other instrument: its serial number or, if it reports none, where it answered."""
        serial = serial_in(self.identity)
        return f"{self.model} no. {serial}" if serial else f"{self.model} at {self.link.place}"

    @property
    def virtual(self) -> bool:
        return self.identity.split(",")[2].strip().startswith("VIRTUAL")

    def set(self, name: str, value: float | str, resolution: float = 0.0) -> None:
        """Instruments ignore a value that they do not accept, so each one is read back."""
        text = value if isinstance(value, str) else f"{value + 0.0:.6f}".rstrip("0").rstrip(".")
        self.link.write(f"{name} {text}")
        if not _reads_back(reply := self.link.query(f"{name}?"), value, resolution):
            # Setting it again does no harm, and tells a garbled reply from a refusal.
            raise LinkFault(f"The {self.role} refused {name} {text}: it reads back {reply[:60]!r}.")

    def ask(self, query: str) -> float:
        return number(self.link.query(query))

    def take_errors(self) -> list[str]:
        """Empty the SCPI error queue. Only the leading number is relied on."""
        errors: list[str] = []
        while len(errors) < 30 and raw_number((reply := self.link.query("SYST:ERR?")).partition(",")[0]):
            errors.append(reply)
        return errors

    def require_no_error(self) -> None:
        if errors := self.take_errors():
            raise BenchFault(f"The {self.role} refused its settings: {errors[0]}")


class Cycler(Driver):
    """Current is positive into the battery. Each method must be safe to call twice."""

    role = "cycler"
    # True only if the maker documents that the output goes off when the host falls silent.
    has_watchdog: ClassVar[bool] = False
    # How far below the cut-off, per cell, a discharge's floor may lie, so that the current does not taper early.
    floor_margin_v: ClassVar[float] = 0.1
    # False if switching off also disconnects the sense leads. `rest` then stays on, at 0 A.
    reads_while_off: ClassVar[bool] = True
    # True if `rest` can follow only `require_range` or `arm`, from which it takes its voltage limit.
    rest_needs_range: ClassVar[bool] = False
    # True only if switching off opens a relay, which takes the output capacitors off the battery.
    isolates: ClassVar[bool] = False
    # How long `measure` is known to take.
    sample_s: ClassVar[float] = 0.0
    # The bit of STAT:OPER:COND? that is set in constant-voltage mode, or zero if it has none.
    cv_status_mask: ClassVar[int] = 0

    def ratings(self) -> Ratings:
        return Ratings()

    def readout(self) -> Precision:
        """The resolution and error of its voltage and current. The bench fills in the logger's fields."""
        return Precision()

    def highest_a_at(self, voltage_v: float) -> float:
        """The highest current that it can deliver to a battery that reaches this voltage."""
        return self.ratings().current_a

    def regulates_voltage(self) -> bool | None:
        """Whether it reports constant-voltage mode. None if it cannot say."""
        return bool(int(self.ask("STAT:OPER:COND?")) & self.cv_status_mask) if self.cv_status_mask else None

    def require_range(self, voltage_v: float, current_a: float) -> None:
        """With the output off, refuse a test that the unit cannot deliver."""
        ratings = self.ratings()._replace(current_a=self.highest_a_at(voltage_v))
        for needed, rated, unit in zip((voltage_v, current_a, voltage_v * current_a), ratings, "VAW", strict=True):
            if needed > rated:
                raise BenchFault(f"The test needs {needed:g} {unit} and the {self.model} has {rated:g} {unit}.")

    @abstractmethod
    def arm(self, highest_v: float, highest_a: float, lowest_v: float = 0.0) -> None:
        """With no current flowing, set the trips and the watchdog and read them back."""

    @abstractmethod
    def drive(self, current_a: float, limit_v: float) -> None:
        """Switch on. `limit_v` is the ceiling of a charge or of no current, and the floor of a discharge."""

    def rest(self) -> None:
        """No current, but `measure` still reads the battery."""
        self.switch_off()

    @abstractmethod
    def switch_off(self) -> None:
        """Return only once the unit has said that its output is off."""

    @abstractmethod
    def measure(self) -> tuple[float, float]:
        """Volts and amperes. Once armed, a trip is a fault."""

    def stuck_current_a(self, channel_a: float) -> float:
        """Before `switch_off`, if no reading can follow it: what flows although none is set, or zero."""
        return 0.0

    def require_no_current(self, channel_a: float) -> None:
        """Raises if current flows after `switch_off`. A unit with a welded relay or shorted stage reports "off"."""
        if current_a := self._lasting_current_a(channel_a):
            raise OutputStaysOn(f"The cycler says that it is off, but {current_a:g} A flow.")

    def _lasting_current_a(self, channel_a: float) -> float:
        """The current that still flows after SETTLE_S, or zero as soon as it reads within an idle unit's offset."""
        idle_a, deadline = _IDLE_SHARE_OF_CHANNEL * channel_a, time.monotonic() + SETTLE_S
        if math.isfinite(rated_a := self.ratings().current_a):
            idle_a = max(idle_a, _IDLE_SHARE_OF_RATING * rated_a)
        while abs(current_a := self.measure()[1]) > idle_a:
            if time.monotonic() > deadline:
                return current_a
            time.sleep(SETTLE_S / 10)
        return 0.0

    def require_still_on(self, wanted_a: float, current_a: float) -> None:
        """Raises if the current is low because the output went off, which would otherwise pass for a CV taper."""
        if abs(current_a) < abs(wanted_a) / 2 and not self.ask("OUTP?"):
            raise BenchFault("The cycler's output went off by itself.")

    @staticmethod
    def require_no_alarm(status: float, alarms: Mapping[int, str]) -> None:
        if raised := [name for mask, name in alarms.items() if int(status) & mask]:
            raise BenchFault(f"The cycler tripped: {', '.join(raised)} (status {status:.0f}).")


class Meter(Driver):
    role = "meter"
    # The highest input voltage by model, longer names first.
    input_limits_v: ClassVar[dict[str, float]]

    @classmethod
    def highest_v_of(cls, model: str) -> float:
        """A model that is not known is taken to be the weakest."""
        known = (volts for name, volts in cls.input_limits_v.items() if name in model.upper().replace(" ", ""))
        return next(known, min(cls.input_limits_v.values()))

    @property
    def highest_v(self) -> float:
        return self.highest_v_of(self.model)

    @abstractmethod
    def read(self) -> tuple[float, float]:
        """Ohms at 1 kHz, and volts."""

    def zero_adjust(self) -> None:
        raise BenchFault(f"The {self.model} has no remote zero-adjust.")


class Logger(Driver):
    """One connection serves every channel that has inputs on it."""

    role = "logger"
    # The highest voltage at any tap.
    highest_v: ClassVar[float]
    # How finely it reads, and how much older than the cycler's reading its cell voltages may be.
    cell_step_v: ClassVar[float] = 0.0001
    temperature_step_c: ClassVar[float] = 0.1
    cell_lag_s: ClassVar[float] = 0.0
    # Of the last scan, if its temperature was the hottest of several sensors on one battery.
    coldest_c: float | None = None

    def require_taps(self, tap_inputs: Sequence[int], voltage_v: float) -> None:
        """Refuse a battery whose cells these inputs cannot take."""
        if tap_inputs and voltage_v > self.highest_v:
            raise BenchFault(DriverRefusal.TAPS_VOLTAGE(needed_v=voltage_v, card=self.model, highest_v=self.highest_v))

    @abstractmethod
    def configure(self, temperature_input: int, tap_inputs: Sequence[int]) -> None:
        """Set these inputs up and leave the others alone."""

    @abstractmethod
    def scan(self, temperature_input: int, tap_inputs: Sequence[int]) -> tuple[float, tuple[float, ...]]:
        """The temperature and the cell voltages. A failed sensor is a fault."""

    def voltages(self, inputs: Sequence[int]) -> tuple[float, ...]:
        """Inputs that belong to no channel, such as a station's interlocks. An input over range is a fault."""
        raise BenchFault(f"The driver of the {self.model} cannot read plain voltages.")
