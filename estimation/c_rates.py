"""Time-weighted C-rate statistics of a battery's use, and how hard that use was."""

from typing import Any

import numpy as np

from estimation.plain import plain
from estimation.series import FloatArray

IDLE_C = 0.01
# A longer pause between samples is a gap in the log, not time spent at the last current.
GAP_S = 60
SHORTEST_RATED_S = 600
EDGES_C = np.array([IDLE_C, 0.03, 0.1, 0.2, 0.5, 1, 2, 4, 100])
# Mean discharge C-rate from which each rating starts, hardest first.
RATINGS = {"severe": 1.0, "harsh": 0.6, "moderate": 0.35, "gentle": 0.0}


def dwell_s(time_s: FloatArray) -> FloatArray:
    spans = np.diff(time_s, append=time_s[-1])
    return np.where(spans <= GAP_S, spans, 0.0)


def summarise_use(c_rate: FloatArray, seconds: FloatArray) -> dict[str, Any]:
    histogram: dict[str, Any] = {"edges_c": EDGES_C}
    result: dict[str, Any] = {"hours": seconds.sum() / 3600, "histogram": histogram}
    for name, rate in (("discharge", -c_rate), ("regen", c_rate)):
        active = (rate > IDLE_C) & (seconds > 0)
        result[f"mean_{name}_c_rate"] = np.average(rate[active], weights=seconds[active]) if active.any() else None
        result[f"peak_{name}_c_rate"] = rate[active].max() if active.any() else None
        histogram[f"{name}_share"] = np.histogram(rate, EDGES_C, weights=seconds)[0] / max(seconds.sum(), 1)
    mean = result["mean_discharge_c_rate"]
    if mean is None or seconds.sum() < SHORTEST_RATED_S:
        return plain(result | {"stress": "unknown", "stress_reasons": ["The logs hold too little driving to rate."]})
    stress = next(name for name, lowest in RATINGS.items() if mean >= lowest)
    reason = f"Its mean discharge rate was {mean:.2f}C over {result['hours']:.1f} logged hours."
    return plain(result | {"stress": stress, "stress_reasons": [reason]})
