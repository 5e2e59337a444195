"""A drive's table of current, voltage, SOC and temperature, from a CAN log. It holds only the battery's own values."""

import math
from collections import defaultdict

from grading.bms.signals import Values

_COLUMNS = {
    "current_a": "Battery current (A)",
    "pack_v": "Battery voltage (V)",
    "soc_percent": "Battery SOC (%)",
    "highest_temperature_c": "Battery temperature (°C)",
    "charged_ah": "Cumulative charged (Ah)",
    "discharged_ah": "Cumulative discharged (Ah)",
    "soh_percent": "Battery SOH (%)",
}
COLUMN_MAP = "time=1:s,current=2:A,sign=charge-positive"
_FEWEST_ROWS, _SHORTEST_S = 20, 120
# Below this the pack was standing still.
_DRIVEN_C_RATE = 0.05
# A value that is asked for seldom stands for this long.
_HELD_S = 30


class DriveRecorder:
    """Keeps the first current of each second, with the values that stood beside it."""

    def __init__(self) -> None:
        self._latest: defaultdict[str, dict[str, tuple[float, float]]] = defaultdict(dict)
        self._rows: defaultdict[str, dict[int, tuple[float | None, ...]]] = defaultdict(dict)

    def __call__(self, time_s: float, bus: str, values: Values) -> None:
        latest = self._latest[bus]
        if sensors := values.get("temperatures_c"):
            latest["highest_temperature_c"] = time_s, max(value for value in sensors if value is not None)
        for name in _COLUMNS.keys() & values.keys():
            latest[name] = time_s, values[name]
        if "current_a" in values and math.isfinite(time_s) and math.floor(time_s) not in self._rows[bus]:
            heard = (latest.get(name, (math.inf, None)) for name in _COLUMNS)
            recent = (value if abs(time_s - at_s) <= _HELD_S else None for at_s, value in heard)
            self._rows[bus][math.floor(time_s)] = (time_s, *recent)

    def table(self, rated_ah: float, bus: str | None = None) -> bytes | None:
        """CSV of the named bus or the busiest, or None if the log holds no drive."""
        by_second = self._rows[bus] if bus is not None else max(self._rows.values(), key=len, default={})
        rows = [by_second[second] for second in sorted(by_second)]
        if len(rows) < _FEWEST_ROWS or max(by_second) - min(by_second) < _SHORTEST_S:
            return None
        if max(abs(row[1] or 0) for row in rows) < _DRIVEN_C_RATE * rated_ah:
            return None
        # Some loggers count backwards from an epoch, which is no date.
        start_s = min(min(by_second), 0)
        labels = ("Time (s)", *_COLUMNS.values())
        used = [column for column in range(1, len(labels)) if any(row[column] is not None for row in rows)]
        lines = [",".join(labels[column] for column in (0, *used))]
        for row in rows:
            cells = ("" if row[column] is None else f"{row[column]:.10g}" for column in used)
            lines.append(",".join((f"{(row[0] or 0) - start_s:.3f}", *cells)))
        return "\n".join(lines).encode() + b"\n"
