"""Finding constant-current discharges in a log, and telling full ones from partial ones."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from estimation.series import FloatArray, Series
from estimation.spec import CellSpec

REST_C_RATE = 0.005
SHORTEST_S = 120
# Per cell. With only the chemistry's typical window, a test may fairly have stopped higher.
EMPTY_WITHIN_V = {True: 0.06, False: 0.32}
FULL_WITHIN_V = {"lfp": 0.32, "lto": 0.25}
FULL_WITHIN_DEFAULT_V = 0.12
# Allowance for the load, per C, when no sample shows the voltage before it.
LOAD_DROP_V_PER_C = 0.15


@dataclass(frozen=True, eq=False)
class Discharge:
    samples: Series
    drawn_ah: FloatArray
    current_a: float
    # The last sample before the load, if the battery was resting.
    rest_v: float | None
    # Of the lowest cell.
    end_v: float
    set_aside_because: str | None

    @property
    def capacity_ah(self) -> float:
        return float(self.drawn_ah[-1])

    def voltage_at(self, drawn_ah: FloatArray) -> FloatArray:
        return np.interp(drawn_ah, self.drawn_ah, self.samples.voltage_v, right=np.nan)


def _lowest_end_v(samples: Series, spec: CellSpec) -> float:
    taps, mean_v = samples.cell_voltages_v, samples.voltage_v[-1] / spec.series
    return float(np.nanmin([mean_v, *taps[-1]]) if taps is not None and taps.shape[1] == spec.series else mean_v)


def _why_partial(samples: Series, rest_v: float | None, c_rate: float, spec: CellSpec, *, log_ends: bool) -> str | None:
    end_v = _lowest_end_v(samples, spec)
    # Cut-offs are set to round voltages, so a log that ends under load anywhere else was cut short.
    if log_ends and end_v > spec.v_min + EMPTY_WITHIN_V[True] and abs(end_v - round(end_v, 1)) > 0.005:
        return f"the file ends during the discharge, at {end_v:.2f} V a cell"
    if end_v > spec.v_min + EMPTY_WITHIN_V[spec.window_stated]:
        return f"it stopped at {end_v:.2f} V a cell, above the cut-off"
    start_v = (rest_v or samples.voltage_v[0]) / spec.series
    allowed_v = FULL_WITHIN_V.get(spec.chemistry, FULL_WITHIN_DEFAULT_V) + (0 if rest_v else LOAD_DROP_V_PER_C * c_rate)
    if start_v < spec.v_max - allowed_v:
        return f"it started at {start_v:.2f} V a cell, below full charge"
    return None


def find_discharges(log: Series, spec: CellSpec) -> Iterator[Discharge]:
    resting_a = REST_C_RATE * spec.rated_ah
    edges = np.flatnonzero(np.diff(log.current_a < -resting_a, prepend=False, append=False))
    charge_ah = log.charge_ah()
    for start, stop in zip(edges[::2], edges[1::2], strict=True):
        if stop - start < 10 or log.time_s[stop - 1] - log.time_s[start] < SHORTEST_S:
            continue
        current_a = -float(np.median(log.current_a[start:stop]))
        steady = np.abs(log.current_a[start:stop] + current_a) < 0.05 * current_a
        first, last = np.flatnonzero(steady)[[0, -1]] if steady.any() else (0, -1)
        if last - first < 10 or steady[first : last + 1].mean() < 0.97:
            continue
        rows = slice(start + first, start + last + 1)
        samples = log.take(rows)
        rest_v = float(log.voltage_v[start - 1]) if start and abs(log.current_a[start - 1]) <= resting_a else None
        # The counter also holds what flowed between the step's start and its first sample.
        origin = start - 1 if rest_v and log.net_ah is not None else start
        drawn_ah = np.maximum.accumulate(charge_ah[origin] - charge_ah[rows])
        why = _why_partial(samples, rest_v, current_a / spec.rated_ah, spec, log_ends=stop == len(log))
        yield Discharge(samples, drawn_ah, current_a, rest_v, _lowest_end_v(samples, spec), why)
