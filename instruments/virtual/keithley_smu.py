"""A Keithley 2460. It has no watchdog, and its normal off state drains the battery."""

from dataclasses import replace

from instruments.drivers.base import Ratings
from instruments.virtual.cycler import CyclerTwin
from instruments.virtual.flaws import COMMON
from instruments.virtual.scpi import CONFLICT, SWITCH, Refused, number_within

RATED_V, RATED_A, RATED_W = 19.0, 7.0, 100.0
_OFF_STATES = ("NORM", "HIMP", "ZERO", "GUAR")
_OFF_STATE_LIMIT_A = 0.1
# The highest current limit on each voltage range.
_RANGE_A = {2: 7.35, 5: 7.35, 7: 7.35, 10: 5.25, 20: 4.2, 100: 1.05}


class KeithleyTwin(CyclerTwin):
    rated = Ratings(RATED_V, RATED_A, RATED_W)
    typical_flaws = replace(
        COMMON, voltage_offset_v=3e-4, voltage_noise_v=2e-5, current_gain=1.0002, current_noise_a=2e-5, ramp_s=0.001
    )
    one_client = True
    error_format = '{code},"{text};'
    level_format = ".6E"
    choices = {
        "*LANG": ("SCPI", "TSP", "SCPI2400"),
        "OUTP": SWITCH,
        "OUTP:VOLT:SMOD": _OFF_STATES,
        "OUTP:CURR:SMOD": _OFF_STATES,
        "SOUR:FUNC": ("VOLT", "CURR"),
        "SENS:FUNC": ('"CURR"', '"VOLT"'),
        "SOUR:VOLT:PROT": ("NONE", "PROT2", "PROT5", "PROT10", "PROT20", "PROT40"),
        "SENS:CURR:RANG:AUTO": ("ON", "OFF"),
        **dict.fromkeys(["SENS:CURR:RSEN", "SENS:VOLT:RSEN", "SOUR:VOLT:READ:BACK", "SOUR:CURR:READ:BACK"], SWITCH),
    }

    def _power_on(self) -> None:
        self.identity = f"KEITHLEY INSTRUMENTS,MODEL 2460,{self.serial},1.7.7b"
        self._add_level("SOUR:VOLT", -105, 105)
        self._add_level("SOUR:VOLT:RANG", 0, 105, 2)
        self._add_level("SOUR:VOLT:ILIM", 1e-6, 7.35, 105e-6)
        self._add_level("SOUR:CURR", -7.35, 7.35)
        self._add_level("SOUR:CURR:VLIM", 0.2, 105, 7.35)
        # As a bench leaves it. *RST brings back the draining state.
        self.words.update({"OUTP:VOLT:SMOD": "HIMP", "OUTP:CURR:SMOD": "HIMP"})

    def _regulated_a(self) -> float:
        clamp_v = float(self.words["SOUR:VOLT:PROT"].removeprefix("PROT").replace("NONE", "inf"))
        if self.words["SOUR:FUNC"] == "VOLT":
            limit_a = self.levels["SOUR:VOLT:ILIM"]
            return min(max(self.battery.current_at(min(self.levels["SOUR:VOLT"], clamp_v)), -limit_a), limit_a)
        # A limit below the battery's voltage pulls it down with all the current that the unit has.
        at_limit_a = self.battery.current_at(min(self.levels["SOUR:CURR:VLIM"], clamp_v))
        return max(min(self.levels["SOUR:CURR"], at_limit_a), -RATED_A)

    def _off_a(self) -> float:
        return 0.0 if self.words[f"OUTP:{self.words['SOUR:FUNC']}:SMOD"] == "HIMP" else -_OFF_STATE_LIMIT_A

    def _next_error(self) -> str:
        severity = int(bool(self.errors))
        return f'{super()._next_error()}{severity};0 0"'

    def _query(self, name: str) -> str:
        if name == "SENS:FUNC":
            return f'{self.words[name][:-1]}:DC"'
        if name != "READ":
            return super()._query(name)
        if not self.live:
            raise Refused(CONFLICT)
        values = dict(zip(("VOLT", "CURR"), self.reading(), strict=True))
        source = self.words["SOUR:FUNC"]
        sourced = values[source] if self.words[f"SOUR:{source}:READ:BACK"] == "ON" else self.levels[f"SOUR:{source}"]
        return f"{sourced:.6E},{values[self.words['SENS:FUNC'][1:-1]]:.6E}"

    def _do(self, name: str, value: str) -> None:
        if name == "*RST":
            self.words = {setting: words[0] for setting, words in self.choices.items()}
            return
        if name == "SOUR:VOLT:RANG":
            wanted_v = number_within(value, 0, max(_RANGE_A))
            value = str(next(range_v for range_v in _RANGE_A if range_v >= wanted_v))
        elif name == "SOUR:VOLT:ILIM":
            number_within(value, 0, _RANGE_A[round(self.levels["SOUR:VOLT:RANG"])])
        super()._do(name, value)
        if name.endswith(":RSEN"):
            self.words["OUTP"] = "OFF"
