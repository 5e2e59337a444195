"""Keithley 2450, 2460 and 2461 source meters, for small cells. They have no watchdog and no trip that switches off."""

from instruments.drivers.base import Cycler, Ratings
from instruments.drivers.link import number, split_reply
from instruments.runner.precision import Precision
from instruments.runner.stops import BenchFault, LinkFault

# The clamp has fixed steps. Above 20 V these units deliver too little current to be of use.
_CLAMPS_V = (5, 10, 20)
# The current of a 2460 or 2461 on each voltage range.
_RANGE_A = {7: 7.0, 10: 5.25, 20: 4.2}
# The range must also hold the overvoltage margin above the battery's window.
_RANGE_HEADROOM = 1.05
_LEAST_LIMIT_A = 1e-5


class KeithleySmu(Cycler):
    """Sources a voltage with a current limit, in both directions.

    No *RST is sent, because it may restore the normal output-off state, which drains the battery.
    """

    models = ("2450", "2460", "2461")
    # After a host crash the voltage level is the only guard, so it never leaves the cell's window.
    floor_margin_v = 0.0
    reads_while_off = False
    isolates = True
    _clamp_v = _CLAMPS_V[-1]
    _range_v: float = _CLAMPS_V[-1]
    _mode = "off"

    def _connect(self) -> None:
        super()._connect()
        if (language := self.link.query("*LANG?")) != "SCPI":
            self.close()
            raise BenchFault(f"The source meter speaks {language[:20]}. Set its command set to SCPI and restart it.")

    def ratings(self) -> Ratings:
        return Ratings(19, 1.05, 20) if "2450" in self.model else Ratings(19, 7, 100)

    def highest_a_at(self, voltage_v: float) -> float:
        fitting = (amperes for range_v, amperes in _RANGE_A.items() if range_v >= _RANGE_HEADROOM * voltage_v)
        return min(self.ratings().current_a, next(fitting, min(_RANGE_A.values())))

    def readout(self) -> Precision:
        """Replies have seven digits. The errors are assumed."""
        return Precision(1e-5, 1e-6, 0.005, 0.001 * self.ratings().current_a)

    def arm(self, highest_v: float, highest_a: float, lowest_v: float = 0.0) -> None:
        self.switch_off()
        self.take_errors()
        self._clamp_v = next((volts for volts in _CLAMPS_V if volts > highest_v), _CLAMPS_V[-1])
        self._range_v = min(highest_v, self._clamp_v)
        self.rest()
        self.require_no_error()

    def _select(self, source: str, sense: str) -> None:
        self.switch_off()
        self.set("SOUR:FUNC", source)
        self.set("SENS:FUNC", f'"{sense}"')
        self.set(f"SENS:{sense}:RSEN", "ON")
        self.set(f"SOUR:{source}:READ:BACK", "ON")
        self.set("SOUR:VOLT:PROT", f"PROT{self._clamp_v}")

    def _set_ranges(self) -> None:
        """The source's range also reads the battery, which stands above the level of a discharge."""
        self.link.write(f"SOUR:VOLT:RANG {self._range_v:.4f}")
        # The unit takes the smallest range that fits.
        if (range_v := self.ask("SOUR:VOLT:RANG?")) < 0.999 * self._range_v:
            raise LinkFault(f"The source meter refused a range of {self._range_v:g} V: it reads back {range_v:g}.")
        self.set("SENS:CURR:RANG:AUTO", "ON")

    def drive(self, current_a: float, limit_v: float) -> None:
        if not current_a:
            self.rest()
            return
        mode = "charge" if current_a > 0 else "discharge"
        # The one current limit serves both directions, so the output is off while they change.
        if mode != self._mode:
            self._select("VOLT", "CURR")
            self._set_ranges()
        self.set("SOUR:VOLT", limit_v)
        self.set("SOUR:VOLT:ILIM", abs(current_a))
        self.set("OUTP", "ON")
        self._mode = mode

    def rest(self) -> None:
        """With the relay open the battery cannot be read, so a rest sources 0 A, its limit above the battery."""
        if self._mode != "rest":
            self._select("CURR", "VOLT")
            self.set("SOUR:CURR", 0)
            self.set("SOUR:CURR:VLIM", self._clamp_v)
            self.set("OUTP", "ON")
            self._mode = "rest"

    def switch_off(self) -> None:
        """The normal off state is a 0 V source, which drains the battery. High impedance opens a relay."""
        self._mode = "off"
        self.link.write("OUTP:VOLT:SMOD HIMP", "OUTP:CURR:SMOD HIMP")
        self.set("OUTP", "OFF")
        for source in ("VOLT", "CURR"):
            self.set(f"OUTP:{source}:SMOD", "HIMP")

    def stuck_current_a(self, channel_a: float) -> float:
        """The current is cut while the relay is still closed. An output that is off is never switched on for this."""
        if self._mode == "off":
            return 0.0
        if self._mode != "rest":
            self.set("SOUR:VOLT:ILIM", _LEAST_LIMIT_A)
        return self._lasting_current_a(channel_a)

    def require_no_current(self, channel_a: float) -> None:
        """With its relay open it takes no reading, so the state that `switch_off` read back stands."""

    def measure(self) -> tuple[float, float]:
        if self._mode == "off":
            raise BenchFault("The source meter takes no reading while its output is off.")
        if not self.ask("OUTP?"):
            raise BenchFault("The source meter's output went off by itself.")
        reply = self.link.query('READ? "defbuffer1", SOUR, READ')
        sourced, sensed = map(number, split_reply(reply, 2, "source meter"))
        return (sensed, sourced) if self._mode == "rest" else (sourced, sensed)
