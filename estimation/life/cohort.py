"""Predicts a battery's end of life from the cells of a cohort that had a similar history.

    ln(remaining cycles) = f(ln(SOH - end SOH), recent fade rate, overall fade rate, curvature)

f is a Gaussian process (see `regression`), fitted to each cohort cell's history up to the battery's cycle, or up to its
SOH. The interval holds 80 % of the outcomes. With under three such cells, the battery's own trend is extrapolated.
The method is this project's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from estimation.life.fade import Fade, checked_end_soh
from estimation.life.regression import Regression
from estimation.life.wording import CohortWarning
from estimation.series import FloatArray

FEWEST_PEERS = 3
# With fewer peers, the interval may not have its 80 % coverage.
ENOUGH_PEERS = 10
MOST_PEERS = 400
INTERVAL = (0.1, 0.9)
# A cohort cell whose test stopped early is carried on along its trend, to at most this multiple of its cycles.
LONGEST_EXTRAPOLATION = 3
# How far a straight line may be out, as shares of the cycles that it predicts. Fade mostly speeds up.
TREND_BAND = (0.4, 1.3)


@dataclass(frozen=True)
class Forecast:
    """Cycles count as in the battery's own history. `method` is observed, cohort or trend, or None with no figures."""

    serial: str
    method: str | None
    end_cycle: float | None
    low: float | None
    high: float | None
    accelerating: bool | None
    peers: int = 0

    @property
    def few_peers(self) -> bool:
        return 0 < self.peers < ENOUGH_PEERS


class Cohort:
    def __init__(self, cells: Sequence[Fade], end_soh_percent: float) -> None:
        self.end_soh_percent = checked_end_soh(end_soh_percent)
        ends = [(cell, self._end_of(cell)) for cell in cells]
        self._cells = [(cell, end) for cell, end in ends if end is not None]
        self._fitted: dict[bytes, Regression] = {}
        extrapolated = sum(end > 1.1 * cell.cycle[-1] for cell, end in self._cells)
        self.mostly_extrapolated = extrapolated > len(self._cells) / 2
        self.warnings = [
            wording(count=count, cells=len(cells), end_soh_percent=end_soh_percent)
            for count, wording in (
                (extrapolated, CohortWarning.CARRIED_ON),
                (len(cells) - len(self._cells), CohortWarning.LEFT_OUT),
            )
            if count
        ]

    def _end_of(self, cell: Fade) -> float | None:
        if (end := cell.crossing(self.end_soh_percent)) is not None:
            return end
        end = cell.extrapolated(self.end_soh_percent, 1 / 8) or cell.extrapolated(self.end_soh_percent, 1 / 2)
        return end if end and end - cell.cycle[0] <= LONGEST_EXTRAPOLATION * np.ptp(cell.cycle) else None

    def forecast(self, battery: Fade) -> Forecast:
        now, accelerating = battery.cycle[-1], battery.accelerating()
        if battery.soh_percent[-1] <= self.end_soh_percent:
            end = battery.crossing(self.end_soh_percent)
            return Forecast(battery.serial, "observed", end, end, end, accelerating)
        others = [(cell, end) for cell, end in self._cells if not _same_cell(cell, battery)]
        at_same_cycle = _peer_histories(battery, others, [now] * len(others))
        at_same_soh = _peer_histories(battery, others, [cell.crossing(battery.soh_percent[-1]) for cell, _ in others])
        # Comparing at the same cycle is more accurate, unless most of the cohort has no record of that cycle.
        enough = len(at_same_cycle) >= max(FEWEST_PEERS, len(at_same_soh) / 2)
        peers = at_same_cycle if enough else at_same_soh
        if len(peers) < FEWEST_PEERS:
            return _by_trend(battery, self.end_soh_percent, accelerating)
        peers = peers[:: -(-len(peers) // MOST_PEERS)]
        ends = now + self._remaining(
            battery, np.array([soh for soh, _ in peers]), np.array([left for _, left in peers])
        )
        # The figure with the least expected relative error. It lies a little below the median.
        likely = np.quantile(ends, 0.5, weights=1 / (ends - battery.cycle[0] + 1), method="inverted_cdf")
        low, high = np.quantile(ends, INTERVAL, method="weibull")
        return Forecast(battery.serial, "cohort", np.clip(likely, low, high), low, high, accelerating, len(peers))

    def _remaining(self, battery: Fade, peers_soh: FloatArray, peers_left: FloatArray) -> FloatArray:
        features = _features(battery, np.vstack((peers_soh, battery.soh_percent)), self.end_soh_percent)
        key = features[:-1].tobytes() + peers_left.tobytes()
        if key not in self._fitted:
            self._fitted = {key: Regression(features[:-1], np.log(peers_left))}
        return np.exp(np.minimum(self._fitted[key].outcomes(features[-1]), np.log(100 * peers_left.max())))


def _same_cell(cell: Fade, battery: Fade) -> bool:
    """A battery that is in the cohort must not be predicted from its own future. Serials alone may clash by chance."""
    return cell.serial == battery.serial and bool(
        np.median(np.abs(np.interp(battery.cycle, cell.cycle, cell.soh_percent) - battery.soh_percent)) < 0.05
    )


def _peer_histories(
    battery: Fade, cells: Sequence[tuple[Fade, float]], last_cycles: Sequence[float | None]
) -> list[tuple[FloatArray, float]]:
    """Each cell's SOH up to its entry in `last_cycles`, sampled like the battery's, with the cycles then left."""
    before = battery.cycle - battery.cycle[-1]
    slack = 1 - 0.1 * before[0]
    return [
        (np.interp(last_cycle + before, cell.cycle, cell.soh_percent), end - last_cycle)
        for (cell, end), last_cycle in zip(cells, last_cycles, strict=True)
        if last_cycle is not None
        and cell.cycle[0] - slack <= last_cycle + before[0]
        and last_cycle <= min(cell.cycle[-1], end - 1)
    ]


def _features(battery: Fade, soh: FloatArray, end_soh_percent: float) -> FloatArray:
    """Margin to the end, recent and overall fade, and curvature, for each row of `soh`. The last is the battery's."""
    if len(battery.cycle) == 1:
        return np.log(np.maximum(soh - end_soh_percent, 0.1))
    relative_cycle = (battery.cycle - battery.cycle[-1]) / np.ptp(battery.cycle)
    recent = battery.last(0.3)
    recent_slope, level = np.polyfit(relative_cycle[recent], soh[:, recent].T, 1)
    overall_slope = np.polyfit(relative_cycle, soh.T, 1)[0]
    # Life goes as margin over rate, so rates enter as logarithms, softened to allow for cells that have not faded yet.
    slope_scale = max(np.median(np.abs(overall_slope[:-1])) / 2, 0.01)
    columns = [np.log(np.maximum(level - end_soh_percent, 0.1))]
    columns += [np.arcsinh(slope / slope_scale) for slope in (recent_slope, overall_slope)]
    if len(relative_cycle) > 4:
        columns.append(np.polyfit(relative_cycle, soh.T, 2)[0] / slope_scale)
    return np.column_stack(columns)


def _by_trend(battery: Fade, end_soh_percent: float, accelerating: bool | None) -> Forecast:
    shares = (1 / 8, 1 / 3) if accelerating else (1 / 2, 1)
    end = next(filter(None, (battery.extrapolated(end_soh_percent, share) for share in shares)), None)
    if end is None:
        return Forecast(battery.serial, None, None, None, None, accelerating)
    low, high = (battery.cycle[-1] + share * (end - battery.cycle[-1]) for share in TREND_BAND)
    return Forecast(battery.serial, "trend", end, low, high, accelerating)
