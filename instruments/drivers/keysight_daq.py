"""Keysight 34970A, 34972A and DAQ970A, reading type K thermocouples and cell taps."""

from collections.abc import Sequence

from grading.ranges import consecutive_runs
from instruments.drivers.base import Logger
from instruments.drivers.link import raw_number
from instruments.drivers.wording import DriverRefusal
from instruments.runner.stops import BenchFault, LinkFault

_INVALID = 1e37
# The two-wire multiplexers. The 34908A and DAQM908A have one low for all inputs, which would short a string's cells.
_TAP_CARDS_V = {"34901A": 300, "34902A": 300, "DAQM900A": 120, "DAQM901A": 300, "DAQM902A": 300}
# Without flow control a 34970A loses what lies unread beyond 128 characters.
_MOST_UNREAD = 100
_INPUTS_AT_ONCE = 16


def _listed(inputs: Sequence[int]) -> str:
    """A long list is written with ranges, so that it fits the unit's buffer."""
    if len(inputs) <= _INPUTS_AT_ONCE:
        return f"(@{','.join(map(str, inputs))})"
    spans = (f"{run[0]}:{run[-1]}" if len(run) > 2 else ",".join(map(str, run)) for run in consecutive_runs(inputs))
    return f"(@{','.join(spans)})"


class KeysightScanner(Logger):
    """Inputs are set up once and polled with READ?, since MEAS? would undo the open-sensor check."""

    models = ("DAQ970A", "34970A", "34972A")
    highest_v = 300
    _scanning: tuple[int, ...] = ()
    _voltage_inputs: frozenset[int] = frozenset()

    def require_taps(self, tap_inputs: Sequence[int], voltage_v: float) -> None:
        for slot in sorted({name // 100 * 100 for name in tap_inputs}):
            fields = self.link.query(f"SYST:CTYP? {slot}").split(",")
            if len(fields) < 2:
                raise LinkFault("The logger's reply is garbled.")
            card = fields[1].strip().upper()[:20]
            if card == "0":
                raise BenchFault(DriverRefusal.EMPTY_SLOT(slot=slot))
            if card not in _TAP_CARDS_V:
                raise BenchFault(DriverRefusal.UNFIT_CARD(slot=slot, card=card, cards=", ".join(_TAP_CARDS_V)))
            if voltage_v > (card_v := _TAP_CARDS_V[card]):
                raise BenchFault(DriverRefusal.TAPS_VOLTAGE(needed_v=voltage_v, card=card, highest_v=card_v))

    def _send_settings(self, commands: Sequence[str]) -> None:
        """Reads the error queue between them, which waits for the unit to empty its input buffer."""
        unread = 0
        for command in commands:
            if unread and unread + len(command) + 1 > _MOST_UNREAD:
                self.require_no_error()
                unread = 0
            self.link.write(command)
            unread += len(command) + 1
        self.require_no_error()

    def configure(self, temperature_input: int, tap_inputs: Sequence[int]) -> None:
        sensor = _listed([temperature_input])
        self._voltage_inputs -= {temperature_input}
        commands = ["*CLS", f"CONF:TEMP TC,K,{sensor}", f"UNIT:TEMP C,{sensor}"]
        commands += [f"SENS:TEMP:TRAN:TC:RJUN:TYPE INT,{sensor}", f"SENS:TEMP:TRAN:TC:CHEC ON,{sensor}"]
        self._configure(commands, tap_inputs)

    def _configure(self, commands: list[str], voltage_inputs: Sequence[int]) -> None:
        self._scanning = ()  # CONF replaces the scan list.
        for first in range(0, len(voltage_inputs), _INPUTS_AT_ONCE):
            commands.append(f"CONF:VOLT:DC {_listed(voltage_inputs[first : first + _INPUTS_AT_ONCE])}")
        # With its input's number on each reading, a channel can never be guarded by another's sensors.
        self._send_settings([*commands, "FORM:READ:CHAN ON", "FORM:READ:UNIT OFF", "FORM:READ:TIME OFF"])
        self._voltage_inputs |= set(voltage_inputs)

    def _read(self, wanted: Sequence[int]) -> dict[int, float]:
        inputs = tuple(sorted(set(wanted)))
        if inputs != self._scanning:
            self.link.write(f"ROUT:SCAN {_listed(inputs)}")
            self._scanning = inputs
        fields = [raw_number(field) for field in self.link.query("READ?").split(",")]
        if len(fields) != 2 * len(inputs) or tuple(fields[1::2]) != inputs:
            raise LinkFault(f"The logger's reply is garbled, or not that of the inputs {_listed(inputs)}.")
        return dict(zip(inputs, fields[::2], strict=True))

    def voltages(self, inputs: Sequence[int]) -> tuple[float, ...]:
        if not self._voltage_inputs.issuperset(inputs):
            self._configure(["*CLS"], inputs)
        readings = self._read(inputs)
        if failed := [name for name, value in readings.items() if abs(value) >= _INVALID]:
            raise BenchFault(f"The logger's input {failed[0]} is over range.")
        return tuple(readings[name] for name in inputs)

    def scan(self, temperature_input: int, tap_inputs: Sequence[int]) -> tuple[float, tuple[float, ...]]:
        readings = self._read([temperature_input, *tap_inputs])
        for name, value in readings.items():
            if abs(value) >= _INVALID:
                sensor = "temperature sensor" if name == temperature_input else "cell tap"
                raise BenchFault(f"The {sensor} on input {name} has failed: it is open or over range.")
        return readings[temperature_input], tuple(readings[name] for name in tap_inputs)
