"""Whether a battery is far worse than the others of its type and lot, by median and MAD."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from grading.decision.facts import Record
from grading.decision.rules import Rules

# A very even lot must not make an outlier of an ordinary difference.
LEAST_SOH_SIGMA_POINTS = 1.0
LEAST_ACIR_SIGMA = 0.05
_MAD_TO_SIGMA = 1.4826


def _robust_sigma(values: np.ndarray) -> float:
    return _MAD_TO_SIGMA * float(np.median(np.abs(values - np.median(values))))


def peer_statistics(soh_and_acir: Sequence[tuple[float | None, float | None]]) -> dict[str, Any]:
    soh, acir = (column[np.isfinite(column)] for column in np.array(soh_and_acir, dtype=float).reshape(-1, 2).T)
    peers: dict[str, Any] = {}
    if len(soh):
        peers |= {"count": len(soh), "median_soh_percent": np.median(soh), "sigma_points": _robust_sigma(soh)}
    if len(acir):
        peers |= {"acir_count": len(acir), "median_acir_ohm": np.median(acir), "sigma_acir_ohm": _robust_sigma(acir)}
    return peers


def low_soh(soh_percent: float | None, peers: Record, rules: Rules) -> str | None:
    if soh_percent is None or peers.get("count", 0) < rules.outlier_min_peers:
        return None
    below = peers["median_soh_percent"] - soh_percent
    far = below > rules.outlier_sigmas * max(peers["sigma_points"], LEAST_SOH_SIGMA_POINTS)
    return f"Its SOH lies {below:.1f} points below its lot's median" if far else None


def high_resistance(acir_ohm: float | None, peers: Record, rules: Rules) -> str | None:
    if acir_ohm is None or peers.get("acir_count", 0) < rules.outlier_min_peers:
        return None
    median = peers["median_acir_ohm"]
    far = acir_ohm - median > rules.outlier_sigmas * max(peers["sigma_acir_ohm"], LEAST_ACIR_SIGMA * median)
    return f"Its 1 kHz resistance is {acir_ohm / median:.2f} times its lot's median" if far else None
