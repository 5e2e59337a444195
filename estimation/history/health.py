"""Capacity, SOH and resistance, pooled over the newest logs.

    U = sqrt((2 s / sqrt(n - 1))² + SOH² (sensor² + scale² + ends²))

U is the 95 % uncertainty of the SOH, the mean of n estimates with standard deviation s. The last three terms do not
average out: the current sensor's gain, the scale of a BMS's SOC, and an EKF's error at the ends of its stretch.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from estimation.history.capacity import FEWEST_POINTS
from estimation.history.digest import RECENT_S, Digest
from estimation.history.normal_fit import Estimates, NormalFit, fit_normal
from estimation.history.resistance import FEWEST_STEPS

# 95 % allowances, as shares of the capacity, for what repeating the estimate cannot average away.
CURRENT_SENSOR_ERROR = 0.02
SOC_SCALE_ERROR = {"bms": 0.03, "ekf": 0.0}
# An SOC read from the voltage may be this many points out at each end of the stretch that it covers.
EKF_END_ERROR_PERCENT = 4
POSSIBLE_SOH_PERCENT = (20, 200)


def _newest(digests: Sequence[Digest], has_evidence: Callable[[Digest], object]) -> list[Digest]:
    """Those with evidence, newest last, less any dated long before the newest."""
    found = sorted(filter(has_evidence, digests), key=lambda digest: digest.end_s if digest.dated else 0)
    return [digest for digest in found if not digest.dated or digest.end_s >= found[-1].end_s - RECENT_S]


def _first_reason(reasons: Sequence[str], otherwise: str) -> str:
    return next(filter(None, reasons), otherwise)


def _soh_uncertainty_percent(fit: NormalFit, soc_source: str) -> float:
    sampling = 2 * fit.sd / math.sqrt(max(fit.count - 1, 1))
    ends = math.sqrt(2) * EKF_END_ERROR_PERCENT / min(fit.count, 100) if soc_source == "ekf" else 0
    return math.hypot(sampling, fit.mean * math.hypot(CURRENT_SENSOR_ERROR, SOC_SCALE_ERROR[soc_source], ends))


def _capacity(digests: Sequence[Digest], rated_ah: float, current_share: float) -> tuple[dict[str, Any], str]:
    used = _newest(digests, lambda digest: digest.capacities_ah.count)
    used = [digest for digest in used if digest.soc_source == "ekf"] or used
    to_percent = 100 * current_share / rated_ah
    fit = fit_normal([digest.capacities_ah.scaled(to_percent) for digest in used], FEWEST_POINTS)
    unknown = dict.fromkeys(("capacity_ah", "soh_percent", "soh_uncertainty_percent", "soh_fit", "soc_source"))
    if fit is None:
        return unknown, _first_reason(
            [digest.no_capacity for digest in digests], "The newest logs cover too little SOC."
        )
    if not POSSIBLE_SOH_PERCENT[0] <= fit.mean <= POSSIBLE_SOH_PERCENT[1]:
        return unknown, (
            f"Charge per point of SOC gives {fit.mean * rated_ah / 100:.3g} Ah, which a battery rated "
            f"{rated_ah:g} Ah cannot hold. Check the rating, and the unit and sign of the current."
        )
    return {
        "capacity_ah": fit.mean * rated_ah / 100,
        "soh_percent": fit.mean,
        "soh_uncertainty_percent": _soh_uncertainty_percent(fit, used[0].soc_source),
        "soh_fit": fit,
        "soc_source": used[0].soc_source,
    }, ""


def health(digests: Sequence[Digest], rated_ah: float, current_share: float, voltage_share: float) -> dict[str, Any]:
    """The shares are the parts of the logged current and voltage that fall to the battery rated `rated_ah`."""
    capacity, no_capacity = _capacity(digests, rated_ah, current_share)
    steps: list[Estimates] = [
        digest.resistances_ohm.scaled(voltage_share / current_share)
        for digest in _newest(digests, lambda digest: digest.resistances_ohm.count)
    ]
    resistance = fit_normal(steps, FEWEST_STEPS)
    resistance = resistance if resistance and resistance.mean > 0 else None
    reported = _newest(digests, lambda digest: digest.bms_soh_percent)
    unavailable = {
        "capacity_ah": no_capacity,
        "r0_ohm": not resistance
        and _first_reason([digest.no_resistance for digest in digests], "The newest logs have too few current steps."),
        "bms_soh_percent": not reported and "No log holds the BMS's own SOH.",
    }
    return capacity | {
        "charge_source": "counters" if any(digest.by_counters for digest in digests) else "current",
        "r0_ohm": resistance and resistance.mean,
        "r0_fit": resistance,
        "bms_soh_percent": round(reported[-1].bms_soh_percent or 0, 2) if reported else None,
        "unavailable": {key: reason for key, reason in unavailable.items() if reason},
    }
