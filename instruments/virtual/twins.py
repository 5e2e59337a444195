"""What a PSB, a BT3562A and a DAQ970A answer, for the commands that the drivers use."""

import time

from instruments.virtual.battery import SimulatedBattery

_LONGEST_STEP_S = 5.0
RATED_V, RATED_A, RATED_W = 80.0, 340.0, 10_000.0
_RATINGS = {"VOLT": (RATED_V, "V"), "CURR": (RATED_A, "A"), "POW": (RATED_W, "W")}


class PsbTwin:
    """Its clock moves only on `SIM:WAIT <seconds>`, so a test runs as fast as the host allows and repeats exactly."""

    def __init__(self, battery: SimulatedBattery) -> None:
        self.battery = battery
        self._remote, self._heard_at = False, time.monotonic()
        self._levels = dict.fromkeys(
            ["VOLT", "CURR", "POW", "SINK:CURR", "SINK:POW", "VOLT:PROT", "CURR:PROT", "SINK:CURR:PROT"], 0.0
        )
        self.words = {
            "OUTP": "OFF",
            "SYST:COMM:MON:ACT": "OFF",
            "SYST:COMM:MON:TIM": "5",
            "POW:STAG:AFT:REM": "OFF",
            "SYST:ALAR:ACT:OTEM": "AUTO",
        }

    def terminals(self) -> tuple[float, float]:
        source_v, current_a = self.battery.source_v, 0.0
        if self.words["OUTP"] == "ON":
            wanted_a = (self._levels["VOLT"] - source_v) / self.battery.r0_ohm
            current_a = min(max(wanted_a, -self._levels["SINK:CURR"]), self._levels["CURR"])
        return source_v + current_a * self.battery.r0_ohm, current_a

    def answer(self, line: str) -> str | None:
        silent_s, self._heard_at = time.monotonic() - self._heard_at, time.monotonic()
        if self.words["SYST:COMM:MON:ACT"] == "ON" and silent_s > float(self.words["SYST:COMM:MON:TIM"]):
            self._remote, self.words["OUTP"] = False, "OFF"
        replies = [self._query(part[:-1]) if part.endswith("?") else self._command(part) for part in line.split(";")]
        return ";".join(filter(None, replies)) or None

    def _query(self, name: str) -> str | None:
        if name == "MEAS:ARR":
            voltage_v, current_a = self.terminals()
            return f"{voltage_v:.3f}V, {current_a:.2f}A, {voltage_v * current_a:.0f}W"
        if name in self._levels:
            return f"{self._levels[name]:.3f}{self._rating(name)[1]}"
        return {
            "*IDN": "EA Elektro-Automatik GmbH&Co.KG, PSB 10080-340, VIRTUAL, V3.06",
            "SYST:NOM:POW": f"{RATED_W:.0f}W",
            "STAT:QUES:COND": str(1024 * self._remote + 2048 * (self.words["OUTP"] == "ON")),
            **self.words,
        }.get(name)

    @staticmethod
    def _rating(name: str) -> tuple[float, str]:
        return _RATINGS[name.removeprefix("SINK:").removesuffix(":PROT")]

    def _command(self, text: str) -> str | None:
        name, _, value = text.partition(" ")
        if name == "SIM:WAIT":
            steps = int(float(value) / _LONGEST_STEP_S) + 1
            for _step in range(steps):
                self.battery.carry(self.terminals()[1], float(value) / steps)
        elif name == "SYST:LOCK":
            self._remote = value == "ON"
        elif self._remote and name in self.words:
            self.words[name] = value
        elif self._remote and name in self._levels and 0 <= float(value) <= 1.02 * self._rating(name)[0]:
            self._levels[name] = float(value)
        return None


class HiokiTwin:
    def __init__(self, cycler: PsbTwin) -> None:
        self._cycler, self._continuous = cycler, True

    def answer(self, line: str) -> str | None:
        if line == ":INIT:CONT OFF":
            self._continuous = False
        if line == ":READ?" and not self._continuous:
            return f"{1000 * self._cycler.battery.acir_ohm:8.4f}E-3,{self._cycler.terminals()[0]:8.4f}E+0"
        return {"*IDN?": "HIOKI,BT3562A,0,V1.00", "*ESR?": "0"}.get(line)


class DaqTwin:
    """The first input of the scan is the thermocouple; the others are the taps."""

    def __init__(self, cycler: PsbTwin) -> None:
        self._cycler, self._taps = cycler, 0

    def answer(self, line: str) -> str | None:
        battery = self._cycler.battery
        if line.startswith("ROUT:SCAN"):
            self._taps = line.count(",")
        if line == "READ?":
            cells_v = [self._cycler.terminals()[0] / battery.spec.series] * self._taps
            return ",".join(f"{value:+.8E}" for value in (battery.temperature_c, *cells_v))
        return {"*IDN?": "Keysight Technologies,DAQ970A,VIRTUAL,A.03", "SYST:ERR?": '+0,"No error"'}.get(line)
