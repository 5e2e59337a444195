"""The BMS's, the log's and the bench's SOH side by side."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

from estimation.plain import plain
from estimation.usage_wording import UsageWarning

# 95 % allowances in points, for figures that come without one.
BMS_UNCERTAINTY_PERCENT = 5.0
BENCH_UNCERTAINTY_PERCENT = 2.0


@dataclass(frozen=True)
class _Figure:
    source: str
    label: str
    soh_percent: float
    uncertainty_percent: float
    combined: bool
    note: str

    def differs_from(self, other: "_Figure") -> bool:
        allowed = math.hypot(self.uncertainty_percent, other.uncertainty_percent)
        return abs(self.soh_percent - other.soh_percent) > allowed


def _vehicle_figures(usage: Mapping[str, Any]) -> list[_Figure]:
    figures = []
    if (bms := usage.get("bms_soh_percent")) is not None:
        note = "The BMS's own claim, on a basis that it does not state."
        figures.append(_Figure("bms", "BMS", bms, BMS_UNCERTAINTY_PERCENT, False, note))
    if (logged := usage.get("soh_percent")) is not None:
        independent = usage.get("soc_source") == "ekf"
        note = (
            "Charge per point of an SOC estimated from the voltage."
            if independent
            else "Charge per point of the BMS's SOC, which mostly returns the capacity that the BMS assumes."
        )
        figures.append(_Figure("log", "Log", logged, usage["soh_uncertainty_percent"], independent, note))
    if usage.get("inherited"):
        note = "It describes the whole battery that this one was part of."
        return [replace(figure, combined=False, note=f"{figure.note} {note}") for figure in figures]
    return figures


def compare_soh(
    usage: Mapping[str, Any] | None, bench_soh_percent: float | None, bench_uncertainty_percent: float | None
) -> dict[str, Any]:
    """Only the bench and a log with a voltage-based SOC are measurements, independent of the BMS and of each other.

    They are combined by inverse variance. If they disagree, the bench stands alone.
    """
    figures = _vehicle_figures(usage or {})
    if bench_soh_percent is not None:
        uncertainty = bench_uncertainty_percent or BENCH_UNCERTAINTY_PERCENT
        bench = _Figure("bench", "Bench", bench_soh_percent, uncertainty, True, "A measured discharge.")
        figures = [replace(figure, combined=figure.combined and not figure.differs_from(bench)) for figure in figures]
        figures.append(bench)
    disagreements = [
        UsageWarning.SOH_DISAGREES(
            first=first.label,
            first_percent=first.soh_percent,
            second=second.label.lower(),
            second_percent=second.soh_percent,
        )
        for first, second in combinations(figures, 2)
        if first.differs_from(second)
    ]
    weighted = [
        (max(figure.uncertainty_percent, 1e-6) ** -2, figure.soh_percent) for figure in figures if figure.combined
    ]
    total = sum(weight for weight, _ in weighted)
    return {
        "sources": plain(figures),
        "disagree": bool(disagreements),
        "disagreements": disagreements,
        "combined_soh_percent": sum(weight * soh for weight, soh in weighted) / total if total else None,
        "combined_uncertainty_percent": total**-0.5 if total else None,
    }
