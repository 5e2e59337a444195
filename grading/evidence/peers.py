"""The other batteries of its type and lot. An outlier among them has its grade capped.

With sigma = 1.4826 MAD (the median absolute deviation) and k the policy's `outlier_sigmas`, it is an outlier if

    median - SOH   > k max(sigma, 1 point)
    AC-IR - median > k max(sigma, 5 % of the median)

This is a robust z-score, but one-sided, and with a floor under sigma.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from estimation.messages import Message
from estimation.stats import MAD_TO_SIGMA
from grading.decision.findings import Criterion, Finding
from grading.decision.rules import Rules
from grading.evidence.base import Case, Evidence
from grading.evidence.estimate import PulseEstimate
from grading.evidence.resistance import resistances_of
from grading.evidence.wording import Capped, Label, Outlying

if TYPE_CHECKING:
    from grading.models import Battery

# Enough for a steady median, and few enough that a large lot is not read whole for each battery.
MOST_PEERS = 500
# A very even lot must not make an outlier of an ordinary difference.
_LEAST_SOH_SIGMA_POINTS = 1.0
_LEAST_ACIR_SIGMA = 0.05


def _median_and_sigma(values: np.ndarray) -> tuple[float | None, float | None]:
    if not len(values):
        return None, None
    median = float(np.median(values))
    return median, MAD_TO_SIGMA * float(np.median(np.abs(values - median)))


@dataclass(frozen=True)
class LotStatistics:
    count: int = 0
    median_soh_percent: float | None = None
    sigma_points: float | None = None
    acir_count: int = 0
    median_acir_ohm: float | None = None
    sigma_acir_ohm: float | None = None

    @classmethod
    def of(cls, soh_and_acir: Sequence[tuple[float | None, float | None]]) -> Self | None:
        soh, acir = (column[np.isfinite(column)] for column in np.array(soh_and_acir, dtype=float).reshape(-1, 2).T)
        statistics = cls(len(soh), *_median_and_sigma(soh), len(acir), *_median_and_sigma(acir))
        return statistics if len(soh) or len(acir) else None

    def soh_tolerance_points(self, rules: Rules) -> float:
        """How far below the median an SOH may lie."""
        return rules.outlier_sigmas * max(self.sigma_points or 0, _LEAST_SOH_SIGMA_POINTS)

    def acir_tolerance_ohm(self, rules: Rules) -> float:
        """How far above the median an AC-IR may lie."""
        return rules.outlier_sigmas * max(self.sigma_acir_ohm or 0, _LEAST_ACIR_SIGMA * (self.median_acir_ohm or 0))

    def low_soh(self, soh_percent: float | None, rules: Rules) -> Message | None:
        if soh_percent is None or self.median_soh_percent is None or self.count < rules.outlier_min_peers:
            return None
        below = self.median_soh_percent - soh_percent
        return Outlying.SOH(points=below) if below > self.soh_tolerance_points(rules) else None

    def high_resistance(self, acir_ohm: float | None, rules: Rules) -> Message | None:
        if acir_ohm is None or (median := self.median_acir_ohm) is None or self.acir_count < rules.outlier_min_peers:
            return None
        far = acir_ohm - median > self.acir_tolerance_ohm(rules)
        return Outlying.RESISTANCE(ratio=acir_ohm / median) if far else None


@dataclass(frozen=True)
class Peers(Evidence):
    peers: LotStatistics | None = None

    @classmethod
    def gather(cls, battery: "Battery") -> Self:
        from grading.services.peers import read_peers

        return cls(LotStatistics.of(read_peers(battery)))

    def judge(self, case: Case, rules: Rules) -> Iterator[Finding]:
        if self.peers is None:
            return
        health, acir = case.analysis or case.of(PulseEstimate).estimate, resistances_of(case).get("acir_ohm")
        low = self.peers.low_soh(health.soh_percent if health else None, rules)
        high = self.peers.high_resistance(acir.ohm if acir else None, rules)
        if findings := ". ".join(filter(None, (low, high))):
            text = Capped.OUTLIER(findings=findings, grade=rules.outlier_cap)
            yield Criterion("outlier", Label.OUTLIER(), rules.outlier_cap, text)
