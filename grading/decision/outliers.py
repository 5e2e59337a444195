"""A lot's statistics as a dict, and whether a battery lies far from them."""

from collections.abc import Mapping, Sequence
from typing import Any

from grading.decision.rules import Rules
from grading.evidence.peers import LotStatistics


def peer_statistics(soh_and_acir: Sequence[tuple[float | None, float | None]]) -> dict[str, Any]:
    statistics = LotStatistics.of(soh_and_acir)
    return {key: value for key, value in vars(statistics).items() if value is not None} if statistics else {}


def low_soh(soh_percent: float | None, peers: Mapping[str, Any], rules: Rules) -> str | None:
    return LotStatistics(**peers).low_soh(soh_percent, rules)


def high_resistance(acir_ohm: float | None, peers: Mapping[str, Any], rules: Rules) -> str | None:
    return LotStatistics(**peers).high_resistance(acir_ohm, rules)
