"""Keysight 34970A, 34972A and DAQ970A, reading one type K thermocouple and the cell taps."""

from collections.abc import Sequence

from instruments.drivers.link import Link, number
from instruments.runner.stops import BenchFault


class KeysightDaq:
    def __init__(self, resource: str, temperature_input: int, tap_inputs: Sequence[int]) -> None:
        self.link = Link(resource)
        self.identity = self.link.identify("DAQ970A", "34970A", "34972A")
        self._inputs = [temperature_input, *tap_inputs]
        sensor = f"(@{temperature_input})"
        self.link.write("*CLS", f"CONF:TEMP TC,K,{sensor}", f"UNIT:TEMP C,{sensor}")
        self.link.write(f"SENS:TEMP:TRAN:TC:CHEC ON,{sensor}", *(f"CONF:VOLT:DC (@{tap})" for tap in tap_inputs))
        self.link.write(f"ROUT:SCAN (@{','.join(map(str, sorted(self._inputs)))})")
        if not (error := self.link.query("SYST:ERR?")).startswith("+0,"):
            raise BenchFault(f"The logger refused its settings: {error}")

    def read(self) -> tuple[float, tuple[float, ...]]:
        """The temperature and the cell voltages. A scan answers in ascending order of input."""
        fields = self.link.query("READ?").split(",")
        if len(fields) != len(self._inputs):
            raise BenchFault(f"The logger sent {len(fields)} readings for {len(self._inputs)} inputs.")
        by_input = dict(zip(sorted(self._inputs), map(number, fields), strict=True))
        temperature_c, *cells_v = (by_input[name] for name in self._inputs)
        return temperature_c, tuple(cells_v)
