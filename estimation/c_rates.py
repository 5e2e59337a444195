"""Time-weighted C-rate statistics of a battery's use, and how hard that use was.

    mean C-rate = Σ |C| Δt / Σ Δt,    for discharge, regeneration and charging apart, without rests and gaps

After Yang, Kim and Kim (see `estimation.history`), who compare routes by these means and a histogram on a log scale.
Departures: charging at a plug is told from regeneration, and the stress rating is this project's own.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from estimation.rest_currents import AUXILIARY_C_RATE, IDLE_C_RATE
from estimation.series import FloatArray
from estimation.usage_wording import StressReason

# A longer pause between samples is a gap in the log, not time spent at the last current.
GAP_S = 60
SHORTEST_RATED_S = 600
SHORTEST_DRIVING_S = 240
EDGES_C_RATE = np.array([IDLE_C_RATE, 0.03, 0.1, 0.2, 0.5, 1, 2, 4, 100])
# Mean discharge C-rate from which each rating starts, hardest first.
RATINGS = {"severe": 1.0, "harsh": 0.6, "moderate": 0.35, "gentle": 0.0}
FLOWS = ("discharge", "regen", "charge")


def dwell_s(time_s: FloatArray, gap_s: float = GAP_S) -> FloatArray:
    """The time from each sample to the next. It is zero before a gap and at the end."""
    spans = np.diff(time_s, append=time_s[-1])
    return np.where(spans <= gap_s, spans, 0.0)


def tally_rates(
    c_rate: FloatArray, seconds: FloatArray, plugged: np.ndarray, starts: np.ndarray
) -> dict[str, FloatArray]:
    """Sums and peaks for each stretch of rows that begins at one of `starts`."""
    size = np.abs(c_rate)
    active = (size > IDLE_C_RATE) & (seconds > 0)
    flow = (c_rate > 0) * (1 + plugged.astype(np.int8))
    bins = len(EDGES_C_RATE) - 1
    flat_bin = np.repeat(np.arange(len(starts)) * len(FLOWS) * bins, np.diff(starts, append=len(size))) + flow * bins
    flat_bin += sum((size >= edge).view(np.int8) for edge in EDGES_C_RATE[1:-1])
    histogram = np.bincount(flat_bin, seconds * active, len(starts) * len(FLOWS) * bins).reshape(-1, len(FLOWS), bins)
    tally = {
        "logged_s": np.add.reduceat(seconds, starts),
        "driving_s": np.add.reduceat(seconds * ((size > AUXILIARY_C_RATE) & ~plugged), starts),
    }
    for index, name in enumerate(FLOWS):
        rate = size * (active & (flow == index))
        tally[f"{name}_s"] = histogram[:, index]
        tally[f"{name}_c_s"] = np.add.reduceat(rate * seconds, starts)
        tally[f"peak_{name}"] = np.maximum.reduceat(rate, starts)
    return tally


def rate_statistics(tally: Mapping[str, Any]) -> dict[str, Any]:
    histogram: dict[str, Any] = {"edges_c": EDGES_C_RATE}
    result = {"hours": tally["logged_s"] / 3600, "driving_hours": tally["driving_s"] / 3600, "histogram": histogram}
    for name in FLOWS:
        seconds = tally[f"{name}_s"].sum()
        result[f"mean_{name}_c_rate"] = tally[f"{name}_c_s"] / seconds if seconds else None
        result[f"peak_{name}_c_rate"] = tally[f"peak_{name}"] if seconds else None
        histogram[f"{name}_share"] = tally[f"{name}_s"] / max(tally["logged_s"], 1)
    return result


def rate_stress(statistics: Mapping[str, Any], aggravations: Sequence[str] = ()) -> dict[str, Any]:
    """The rating by mean discharge rate, made one step harder by each of the `aggravations`."""
    mean, hours = statistics["mean_discharge_c_rate"], statistics["hours"]
    if mean is None or hours * 3600 < SHORTEST_RATED_S or statistics["driving_hours"] * 3600 < SHORTEST_DRIVING_S:
        return {"stress": "unknown", "stress_reasons": [StressReason.TOO_LITTLE_DRIVING(), *aggravations]}
    step = next(step for step, lowest in enumerate(RATINGS.values()) if round(mean, 6) >= lowest)
    reason = StressReason.MEAN_RATE(c_rate=mean, hours=hours)
    return {"stress": list(RATINGS)[max(step - len(aggravations), 0)], "stress_reasons": [reason, *aggravations]}
