"""A pack's own BMS in the place of a logger. Input n is cell n, and the temperature is that of its hottest sensor."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import ClassVar

from estimation.errors import InputError
from grading.bms.makes import installed_makes
from grading.bms.reading import Reading
from instruments.bms.session import BmsSession, Poll
from instruments.bms.wording import BmsProblem
from instruments.drivers.base import Logger
from instruments.runner.stops import BenchFault, LinkFault

# What a channel's inputs are set to. The battery's type says how many of the cells are used.
TEMPERATURE_INPUT, CELL_INPUTS = 255, range(1, 255)
# The oldest that any value of a scan may be.
FRESH_FOR_S = 3.0
_TEMPERATURES = {"temperatures_c", "highest_temperature_c", "lowest_temperature_c"}


@contextmanager
def _as_link_fault() -> Iterator[None]:
    try:
        yield
    except InputError as fault:
        raise LinkFault(str(fault)) from fault


def _sensors(reading: Reading) -> list[float]:
    """The temperatures that were read. Empty if the BMS gave only its lowest, which cannot show overheating."""
    if reading.lowest_temperature_c is not None and reading.highest_temperature_c is None:
        return []
    return [degrees for degrees in reading.temperatures_c or () if degrees is not None]


class PackBms(Logger):
    pack: ClassVar[str]
    models = ()
    # No tap is wired to a cell, so any pack's voltage is allowed.
    highest_v = 1500
    temperature_step_c = 1.0
    cell_lag_s = FRESH_FOR_S

    def _connect(self) -> None:
        with _as_link_fault():
            self._session = BmsSession(self.pack, str(self._resource))
        self._for_cells: list[bytes] = []
        self._for_temperatures: list[bytes] = []
        self._most_sensors = 0
        self.identity = f"Pack's own,{self._session.make.label} BMS,{'VIRTUAL' if self._session.virtual else 0},0"

    def close(self) -> None:
        self._session.close()

    def read_all(self) -> Poll:
        with _as_link_fault():
            return self._session.read_all()

    def require_taps(self, tap_inputs: Sequence[int], voltage_v: float) -> None:
        if tap_inputs and not self._session.make.cell_step_v:
            raise BenchFault(BmsProblem.NO_SINGLE_CELLS(make=self._session.make.label))

    def configure(self, temperature_input: int, tap_inputs: Sequence[int]) -> None:
        """Learn which requests this pack answers. Current may be flowing, so a silent one is soon given up."""
        with _as_link_fault():
            answers = self._session.read_all(patient=False).answers
        self._for_cells = [request for request, values in answers.items() if values.get("cells_v")]
        self._for_temperatures = [request for request, values in answers.items() if values.keys() & _TEMPERATURES]

    def _read_with_every_sensor(self, requests: Sequence[bytes]) -> Reading:
        """A lost sensor is no LinkFault, since a new connection would not know that it was ever there."""
        for _ in range(2):
            with _as_link_fault():
                reading = self._session.read(requests, FRESH_FOR_S).reading()
            if not (count := len(_sensors(reading))):
                raise LinkFault(BmsProblem.NO_TEMPERATURE())
            if count >= self._most_sensors:
                self._most_sensors = count
                return reading
        raise BenchFault(BmsProblem.SENSOR_LOST())

    def scan(self, temperature_input: int, tap_inputs: Sequence[int]) -> tuple[float, tuple[float, ...]]:
        requests = dict.fromkeys([*self._for_temperatures, *(self._for_cells if tap_inputs else ())])
        reading = self._read_with_every_sensor(list(requests))
        sensors = _sensors(reading)
        self.coldest_c = min(sensors)
        if not tap_inputs:
            return max(sensors), ()
        cells_v = reading.cells_v or ()
        if None in cells_v:
            raise LinkFault(BmsProblem.CELL_UNREAD(cell=cells_v.index(None) + 1))
        if len(cells_v) != len(tap_inputs):
            raise LinkFault(BmsProblem.CELL_COUNT(read=len(cells_v), series=len(tap_inputs)))
        # A BMS rounds down, so the middle of its step is the unbiased value.
        return max(sensors), tuple(volts + self.cell_step_v / 2 for volts in filter(None, cells_v))


def bms_drivers() -> dict[str, type[PackBms]]:
    """One for each make, plug-ins included."""
    return {
        f"bms-{pack}": type("PackBms", (PackBms,), {"pack": pack, "cell_step_v": make.cell_step_v or 0.0})
        for pack, make in installed_makes().items()
    }
