"""A Keysight DAQ970A, with thermocouples and cell taps on any number of batteries."""

import re
from collections.abc import Sequence

from instruments.virtual.battery import AMBIENT_C
from instruments.virtual.cycler import CyclerTwin
from instruments.virtual.scpi import CONFLICT, OUT_OF_RANGE, SWITCH, Refused, Twin, number_within

_OVERLOAD = 9.9e37
_PER_INPUT = (
    "CONF:TEMP", "CONF:VOLT:DC", "UNIT:TEMP", "SENS:TEMP:TRAN:TC:RJUN:TYPE", "SENS:TEMP:TRAN:TC:CHEC", "ROUT:SCAN",
)  # fmt: skip


def _inputs(value: str) -> list[int]:
    if not (listed := re.search(r"\(@(\d{3,4}(?:[:,]\d{3,4})*)\)$", value)):
        raise Refused(OUT_OF_RANGE)
    spans = [[int(end) for end in span.split(":")] for span in listed[1].split(",")]
    return sorted({name for span in spans for name in range(span[0], span[-1] + 1)})


class DaqTwin(Twin):
    """Given a cycler, its battery's thermocouple is on input 101 and the taps follow. `wire` adds others."""

    choices = dict.fromkeys(["FORM:READ:CHAN", "FORM:READ:UNIT", "FORM:READ:TIME"], SWITCH)

    def __init__(self, cycler: CyclerTwin | None = None) -> None:
        super().__init__()
        self.identity = "Keysight Technologies,DAQ970A,VIRTUAL,A.03.01"
        # Each input's cycler, and the cell that it taps or None for the thermocouple. Delete one to break its wire.
        self.wires: dict[int, tuple[CyclerTwin, int | None]] = {}
        self._thermocouples: set[int] = set()
        self._checked: set[int] = set()
        self._scan: list[int] = []
        # Inputs that carry a plain voltage, such as an interlock's.
        self.volts: dict[int, float] = {}
        # The card in each slot, where it is not a DAQM901A.
        self.cards: dict[int, str] = {}
        if cycler:
            self.wire(cycler, 101, range(102, 102 + cycler.battery.spec.series))

    def wire(self, cycler: CyclerTwin, temperature_input: int, tap_inputs: Sequence[int]) -> None:
        self.wires[temperature_input] = (cycler, None)
        self.wires.update({name: (cycler, cell) for cell, name in enumerate(tap_inputs)})

    def _value(self, name: int) -> float:
        if name in self.volts:
            return self.volts[name]
        if name not in self.wires:
            # Without the check, a broken thermocouple reads as the room.
            return _OVERLOAD if name in self._checked else AMBIENT_C * (name in self._thermocouples)
        cycler, cell = self.wires[name]
        if (cell is None) != (name in self._thermocouples):
            return 0.0 if cell is None else _OVERLOAD
        with cycler.lock:
            cycler.catch_up()
            battery, flaws = cycler.battery, cycler.flaws
            if cell is None:
                return battery.sensor_c + cycler.rng.gauss(flaws.temperature_offset_c, flaws.temperature_noise_c)
            return battery.cell_v(cell, cycler.terminals()[1]) + cycler.rng.gauss(0, flaws.tap_noise_v)

    def wait_for_reply(self) -> None:
        """The time passes on the clock of the battery that was scanned last."""
        wires = self.wires.copy()
        if wire := next((wires[name] for name in (*self._scan, *wires) if name in wires), None):
            wire[0].wait_for_reply()

    def _query_with_argument(self, name: str, argument: str) -> str:
        if name != "SYST:CTYP":
            return super()._query_with_argument(name, argument)
        card = self.cards.get(round(number_within(argument, 100, 900)), "DAQM901A")
        return f"Keysight Technologies,{card},0,1.0"

    def _reading(self, name: int) -> str:
        unit = " C" if name in self._thermocouples else " VDC"
        extras = {"UNIT": unit, "TIME": ",000000000.000", "CHAN": f",{name}"}
        shown = "".join(text for field, text in extras.items() if self.words[f"FORM:READ:{field}"] == "ON")
        return f"{self._value(name):+.8E}{shown}"

    def _query(self, name: str) -> str:
        if name not in ("READ", "FETC"):
            return super()._query(name)
        if not self._scan:
            raise Refused(CONFLICT)
        return ",".join(map(self._reading, self._scan))

    def _do(self, name: str, value: str) -> None:
        if name not in _PER_INPUT:
            super()._do(name, value)
            return
        inputs = _inputs(value)
        if name.startswith("CONF"):
            self._checked.difference_update(inputs)
            self._thermocouples.difference_update(inputs)
            self._thermocouples.update(inputs if name == "CONF:TEMP" else ())
        if name.startswith(("CONF", "ROUT")):
            self._scan = inputs
        elif not self._thermocouples.issuperset(inputs):
            raise Refused(CONFLICT)
        elif name.endswith("CHEC"):
            self._checked = self._checked.union(inputs) if value.startswith("ON") else self._checked.difference(inputs)
