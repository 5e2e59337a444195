"""An EA PSB 10080-340."""

import math
from dataclasses import replace

from instruments.drivers.base import Ratings
from instruments.virtual.cycler import CyclerTwin
from instruments.virtual.flaws import COMMON
from instruments.virtual.scpi import CONFLICT, SWITCH, TOO_MUCH, UNKNOWN, Refused

RATED_V, RATED_A, RATED_W = 80.0, 340.0, 10_000.0
# Rating, unit and decimals shown.
_QUANTITIES = {"VOLT": (RATED_V, "V", 2), "CURR": (RATED_A, "A", 1), "POW": (RATED_W, "W", 0)}
_OVP, _OCP, _OPP, _UVD, _UCD = 1, 2, 4, 32, 128
_EVENTS = ("CONF:UVD", "CONF:OVD", *(f"{side}CONF:{name}" for side in ("", "SINK:") for name in ("UCD", "OCD", "OPD")))
_LEFT_POWER_W, _LEFT_UNDERCURRENT_A, _LEFT_RESISTANCE_OHM = 100.0, 1.0, 0.05
_WATCHDOG_TIME = "SYST:COMM:MON:TIM"


def _quantity(name: str) -> str:
    return next((quantity for quantity in _QUANTITIES if quantity in name), "VOLT")


class PsbTwin(CyclerTwin):
    rated = Ratings(RATED_V, RATED_A, RATED_W)
    typical_flaws = replace(
        COMMON,
        voltage_offset_v=0.003,
        voltage_noise_v=0.002,
        current_gain=1.001,
        current_offset_a=0.01,
        current_noise_a=0.01,
    )
    idle_limit_s = 5.0
    error_format = '{code},"{text}"'
    error_queue_length = 5
    spellings = {}
    choices = {
        "OUTP": SWITCH,
        "SYST:COMM:MON:ACT": SWITCH,
        "POW:STAG:AFT:REM": ("OFF", "AUTO"),
        "SYST:ALAR:ACT:OTEM": ("AUTO", "OFF"),
        "SYST:ALAR:ACT:PFA": ("OFF", "AUTO"),
        "SYST:CONF:MODE": ("UIP", "UIR"),
        **{f"SYST:{event}:ACT": ("NONE", "SIGNAL", "WARNING", "ALARM") for event in _EVENTS},
    }

    def _power_on(self) -> None:
        self.identity = f"EA Elektro-Automatik GmbH&Co.KG, PSB 10080-340, {self.serial}, V3.06 24.05.2023 V3.03 V1.0.0"
        self._remote = self._expired = False
        for name in ("VOLT", "CURR", "POW", "SINK:CURR", "SINK:POW"):
            rating = _QUANTITIES[_quantity(name)][0]
            self._add_level(name, 0, 1.02 * rating)
            self._add_level(f"{name}:PROT", 0, 1.1 * rating, 1.1 * rating)
        self._add_level("SYST:CONF:UVD", 0, 1.02 * RATED_V)
        self._add_level(_WATCHDOG_TIME, 1, 36_000, 5)

    def _set_leftover_trips(self) -> None:
        self.levels.update({"POW:PROT": _LEFT_POWER_W, "SINK:POW:PROT": _LEFT_POWER_W})
        self.words.update({"SYST:SINK:CONF:UCD:ACT": "ALARM", "SYST:CONF:MODE": "UIR"})

    def _shown(self, quantity: str, value: float) -> str:
        _, unit, decimals = _QUANTITIES[quantity]
        decimals += not self.flaws.coarse and quantity != "POW"
        return f"{value:.{decimals}f}{unit}"

    def _current_at(self, voltage_v: float) -> float:
        added_ohm = _LEFT_RESISTANCE_OHM * (self.words["SYST:CONF:MODE"] == "UIR")
        return self.battery.current_at(voltage_v) / (1 + added_ohm / self.battery.r0_ohm)

    def _regulated_a(self) -> float:
        levels, source_v = self.levels, max(self.battery.source_v, 0.1)
        most_in_a = min(levels["CURR"], levels["POW"] / source_v)
        most_out_a = min(levels["SINK:CURR"], levels["SINK:POW"] / source_v)
        return min(max(self._current_at(levels["VOLT"]), -most_out_a), most_in_a)

    def _trip(self, voltage_v: float, current_a: float) -> None:
        side = "SINK:" if current_a < 0 else ""
        undervoltage = self.words["SYST:CONF:UVD:ACT"] == "ALARM" and voltage_v < self.levels["SYST:CONF:UVD"]
        undercurrent = self.words["SYST:SINK:CONF:UCD:ACT"] == "ALARM" and -_LEFT_UNDERCURRENT_A < current_a < 0
        self.alarms |= (
            _OVP * (voltage_v > self.levels["VOLT:PROT"])
            | _OCP * (abs(current_a) > self.levels[f"{side}CURR:PROT"])
            | _OPP * (abs(current_a * voltage_v) > self.levels[f"{side}POW:PROT"])
            | _UVD * (undervoltage and self._conducts())
            | _UCD * undercurrent
        )
        if self.alarms:
            self.words["OUTP"] = "OFF"

    def _watchdog_s(self) -> float:
        return self.levels[_WATCHDOG_TIME] if self.words["SYST:COMM:MON:ACT"] == "ON" else math.inf

    def _expire(self) -> None:
        self._remote, self._expired = False, True
        if self.words["POW:STAG:AFT:REM"] == "OFF":
            self.words["OUTP"] = "OFF"

    def _parts(self, line: str) -> list[str]:
        parts = super()._parts(line)
        if len(parts) > 5 or len(line) > 256:
            raise Refused(TOO_MUCH)
        return parts

    def _next_error(self) -> str:
        self.alarms = 0  # Reading the queue acknowledges them; one whose cause remains comes back.
        if self.errors[:1] == [UNKNOWN]:
            del self.errors[0]
            return '-100,"Command error"'
        return super()._next_error()

    def _show_level(self, name: str) -> str:
        level = self.levels[name]
        return f"{level:.0f}" if name == _WATCHDOG_TIME else self._shown(_quantity(name), level)

    def _operation_status(self, current_a: float) -> int:
        in_cv = math.isclose(current_a, self._current_at(self.levels["VOLT"]))
        return 128 * self._expired + self._conducts() * (256 if in_cv else 512) + 4096 * (current_a < 0)

    def _query(self, name: str) -> str:
        group, _, quantity = name.rpartition(":")
        if group == "MEAS" and quantity in (*_QUANTITIES, "ARR"):
            voltage_v, current_a = self.reading()
            values = zip(_QUANTITIES, (voltage_v, current_a, voltage_v * current_a), strict=True)
            return ", ".join(self._shown(kind, value) for kind, value in values if quantity in (kind, "ARR"))
        if group == "SYST:NOM" and quantity in _QUANTITIES:
            return self._shown(quantity, _QUANTITIES[quantity][0])
        match name:
            case "STAT:QUES:COND":
                return str(self.alarms + 1024 * self._remote + 2048 * (self.words["OUTP"] == "ON"))
            case "STAT:OPER:COND":
                return str(self._operation_status(self.terminals()[1]))
            case "SYST:LOCK:OWN":
                return "REMOTE" if self._remote else "NONE"
        return super()._query(name)

    def _do(self, name: str, value: str) -> None:
        if name == "SYST:LOCK":
            self._remote, self._expired = value in ("ON", "1"), False
        elif name == "*RST":
            self._remote, self.alarms, self.words["OUTP"] = True, 0, "OFF"
        elif not self._remote and (name in self.levels or name in self.words):
            raise Refused(CONFLICT)
        else:
            super()._do(name, value)
