"""Keysight 34970A, 34972A and DAQ970A, reading type K thermocouples and cell taps."""

from collections.abc import Iterable, Sequence

from instruments.drivers.base import Logger
from instruments.drivers.link import raw_number
from instruments.runner.stops import BenchFault, LinkFault

_INVALID = 1e37


def _listed(inputs: Iterable[int]) -> str:
    return f"(@{','.join(map(str, inputs))})"


class KeysightScanner(Logger):
    """Inputs are set up once and polled with READ?, since MEAS? would undo the open-sensor check."""

    models = ("DAQ970A", "34970A", "34972A")
    highest_v = 300
    _scanning: tuple[int, ...] = ()

    def configure(self, temperature_input: int, tap_inputs: Sequence[int]) -> None:
        sensor, self._scanning = _listed([temperature_input]), ()
        self.link.write("*CLS", f"CONF:TEMP TC,K,{sensor}", f"UNIT:TEMP C,{sensor}")
        self.link.write(f"SENS:TEMP:TRAN:TC:RJUN:TYPE INT,{sensor}", f"SENS:TEMP:TRAN:TC:CHEC ON,{sensor}")
        if tap_inputs:
            self.link.write(f"CONF:VOLT:DC {_listed(tap_inputs)}")
        # With its input's number on each reading, a channel can never be guarded by another's sensors.
        self.link.write("FORM:READ:CHAN ON", "FORM:READ:UNIT OFF", "FORM:READ:TIME OFF")
        self.require_no_error()

    def scan(self, temperature_input: int, tap_inputs: Sequence[int]) -> tuple[float, tuple[float, ...]]:
        inputs = tuple(sorted([temperature_input, *tap_inputs]))
        if inputs != self._scanning:
            self.link.write(f"ROUT:SCAN {_listed(inputs)}")
            self._scanning = inputs
        fields = [raw_number(field) for field in self.link.query("READ?").split(",")]
        if len(fields) != 2 * len(inputs) or tuple(fields[1::2]) != inputs:
            raise LinkFault(f"The logger's reply is garbled, or not that of the inputs {_listed(inputs)}.")
        readings = dict(zip(inputs, fields[::2], strict=True))
        for name, value in readings.items():
            if abs(value) >= _INVALID:
                sensor = "temperature sensor" if name == temperature_input else "cell tap"
                raise BenchFault(f"The {sensor} on input {name} has failed: it is open or over range.")
        return readings[temperature_input], tuple(readings[name] for name in tap_inputs)


class KeysightDaq(KeysightScanner):
    """A logger with one channel's inputs, for scripts."""

    def __init__(self, resource: str, temperature_input: int, tap_inputs: Sequence[int]) -> None:
        super().__init__(resource)
        self._inputs = temperature_input, tap_inputs
        self.configure(*self._inputs)

    def read(self) -> tuple[float, tuple[float, ...]]:
        return self.scan(*self._inputs)
